"""`read_table`, through which every table of a user is read."""

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.spaces.names import tidy
from spread_zoo.tables import cells, files, layout, summaries
from spread_zoo.tables.meanings import Meanings, Replacements, fill_row_groups
from spread_zoo.tables.raw import Column, RawTable, ReadOptions
from spread_zoo.tables.table import Table

UNNAMED = "Unnamed: "  # how pandas starts the name of a column that has none
MAX_EXTRA_ROWS = 1000  # rows of a file that may turn out to be titles, remarks or summaries


class RowLimit(NamedTuple):
    """The largest number of rows that a table may have for some purpose."""

    name: str  # what messages call the table if it has no path
    rows: int
    remedy: str

    def check(self, count: int, source: str | None = None) -> None:
        if count > self.rows:
            raise SpreadZooError(f"{source or self.name} is past the limit of {self.rows:,} rows. {self.remedy}.")

    def watch(self, rows: Iterator[files.Row], source: str, n_skipped: int) -> Iterator[files.Row]:
        """Pass on the rows of a file, and raise as soon as it is certain that there are too many."""
        count = -MAX_EXTRA_ROWS - n_skipped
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
    replace: Replacements = None,
    fill_down: Iterable[str] | None = None,
) -> Table:
    """Read a CSV, TSV or xlsx file, a DataFrame, a dict of columns or a list of dicts.

    Every function that takes a table calls this itself. Call it first to see how the table is understood, or to pass
    options. The rows of a file are numbered from 1, as in a spreadsheet. The rows of a frame go by its index.

    Args:
        sheet: The sheet to read, if several sheets of a workbook hold tables.
        decimal: The decimal mark, "." or ",", if the numbers do not show which it is.
        encoding: The encoding of a text file, if it is not Unicode and the guess is wrong.
        header: The row that names the columns, or the first and last of several such rows.
        names: A name for each column, in order. They replace the header, if there is one.
        keep_rows: Rows that are experiments, although they were set aside.
        skip_rows: Rows to leave out.
        units: The unit of the plain numbers in some columns, by name. Cells in other units are converted to it.
            With "%", 85% is read as 85; with "1", it is read as 0.85.
        replace: What some cells stand for, by column, as in `{"heat": {"rt": 25}, "additive": {"": 0}}`. The key ""
            is an empty cell, and the value None marks a cell as missing.
        fill_down: The columns in which an empty cell repeats the cell above it.
    """
    options = {"sheet": sheet, "decimal": decimal, "encoding": encoding, "header": header, "names": names}
    meanings = Meanings(replace, fill_down)
    return read_limited(table, None, meanings, keep_rows=keep_rows, skip_rows=skip_rows, units=units, **options)


def read_limited(table: Any, limit: RowLimit | None, meanings: Meanings | None = None, **given: Any) -> Table:
    """Read a table with the options of `read_table`, and refuse it early if it has more rows than `limit` allows."""
    options, meanings = ReadOptions(**given), meanings or Meanings()
    if isinstance(table, Table):
        if any(vars(options).values()):
            raise SpreadZooError(f"{table.source} has been read already. Pass its path to read it in another way.")
        if meanings.replace or meanings.fill_down:
            table = Table(_interpreted(copy.deepcopy(table.raw), meanings), table.repeated)
    elif isinstance(table, str) or hasattr(table, "__fspath__"):
        table = _read_file(Path(table).expanduser(), options, meanings, limit)
    else:
        if options.sheet is not None or options.encoding is not None or options.header:
            raise SpreadZooError("sheet, encoding and header apply to a file, not to a table in memory. Remove them.")
        if limit and isinstance(table, Sized):
            limit.check(len(table) - len(options.skip_rows))
        table = _read_frame(table, options, meanings, limit.name if limit else "The table")
    if limit:
        limit.check(len(table), table.source)
    return table


