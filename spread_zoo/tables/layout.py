"""From a file's rows to its table: a header, and columns that hold nothing but data."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.tables import cells
from spread_zoo.tables.files import MAX_COLUMNS, MAX_ROWS, Row
from spread_zoo.tables.header import Header, find_header
from spread_zoo.tables.options import Hints, list_rows
from spread_zoo.tables.summaries import set_aside

LOOK_AHEAD = 100  # the header is among this many rows
TEXT: Any = np.dtypes.StringDType()
_BLOCK = 10_000  # rows that are held as Python lists at a time


@dataclass
class Grid:
    """The named columns of a table. They hold text, or floats if they came typed."""

    header: Header
    columns: list[np.ndarray]
    rows: np.ndarray  # each row's number, as its file or frame shows it
    notes: list[str]


def check_size(source: str, rows: int = 0, columns: int = 0) -> None:
    if rows > MAX_ROWS:
        raise SpreadZooError(f"{source} is past the limit of {MAX_ROWS:,} rows. Pass a sample of them.")
    if columns > MAX_COLUMNS:
        raise SpreadZooError(f"{source} has {columns:,} columns, past the limit of {MAX_COLUMNS:,}. Leave some out.")


def arrange(rows: Iterator[Row], hints: Hints, source: str, delimited: bool, least_rows: int = 0) -> Grid:
    """Find the table in a file's rows, of which at least `least_rows` are filled.

    In a `delimited` file, unlike in a workbook, a stray delimiter moves cells into the wrong columns.
    """
    filled = (row for row in rows if "".join(row[1]).strip())
    if hints.skip_rows:
        filled = (row for row in filled if row[0] not in hints.skip_rows)
    top = list(islice(filled, LOOK_AHEAD + max(hints.header, default=0)))
    if not top:
        raise SpreadZooError(f"{source} is empty.")
    width = max(_length(row) for _, row in top)
    check_size(source, columns=width)
    top = [(number, _padded(row, width)) for number, row in top]
    if delimited and _lacks_a_place_for_row_names(top):
        top[0] = (top[0][0], ["", *top[0][1][:-1]])
    header = find_header(top, hints, source)
    check_size(source, rows=least_rows - header.size - len(hints.skip_rows))
    width = 1 + max(j for j, name in enumerate(header.names) if name)
    margin = _Margin(width, [row for _, row in top[header.size :]], source, delimited)
    numbers, table = _cells(chain(top[header.size :], filled), width, margin, source)

    columns = list(table.T)
    repeated = np.zeros(len(numbers), bool)
    for row in header.rows:
        repeated[_rows_equal_to(columns, row)] = True
    notes = header.notes + margin.notes()
    if repeated.any():
        notes.append(f"Set aside as the header again: {list_rows(numbers[repeated])}.")
        columns, numbers = [column[~repeated] for column in columns], numbers[~repeated]
    grid = trimmed(Grid(header, columns, numbers, notes), hints, source)
    _fill_down(grid)
    return grid


def trimmed(grid: Grid, hints: Hints, source: str) -> Grid:
    """Without summaries, remarks, and columns that have no name."""
    stays, notes = set_aside(grid.columns, grid.rows, hints, source)
    columns = grid.columns if stays.all() else [column[stays] for column in grid.columns]
    header, named = grid.header, []
    for j, (name, column) in enumerate(zip(header.names, columns, strict=False)):
        if name and not name.startswith("Unnamed: "):
            named.append(j)
        elif (np.isfinite(column) if column.dtype == float else np.strings.strip(column) != "").any():
            notes.append(
                f"Column {j + 1} has no name, and was set aside. To use it, name it in the header or in names."
            )
    names, groups, units = (
        [part[j] if part else "" for j in named] for part in (header.names, header.groups, header.units)
    )
    return Grid(Header(names, groups, units), [columns[j] for j in named], grid.rows[stays], grid.notes + notes)


def _length(row: list[str]) -> int:
    return max(j for j, cell in enumerate(row) if cell.strip()) + 1


def _padded(row: list[str], width: int) -> list[str]:
    return row[:width] + [""] * (width - len(row))


def _lacks_a_place_for_row_names(top: list[Row]) -> bool:
    """R numbers the rows, and writes a header that is one cell short."""
    width, first_cells = len(top[0][1]), [row[0] for _, row in top[1:]]
    numbered = any(first_cells == [str(i + first) for i in range(len(first_cells))] for first in (0, 1))
    return len(top) > 2 and numbered and _length(top[0][1]) == width - 1 and all(row[-1] for _, row in top[1:])


class _Margin:
    """What stands to the right of the last name in the header."""

    def __init__(self, width: int, sample: list[list[str]], source: str, delimited: bool) -> None:
        self.width, self.source, self.delimited = width, source, delimited
        self.numeric = [cells.mostly_figures(list(column)) for column in zip(*sample, strict=True)][:width]
        self.rows: list[int] = []
        self.example = ""

    def cut(self, number: int, row: list[str]) -> list[str]:
        beside = [cell for cell in row[self.width :] if cell.strip()]
        if beside and self.delimited and row[self.width].strip() and self._is_shifted(row):
            raise SpreadZooError(
                f"{self.source}, row {number}, column {self.width + 1}: {beside[0]!r:.40} stands past the last name in "
                "the header. Name that column, or look for a stray delimiter in the row."
            )
        if beside:
            self.rows.append(number)
            self.example = self.example or beside[0]
        return _padded(row, self.width)

    def _is_shifted(self, row: list[str]) -> bool:
        if not any(map(cells.is_figure, row)):  # a sentence with commas
            return False
        last = row[self.width - 1]
        in_place = not last.strip() or cells.is_figure(last) == self.numeric[-1]
        return cells.is_figure(row[self.width]) or not in_place

    def notes(self) -> list[str]:
        if not self.rows:
            return []
        return [
            f"Set aside as remarks: what stands beside the table in {list_rows(self.rows)} ({self.example!r:.30}). "
            "To use that column, name it in the header or in names."
        ]


def _cells(rows: Iterator[Row], width: int, margin: _Margin, source: str) -> tuple[np.ndarray, np.ndarray]:
    numbers: list[int] = []
    blocks = [np.empty((0, width), TEXT)]
    while block := list(islice(rows, _BLOCK)):
        block = [(number, row) if len(row) == width else (number, margin.cut(number, row)) for number, row in block]
        if margin.rows:
            block = [(number, row) for number, row in block if "".join(row).strip()]
        numbers += [number for number, _ in block]
        check_size(source, rows=len(numbers))
        blocks.append(np.array([row for _, row in block], TEXT).reshape(-1, width))
    return np.array(numbers, int), np.concatenate(blocks)


def _rows_equal_to(columns: list[np.ndarray], row: list[str]) -> np.ndarray:
    places = np.flatnonzero(np.strings.strip(columns[-1]) == row[len(columns) - 1].strip())
    for column, cell in zip(columns, row, strict=False):
        places = places[np.strings.strip(column[places]) == cell.strip()]
    return places


def _fill_down(grid: Grid) -> None:
    """Merged cells, once saved as text: the first columns name each group of rows in its first row alone."""
    for j, column in enumerate(grid.columns):
        starts = np.flatnonzero(column != "")
        grouped = len(column) >= 10 and 1 < len(starts) <= len(column) / 2 and starts[0] == 0
        if not grouped or (np.diff(starts) < 2).any() or not all(map(cells.is_word, column[starts].tolist())):
            return
        grid.columns[j] = np.repeat(column[starts], np.diff(starts, append=len(column)))
        grid.notes.append(
            f"In {grid.header.names[j]!r}, each label was taken to hold for the empty cells below it. "
            "If it does not, fill them in, or leave the column out of variables (--variables)."
        )
