"""Evolutionary operators. Parents are given as indices into the archive, and the results are designs (n, d)."""

import numpy as np
from numpy.random import Generator

from spread_zoo.pareto.archive import Archive


def choose_parents(archive: Archive, n: int, rng: Generator) -> np.ndarray:
    """Choose parents by binary tournaments on rank, then on contribution. A few are the ends of the front."""
    a, b = rng.integers(len(archive), size=(2, n))
    tie = archive.rank[a] == archive.rank[b]
    parents = np.where(
        np.where(tie, archive.contribution[a] >= archive.contribution[b], archive.rank[a] < archive.rank[b]), a, b
    )
    front = np.flatnonzero(archive.rank == 0)
    ends = front[archive.points.F[front].argmin(0)]
    return np.where(rng.random(n) < 0.06, ends[rng.integers(len(ends), size=n)], parents)


def random_neighbour(archive: Archive, parents: np.ndarray, rng: Generator, among: int = 8) -> np.ndarray:
    near = archive.neighbours
    return near[parents, rng.integers(min(among, near.shape[1]), size=len(parents))]


def _some_coordinates(shape: tuple[int, ...], chance: float | np.ndarray, rng: Generator) -> np.ndarray:
    mask = rng.random(shape) < chance
    empty = np.flatnonzero(~mask.any(1))
    mask[empty, rng.integers(shape[1], size=len(empty))] = True
    return mask


def difference(archive: Archive, parents: np.ndarray, rng: Generator) -> np.ndarray:
    """Add the difference of two members to each parent, as in differential evolution. Half use neighbours."""
    U, n = archive.points.U, len(parents)
    local = rng.random(n) < 0.5
    a, b = (np.where(local, random_neighbour(archive, parents, rng), rng.integers(len(U), size=n)) for _ in range(2))
    mask = _some_coordinates((n, U.shape[1]), rng.choice([0.0, 0.3, 1.0], (n, 1)), rng)
    return U[parents] + mask * np.minimum(rng.uniform(0.3, 1.3, (n, 1)), 1) * (U[a] - U[b])


def sbx(first: np.ndarray, second: np.ndarray, rng: Generator, eta: float = 15.0) -> np.ndarray:
    """Apply simulated binary crossover (Deb and Agrawal 1995) to half of the coordinates."""
    u = rng.random(first.shape)
    spread = np.where(u < 0.5, 2 * u, 0.5 / (1 - u)) ** (1 / (eta + 1))
    side = rng.integers(4, size=first.shape)
    child = (first + second) / 2 + np.where(side == 0, 0.5, -0.5) * spread * (first - second)
    return np.where(side < 2, child, first)


def crossover(archive: Archive, parents: np.ndarray, rng: Generator) -> np.ndarray:
    U = archive.points.U
    children = sbx(U[parents], U[choose_parents(archive, len(parents), rng)], rng)
    return mutate(children, rng, rng.random(len(parents)) < 0.5)


def mutate(U: np.ndarray, rng: Generator, rows: np.ndarray | None = None) -> np.ndarray:
    """Move one or two coordinates in place, mostly by a few hundredths of the range."""
    mask = _some_coordinates(U.shape, 0.5 / U.shape[1], rng)
    if rows is not None:
        mask &= rows[:, None]
    count = int(mask.sum())
    size = 10 ** np.interp(rng.random(count), [0, 0.1, 0.8, 1], [-4, -1.5, -0.8, 0])
    U[mask] += rng.normal(size=count) * size
    return U
