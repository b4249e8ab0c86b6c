"""The limits that a table's outcomes obey: never negative, or never past 1 or 100."""

import copy

import numpy as np
import torch

from spread_zoo.offline.relations.types import Limits, Relation
from spread_zoo.problems.objectives import Objectives
from spread_zoo.surrogates.tabular.bounded import NO_LIMIT, BoundedEnsemble
from spread_zoo.zoo.surrogate import Surrogate

WHOLES = (1.0, 100.0)  # of a fraction, and of a percentage
REACH = (0.1, 1.05)  # the largest value lies between these shares of the whole: an assay may read a little over
KNEE = 0.05  # predictions bend towards a limit within this many spreads of it, but not among the table's values
SHARP_KNEE = 1e-3  # the same, where rows lie on the limit
SHARED = 0.01  # a best value is a limit if more than this share of the rows have it, and 2 more


def set_limits(network: BoundedEnsemble, objectives: Objectives, F: np.ndarray) -> None:
    """F is minimised."""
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
    return 0.0, next((max(whole, most) for whole in WHOLES if REACH[0] < most / whole <= REACH[1]), NO_LIMIT)


def _floors(F: np.ndarray) -> np.ndarray:
    """A best value that many rows share, and few come close to, is a limit: no defects, or a yield of 100 %."""
    best = F.min(0)
    shared = (best == F).sum(0)
    commonest = [
        np.unique(column[column > least], return_counts=True)[1].max(initial=0)
        for column, least in zip(F.T, best, strict=True)
    ]
    return np.where(shared > np.maximum(2 * np.array(commonest), SHARED * len(F) + 2), best, -NO_LIMIT)


def limits_of(model: Surrogate) -> list[Limits]:
    network, objectives = model.network, model.checkpoint.objectives
    if not isinstance(network, BoundedEnsemble):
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
    """A copy of the model, if any limits are among the lifted relations."""
    places = [relation.columns[0] for relation in lifted if isinstance(relation, Limits)]
    if not places:
        return model
    model = Surrogate(copy.deepcopy(model.checkpoint), model.name)
    assert isinstance(model.network, BoundedEnsemble)
    for place in places:
        model.network.lift_limits(place - len(model.checkpoint.space))
    return model
