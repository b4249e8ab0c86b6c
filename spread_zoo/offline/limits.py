"""The natural limits of a table's objectives, such as being non-negative, or at most 1 or 100."""

import copy

import numpy as np
import torch

from spread_zoo.offline.relations.types import Limits, Relation
from spread_zoo.problems.objectives import Objectives
from spread_zoo.surrogates.tabular.ensemble import NO_LIMIT, Ensemble
from spread_zoo.zoo.surrogate import Surrogate

CEILINGS = (1.0, 100.0)  # of a fraction, and of a percentage
MIN_SHARE, MAX_SHARE = 0.1, 1.05  # the largest value as a share of a ceiling that applies; an assay may read high
KNEE = 0.05  # predictions flatten within this many spreads of a limit, but never within the table's range
SHARP_KNEE = 1e-3  # the same, if some rows lie on the limit
FLOOR_SHARE = 0.01  # a best value can be a floor only if more than this share of the rows, plus 2, have it


def set_limits(network: Ensemble, objectives: Objectives, F: np.ndarray) -> None:
    """Set the network's limits, knees and floor from the table's minimised values."""
    given = np.array([_limits(column) for column in objectives.as_given(F).T]).T
    limits = np.sort(objectives.minimised(given), axis=0)
    gaps = np.abs(limits - [F.min(0), F.max(0)])
    spread = network.spread.numpy()
    network.limits[:] = torch.from_numpy(limits)
    network.knees[:] = torch.from_numpy(np.where(gaps > 0, np.minimum(gaps, KNEE * spread), SHARP_KNEE * spread))
    network.floor[:] = torch.from_numpy(_floors(F))


def _limits(values: np.ndarray) -> tuple[float, float]:
    if values.min() < 0:
        return -NO_LIMIT, NO_LIMIT
    most = values.max()
    return 0.0, next((max(top, most) for top in CEILINGS if MIN_SHARE < most / top <= MAX_SHARE), NO_LIMIT)


def _floors(F: np.ndarray) -> np.ndarray:
    """Return each best value that is far more common than any other value, such as zero defects, as a floor."""
    best = F.min(0)
    shared = (best == F).sum(0)
    commonest = [
        np.unique(column[column > least], return_counts=True)[1].max(initial=0)
        for column, least in zip(F.T, best, strict=True)
    ]
    return np.where(shared > np.maximum(2 * np.array(commonest), FLOOR_SHARE * len(F) + 2), best, -NO_LIMIT)


def limits_of(model: Surrogate) -> list[Limits]:
    network, objectives = model.network, model.checkpoint.objectives
    if network.kind == "surrogate":  # this kind has no limits
        return []
    limits = torch.stack([network.limits[0].maximum(network.floor), network.limits[1]]).numpy()
    found = []
    for j, (low, high) in enumerate(np.sort(objectives.as_given(limits), axis=0).T + 0.0):
        name = objectives.names[j]
        sides = [f"{words} {end:g}" for words, end in (("at least", low), ("at most", high)) if abs(end) < NO_LIMIT]
        if sides and j not in model.settings:
            found.append(Limits(name, f"{name} is {' and '.join(sides)}", [len(model.checkpoint.space) + j]))
    return found


def without_limits(model: Surrogate, lifted: list[Relation]) -> Surrogate:
    """Return a copy of the model without the lifted limits, or the model itself if none is lifted."""
    columns = [relation.columns[0] for relation in lifted if isinstance(relation, Limits)]
    if not columns:
        return model
    model = Surrogate(copy.deepcopy(model.checkpoint), model.name)
    for column in columns:
        model.network.lift_limits(column - len(model.checkpoint.space))
    return model
