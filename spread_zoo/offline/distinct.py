"""Make the designs of a batch differ enough to be worth an experiment each.

The distance between two designs is their largest difference in any variable, as a share of its range.
"""

import math
from itertools import cycle, islice

import numpy as np

from spread_zoo.offline.methods.risk_tiers import BOLD, CAUTION, NEAR, SAFE, tier_radii
from spread_zoo.offline.surrogate import TableSurrogate
from spread_zoo.pareto.points import Points

TWIN_DISTANCE, TWIN_SHARE = 0.01, 0.25  # twins are closer than this, and than this share of 1 / n in a batch of n
APART = 0.1  # the distance between the alternatives for one objective, or 1 / n if that is less
SCALES = (0.05, 0.1, 0.2)  # of the random moves that give those alternatives
PARENTS, MIN_MOVES, MOVES_PER_DESIGN = 8, 600, 4
TIERS = (BOLD, NEAR, SAFE, NEAR)  # from which the alternatives are taken in turn


def _distances(U: np.ndarray, design: np.ndarray) -> np.ndarray:
    return np.abs(U - design).max(1)


def _twin_distance(n: int) -> float:
    return min(TWIN_DISTANCE, TWIN_SHARE / n)


def without_twins(points: Points, n: int) -> Points:
    """Drop each design that is nearly the same as an earlier one."""
    least, keep = _twin_distance(n), np.ones(len(points), bool)
    for i, design in enumerate(points.U):
        if keep[i]:
            keep[i + 1 :] &= _distances(points.U[i + 1 :], design) >= least
    return points[keep]


def alternatives(surrogate: TableSurrogate, found: Points, n: int, rng: np.random.Generator) -> Points:
    """Return up to n good designs for one objective that lie well apart. A search finds one optimum many times."""
    parents = np.vstack([found.U[np.argsort(found.F[:, 0])[:PARENTS]], surrogate.U[:PARENTS]])
    starts = parents[rng.integers(len(parents), size=max(MIN_MOVES, MOVES_PER_DESIGN * n))]
    steps = rng.choice(SCALES, (len(starts), 1)) * rng.normal(size=starts.shape)
    moves = np.clip(starts + steps * (rng.random(starts.shape) < max(0.5, 1 / starts.shape[1])), 0, 1)
    pool = surrogate.points(np.vstack([found.U, moves, surrogate.U[:1]]))
    values, distances = surrogate.values(surrogate.designs(pool.U), CAUTION).numpy()[:, 0], surrogate.distances(pool.U)
    radii = tier_radii(surrogate) if surrogate.is_small else dict.fromkeys(TIERS, math.inf)
    allowed = distances <= max(radii[BOLD], distances.min())
    good = allowed & (pool.F[:, 0] <= max(np.median(surrogate.F), np.median(pool.F[allowed])))
    chosen, nearest, least = [], np.full(len(pool), np.inf), min(APART, 1 / n)
    for tier in islice(cycle(TIERS), n):
        room = nearest[good].max()
        if room < _twin_distance(n):
            break
        free = good & (nearest >= min(least, room))  # if the good designs lie close together, take the furthest
        within = free & (distances <= radii[tier])
        rows = np.flatnonzero(within if within.any() else free)
        chosen.append(rows[values[rows].argmin()])
        nearest = np.minimum(nearest, _distances(pool.U, pool.U[chosen[-1]]))
    return pool[np.array(chosen)]
