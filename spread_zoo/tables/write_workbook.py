"""Named columns as an xlsx workbook of one sheet, in which text is never a formula, a number or a date."""

import io
import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font, PatternFill
from openpyxl.utils import get_column_letter

from spread_zoo.errors import SpreadZooError

MAX_ROWS, MAX_COLUMNS, MAX_CHARACTERS = 1_048_576, 16_384, 32_767  # Excel's
NARROWEST, WIDEST = 10, 50  # a column, in characters
NUMBER_WIDTH = 12  # a spreadsheet shows about this much of a long number
MEASURED_ROWS = 200  # rows that decide a column's width
HEADER_COLOUR = "EEF2F6"
# What XML cannot hold or would change, and an underscore that would be read as the start of such an escape.
_NEEDS_ESCAPE = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4})")


def workbook_bytes(columns: Mapping[str, Sequence[Any]]) -> bytes:
    """Floats keep every digit. The header stays in view."""
    _check_size(columns)
    book = Workbook(write_only=True)
    book.properties.creator = "spread-zoo"
    sheet = book.create_sheet("Designs")
    sheet.freeze_panes = "A2"
    for place, (name, values) in enumerate(columns.items(), 1):
        widest = max(map(_width, (name, *values[:MEASURED_ROWS])))
        sheet.column_dimensions[get_column_letter(place)].width = min(max(widest + 3, NARROWEST), WIDEST)
    header = [_text_cell(sheet, name) for name in columns]
    for cell in header:
        cell.font = Font(name="Calibri", size=11, bold=True)
        cell.fill = PatternFill("solid", HEADER_COLOUR)
    sheet.append(header)
    for row in zip(*columns.values(), strict=True):
        sheet.append([_cell(sheet, value) for value in row])
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _check_size(columns: Mapping[str, Sequence[Any]]) -> None:
    if len(columns) > MAX_COLUMNS or any(len(values) >= MAX_ROWS for values in columns.values()):
        raise SpreadZooError(f"A workbook holds {MAX_ROWS:,} rows and {MAX_COLUMNS:,} columns. Name a CSV file.")
    for name, values in columns.items():
        if any(isinstance(text, str) and len(_escaped(text)) > MAX_CHARACTERS for text in (name, *values)):
            raise SpreadZooError(f"A workbook's cell holds {MAX_CHARACTERS:,} characters. Name a CSV file.")


def _width(value: Any) -> int:
    if isinstance(value, float):
        return min(len(str(value)), NUMBER_WIDTH)
    return sum(2 if unicodedata.east_asian_width(character) in "WF" else 1 for character in str(value))


def _escaped(text: str) -> str:
    """As ECMA-376's escaped string, ST_Xstring."""
    return _NEEDS_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", text)


def _cell(sheet: Any, value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or value != value:
        return None
    if isinstance(value, int):
        return value
    if not isinstance(value, float) or math.isinf(value):
        return _text_cell(sheet, str(value))
    cell = WriteOnlyCell(sheet, repr(value))  # openpyxl would write 16 digits, and a float may need 17
    cell.data_type = "n"
    return cell


def _text_cell(sheet: Any, text: str) -> Any:
    """Its format keeps it text when someone edits it, too."""
    cell = WriteOnlyCell(sheet, _escaped(text))
    cell.data_type = "s"
    cell.number_format = "@"
    cell.quotePrefix = True
    return cell