def _interpreted(raw: RawTable, meanings: Meanings) -> RawTable:
    """Rewrite the cells that stand for something else, and set aside the rows and columns that are not data."""
    meanings.rewrite(raw, empty=False)
    summaries.set_aside(raw)
    unnamed = {j: c for j, c in enumerate(raw.columns, 1) if not c.name or c.name.startswith(UNNAMED)}
    for j in (j for j, column in unnamed.items() if not cells.is_empty(column.cells).all()):
        raw.notes.append(f"Column {j} has no name, and was set aside. To use it, name it in the header.")
    raw.columns = [column for j, column in enumerate(raw.columns, 1) if j not in unnamed]
    meanings.rewrite(raw, empty=True)
    return raw


def _read_file(path: Path, options: ReadOptions, meanings: Meanings, limit: RowLimit | None) -> Table:
    content, raw, min_rows, sheet = files.read_bytes(path), RawTable(str(path), options), 0, None
    if content.startswith(files.XLSX_SIGNATURE):  # the content decides the format, whatever the file's name
        from spread_zoo.tables.workbooks import Worksheet

        rows = iter(sheet := Worksheet(content, raw))
    elif options.sheet is not None:
        raise SpreadZooError(f"{path} is not a workbook, so it has no sheet {options.sheet!r}.")
    else:
        rows, raw.delimiter, min_rows = files.text_rows(content, path, options.encoding)
    layout.load_rows(raw, limit.watch(rows, raw.source, len(options.skip_rows)) if limit else rows, min_rows)
    if sheet:
        sheet.account()
    fill_row_groups(_interpreted(raw, meanings))
    return Table(raw)


def _read_frame(given: Any, options: ReadOptions, meanings: Meanings, source: str) -> Table:
    import pandas as pd

    if isinstance(given, pd.Series):
        given = given.to_dict()
    scalars = set()
    if isinstance(given, Mapping):
        scalars = {tidy(str(name)) for name, value in given.items() if not pd.api.types.is_list_like(value)}
        given = [dict(given)] if len(scalars) == len(given) else dict(given)
    if not isinstance(given, pd.DataFrame | dict | list):
        raise SpreadZooError(f"A table is a path or a DataFrame, not {type(given).__name__}.")
    try:
        frame = pd.DataFrame(given)
    except (ValueError, TypeError) as error:
        raise SpreadZooError(f"That is not a table: {error}.") from None
    layout.check_size(source, *frame.shape)
    if options.skip_rows:
        frame = frame[~frame.index.isin(options.skip_rows)]
    raw = RawTable(source, options, frame.index.to_numpy(), is_frame=True)
    if all(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    raw.columns = _frame_columns(frame, options.names)
    if has_labels := frame.index.dtype.kind == "O" and frame.index.nlevels == 1:  # they may name a summary row
        labels = np.array([label if isinstance(label, str) else "" for label in raw.rows], cells.TEXT)
        raw.columns.insert(0, Column("index of the frame", cells=labels))
    _interpreted(raw, meanings)
    if has_labels:
        del raw.columns[0]
    return Table(raw, scalars if len(frame) > 1 else ())


def _frame_columns(frame: Any, names: Sequence[str]) -> list[Column]:
    width = frame.shape[1]
    if names and len(names) != width:
        raise SpreadZooError(f"The table has {width} columns, but names has {len(names)}.")
    levels = [[tidy(str(name)) for name in frame.columns.get_level_values(i)] for i in range(frame.columns.nlevels)]
    if names or len(levels) == 1:
        columns = [Column(name) for name in names or levels[0]]
    else:
        levels = [["" if name.startswith(UNNAMED) else name for name in level] for level in levels]
        columns, _ = layout.parse_header(list(enumerate(levels)), list(range(width)), width)
    for column, (_, series) in zip(columns, frame.items(), strict=True):
        is_long = series.dtype.kind in "iu" and (series.abs() > 2**53).any()  # a float would lose a barcode's digits
        if series.dtype.kind in "fiu" and not is_long:
            column.cells = series.to_numpy(float, na_value=np.nan)
        else:
            values = series.astype(object).where(series.notna(), None)
            column.cells = np.array([cells.from_value(value) for value in values], cells.TEXT)
    return columns
