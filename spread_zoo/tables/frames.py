"""A table that is already in memory: a DataFrame, a dict of columns or a list of dicts."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.spaces.names import tidy
from spread_zoo.tables import layout
from spread_zoo.tables.files import as_text
from spread_zoo.tables.header import Header, compose
from spread_zoo.tables.options import Hints


def from_frame(given: Any, hints: Hints, source: str) -> tuple[layout.Grid, set[str]]:
    """The grid, and the names under which a dict gave one value for several rows."""
    import pandas as pd

    if isinstance(given, pd.Series):
        given = given.to_dict()
    repeated = set()
    if isinstance(given, Mapping):
        repeated = {tidy(str(name)) for name, value in given.items() if not pd.api.types.is_list_like(value)}
        given = [dict(given)] if len(repeated) == len(given) else dict(given)
    if not isinstance(given, pd.DataFrame | dict | list):
        raise SpreadZooError(f"A table is a path or a DataFrame, not {type(given).__name__}.")
    try:
        frame = pd.DataFrame(given)
    except (ValueError, TypeError) as error:
        raise SpreadZooError(f"That is not a table: {error}.") from None
    layout.check_size(source, *frame.shape)
    if hints.skip_rows:
        frame = frame[~frame.index.isin(hints.skip_rows)]
    rows = frame.index.to_numpy()
    if all(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    header = _header(frame.columns, hints)
    columns = [_column(column) for _, column in frame.items()]
    labelled = frame.index.dtype.kind == "O" and frame.index.nlevels == 1
    if labelled:  # a summary's label may stand in the index
        columns.insert(0, np.array([label if isinstance(label, str) else "" for label in rows], layout.TEXT))
        header = Header(["index of the frame", *header.names], ["", *header.groups])
    grid = layout.trimmed(layout.Grid(header, columns, rows, []), hints, source)
    if labelled:
        del grid.columns[0], grid.header.names[0], grid.header.groups[0], grid.header.units[0]
    return grid, repeated if len(frame) > 1 else set()


def _header(labels: Any, hints: Hints) -> Header:
    if hints.names:
        if len(hints.names) != len(labels):
            raise SpreadZooError(f"The table has {len(labels)} columns, but names has {len(hints.names)}.")
        return Header(list(hints.names), [""] * len(labels))
    levels = [[tidy(str(name)) for name in labels.get_level_values(i)] for i in range(labels.nlevels)]
    if len(levels) == 1:
        return Header(levels[0], [""] * len(labels))
    levels = [["" if name.startswith("Unnamed: ") else name for name in level] for level in levels]
    return compose(list(enumerate(levels)), list(range(len(labels))), len(labels))


def _column(column: Any) -> np.ndarray:
    if column.dtype.kind in "fiu":
        return column.to_numpy(float, na_value=np.nan)
    return np.array([as_text(value) for value in column.astype(object).where(column.notna(), None)], layout.TEXT)
