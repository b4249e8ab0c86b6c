"""Choose n of a set of mutually non-dominated points."""

import math
from functools import partial

import moocore
import numpy as np

from spread_zoo.pareto.neighbours import neighbours
from spread_zoo.pareto.rays import RayContributions

BLOCK = 800  # all pairs are compared among at most this many points: more spread better, at a quadratic cost
MANY_OBJECTIVES = 5  # with this many, hypervolume hardly tells a converged point from one that lags behind


def truncate(Y: np.ndarray, n: int, ref: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices of the n rows to keep, and the contribution of each."""
    return by_shifted_distance(Y, n) if Y.shape[1] >= MANY_OBJECTIVES else by_hypervolume(Y, n, ref)


def by_crowding(Y: np.ndarray, n: int) -> np.ndarray:
    """Return the indices of the n rows with the largest crowding distance (Deb et al., 2002)."""
    distance = np.zeros(len(Y))
    for column in Y.T:
        order = np.argsort(column, kind="stable")
        distance[order[1:-1]] += (column[order[2:]] - column[order[:-2]]) / (np.ptp(column) or 1.0)
        distance[order[[0, -1]]] = np.inf
    return np.argsort(-distance, kind="stable")[:n]


def shifted_squares(Y: np.ndarray) -> np.ndarray:
    """Return ‖max(0, q - p)‖² from each row p to each other row q, (n, n) in Y's precision, and inf for q = p."""
    squares = np.zeros((len(Y), len(Y)), dtype=Y.dtype)
    for column in Y.T:
        squares += np.maximum(column - column[:, None], 0) ** 2
    np.fill_diagonal(squares, np.inf)
    return squares


def by_shifted_distance(Y: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices of n rows, and their shift-based distances min_q ‖max(0, q - p)‖ (Li, Yang and Liu, 2014).

    The distance is small for a point that is crowded or that lags behind. It therefore pushes towards the front even
    when nearly all points are non-dominated.
    """
    if len(Y) > BLOCK and n > 1:  # all pairs would cost too much: halve the set along its widest objective
        halves = np.array_split(np.argsort(Y[:, Y.std(0).argmax()], kind="stable"), 2)
        parts = [by_shifted_distance(Y[half], k) for half, k in zip(halves, (n - n // 2, n // 2), strict=True)]
        rows = [half[chosen] for half, (chosen, _) in zip(halves, parts, strict=True)]
        return np.concatenate(rows), np.concatenate([contribution for _, contribution in parts])
    squared = shifted_squares(np.clip(Y, -1e6, 1e6).astype(np.float32))
    alive = np.ones(len(Y), dtype=bool)
    closest, least = squared.argmin(1), squared.min(1)
    while (excess := int(alive.sum()) - n) > 0:
        weakest = np.argsort(np.where(alive, least, np.inf), kind="stable")[: math.ceil(excess / 2)]
        dropped = _locally_weakest(weakest, closest[:, None])
        alive[dropped] = False
        squared[:, dropped] = np.inf
        stale = np.flatnonzero(alive & ~alive[closest])
        closest[stale], least[stale] = squared[stale].argmin(1), squared[stale].min(1)
    return np.flatnonzero(alive), np.sqrt(np.minimum(least[alive], 1e12), dtype=float)


def _locally_weakest(weakest: np.ndarray, adjacent: np.ndarray) -> np.ndarray:
    """Return those of `weakest` that have no weaker neighbour. `weakest` is in rising order of contribution."""
    place = np.full(len(adjacent), len(adjacent))
    place[weakest] = np.arange(len(weakest))
    return weakest[(place[adjacent[weakest]] >= place[weakest, None]).all(1)]


def by_hypervolume(Y: np.ndarray, n: int, ref: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices of n rows that keep most of the hypervolume, and their hypervolume contributions.

    Dropping the smallest contributor one at a time would take one pass per point. Here each pass drops many points,
    but never two neighbours, because dropping one raises the contribution of the other.
    """
    gains = (ref - Y) / np.maximum(ref - Y.min(0), 1e-300)
    contributions_of = partial(_exact_contributions, -gains) if Y.shape[1] <= 3 else RayContributions(gains)
    alive = np.lexsort(Y[:, :2].T[::-1])
    adjacent = np.empty((len(Y), 0), dtype=int)
    known = 0  # how many were alive when the neighbours were last found
    while True:
        contribution = contributions_of(alive)
        excess = len(alive) - n
        if excess <= 0:
            return alive, contribution
        if Y.shape[1] == 2:
            adjacent = np.empty((len(Y), 2), dtype=int)
            adjacent[alive[1:], 0], adjacent[alive[:-1], 1] = alive[:-1], alive[1:]
            adjacent[alive[0], 0], adjacent[alive[-1], 1] = alive[0], alive[-1]
        elif not known or len(alive) < known / 2:
            distance, index = neighbours(Y[alive], 4)
            known = len(alive)
            adjacent = np.empty((len(Y), index.shape[1]), dtype=int)
            adjacent[alive] = alive[index]
            spacing = np.zeros(len(Y))
            spacing[alive] = distance[:, 0]
        if Y.shape[1] > 3:  # points that no ray hits tie at 0: the more crowded goes first
            contribution = contribution + 1e-30 * spacing[alive]
        most = min(math.ceil(2 * excess / 3), math.ceil(len(alive) / 2))
        weakest = alive[np.argsort(contribution, kind="stable")[:most]]
        dropped = np.zeros(len(Y), dtype=bool)
        dropped[_locally_weakest(weakest, adjacent)] = True
        alive = alive[~dropped[alive]]


def _exact_contributions(Y: np.ndarray, alive: np.ndarray) -> np.ndarray:
    """Return the contributions among the rows `alive`, sorted by the first objective. The reference point is 0."""
    if Y.shape[1] == 1:
        return -Y[alive, 0]
    if Y.shape[1] == 2:  # each row alone dominates a rectangle
        x, y = Y[alive].T
        width, height = np.concatenate([x[1:], [0.0]]) - x, np.concatenate([[0.0], y[:-1]]) - y
        return np.maximum(width, 0) * np.maximum(height, 0)
    return moocore.hv_contributions(Y[alive], np.zeros(Y.shape[1]))
