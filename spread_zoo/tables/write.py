"""Write CSV files and xlsx workbooks, so that a spreadsheet never takes text for a formula."""

import csv
import io
import math
import re
import sys
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.utils.destinations import writing_result
from spread_zoo.utils.files import PathLike, descriptor, unicode_stdout

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
MAX_ROWS, MAX_COLUMNS, MAX_CHARACTERS = 1_048_576, 16_384, 32_767  # Excel's limits
MIN_WIDTH, MAX_WIDTH = 10, 50  # of a column, in characters
NUMBER_WIDTH = 12  # a spreadsheet shows about this many characters of a long number
MEASURED_ROWS = 200  # rows that decide a column's width
HEADER_COLOUR = "EEF2F6"
# Characters that XML cannot hold or would change, and an underscore that would be read as the start of an escape.
_NEEDS_ESCAPE = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4})")


def _csv_cell(value: Any) -> Any:
    """Put an apostrophe before text that starts like a formula, so that a spreadsheet does not run it."""
    if isinstance(value, str) and value.lstrip(" '").startswith(FORMULA_STARTS):
        return "'" + value
    return "" if value != value else value


def csv_lines(columns: Mapping[str, Sequence[Any]]) -> list[str]:
    """Return the header and each row, with their line ends. Floats keep every digit."""
    lines: list[str] = []
    writer = csv.writer(SimpleNamespace(write=lines.append))
    writer.writerows(map(_csv_cell, row) for row in (columns, *zip(*columns.values(), strict=True)))
    return lines


def write_csv(columns: Mapping[str, Sequence[Any]], path: PathLike | None) -> None:
    """Write named columns to `path`, or to standard output."""
    text = "".join(csv_lines(columns))
    if path is None:
        with unicode_stdout():
            sys.stdout.write(text.replace("\r\n", "\n"))
            sys.stdout.flush()
        return
    # Excel needs a byte-order mark to recognise UTF-8. Plain ASCII needs none.
    content = text.encode("utf-8" if text.isascii() else "utf-8-sig")
    if (handle := descriptor(path)) is not None:  # reopening /dev/stdout would empty a file behind it
        sys.stdout.flush()
        with open(handle, "wb", closefd=False) as stream:
            stream.write(content)
        return
    with writing_result(path) as draft:
        draft.write_bytes(content)


def names_workbook(path: PathLike | None) -> bool:
    return path is not None and Path(path).suffix.lower() == ".xlsx"


def write_table(columns: Mapping[str, Sequence[Any]], path: PathLike | None) -> None:
    """Write a workbook if the name ends in .xlsx, and CSV otherwise."""
    if path is None or not names_workbook(path):
        write_csv(columns, path)
        return
    content = _workbook_bytes(columns)
    with writing_result(path) as draft:
        draft.write_bytes(content)


def _workbook_bytes(columns: Mapping[str, Sequence[Any]]) -> bytes:
    """Return a workbook of one sheet, in which floats keep every digit and the header stays in view."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font, PatternFill
    from openpyxl.utils import get_column_letter

    def make_cell(value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or value != value:
            return None
        if isinstance(value, int):
            return value
        if isinstance(value, float) and math.isfinite(value):
            cell = WriteOnlyCell(sheet, repr(value))  # openpyxl would write 16 digits, and a float may need 17
            cell.data_type = "n"
        else:  # the format keeps it text even when someone edits it
            cell = WriteOnlyCell(sheet, _escape(str(value)))
            cell.data_type, cell.number_format, cell.quotePrefix = "s", "@", True
        return cell

    _check_size(columns)
    book = Workbook(write_only=True)
    book.properties.creator = "spread-zoo"
    sheet = book.create_sheet("Designs")
    sheet.freeze_panes = "A2"
    for place, (name, values) in enumerate(columns.items(), 1):
        widest = max(map(_width, (name, *values[:MEASURED_ROWS])))
        sheet.column_dimensions[get_column_letter(place)].width = min(max(widest + 3, MIN_WIDTH), MAX_WIDTH)
    header = [make_cell(name) for name in columns]
    for cell in header:
        cell.font = Font(name="Calibri", size=11, bold=True)
        cell.fill = PatternFill("solid", HEADER_COLOUR)
    sheet.append(header)
    for row in zip(*columns.values(), strict=True):
        sheet.append([make_cell(value) for value in row])
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _check_size(columns: Mapping[str, Sequence[Any]]) -> None:
    if len(columns) > MAX_COLUMNS or any(len(values) >= MAX_ROWS for values in columns.values()):
        raise SpreadZooError(f"A workbook holds at most {MAX_ROWS:,} rows and {MAX_COLUMNS:,} columns. Use CSV.")
    for name, values in columns.items():
        if any(isinstance(text, str) and len(_escape(text)) > MAX_CHARACTERS for text in (name, *values)):
            raise SpreadZooError(f"A workbook's cell holds at most {MAX_CHARACTERS:,} characters. Use CSV.")


def _width(value: Any) -> int:
    if isinstance(value, float):
        return min(len(str(value)), NUMBER_WIDTH)
    return sum(2 if unicodedata.east_asian_width(character) in "WF" else 1 for character in str(value))


def _escape(text: str) -> str:
    """Escape text as an ST_Xstring of ECMA-376."""
    return _NEEDS_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", text)
