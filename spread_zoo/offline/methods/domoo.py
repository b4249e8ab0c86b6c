"""DOMOO: candidates from a Pareto set model and from NSGA-II, chosen by IGD_offline and then by hypervolume."""

import numpy as np
from scipy.spatial.distance import cdist

from spread_zoo.offline.methods.energy import Energy
from spread_zoo.offline.methods.evolution import evolve
from spread_zoo.offline.methods.pareto_set import BATCH, ParetoSetModel
from spread_zoo.offline.surrogate import TableSurrogate
from spread_zoo.pareto.archive import Archive
from spread_zoo.pareto.greedy import Greedy

POOL = 256  # the fewest candidates from each of the two sources
REFERENCE = 1.1  # of the hypervolume, where the table's rows span 0 to 1


def domoo(surrogate: TableSurrogate, n: int, rng: np.random.Generator) -> np.ndarray:
    """Algorithm 1 of the paper."""
    size = max(n, POOL)
    evolved = evolve(surrogate, size, rng)
    energy = Energy(surrogate, rng)
    model = ParetoSetModel(surrogate, rng)
    model.pretrain()
    model.explore()
    model.nest(model.preferences(BATCH), energy.risk_factor)
    return select(surrogate, np.vstack([model.sample(size), evolved]), n, n // 2)


def select(surrogate: TableSurrogate, U: np.ndarray, n: int, by_igd: int) -> np.ndarray:
    """Up to n of the candidates: at most `by_igd` by IGD_offline, and the rest by hypervolume (section 4.3)."""
    pool = surrogate.points(U)
    pool = pool[pool.violation == pool.violation.min()]
    Y = surrogate.normalised(pool.F)
    chosen = by_offline_igd(Y, surrogate.normalised(surrogate.F[surrogate.front]), by_igd)
    ref = np.full(Y.shape[1], REFERENCE) if surrogate.ref_point is None else surrogate.normalised(surrogate.ref_point)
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
