"""Store a run's Jacobians, and form secant pairs from them. Designs come in as U, and go out warped, as V."""

from typing import NamedTuple

import numpy as np

from spread_zoo.pareto.points import Points
from spread_zoo.surrogates.input_warping import KumaraswamyWarp
from spread_zoo.surrogates.linear import squared_distances

PAIRS = 8  # that an estimate of curvature uses
MAX_STORED, MAX_CELLS = 2000, 20_000_000  # limits on the stored Jacobians: their number, and their total size
WARP_ROWS, WARP_OUTPUTS = 60, 32  # the designs and the outputs that the warp is fitted to


class Linearisation(NamedTuple):
    V: np.ndarray  # (d,)
    values: np.ndarray  # (K,) the objectives, and then the constraints
    J: np.ndarray  # (K, d) with respect to V

    def towards(self, other: "Linearisation", share: float, m: int) -> "Linearisation":
        """Interpolate as if the outputs were quadratic, but the m objectives linearly, which is safer for a goal."""
        V, values, J = (here + share * (there - here) for here, there in zip(self, other, strict=True))
        values[m:] += share * (1 - share) / 2 * (self.J - other.J)[m:] @ (other.V - self.V)
        return Linearisation(V, values, J)


class Secants:
    """The latest designs that have Jacobians. Each makes a secant pair with the nearest earlier one.

    Attributes:
        norms: (n, K) The lengths of the gradients, with respect to U.
    """

    def __init__(self, continuous: np.ndarray) -> None:
        self.warp = KumaraswamyWarp(continuous)
        self.points: Points | None = None
        self.norms = np.empty(0)
        self._jacobians: list[np.ndarray] = []
        self._partners = np.empty(0, int)

    def add(self, new: Points, jacobian: np.ndarray) -> None:
        points = new if self.points is None else Points.join(self.points, new)
        squared = squared_distances(new.U, points.U)
        squared[np.arange(len(points)) >= np.arange(len(points) - len(new), len(points))[:, None]] = np.inf
        norms = np.vstack([self.norms.reshape(-1, jacobian.shape[1]), np.linalg.norm(jacobian, axis=2) + 1e-300])
        first = max(len(points) - int(np.clip(MAX_CELLS // jacobian[0].size, PAIRS, MAX_STORED)), 0)
        self.points, self.norms, self._jacobians = points[first:], norms[first:], [*self._jacobians, *jacobian][first:]
        self._partners = np.maximum(np.concatenate([self._partners, squared.argmin(1)])[first:] - first, 0)

    def fit_warp(self) -> None:
        if self.points is not None:
            rows = np.unique(np.linspace(0, len(self.points) - 1, WARP_ROWS).astype(int))
            self.warp.fit_gradients(self.points.U[rows], np.array([self._jacobians[i][:WARP_OUTPUTS] for i in rows]))

    def at(self, U: np.ndarray) -> Linearisation | None:
        """Return what is stored for one design, if anything."""
        if self.points is None or not len(rows := np.flatnonzero((self.points.U == U).all(1))):
            return None
        values = np.concatenate([self.points.F[rows[0]], self.points.G[rows[0]]])
        return Linearisation(self.warp(U), values, self._jacobians[rows[0]] / self.warp.slope(U))

    def pairs(self, V: np.ndarray, outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the steps (r, d) of the pairs nearest to V, and the changes (r, K, d) in these outputs' gradients.

        A variable on a bound is left out of a pair, because many functions are singular there, as a root is at 0.
        """
        assert self.points is not None
        distances = np.linalg.norm(self.points.U - self.warp.inverse(V), axis=1)
        rows = np.flatnonzero(self._partners != np.arange(len(distances)))
        rows = rows[np.argsort(distances[rows] + distances[self._partners[rows]], kind="stable")[:PAIRS]]
        ends = np.array([rows, self._partners[rows]])
        U = self.points.U[ends]
        inside = ((U > 0) & (U < 1)).all(0)
        J = np.reshape([self._jacobians[i][outputs] for i in ends.ravel()], (*ends.shape, len(outputs), len(V)))
        steps, J = self.warp(U), J / self.warp.slope(U)[:, :, None]
        return (steps[0] - steps[1]) * inside, (J[0] - J[1]) * inside[:, None]
