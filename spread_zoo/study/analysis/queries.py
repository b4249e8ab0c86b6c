"""Designs that a user asks about: reading them, and noticing those that the results say little of."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import torch

from spread_zoo.errors import SpreadZooError
from spread_zoo.results.display import listed, shown, spaced
from spread_zoo.results.front import Front
from spread_zoo.spaces.space import Space
from spread_zoo.spaces.variables import Real
from spread_zoo.study.analysis.prediction import chunks, results_of
from spread_zoo.study.log import Log
from spread_zoo.surrogates.tabular.features import Features
from spread_zoo.tables.read import read_table
from spread_zoo.tables.table import Table
from spread_zoo.utils.threads import own_threads

BEYOND = 0.25  # of a variable's range: a value this far past all that were tried is far outside
ABSURD = 1e6  # ranges; further out than this, the models' arithmetic overflows
LONELY = 2.0  # a design this many times further from the results than any of them is from the rest is far outside,
NEAR = 0.5  # unless it is within this distance of one, where each range has length 1
COMPARED = 1000  # results that distances are taken to


def read_designs(designs: Any, space: Space) -> tuple[np.ndarray, Any]:
    """The designs (n, d), and their index if they came as a frame."""
    if isinstance(designs, Front):
        designs = designs.to_frame()
    X = _array(designs, space)
    for j, (name, variable) in enumerate(space.variables.items()):
        values = X[:, j]
        if space.labelled[j]:
            wrong, fault = ~np.isin(values, np.arange(space.levels[j])), "is not the index of one of its labels"
        elif isinstance(variable, Real) and variable.log:
            wrong, fault = values <= 0, "must be above 0, on its log scale"
        else:
            scale = max(abs(space.low[j]), abs(space.high[j])) or 1.0
            wrong, fault = ~(np.abs(values) <= ABSURD * scale), "is too far outside its range to predict for"
        for row in np.flatnonzero(wrong)[:1]:
            raise SpreadZooError(f"In design {row + 1:,}, {name} = {values[row]:g} {fault}.")
    return X, designs.index if isinstance(designs, pd.DataFrame) else None


def _array(designs: Any, space: Space) -> np.ndarray:
    if isinstance(designs, str | os.PathLike | Table):
        return read_table(designs).complete_designs(space)
    frame = _frame(designs, space)
    if frame is None:
        return space.array(designs, "designs")
    if not len(frame):
        return np.empty((0, len(space)))
    # Every row is a design, even one that looks like a summary of the others.
    return read_table(frame, keep_rows=range(len(frame))).complete_designs(space)


def _frame(designs: Any, space: Space) -> pd.DataFrame | None:
    """Designs that have names or labels, in a frame whose rows are numbered from 0. None for bare numbers."""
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
        raise SpreadZooError(f"designs is not a table of {listed(space.names, 12)}: {error}.") from None
    return None


def warn_of_far_designs(log: Log, X: np.ndarray) -> None:
    space = log.definition.domain
    tried = np.unique(log.X[results_of(log).any(1)], axis=0)
    far = np.zeros(len(X), bool)
    causes = []
    for j, name in enumerate(space.names):
        outside = _outside(space, j, X[:, j], tried[:, j])
        far |= outside
        for row in np.flatnonzero(outside)[:1]:
            value = shown(space.columns(X[[row]])[name][0])
            ends = f"was tried from {shown(tried[:, j].min())} to {shown(tried[:, j].max())}"
            causes.append(f"{name} = {value} has no result" if space.labelled[j] else f"{name} is {value}, and {ends}")
    lonely = _lonely(space, X, tried) & ~far
    causes += [f"no result lies near design {row + 1:,}" for row in np.flatnonzero(lonely)[:1]]
    if causes:
        warnings.warn(
            f"Far outside what was tried, predictions are guesses. That holds for {(far | lonely).sum():,} of "
            f"{len(X):,} designs: {listed(causes, 3, '; ')}.",
            stacklevel=3,
        )


def _outside(space: Space, j: int, values: np.ndarray, tried: np.ndarray) -> np.ndarray:
    if space.labelled[j]:
        return ~np.isin(values, tried)
    warp: Any = np.log if getattr(space.variables[space.names[j]], "log", False) else np.asarray
    margin = BEYOND * (warp(space.high[j]) - warp(space.low[j]))
    return (warp(values) < warp(tried.min()) - margin) | (warp(values) > warp(tried.max()) + margin)


def _lonely(space: Space, X: np.ndarray, tried: np.ndarray) -> np.ndarray:
    """Mask of the designs whose numbers are far from every result's, as when two were only ever raised together."""
    features = Features(space)
    numeric = torch.from_numpy(~space.labelled[np.asarray(features.owners)])
    if not len(X) or not numeric.any():
        return np.zeros(len(X), bool)
    with own_threads():
        known = features(tried[spaced(len(tried), COMPARED)])[:, numeric].unique(dim=0)
        widest = torch.cdist(known, known).fill_diagonal_(torch.inf).amin(1).max().item()
        nearest = np.concatenate([torch.cdist(features(part)[:, numeric], known).amin(1).numpy() for part in chunks(X)])
    return nearest > max(LONELY * widest, NEAR)
