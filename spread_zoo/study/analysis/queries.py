"""Reading the designs that are passed to `Study.predict`, and warning when they are far from every result."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import torch

from spread_zoo.errors import SpreadZooError
from spread_zoo.results.display import evenly_spaced, format_value, join_first
from spread_zoo.results.front import Front
from spread_zoo.spaces.space import Space
from spread_zoo.study.analysis.prediction import chunks
from spread_zoo.study.log import Log
from spread_zoo.surrogates.tabular.features import Features
from spread_zoo.tables.meanings import Meanings
from spread_zoo.tables.read import read_limited
from spread_zoo.tables.table import Table
from spread_zoo.utils.threads import single_threaded

RANGE_MARGIN = 0.25  # as a share of the range: a value this far beyond all tried values is an extrapolation
MAX_MAGNITUDE = 1e6  # as a multiple of the bounds: larger values overflow in the models
# A design is isolated if its distance to the nearest result is this many times the largest such distance among the
# results, and is also above the minimum. Distances are measured with each range scaled to 1.
ISOLATION_FACTOR, MIN_ISOLATION = 2.0, 0.5
MAX_COMPARED = 1000  # results to which distances are measured


def read_designs(designs: Any, space: Space, meanings: Meanings) -> tuple[np.ndarray, Any]:
    """Return the designs as an array (n, d), and their index if they came as a DataFrame."""
    if isinstance(designs, Front):
        designs = designs.to_frame()
    if isinstance(designs, str | os.PathLike | Table):
        X = read_limited(designs, None, meanings).complete_designs(space)
    elif (frame := _as_frame(designs, space)) is None:
        X = space.array(designs, "designs")
    elif len(frame):  # every row is a design, even one that looks like a summary of the others
        X = read_limited(frame, None, meanings, keep_rows=range(len(frame))).complete_designs(space)
    else:
        X = np.empty((0, len(space)))
    for j, (name, values) in enumerate(zip(space.names, X.T, strict=True)):
        if space.labelled[j]:
            wrong, fault = ~np.isin(values, np.arange(space.levels[j])), "is not the index of one of its labels"
        elif getattr(space.variables[name], "log", False):
            wrong, fault = values <= 0, "must be above 0, because it is on a log scale"
        else:
            scale = max(abs(space.low[j]), abs(space.high[j])) or 1.0
            wrong, fault = ~(np.abs(values) <= MAX_MAGNITUDE * scale), "is too far outside its range for a prediction"
        for row in np.flatnonzero(wrong)[:1]:
            raise SpreadZooError(f"In design {row + 1:,}, {name} = {values[row]:g} {fault}.")
    return X, designs.index if isinstance(designs, pd.DataFrame) else None


def _as_frame(designs: Any, space: Space) -> pd.DataFrame | None:
    """Return designs that have names or labels as a DataFrame indexed from 0, or None for plain numbers."""
    if isinstance(designs, pd.DataFrame):
        named = all(name is not None and name not in designs.columns for name in designs.index.names)
        return designs.reset_index(drop=not named)
    if isinstance(designs, pd.Series):
        designs = designs.to_dict()
    if isinstance(designs, np.ndarray) and designs.dtype.kind in "OU":
        designs = designs.tolist()
    try:
        if isinstance(designs, Mapping):
            single = not any(map(pd.api.types.is_list_like, designs.values()))
            return pd.DataFrame([dict(designs)] if single else dict(designs)).reset_index(drop=True)
        if not isinstance(designs, list | tuple) or hasattr(designs, "_fields"):
            return None
        if all(isinstance(row, Mapping | pd.Series) for row in designs):
            return pd.DataFrame([dict(row) for row in designs])
        rows = designs if pd.api.types.is_list_like(designs[0]) else [designs]
        if isinstance(rows[0], list | tuple) and any(isinstance(value, str) for value in rows[0]):
            return pd.DataFrame(rows, columns=None if hasattr(rows[0], "_fields") else space.names)
    except (ValueError, TypeError) as error:
        raise SpreadZooError(f"designs is not a table of {join_first(space.names, 12)}: {error}.") from None
    return None


def warn_of_extrapolation(log: Log, X: np.ndarray) -> None:
    space = log.definition.domain
    tried = np.unique(log.X[log.observed.any(1)], axis=0)
    far = np.zeros(len(X), bool)
    causes = []
    for j, name in enumerate(space.names):
        low, high = tried[:, j].min(), tried[:, j].max()
        if space.labelled[j]:
            outside = ~np.isin(X[:, j], tried[:, j])
        else:
            warp: Any = np.log if getattr(space.variables[name], "log", False) else np.asarray
            margin = RANGE_MARGIN * (warp(space.high[j]) - warp(space.low[j]))
            outside = (warp(X[:, j]) < warp(low) - margin) | (warp(X[:, j]) > warp(high) + margin)
        far |= outside
        for row in np.flatnonzero(outside)[:1]:
            value = format_value(space.columns(X[[row]])[name][0])
            ends = f"was tried from {format_value(low)} to {format_value(high)}"
            causes.append(f"{name} = {value} has no result" if space.labelled[j] else f"{name} is {value}, and {ends}")
    for text, mask in log.definition.domain_region.broken(X, X).items():
        far |= mask
        causes.append(f"design {mask.argmax() + 1:,} breaks {text!r}")
    isolated = _isolated(space, X, tried) & ~far
    causes += [f"no result lies near design {row + 1:,}" for row in np.flatnonzero(isolated)[:1]]
    if causes:
        warnings.warn(
            f"Predictions far from the tried designs are unreliable. This affects {(far | isolated).sum():,} of "
            f"{len(X):,} designs: {join_first(causes, 3, '; ')}.",
            stacklevel=3,
        )


def _isolated(space: Space, X: np.ndarray, tried: np.ndarray) -> np.ndarray:
    """Return a mask of the designs that are far from every result, as when two variables only ever rose together."""
    features = Features(space)
    numeric = torch.from_numpy(~space.labelled[features.owners])
    if not len(X) or not numeric.any():
        return np.zeros(len(X), bool)
    with single_threaded():
        known = features(tried[evenly_spaced(len(tried), MAX_COMPARED)])[:, numeric].unique(dim=0)
        largest = torch.cdist(known, known).fill_diagonal_(torch.inf).amin(1).max().item()
        nearest = np.concatenate([torch.cdist(features(part)[:, numeric], known).amin(1).numpy() for part in chunks(X)])
    return nearest > max(ISOLATION_FACTOR * largest, MIN_ISOLATION)
