"""Finding the table among a file's rows: below any title and units, above any footnote."""

import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.tables import cells
from spread_zoo.tables.sources import Row

MAX_ROWS, MAX_COLUMNS = 2_000_000, 2000
LOOK_AHEAD = 60  # the header is among this many rows
TEXT: Any = np.dtypes.StringDType()
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|mean|average|avg)\W*", re.I)


def arrange(rows: Iterator[Row], source: str) -> tuple[list[str], np.ndarray, np.ndarray, list[str]]:
    """The header, the cells (rows, columns), each row's number, and notes on what was set aside."""
    filled = (row for row in rows if "".join(row[1]).strip())
    top = [(number, _trimmed(row)) for number, row in islice(filled, LOOK_AHEAD)]
    if not top:
        raise SpreadZooError(f"{source} is empty.")
    width = max(len(row) for _, row in top)
    if width > MAX_COLUMNS:
        raise SpreadZooError(f"{source} has {width:,} columns, past the limit of {MAX_COLUMNS:,}.")
    place = _header_place(top, source)
    header, body, notes = top[place][1], top[place + 1 :], []
    while len(body) > 1 and _holds_units(body[0][1], [row for _, row in body[1:]]):
        notes.append(f"Row {body.pop(0)[0]} was read as units or types.")
    if len(body) > 1 and all(len(row) == len(header) + 1 for _, row in body) and counts([row[0] for _, row in body]):
        header = ["", *header]  # R gives its row numbers no place in the header
    numbers, blocks, rest = [], [np.empty((0, len(header)), TEXT)], chain(body, filled)
    while block := list(islice(rest, 10_000)):
        block = [(number, row) for number, row in block if row[: len(header)] != header]  # joined files repeat it
        numbers += [number for number, _ in block]
        if len(numbers) > MAX_ROWS:
            raise SpreadZooError(f"{source} is past the limit of {MAX_ROWS:,} rows. Pass a sample of them.")
        grid = [_fitted(row, len(header), number, source) for number, row in block]
        blocks.append(np.array(grid, TEXT).reshape(-1, len(header)))
    table = np.concatenate(blocks)
    while len(numbers) > 1 and _is_footer(table[len(numbers) - 1].tolist(), table[0].tolist()):
        notes.append(f"Row {numbers.pop()} was read as a footnote or a summary, and left out.")
    return [cells.text(name) for name in header], table[: len(numbers)], np.array(numbers, int), notes


def counts(column: list[str]) -> bool:
    """Whether the cells number their rows."""
    return any(column == [str(i + first) for i in range(len(column))] for first in (0, 1))


def _trimmed(row: list[str]) -> list[str]:
    return row[: max(j for j, cell in enumerate(row) if cell.strip()) + 1]


def _header_place(top: list[Row], source: str) -> int:
    """The first row with the most words, short of the first row of numbers. Of equals, one after a gap wins."""
    best, most, widest = 0, 0, max(sum(bool(cell.strip()) for cell in row) for _, row in top)
    for place, (number, row) in enumerate(top):
        words = sum(map(cells.is_word, row))
        figures = sum(cells.number(cell) is not None for cell in row)
        if figures and words + figures > max(2, widest / 2) and words <= most:
            break
        after_gap = place == best + 1 and number > top[best][0] + 1 and not figures
        if words > most or (words == most and after_gap and not _double_spaced(top)):
            best, most = place, words
    if not most:
        raise SpreadZooError(f"{source} has no header. Add a first row that names the columns.")
    return best


def _double_spaced(top: list[Row]) -> bool:
    return bool((np.diff([number for number, _ in top]) > 1).all())


def _holds_units(row: list[str], below: list[list[str]]) -> bool:
    """Whether the row has words, and no number, where the rows below have numbers."""
    numeric = [
        cell for j, cell in enumerate(row) if any(cells.number(other[j]) for other in below[:10] if j < len(other))
    ]
    return any(map(cells.is_word, numeric)) and not any(cells.number(cell) for cell in numeric if cell.strip() != "1")


def _fitted(row: list[str], width: int, number: int, source: str) -> list[str]:
    if len(row) == width:
        return row
    for column, cell in enumerate(row[width:], width + 1):
        if cell.strip():
            raise SpreadZooError(
                f"{source}, row {number}, column {column}: {cell!r:.40} stands past the last name in the header. "
                "Name that column, or look for a stray delimiter in the row."
            )
    return row[:width] + [""] * (width - len(row))


def _is_footer(row: list[str], first: list[str]) -> bool:
    filled = [cells.text(cell) for cell in row if cell.strip()]
    summary = bool(_SUMMARY.fullmatch(filled[0])) and not any(_SUMMARY.fullmatch(cell) for cell in first)
    return summary or (len(row) > 1 and len(filled) == 1 and cells.is_word(filled[0]))
