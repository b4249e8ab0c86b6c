"""DOMOO: candidates from a Pareto set model and from NSGA-II, chosen by IGD_offline and then by hypervolume."""

import numpy as np
from scipy.spatial.distance import cdist

from spread_zoo.offline.energy import Energy
from spread_zoo.offline.evolution import evolve
from spread_zoo.offline.pareto_set import ParetoSetModel
from spread_zoo.offline.surrogate import TableSurrogate
from spread_zoo.pareto.archive import Archive
from spread_zoo.pareto.greedy import Greedy

POOL = 256  # the fewest candidates from each of the two sources
REFERENCE = 1.1  # of the hypervolume, where the table's rows span 0 to 1


def domoo(surrogate: TableSurrogate, n: int, rng: np.random.Generator) -> np.ndarray:
    size = max(n, POOL)
    model = ParetoSetModel(surrogate, Energy(surrogate, rng), rng)
    model.fit()
    pool = surrogate.points(np.vstack([model.sample(size), evolve(surrogate, size, rng)]))
    pool = pool[pool.violation == pool.violation.min()]
    Y = model.scaled(pool.F)
    chosen = by_offline_igd(Y, model.scaled(surrogate.F[surrogate.front]), n // 2)
    ref = np.full(Y.shape[1], REFERENCE) if surrogate.ref_point is None else model.scaled(surrogate.ref_point)
    chosen += Greedy(Y[None], Y[chosen], ref).choose(n - len(chosen))
    rest = np.setdiff1d(np.arange(len(pool)), chosen)
    if len(rest) and len(chosen) < n:
        chosen += rest[Archive(pool[rest], n - len(chosen)).kept].tolist()
    return pool.U[chosen]


def by_offline_igd(Y: np.ndarray, front: np.ndarray, k: int) -> list[int]:
    """Up to k rows, each of which most lowers the IGD to the table's front, shifted towards the ideal."""
    distance = cdist(front - front.min(1).max(), Y)
    nearest = np.full((len(front), 1), distance.max() + 1)
    chosen: list[int] = []
    while len(chosen) < k and (gain := np.maximum(nearest - distance, 0).sum(0)).any():
        chosen.append(int(gain.argmax()))
        nearest = np.minimum(nearest, distance[:, chosen[-1:]])
    return chosen
