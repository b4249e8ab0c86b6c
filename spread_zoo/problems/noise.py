"""The `noise=` argument."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from spread_zoo.errors import SpreadZooError, flag, is_boolean
from spread_zoo.problems.objectives import Objectives
from spread_zoo.spaces.labelled import fields

NoiseSpec = bool | float | Sequence[float] | Mapping[str, float] | np.ndarray | None
# None: watch for it. False: there is none. Otherwise each objective's standard deviation, with NaN where unknown.
Noise = np.ndarray | bool | None


def read_noise(given: Any, objectives: Objectives) -> Noise:
    """An objective that a dict leaves out has noise of unknown size, which may turn out to be none."""
    if given is None:
        return None
    if is_boolean(given):
        return np.full(len(objectives), np.nan) if flag("noise", given) else False
    if isinstance(given, str):
        raise SpreadZooError(f"noise must be True, False or a standard deviation, not {given!r}.")
    named = dict(given.items() if isinstance(given, Mapping) else fields(given) or ())
    if not named and not isinstance(given, Sequence) and np.ndim(given) == 0:
        given = [given] * len(objectives)
    std = objectives.vector(given, "noise", default=0.0).copy()
    if (std < 0).any():
        raise SpreadZooError(f"noise is a standard deviation, and cannot be negative; got {std.tolist()}.")
    if named and named.keys() <= set(objectives.names):
        std[[name not in named for name in objectives.names]] = np.nan
    return std if std.any() else False
