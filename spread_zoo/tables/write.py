"""Writing tables that a spreadsheet opens as they were meant."""

import csv
import sys
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

from spread_zoo.files import PathLike, replacing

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
        sys.stdout.write(text.replace("\r\n", "\n"))
        return
    with replacing(path) as draft:
        # Excel reads UTF-8 only behind a byte-order mark, which plain ASCII is better off without.
        draft.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))
