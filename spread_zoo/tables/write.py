"""Writing tables that a spreadsheet opens as they were meant."""

import csv
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from spread_zoo.utils.destinations import writing_result
from spread_zoo.utils.files import PathLike, descriptor, unicode_stdout

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _cell(value: Any) -> Any:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    if isinstance(value, str) and value.lstrip(" '").startswith(FORMULA_STARTS):
        return "'" + value
    return "" if value != value else value


def csv_lines(columns: Mapping[str, Sequence[Any]]) -> list[str]:
    """The header and each row, with their line ends. Floats keep every digit."""
    lines: list[str] = []
    writer = csv.writer(SimpleNamespace(write=lines.append))
    writer.writerows(map(_cell, row) for row in (columns, *zip(*columns.values(), strict=True)))
    return lines


def write_csv(columns: Mapping[str, Sequence[Any]], path: PathLike | None) -> None:
    """Write named columns to `path`, or to standard output."""
    text = "".join(csv_lines(columns))
    if path is None:
        with unicode_stdout():
            sys.stdout.write(text.replace("\r\n", "\n"))
            sys.stdout.flush()
        return
    # Excel reads UTF-8 only behind a byte-order mark, which plain ASCII is better off without.
    content = text.encode("utf-8" if text.isascii() else "utf-8-sig")
    if (handle := descriptor(path)) is not None:  # opening it again would empty a file that it is redirected to
        sys.stdout.flush()
        with open(handle, "wb", closefd=False) as stream:
            stream.write(content)
        return
    with writing_result(path) as draft:
        draft.write_bytes(content)


def names_workbook(path: PathLike | None) -> bool:
    return path is not None and Path(path).suffix.lower() == ".xlsx"


def write_table(columns: Mapping[str, Sequence[Any]], path: PathLike | None) -> None:
    """As `write_csv`, but a name that ends in .xlsx gets a workbook."""
    if path is None or not names_workbook(path):
        write_csv(columns, path)
        return
    from spread_zoo.tables.write_workbook import workbook_bytes

    content = workbook_bytes(columns)
    with writing_result(path) as draft:
        draft.write_bytes(content)
