"""`read_table`: the one way in for users' tables."""

from pathlib import Path
from typing import Any

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.tables import layout
from spread_zoo.tables.names import tidy
from spread_zoo.tables.sources import as_text, open_rows
from spread_zoo.tables.table import Table


def read_table(
    table: Any, *, sheet: str | None = None, decimal: str | None = None, encoding: str | None = None
) -> Table:
    """A CSV, TSV or xlsx file, a DataFrame, a dict of columns or a list of dicts, for whatever takes a table.

    Those functions call this themselves. Call it first only to settle what a file leaves open.

    Args:
        sheet: The workbook's sheet, if several hold tables.
        decimal: "." or ",", if the numbers do not show which it is.
        encoding: A text file's, if it is not Unicode and the guess is wrong.
    """
    if decimal not in (None, ".", ","):
        raise SpreadZooError(f"decimal must be '.' or ',', not {decimal!r}.")
    if isinstance(table, Table):
        return table
    if not isinstance(table, str) and not hasattr(table, "__fspath__"):
        return _from_frame(table, decimal)
    path = Path(table).expanduser()
    rows, delimiter = open_rows(path, sheet, encoding)
    header, grid, numbers, notes = layout.arrange(rows, str(path))
    return Table(str(path), header, list(grid.T), numbers, notes, decimal, delimiter)


def _from_frame(given: Any, decimal: str | None) -> Table:
    import pandas as pd

    if isinstance(given, pd.Series):
        given = given.to_dict()
    if isinstance(given, dict) and not any(np.ndim(value) for value in given.values()):
        given = [given]
    if not isinstance(given, pd.DataFrame | dict | list):
        raise SpreadZooError(f"A table is a path or a DataFrame, not {type(given).__name__}.")
    try:
        frame = pd.DataFrame(given)
    except ValueError as error:
        raise SpreadZooError(f"That is not a table: {error}.") from None
    if len(frame) > layout.MAX_ROWS:
        raise SpreadZooError(f"The table is past the limit of {layout.MAX_ROWS:,} rows. Pass a sample of them.")
    rows = frame.index.to_numpy()
    if all(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    columns = [
        column.to_numpy(float, na_value=np.nan)
        if column.dtype.kind in "fiu"
        else np.array([as_text(value) for value in column.astype(object).where(column.notna(), None)], layout.TEXT)
        for _, column in frame.items()
    ]
    return Table("The table", [tidy(str(name)) for name in frame.columns], columns, rows, decimal=decimal)
