"""What a user can say to settle what a file leaves open, or to overrule the reader."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from spread_zoo.errors import SpreadZooError, whole
from spread_zoo.spaces.names import tidy


@dataclass(frozen=True)
class Hints:
    """`read_table` describes these."""

    decimal: str | None = None
    header: tuple[int, ...] = ()
    names: tuple[str, ...] = ()
    keep_rows: frozenset[int] = frozenset()
    skip_rows: frozenset[Any] = frozenset()
    units: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        decimal: Any = None,
        header: Any = None,
        names: Any = None,
        keep_rows: Any = None,
        skip_rows: Any = None,
        units: Any = None,
    ) -> "Hints":
        if decimal not in (None, ".", ","):
            raise SpreadZooError(f"decimal must be '.' or ',', not {decimal!r}.")
        if isinstance(names, str | set | frozenset) or not isinstance(names, Iterable | None):
            raise SpreadZooError(f"names must be a list with a name for each column, in order; got {names!r}.")
        units = {} if units is None else units
        if not isinstance(units, Mapping) or not all(isinstance(unit, str) for unit in units.values()):
            raise SpreadZooError(f'units must be a dict such as {{"time": "h"}}, not {units!r}.')
        kept, skipped = frozenset(_rows("keep_rows", keep_rows, 0)), frozenset(_rows("skip_rows", skip_rows, 0))
        if kept & skipped:
            raise SpreadZooError(f"Row {min(kept & skipped)} is in both keep_rows and skip_rows.")
        given = () if names is None else tuple(tidy(str(name)) for name in names)
        return cls(decimal, tuple(sorted(_rows("header", header, 1))), given, kept, skipped, dict(units))


def _rows(option: str, given: Any, least: int) -> list[int]:
    rows = [] if given is None else given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return [whole(f"A row of {option}, numbered as in a spreadsheet,", row, least) for row in rows]


def override(option: str, value: Any) -> str:
    """An option as Python and the command spell it."""
    if isinstance(value, dict):
        words = " ".join(f"{name}={unit}" for name, unit in value.items())
        words = f'"{words}"' if not words.replace("=", "").isalnum() else words
    else:
        words = " ".join(map(str, value)) if isinstance(value, list) else value
    return f"{option}={value!r} (--{option.replace('_', '-')} {words})"


def list_rows(rows: Any) -> str:
    listed = ", ".join(map(str, rows[:6]))
    if len(rows) == 1:
        return f"row {listed}"
    return f"rows {listed}, ..." if len(rows) > 6 else f"rows {listed}"
