"""Descriptors are numbers that describe the labels of a `Choice`. Read them, and embed them for the models."""

import math
import numbers
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.spaces.arrays import is_missing

MAX_COLUMNS = 12  # more are reduced to principal components, since each column costs a model a length scale
COLLINEAR = 0.99  # a column with this correlation to an earlier one is dropped
EXPLAINED_VARIANCE = 0.99  # no further principal components are added once this share is reached
DUPLICATE_DISTANCE = 0.25  # between labels with equal descriptors, on a scale where each descriptor spans 1

Row = tuple[float | None, ...]  # the descriptors of one label, with None for a missing value


def read_descriptors(given: Any) -> tuple[list[Any], list[Row]] | None:
    """Return the labels and their descriptors if `given` is a frame or a dict of numbers, and otherwise None."""
    if hasattr(given, "iloc") and hasattr(given, "columns"):
        return _read_frame(given)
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
    if fault := _fault(list(given), rows):  # only a warning, because any dict is a valid list of options
        warnings.warn(f"This Choice has no descriptors, since {fault}. For labels alone, pass a list.", stacklevel=4)
        return None
    return list(given), rows


def _read_frame(frame: Any) -> tuple[list[Any], list[Row]]:
    how = "A Choice takes a frame with the labels as its index (use set_index) and numbers in its columns"
    if type(frame.index).__name__ == "RangeIndex" and frame.index.name is None:
        raise SpreadZooError(f"{how}. This frame has only row numbers as its index.")
    columns = []
    for name, column in frame.items():
        try:
            columns.append(_row(column.tolist()))
        except (TypeError, OverflowError):
            raise SpreadZooError(f"{how}. The column {name!r} holds something else.") from None
    if not columns:
        raise SpreadZooError(f"{how}. This frame has no columns.")
    labels, rows = list(frame.index), list(zip(*columns, strict=True))
    if fault := _fault(labels, rows):
        raise SpreadZooError(f"{how}, but {fault}.")
    return labels, rows


def _row(value: Any) -> Row:
    if hasattr(value, "tolist"):
        value = value.tolist()
    return tuple(map(_cell, value if isinstance(value, list | tuple) else [value]))


def _cell(value: Any) -> float | None:
    if is_missing(value):
        return None
    if not isinstance(value, numbers.Real | np.bool_):
        raise TypeError("not a number")
    return float(value)


def _fault(labels: Sequence[Any], rows: Sequence[Row]) -> str | None:
    """Return why the rows do not form a table of finite numbers, or None if they do."""
    for label, row in zip(labels, rows, strict=True):
        if len(row) != len(rows[0]):
            return f"{labels[0]!r} has {len(rows[0])} number(s) and {label!r} has {len(row)}"
        if math.inf in row or -math.inf in row:
            return f"{label!r} has an infinite value"
    return None


def embedding(rows: Sequence[Row]) -> np.ndarray | None:
    """Return a distinct point of [0, 1]^p for each label, or None if no descriptor varies.

    Saved surrogates encode their labels with this function, so changing it needs a new checkpoint format.
    """
    table = _scaled(np.array(rows, dtype=float))
    if not table.shape[1]:
        return None
    points = _reduced(table)
    return np.hstack([points, _tie_breakers(points)])


def _scaled(table: np.ndarray) -> np.ndarray:
    """Drop constant columns, scale the others to [0, 1], and fill missing values with the median."""
    table = table[:, ~np.isnan(table).all(0)]
    low, high = np.nanmin(table, axis=0), np.nanmax(table, axis=0)
    varies = high - low > 1e-12 * np.maximum(np.abs(low), np.abs(high))
    table = (table[:, varies] - low[varies]) / (high - low)[varies]
    return np.where(np.isnan(table), np.nanmedian(table, axis=0), table) if varies.any() else table


def _reduced(table: np.ndarray) -> np.ndarray:
    """Drop collinear columns. If too many would remain, return the principal components instead."""
    centred = table - table.mean(0)
    directions = centred / np.linalg.norm(centred, axis=0)
    left = np.ones(table.shape[1], bool)
    kept: list[int] = []
    while left.any():
        if len(kept) == MAX_COLUMNS:
            return _principal_components(table)
        kept.append(int(left.argmax()))
        left &= np.abs(directions[:, kept[-1]] @ directions) < COLLINEAR
    return table[:, kept]


def _principal_components(table: np.ndarray) -> np.ndarray:
    """Return the leading principal components. Fixed, uneven weights break ties and set signs alike on any machine."""
    weights = 1 + 1e-3 * np.sin(np.arange(table.shape[1]))
    axes, sizes, _ = np.linalg.svd((table - table.mean(0)) * weights, full_matrices=False)
    count = min(int(np.searchsorted(np.cumsum(sizes**2), EXPLAINED_VARIANCE * (sizes**2).sum())) + 1, MAX_COLUMNS)
    scores = axes[:, :count] * sizes[:count]
    scores *= np.where(np.cos(np.arange(len(table))) @ scores < 0, -1, 1)
    scores -= scores.min(0)
    return scores / scores.max()


def _tie_breakers(points: np.ndarray) -> np.ndarray:
    """Return extra columns that separate labels at the same point, by numbering them in binary."""
    seen: Counter[bytes] = Counter()
    places = []
    for point in points.round(6) + 0.0:
        places.append(seen[point.tobytes()])
        seen[point.tobytes()] += 1
    return DUPLICATE_DISTANCE * (np.array(places)[:, None] >> np.arange(max(places).bit_length()) & 1)
