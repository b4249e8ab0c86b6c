"""`read_table`: the one way in for users' tables."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from spread_zoo.errors import SpreadZooError
from spread_zoo.tables import layout
from spread_zoo.tables.frames import from_frame
from spread_zoo.tables.hints import Hints
from spread_zoo.tables.sources import read_bytes, text_rows
from spread_zoo.tables.table import Table
from spread_zoo.tables.workbooks import workbook_rows


def read_table(
    table: Any,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | Sequence[int] | None = None,
    names: Sequence[str] | None = None,
    keep_rows: Iterable[int] | None = None,
    skip_rows: Iterable[int] | None = None,
    units: Mapping[str, str] | None = None,
) -> Table:
    """A CSV, TSV or xlsx file, a DataFrame, a dict of columns or a list of dicts, for whatever takes a table.

    Those functions call this themselves. Call it first to see what is understood, or to settle what a file leaves
    open. Rows are numbered as a spreadsheet shows them, from 1; those of a frame go by its index.

    Args:
        sheet: The workbook's sheet, if several hold tables.
        decimal: "." or ",", if the numbers do not show which it is.
        encoding: A text file's, if it is not Unicode and the guess is wrong.
        header: The row that names the columns, or the first and last of several.
        names: A name for each column, in order, for a file with no header or in place of it.
        keep_rows: Experiments that would be set aside as summaries, remarks or units.
        skip_rows: Rows to leave out.
        units: For some columns, the unit of their bare numbers. Cells in other units are converted to it. With "%",
            85% is 85; with "1", it is 0.85.
    """
    hints = Hints.of(decimal, header, names, keep_rows, skip_rows, units)
    if isinstance(table, Table):
        if hints != Hints() or sheet or encoding:
            raise SpreadZooError(f"{table.source} has been read already. Pass its path to read it in another way.")
        return table
    if not isinstance(table, str) and not hasattr(table, "__fspath__"):
        if sheet is not None or encoding is not None or hints.header:
            raise SpreadZooError("sheet, encoding and header apply to a file, not to a table in memory.")
        grid, repeated = from_frame(table, hints, "The table")
        return Table("The table", grid, hints, repeated=repeated)
    path = Path(table).expanduser()
    content, delimiter = read_bytes(path), None
    notes: list[str] = []
    if content.startswith(b"PK\x03\x04"):  # what is in a file decides how it is read, not its name
        rows = workbook_rows(content, path, sheet, notes)
    elif sheet is not None:
        raise SpreadZooError(f"{path} is not a workbook, so it has no sheet {sheet!r}.")
    else:
        rows, delimiter = text_rows(content, path, encoding)
    grid = layout.arrange(rows, hints, str(path), delimited=delimiter is not None)
    grid.notes += notes
    return Table(str(path), grid, hints, delimiter)
