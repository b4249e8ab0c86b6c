"""Numbers that describe labels: how users give them, and what a model reads of them."""

import math
import numbers
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from spread_zoo.errors import SpreadZooError

MOST_COLUMNS = 12  # of a variable; more give way to as many principal components. Each costs a model a length scale.
COLLINEAR = 0.99  # the correlation from which a column only repeats an earlier one
EXPLAINED = 0.99  # the share of the variance after which no further component is kept
TWINS_APART = 0.25  # how far apart labels with equal descriptors stand, where a descriptor spans 1

Row = tuple[float | None, ...]  # None: not known


def read_descriptors(given: Any) -> tuple[list[Any], list[Row]] | None:
    """The labels and their rows, from a frame or a dict of numbers. None for anything else."""
    if hasattr(given, "iloc") and hasattr(given, "columns"):
        return _of_frame(given)
    if not isinstance(given, Mapping):
        return None
    values = [dict(value.items()) if hasattr(value, "iloc") else value for value in given.values()]
    if all(isinstance(value, Mapping) for value in values):
        names = dict.fromkeys(name for value in values for name in value)
        values = [[value.get(name) for name in names] for value in values]
    elif any(isinstance(value, bool | np.bool_) for value in values):
        return None
    try:
        rows = [_row(value) for value in values]
    except (TypeError, OverflowError):
        return None
    if all(cell is None for row in rows for cell in row):
        return None
    if fault := _fault(list(given), rows):  # such a dict has always given its keys, so this is no error
        warnings.warn(f"This Choice has no descriptors, since {fault}. For labels alone, pass a list.", stacklevel=4)
        return None
    return list(given), rows


def _of_frame(frame: Any) -> tuple[list[Any], list[Row]]:
    how = "A Choice takes a frame whose index holds the labels, as after set_index, and whose columns hold numbers"
    if type(frame.index).__name__ == "RangeIndex" and frame.index.name is None:
        raise SpreadZooError(f"{how}. This one's rows are only numbered.")
    columns = []
    for name, column in frame.items():
        try:
            columns.append(_row(column.tolist()))
        except (TypeError, OverflowError):
            raise SpreadZooError(f"{how}. The column {name!r} holds something else.") from None
    if not columns:
        raise SpreadZooError(f"{how}. This one has no column.")
    labels, rows = list(frame.index), list(zip(*columns, strict=True))
    if fault := _fault(labels, rows):
        raise SpreadZooError(f"{how}, but {fault}.")
    return labels, rows


def _row(value: Any) -> Row:
    if hasattr(value, "tolist"):
        value = value.tolist()
    return tuple(map(_cell, value if isinstance(value, list | tuple) else [value]))


def _cell(value: Any) -> float | None:
    if value is None or type(value).__name__ == "NAType":
        return None
    if not isinstance(value, numbers.Real | np.bool_):
        raise TypeError("not a number")
    return None if math.isnan(value) else float(value)


def _fault(labels: Sequence[Any], rows: Sequence[Row]) -> str | None:
    for label, row in zip(labels, rows, strict=True):
        if len(row) != len(rows[0]):
            return f"{labels[0]!r} has {len(rows[0])} number(s) and {label!r} has {len(row)}"
        if math.inf in row or -math.inf in row:
            return f"{label!r} has an infinite one"
    return None


def embedding(rows: Sequence[Row]) -> np.ndarray | None:
    """A point of [0, 1]^p for each label, no two alike. None if the descriptors tell no label from another.

    Stored models of tables read their labels through this, so a change to it needs a new checkpoint format.
    """
    table = _scaled(np.array(rows, dtype=float))
    if not table.shape[1]:
        return None
    distinct = _without_repeats(table)
    points = _components(table) if distinct is None else distinct
    return np.hstack([points, _twin_columns(points)])


def _scaled(table: np.ndarray) -> np.ndarray:
    """The columns that vary, each over [0, 1], with its median in its gaps."""
    table = table[:, ~np.isnan(table).all(0)]
    low, high = np.nanmin(table, axis=0), np.nanmax(table, axis=0)
    varies = high - low > 1e-12 * np.maximum(np.abs(low), np.abs(high))
    table = (table[:, varies] - low[varies]) / (high - low)[varies]
    return np.where(np.isnan(table), np.nanmedian(table, axis=0), table) if varies.any() else table


def _without_repeats(table: np.ndarray) -> np.ndarray | None:
    """None if too many columns remain."""
    centred = table - table.mean(0)
    directions = centred / np.linalg.norm(centred, axis=0)
    left = np.ones(table.shape[1], bool)
    kept: list[int] = []
    while left.any():
        if len(kept) == MOST_COLUMNS:
            return None
        kept.append(int(left.argmax()))
        left &= np.abs(directions[:, kept[-1]] @ directions) < COLLINEAR
    return table[:, kept]


def _components(table: np.ndarray) -> np.ndarray:
    """The leading principal components, on one scale. Fixed, uneven weights settle ties and signs on any machine."""
    weights = 1 + 1e-3 * np.sin(np.arange(table.shape[1]))
    axes, sizes, _ = np.linalg.svd((table - table.mean(0)) * weights, full_matrices=False)
    count = min(int(np.searchsorted(np.cumsum(sizes**2), EXPLAINED * (sizes**2).sum())) + 1, MOST_COLUMNS)
    scores = axes[:, :count] * sizes[:count]
    scores *= np.where(np.cos(np.arange(len(table))) @ scores < 0, -1, 1)
    scores -= scores.min(0)
    return scores / scores.max()


def _twin_columns(points: np.ndarray) -> np.ndarray:
    """Each label's place among those at the same point, in binary digits. No column where all differ."""
    seen: Counter[bytes] = Counter()
    places = []
    for point in points.round(6) + 0.0:
        places.append(seen[point.tobytes()])
        seen[point.tobytes()] += 1
    return TWINS_APART * (np.array(places)[:, None] >> np.arange(max(places).bit_length()) & 1)
