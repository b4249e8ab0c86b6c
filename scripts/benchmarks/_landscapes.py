"""Pairs of rotated objectives that are ill-conditioned, curved, sharp or multi-modal. No axis is of any help."""

from collections.abc import Callable

import numpy as np

Shape = Callable[[np.ndarray], np.ndarray]  # (n, d) -> (n,), least at the origin, where it is 0


def bowl(Z: np.ndarray) -> np.ndarray:
    return (Z**2).sum(1)


def trough(Z: np.ndarray) -> np.ndarray:
    """A condition number of 1e5."""
    return bowl(Z * np.geomspace(1, 1e5**0.5, Z.shape[1]))


def valley(Z: np.ndarray) -> np.ndarray:
    """Rosenbrock's."""
    X = 4 * Z + 1
    return 100 * bowl(X[:, 1:] - X[:, :-1] ** 2) + bowl(X - 1)


def crease(Z: np.ndarray) -> np.ndarray:
    return np.abs(Z * np.geomspace(1, 30, Z.shape[1])).sum(1)


def ripples(Z: np.ndarray) -> np.ndarray:
    """A bowl under waves whose length differs from one direction to the next."""
    return 10 * bowl(Z) + (1 - np.cos(Z * np.linspace(40, 90, Z.shape[1]))).sum(1)


def wells(Z: np.ndarray) -> np.ndarray:
    """Thirty basins in no order, of which one is the deepest."""
    rng = np.random.default_rng(0)
    centres = np.vstack([np.zeros(Z.shape[1]), rng.uniform(-0.45, 0.45, (29, Z.shape[1]))])
    widths = rng.uniform(0.25, 0.7, centres.shape)
    depths = np.append(1, rng.uniform(0.4, 0.85, 29))
    return 1 - (depths * np.exp(-(((Z[:, None] - centres) / widths) ** 2).sum(2))).max(1)


class Pair:
    """Two shapes in the unit box, each turned and moved at random. The front runs from (0, 1) to (1, 0)."""

    def __init__(self, first: Shape, second: Shape, d: int = 10, seed: int = 0) -> None:
        rng = np.random.default_rng(seed)
        self.shapes = first, second
        self.optima = rng.uniform(0.15, 0.85, (2, d))
        self.turns = np.linalg.qr(rng.normal(size=(2, d, d)))[0]
        self.nadir = self._unscaled(self.optima).max(0)

    def _unscaled(self, X: np.ndarray) -> np.ndarray:
        parts = zip(self.shapes, self.optima, self.turns, strict=True)
        return np.stack([shape((X - optimum) @ turn) for shape, optimum, turn in parts], 1)

    def __call__(self, X: np.ndarray) -> np.ndarray:
        return self._unscaled(X) / self.nadir


PAIRS = [
    (bowl, trough),
    (trough, valley),
    (valley, crease),
    (crease, crease),
    (bowl, ripples),
    (trough, ripples),
    (ripples, ripples),
    (valley, wells),
    (ripples, wells),
    (wells, wells),
]
