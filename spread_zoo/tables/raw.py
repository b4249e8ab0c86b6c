"""A table whose cells have not been interpreted yet, the options that it is read with, and its notes."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from spread_zoo.errors import SpreadZooError, whole
from spread_zoo.spaces.names import tidy
from spread_zoo.tables import cells
from spread_zoo.utils.spelling import option

SAMPLE_SIZE = 1000  # cells of a column that decide what kind it is
VOID = HIDDEN, STRUCK = "as hidden", "as struck out"  # the formats for which a row is set aside
MAX_LISTED = 12  # rows that a message names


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
            raise SpreadZooError(f"Row {min(both)} is to be both kept and skipped. Name it in one option only.")


def _row_numbers(name: str, given: Any, least: int) -> set[int]:
    rows = [] if given is None else given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return {whole(f"A row of {name}, numbered as in a spreadsheet,", row, least) for row in rows}


def list_rows(rows: Any) -> str:
    """Name the first few of these rows, as in "rows 3, 7"."""
    more = f" and {len(rows) - MAX_LISTED:,} more" if len(rows) > MAX_LISTED else ""
    return f"row{'s' if len(rows) > 1 else ''} {', '.join(map(str, rows[:MAX_LISTED]))}{more}"


@dataclass
class Column:
    name: str
    group: str = ""  # the heading above the name, such as "Results"
    unit: str = ""  # from the header's row of units
    cells: np.ndarray = field(default_factory=lambda: np.empty(0))  # text, or floats from a frame
    stated: frozenset[str] = frozenset()  # the cells that `replace` wrote, which are never doubted


@dataclass
class RawTable:
    source: str  # what messages call it
    options: ReadOptions
    rows: np.ndarray = field(default_factory=lambda: np.empty(0, int))  # each row's number, or its label in a frame
    columns: list[Column] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    delimiter: str | None = None  # None for a workbook or a frame
    is_frame: bool = False

    @property
    def sample_step(self) -> int:
        return len(self.rows) // SAMPLE_SIZE + 1

    @cached_property
    def decimal_marks(self) -> set[str]:
        """The decimal mark that the user gave, or else those that the cells are seen to use."""
        samples = (column.cells[:: self.sample_step].tolist() for column in self.columns if column.cells.dtype != float)
        return {self.options.decimal} if self.options.decimal else cells.decimal_marks(chain.from_iterable(samples))

    def among(self, rows: Collection[int]) -> np.ndarray:
        """Return a mask of the rows that have these numbers."""
        return np.isin(self.rows, list(rows)) if rows else np.zeros(len(self.rows), bool)

    def error(self, row: int, name: str, problem: str) -> SpreadZooError:
        return SpreadZooError(f"{self.source}, row {self.rows[row]}, column {name!r}: {problem}.")

    def note(self, text: str, mask: np.ndarray | None = None, about_rows: str = "") -> None:
        """Add a note once. With a mask, add `about_rows`, in which {rows}, {keep} and {skip} are filled in for them."""
        if mask is not None and len(rows := self.rows[mask]):
            keep, skip = (option(name, rows.tolist()) for name in ("keep_rows", "skip_rows"))
            text = ": ".join(filter(None, [text, about_rows.format(rows=list_rows(rows), keep=keep, skip=skip)]))
        if text not in self.notes and (mask is None or mask.any()):
            self.notes.append(text)

    def set_aside(self, mask: np.ndarray, why: str) -> None:
        """Drop the rows of the mask, unless the user keeps them, and note the reason."""
        if (mask := mask & ~self.among(self.options.keep_rows)).any():
            self.note(f"Set aside {why}", mask, "{rows}. To use them, pass {keep}.")
            self.rows = self.rows[~mask]
            for column in self.columns:
                column.cells = column.cells[~mask]
