"""`read_table`: the one way in for users' tables."""

from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from pathlib import Path
from typing import Any, NamedTuple

from spread_zoo.errors import SpreadZooError
from spread_zoo.tables import layout
from spread_zoo.tables.files import Row, read_bytes, text_rows
from spread_zoo.tables.frames import from_frame
from spread_zoo.tables.options import Hints
from spread_zoo.tables.table import Table
from spread_zoo.tables.workbooks import workbook_rows

BESIDE_THE_DATA = 1000  # rows of a file that may prove to be titles, remarks or summaries


class Limit(NamedTuple):
    """The most rows of a table that serves some purpose."""

    name: str  # of such a table, if it has no path
    rows: int
    remedy: str

    def check(self, count: int, source: str | None = None) -> None:
        if count > self.rows:
            raise SpreadZooError(f"{source or self.name} is past the limit of {self.rows:,} rows. {self.remedy}.")

    def watch(self, rows: Iterator[Row], source: str, hints: Hints) -> Iterator[Row]:
        """The rows of a file, which is refused as soon as it surely has too many."""
        count = -BESIDE_THE_DATA - len(hints.skip_rows)
        for row in rows:
            count += any(row[1])
            self.check(count, source)
            yield row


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
    return open_table(table, Hints.of(decimal, header, names, keep_rows, skip_rows, units), sheet, encoding)


def open_table(table: Any, hints: Hints, sheet: str | None, encoding: str | None, limit: Limit | None = None) -> Table:
    if isinstance(table, Table):
        if hints != Hints() or sheet or encoding:
            raise SpreadZooError(f"{table.source} has been read already. Pass its path to read it in another way.")
    elif isinstance(table, str) or hasattr(table, "__fspath__"):
        table = _from_file(Path(table).expanduser(), hints, sheet, encoding, limit)
    else:
        if sheet is not None or encoding is not None or hints.header:
            raise SpreadZooError("sheet, encoding and header apply to a file, not to a table in memory.")
        if limit and isinstance(table, Sized):
            limit.check(len(table) - len(hints.skip_rows))
        source = limit.name if limit else "The table"
        grid, repeated = from_frame(table, hints, source)
        table = Table(source, grid, hints, repeated=repeated)
    if limit:
        limit.check(len(table), table.source)
    return table


def _from_file(path: Path, hints: Hints, sheet: str | None, encoding: str | None, limit: Limit | None) -> Table:
    content, delimiter, least_rows = read_bytes(path), None, 0
    notes: list[str] = []
    if content.startswith(b"PK\x03\x04"):  # what is in a file decides how it is read, not its name
        rows = workbook_rows(content, path, sheet, notes)
    elif sheet is not None:
        raise SpreadZooError(f"{path} is not a workbook, so it has no sheet {sheet!r}.")
    else:
        rows, delimiter, least_rows = text_rows(content, path, encoding)
    if limit:
        rows = limit.watch(rows, str(path), hints)
    grid = layout.arrange(rows, hints, str(path), delimiter is not None, least_rows)
    grid.notes += notes
    return Table(str(path), grid, hints, delimiter)
