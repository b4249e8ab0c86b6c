"""The options of `read_table`, and how messages refer to options and to rows."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from spread_zoo.errors import SpreadZooError, whole
from spread_zoo.spaces.names import tidy


@dataclass
class ReadOptions:
    """The options of `read_table`, checked. An option that was given as None becomes empty."""

    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: Sequence[int] = ()
    names: Sequence[str] = ()
    keep_rows: Any = ()
    skip_rows: Any = ()
    units: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise SpreadZooError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        if isinstance(self.names, str | set | frozenset) or not isinstance(self.names, Iterable | None):
            raise SpreadZooError(f"names must be a list with a name for each column, in order; got {self.names!r}.")
        self.names = [] if self.names is None else [tidy(str(name)) for name in self.names]
        self.units = {} if self.units is None else self.units
        if not isinstance(self.units, Mapping) or not all(isinstance(unit, str) for unit in self.units.values()):
            raise SpreadZooError(f'units must be a dict such as {{"time": "h"}}, not {self.units!r}.')
        self.header = sorted(_row_numbers("header", self.header, 1))
        self.keep_rows = _row_numbers("keep_rows", self.keep_rows, 0)
        self.skip_rows = _row_numbers("skip_rows", self.skip_rows, 0)
        if both := self.keep_rows & self.skip_rows:
            raise SpreadZooError(f"Row {min(both)} is in both keep_rows and skip_rows. Remove it from one of them.")


def _row_numbers(option: str, given: Any, least: int) -> set[int]:
    rows = [] if given is None else given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return {whole(f"A row of {option}, numbered as in a spreadsheet,", row, least) for row in rows}


def format_option(option: str, value: Any) -> str:
    """Spell an option both for Python and for the command line, as in "header=2 (--header 2)"."""
    if isinstance(value, dict):
        words = " ".join(f"{name}={unit}" for name, unit in value.items())
        words = f'"{words}"' if not words.replace("=", "").isalnum() else words
    else:
        words = " ".join(map(str, value)) if isinstance(value, list) else value
    return f"{option}={value!r} (--{option.replace('_', '-')} {words})"


def list_rows(rows: Any) -> str:
    """Name the first few of these rows, as in "rows 3, 7"."""
    listed = ", ".join(map(str, rows[:6]))
    if len(rows) == 1:
        return f"row {listed}"
    return f"rows {listed}, ..." if len(rows) > 6 else f"rows {listed}"
