"""Estimate gradients without new evaluations, by fitting planes to nearby evaluated designs."""

import numpy as np

from spread_zoo.pareto.points import Points

NEIGHBOURS = 30  # a plane is fitted to at most this many designs
RIDGE = 1e-4
# Curvature makes far neighbours misleading, so a neighbour's weight is (relative distance + NEAREST) ** -DECAY.
DECAY, NEAREST = 1.5, 0.05


def squared_distances(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    return (A**2).sum(1)[:, None] + (B**2).sum(1) - 2 * A @ B.T


def fitted_jacobian(points: Points, known: Points) -> np.ndarray:
    """Return the gradients (n, m + k, d) of planes through the points, fitted to their nearest known designs.

    With fewer neighbours than variables, this is the least-norm solution: the gradient within their span.
    """
    d = points.U.shape[1]
    k = min(len(known), 2 * d + 4, NEIGHBOURS)
    near = np.argpartition(squared_distances(points.U, known.U), k - 1, axis=1)[:, :k]
    steps = known.U[near] - points.U[:, None]
    changes = np.hstack([known.F, known.G])[near] - np.hstack([points.F, points.G])[:, None]
    length = np.sqrt(np.einsum("nkd,nkd->nk", steps, steps))[..., None]
    typical = np.maximum(length.mean(1, keepdims=True), 1e-150)
    weight = 1 / (typical * (length / typical + NEAREST) ** DECAY)
    A, B = steps * weight, changes.clip(-1e50, 1e50) * weight  # some functions mark a failure with 1e300
    At = A.transpose(0, 2, 1)
    if k < d:
        return (At @ np.linalg.solve(A @ At + RIDGE * np.eye(k), B)).transpose(0, 2, 1)
    return np.linalg.solve(At @ A + RIDGE * np.eye(d), At @ B).transpose(0, 2, 1)
