"""From an xlsx workbook to rows of text, as the sheet shows them."""

import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

from spread_zoo.errors import SpreadZooError
from spread_zoo.spaces.names import find
from spread_zoo.tables import cells
from spread_zoo.tables.files import MAX_BYTES, Row, as_text

_PERCENT_STYLE = re.compile(rb'numFmtId="(9|10)"|formatCode="[^"]*%')
_MERGE = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_LITERAL = re.compile(r'"[^"]*"|\\.')  # in a number format
# Escapes of what XML cannot hold, and of the underscore that starts one. openpyxl leaves them in.
_ESCAPE = re.compile(r"_x((?i:00[01][0-9A-F]|005F|D[89A-F][0-9A-F]{2}|FFF[EF]))_")
_ADDITIONS = re.compile(r"xl/(comments|threadedComments|charts|chartsheets|media|embeddings|vbaProject)")


def workbook_rows(content: bytes, path: Path, sheet: str | None, notes: list[str]) -> Iterator[Row]:
    from openpyxl import load_workbook

    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        if sum(part.file_size for part in archive.infolist()) > MAX_BYTES:
            raise SpreadZooError(f"{path} unpacks past the limit of 1 GB. Pass a sample of its rows.")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter here
            book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = {page.title: page for page in book.worksheets}
        page = sheets[_only_table(sheets, path) if sheet is None else find(sheet, sheets, "sheet")]
        styles = b"".join(archive.read(name) for name in archive.namelist() if name.endswith("styles.xml"))
        rows = _sheet_rows(page, percentages=bool(_PERCENT_STYLE.search(styles)))
        yield from _unmerged(rows, _merged_ranges(archive, page), notes)
    except SpreadZooError:
        raise
    except Exception as error:  # a damaged workbook fails in many ways
        raise SpreadZooError(f"{path} is not a readable xlsx workbook ({error}). Save it as .xlsx or CSV.") from None


def _only_table(sheets: dict[str, Any], path: Path) -> str:
    def holds_numbers(page: Any) -> bool:
        rows = (row for _, row in islice(_sheet_rows(page), 60))
        return any(sum(cells.number(cell) is not None for cell in row) > 1 for row in rows)

    tables = [name for name, page in sheets.items() if page.sheet_state == "visible" and holds_numbers(page)]
    if len(tables) > 1:
        raise SpreadZooError(f"{path} has tables on the sheets {', '.join(map(repr, tables))}. Choose one with sheet.")
    return tables[0] if tables else next(iter(sheets))


def _sheet_rows(page: Any, percentages: bool = False) -> Iterator[Row]:
    """Looking at each cell's format takes time, so it is done only in a workbook that has `percentages`."""
    page.reset_dimensions()  # some programs record a wrong size
    for number, row in enumerate(page.iter_rows(values_only=not percentages), 1):
        yield number, list(map(_as_shown if percentages else _text, row))


def _as_shown(cell: Any) -> str:
    if type(cell.value) in (int, float) and "%" in _LITERAL.sub("", cell.number_format):
        digits = format(Decimal(repr(cell.value)).scaleb(2), "f")
        return digits + ("0%" if cells.GROUPED.fullmatch(digits) else "%")
    return _text(cell.value)


def _text(value: Any) -> str:
    text = as_text(value)
    return _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), text) if "_x" in text else text


def plain_cells(content: bytes) -> list[list[str]] | None:
    """Every cell as it was typed. None if there is more to the workbook: a second sheet, a comment or a chart."""
    from openpyxl import load_workbook

    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        if sum(part.file_size for part in archive.infolist()) > MAX_BYTES:
            return None
        if any(map(_ADDITIONS.match, archive.namelist())):
            return None
        with warnings.catch_warnings(action="ignore"):
            book = load_workbook(io.BytesIO(content), read_only=True)
        sheets = [[row for _, row in _sheet_rows(page, percentages=True)] for page in book.worksheets]
    except Exception:  # a damaged workbook fails in many ways
        return None
    filled = [rows for rows in sheets if any(map(any, rows))]
    return filled[0] if len(filled) == 1 else None


def _merged_ranges(archive: zipfile.ZipFile, page: Any) -> set[str]:
    """openpyxl gives these only for a workbook that it holds in memory whole. They stand after the cells."""
    ranges: set[str] = set()
    overlap = b""
    with archive.open(page._worksheet_path) as file:
        while chunk := file.read(2**20):
            ranges.update(found.decode() for found in _MERGE.findall(overlap + chunk))
            overlap = chunk[-64:]
    return ranges


def _unmerged(rows: Iterator[Row], ranges: set[str], notes: list[str]) -> Iterator[Row]:
    """A cell that spans several rows holds for each of them."""
    from openpyxl.utils import range_boundaries

    starts, tall = defaultdict(list), []
    for text in sorted(ranges):
        column, first, last_column, last = range_boundaries(text)
        if last > first and column == last_column:
            starts[first].append((column - 1, last))
            tall.append(text)
    if tall:
        notes.append(f"Merged cells, such as {tall[-1]}, were read in each of their rows.")
    spanning: dict[int, tuple[str, int]] = {}
    for number, row in rows:
        spanning = {j: (value, last) for j, (value, last) in spanning.items() if last >= number}
        if any(row):
            row += [""] * (max(spanning, default=-1) + 1 - len(row))
            for j, (value, _) in spanning.items():
                row[j] = value
        spanning |= {j: (row[j], last) for j, last in starts.get(number, ()) if j < len(row)}
        yield number, row
