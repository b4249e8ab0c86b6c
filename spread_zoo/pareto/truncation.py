"""Choosing n of a set of mutually non-dominated points."""

import math

import moocore
import numpy as np

from spread_zoo.pareto.density import shifted_squares
from spread_zoo.pareto.neighbours import neighbours
from spread_zoo.pareto.rays import RayContributions

BLOCK = 800  # the most points whose pairs are all compared: more is more even, at a quadratic cost
MANY = 5  # from this many objectives on, hypervolume is too blunt to tell a converged point from one that trails


def truncate(Y: np.ndarray, n: int, ref: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Indices of the n rows to keep, and the contribution of each."""
    return by_shifted_distance(Y, n) if Y.shape[1] >= MANY else by_hypervolume(Y, n, ref)


def by_crowding(Y: np.ndarray, n: int) -> np.ndarray:
    """Indices of the n rows with the largest crowding distance (Deb et al. 2002)."""
    distance = np.zeros(len(Y))
    for column in Y.T:
        order = np.argsort(column, kind="stable")
        distance[order[1:-1]] += (column[order[2:]] - column[order[:-2]]) / (np.ptp(column) or 1.0)
        distance[order[[0, -1]]] = np.inf
    return np.argsort(-distance, kind="stable")[:n]


def by_shifted_distance(Y: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Indices of n rows, and each one's shift-based distance min_q ‖max(0, q - p)‖ (Li, Yang and Liu 2014).

    It is small for a point that is crowded or that trails, so it keeps up the pressure towards the front
    where nearly all points are non-dominated.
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
        dropped = _apart(weakest, closest[:, None])
        alive[dropped] = False
        squared[:, dropped] = np.inf
        stale = np.flatnonzero(alive & ~alive[closest])
        closest[stale], least[stale] = squared[stale].argmin(1), squared[stale].min(1)
    return np.flatnonzero(alive), np.sqrt(np.minimum(least[alive], 1e12), dtype=float)


def _apart(weakest: np.ndarray, adjacent: np.ndarray) -> np.ndarray:
    """Those of `weakest`, which is in rising order of contribution, that have no weaker neighbour."""
    place = np.full(len(adjacent), len(adjacent))
    place[weakest] = np.arange(len(weakest))
    return weakest[(place[adjacent[weakest]] >= place[weakest, None]).all(1)]


def by_hypervolume(Y: np.ndarray, n: int, ref: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Indices of n rows that keep most of the hypervolume, and what each of them alone contributes.

    Dropping the least contributor one at a time takes a pass for each point. Here a pass drops many, but
    never two neighbours, since the loss of one raises the contribution of the other.
    """
    gains = (ref - Y) / np.maximum(ref - Y.min(0), 1e-300)
    contributions_of = _Exact(gains) if Y.shape[1] <= 3 else RayContributions(gains)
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
        dropped[_apart(weakest, adjacent)] = True
        alive = alive[~dropped[alive]]


class _Exact:
    def __init__(self, gains: np.ndarray) -> None:
        self.Y, self.ref = -gains, np.zeros(gains.shape[1])

    def __call__(self, alive: np.ndarray) -> np.ndarray:
        if self.Y.shape[1] == 1:
            return -self.Y[alive, 0]
        if self.Y.shape[1] == 2:  # `alive` is in order of the first objective, so each row alone holds a rectangle
            x, y = self.Y[alive].T
            width, height = np.concatenate([x[1:], [0.0]]) - x, np.concatenate([[0.0], y[:-1]]) - y
            return np.maximum(width, 0) * np.maximum(height, 0)
        return moocore.hv_contributions(self.Y[alive], self.ref)
