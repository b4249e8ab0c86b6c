"""What can be learnt from recent evaluations without making more: slopes, and where runs fail."""

import numpy as np

from spread_zoo.pareto.points import Points

NEIGHBOURS = 30  # the most that a slope is fitted to
RIDGE = 1e-4


def _squared_distances(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    return (A**2).sum(1)[:, None] + (B**2).sum(1) - 2 * A @ B.T


class History:
    SIZE = 400

    def __init__(self) -> None:
        self.points: Points | None = None

    def add(self, new: Points) -> None:
        self.points = (new if self.points is None else Points.join(self.points, new))[-self.SIZE :]

    def jacobian(self, points: Points) -> np.ndarray:
        """Slopes (n, m + k, d) of a plane through each point, fitted to its nearest recent designs.

        With fewer neighbours than variables it is the shortest such plane: the gradient within their span.
        """
        known = self.points
        assert known is not None
        d = points.U.shape[1]
        k = min(len(known), 2 * d + 4, NEIGHBOURS)
        near = np.argpartition(_squared_distances(points.U, known.U), k - 1, axis=1)[:, :k]
        steps = known.U[near] - points.U[:, None]
        changes = np.hstack([known.F, known.G])[near] - np.hstack([points.F, points.G])[:, None]
        # Curvature spoils a far neighbour by the square of its distance, so near ones count for more.
        length = np.sqrt(np.einsum("nkd,nkd->nk", steps, steps))[..., None]
        typical = np.maximum(length.mean(1, keepdims=True), 1e-150)
        weight = 1 / (typical * (length / typical + 0.05) ** 1.5)
        A, B = steps * weight, changes.clip(-1e50, 1e50) * weight  # some functions mark a failure with 1e300
        At = A.transpose(0, 2, 1)
        if k < d:
            return (At @ np.linalg.solve(A @ At + RIDGE * np.eye(k), B)).transpose(0, 2, 1)
        return np.linalg.solve(At @ A + RIDGE * np.eye(d), At @ B).transpose(0, 2, 1)

    def doomed(self, U: np.ndarray, failed: np.ndarray) -> np.ndarray:
        """Mask of the designs that lie nearer to one that failed than to any that worked."""
        assert self.points is not None
        worked = self.points.U
        # Variables in which the two groups differ decide; the others would only blur the distance.
        weight = np.abs(failed.mean(0) - worked.mean(0)) + np.abs(failed.std(0) - worked.std(0)) + 1e-3
        to_failed, to_worked = (_squared_distances(U * weight, B * weight).min(1) for B in (failed, worked))
        return to_failed < to_worked
