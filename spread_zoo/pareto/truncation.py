"""Choosing n of a set of mutually non-dominated points."""

import moocore
import numpy as np

from spread_zoo.pareto.neighbours import neighbours
from spread_zoo.pareto.scalarisation import reach, sphere_directions

RAYS = 4096
BLOCK = 800
MANY = 5  # from this many objectives on, hypervolume is too blunt to tell a converged point from one that trails


def thin(Y: np.ndarray, n: int, ref: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Indices of the n rows to keep, and the worth of each."""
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
        return np.concatenate(rows), np.concatenate([worth for _, worth in parts])
    squared = np.zeros((len(Y), len(Y)), dtype=np.float32)
    for column in np.clip(Y, -1e6, 1e6).T.astype(np.float32):
        squared += np.maximum(column - column[:, None], 0) ** 2
    np.fill_diagonal(squared, np.inf)
    alive, closest, least = np.ones(len(Y), dtype=bool), squared.argmin(1), squared.min(1)
    while (excess := int(alive.sum()) - n) > 0:
        weakest = np.argsort(np.where(alive, least, np.inf), kind="stable")[: -(-excess // 2)]
        dropped = _apart(weakest, closest[:, None])
        alive[dropped], squared[:, dropped] = False, np.inf
        stale = np.flatnonzero(alive & ~alive[closest])
        closest[stale], least[stale] = squared[stale].argmin(1), squared[stale].min(1)
    return np.flatnonzero(alive), np.sqrt(np.minimum(least[alive], 1e12), dtype=float)


def _apart(weakest: np.ndarray, adjacent: np.ndarray) -> np.ndarray:
    """Those of `weakest`, which is in rising order of worth, that have no weaker neighbour."""
    place = np.full(len(adjacent), len(adjacent))
    place[weakest] = np.arange(len(weakest))
    return weakest[(place[adjacent[weakest]] >= place[weakest, None]).all(1)]


def by_hypervolume(Y: np.ndarray, n: int, ref: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Indices of n rows that keep most of the hypervolume, and what each of them alone contributes.

    Dropping the least contributor one at a time takes a pass for each point. Here a pass drops many, but
    never two neighbours, since the loss of one raises the worth of the other.
    """
    gains = (ref - Y) / np.maximum(ref - Y.min(0), 1e-300)
    contributions = _Exact(gains) if Y.shape[1] <= 3 else _Estimated(gains)
    alive = np.argsort(Y[:, 0], kind="stable")
    adjacent, known = np.empty((len(Y), 0), dtype=int), 0
    while True:
        worth = contributions(alive)
        excess = len(alive) - n
        if excess <= 0:
            return alive, worth
        if Y.shape[1] == 2:
            adjacent = np.empty((len(Y), 2), dtype=int)
            adjacent[alive[1:], 0], adjacent[alive[:-1], 1] = alive[:-1], alive[1:]
            adjacent[alive[0], 0], adjacent[alive[-1], 1] = alive[0], alive[-1]
        elif not known or len(alive) < known / 2:
            distance, index = neighbours(Y[alive], 4)
            adjacent, known = np.empty((len(Y), index.shape[1]), dtype=int), len(alive)
            adjacent[alive] = alive[index]
            spacing = np.zeros(len(Y))
            spacing[alive] = distance[:, 0]
        if Y.shape[1] > 3:  # points that no ray hits tie at 0: the more crowded goes first
            worth = worth + 1e-30 * spacing[alive]
        weakest = alive[np.argsort(worth, kind="stable")[: min(-(-2 * excess // 3), -(-len(alive) // 2))]]
        dropped = np.zeros(len(Y), dtype=bool)
        dropped[_apart(weakest, adjacent)] = True
        alive = alive[~dropped[alive]]


class _Exact:
    def __init__(self, gains: np.ndarray) -> None:
        self.Y, self.ref = -gains, np.zeros(gains.shape[1])

    def __call__(self, alive: np.ndarray) -> np.ndarray:
        if self.Y.shape[1] == 1:
            return -self.Y[alive, 0]
        return moocore.hv_contributions(self.Y[alive], self.ref)


class _Estimated:
    """Contributions along rays, for four objectives, where exact ones cost a thousand times more."""

    def __init__(self, gains: np.ndarray) -> None:
        self.m = gains.shape[1]
        rays = min(RAYS, max(256, 2**25 // len(gains)))
        self.reach = reach(np.maximum(gains, 0).astype(np.float32), sphere_directions(RAYS, self.m)[:rays])
        self.first, self.second = np.zeros((2, rays), dtype=int)
        self.lead = np.zeros(rays)
        self._rank(np.arange(rays), self.reach)

    def _rank(self, rays: np.ndarray, block: np.ndarray) -> None:
        rows = np.arange(len(rays))
        first = block.argmax(1)
        longest = block[rows, first]
        block[rows, first] = 0
        second = block.argmax(1)
        self.lead[rays] = longest.astype(float) ** self.m - block[rows, second].astype(float) ** self.m
        block[rows, first] = longest
        self.first[rays], self.second[rays] = first, second

    def __call__(self, alive: np.ndarray) -> np.ndarray:
        mask = np.zeros(self.reach.shape[1], dtype=np.float32)
        mask[alive] = 1
        stale = np.flatnonzero(mask[self.first] * mask[self.second] == 0)
        self._rank(stale, self.reach[stale] * mask)
        return np.bincount(self.first, self.lead, len(mask))[alive] / len(self.lead)
