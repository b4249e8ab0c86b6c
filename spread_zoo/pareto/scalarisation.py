"""Preference vectors, and scalarisations that turn several objectives into one number."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import ndtri

from spread_zoo.pareto.neighbours import nearest


def low_discrepancy(n: int, d: int) -> np.ndarray:
    """Return n evenly spread points of the open unit box: a Kronecker sequence on the generalised golden ratio."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (d + 1))
    return (0.5 + np.arange(1, n + 1)[:, None] * ratio ** -np.arange(1.0, d + 1)) % 1


@lru_cache(maxsize=8)
def sphere_directions(n: int, m: int) -> np.ndarray:
    """Return n evenly spread unit vectors (n, m) with positive components."""
    vectors = np.maximum(ndtri(0.5 + low_discrepancy(n, m) / 2), 1e-6)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    vectors.flags.writeable = False
    return vectors


def reach(gains: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Return the length of each ray from the reference point inside each point's box: min_j gain_j / direction_j.

    `gains` (n, m) is the reference point minus the values, `directions` is (k, m), and the result is (k, n).
    This is the hypervolume scalarisation without its m-th power; see `rays.py`.
    """
    columns = np.ascontiguousarray(gains.T)
    inverse = (1 / directions).astype(gains.dtype)
    result = np.empty((len(directions), len(gains)), dtype=gains.dtype)
    rows = max(1, 2**16 // max(1, len(gains)))  # a block that stays in the processor's cache
    for start in range(0, len(directions), rows):
        block, factors = result[start : start + rows], inverse[start : start + rows]
        np.multiply(factors[:, :1], columns[0], out=block)
        for j in range(1, len(columns)):
            np.minimum(block, factors[:, j : j + 1] * columns[j], out=block)
    return result


def tchebycheff(Y: Any, preferences: Any, epsilon: float = 0.1, rho: float = 0.01) -> Any:
    """Return each row's augmented Tchebycheff value. Both arguments are tensors (n, m), and Y's ideal point is 0."""
    return (preferences * (Y + epsilon)).amax(1) + rho * (preferences * Y).sum(1)


def even_preferences(n: int, m: int) -> np.ndarray:
    """Return n weight vectors (n, m), spread evenly over the simplex, including its corners and edges."""
    if n == 1 or m == 1:
        return np.full((n, m), 1 / m)
    if m == 2:
        return np.linspace([1.0, 0.0], [0.0, 1.0], n)
    cuts = np.sort(low_discrepancy(n, m - 1), axis=1)
    weights = _to_the_edges(np.diff(cuts, axis=1, prepend=0, append=1), 0.5 / m / n ** (1 / (m - 1)))
    weights[:m] = np.eye(m) if n >= m else weights
    return weights


def random_preferences(n: int, m: int, rng: np.random.Generator) -> np.ndarray:
    """Return n random weight vectors (n, m) from the simplex, a few of which lie on its edges."""
    return _to_the_edges(rng.dirichlet(np.ones(m), n), 0.04 / m)


def _to_the_edges(weights: np.ndarray, margin: float) -> np.ndarray:
    weights = np.maximum(weights - margin, 0)
    return weights / weights.sum(1, keepdims=True)


def best_for(front: np.ndarray, preferences: np.ndarray) -> np.ndarray:
    """Return a row of `front` for each preference. More weight on an objective gives a row that is better in it.

    Rays from a reference point would crowd onto a front's long, thin tails. Here evenly spread preferences are
    matched one to one with the rows, by optimal transport, so they cover the front as its own points do.
    """
    from scipy.optimize import linear_sum_assignment  # slow to import, and only training needs it

    ordered = np.sort(front, axis=0)
    places = [np.searchsorted(o, f) + np.searchsorted(o, f, "right") for o, f in zip(ordered.T, front.T, strict=True)]
    anchors = even_preferences(*front.shape)
    rows = linear_sum_assignment(anchors @ np.array(places))[1]
    return rows[nearest(anchors, preferences, 1)[1][:, 0]]
