"""Estimate a function's curvature from its gradients at earlier designs, by limited-memory BFGS.

A secant pair is a step s between two designs, with the change y of the gradient over that step. S and Y hold r of
them, the most relevant first. Equation numbers refer to Nocedal and Wright (2006).
"""

import numpy as np

DECAY = 0.7  # of a pair's weight, for each more relevant pair
POOLED = (1e-6, 1e-3, 0.03, 1.0)  # how far each variable's curvature may be pulled towards the common one
HELD_OUT = 3  # pairs that are left out in turn, to choose among those
FLATTEST = 0.05  # a pair is skipped if it shows less than this share of the curvature that the estimate had
DAMPING = 0.7  # pairs that disagree can leave flat directions, so this share of the least diagonal is added at the end
TINY = 1e-150


def _diagonal(S: np.ndarray, Y: np.ndarray, pooled: float) -> np.ndarray:
    """Return each variable's ratio of the changes in its derivative to its moves, as root mean squares.

    If the function is a sum of terms of one variable each, this is its Hessian.
    """
    weights = DECAY ** np.arange(len(S)) / ((S * S).sum(1) + TINY)
    moves, changes = weights @ S**2 + TINY, weights @ Y**2 + TINY
    common = np.exp(np.average(np.log(changes / moves), weights=moves))
    return np.sqrt((changes + pooled * moves.mean() * common) / (moves + pooled * moves.mean()))


def _best_diagonal(S: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """Pool the variables as much as lets the other pairs best predict the directions of the first few."""

    def agreement(pooled: float) -> float:
        total = 0.0
        for row, (s, y) in enumerate(zip(S[:HELD_OUT], Y, strict=False)):
            D = _diagonal(np.delete(S, row, 0), np.delete(Y, row, 0), pooled)
            total += np.log(abs(s @ y) / np.sqrt((s**2 @ D) * (y**2 @ (1 / D)) + TINY) + 1e-3)
        return total

    return _diagonal(S, Y, max(POOLED, key=agreement) if len(S) > 1 else POOLED[-1])


def second_order_terms(S: np.ndarray, Y: np.ndarray, s: np.ndarray) -> np.ndarray:
    """Estimate ½ sᵀHs for each of K outputs from Y (r, K, d), mostly by the pairs that point along s."""
    squares = (S * S).sum(1) + TINY
    weights = ((S @ s) ** 2 / (squares * (s @ s) + TINY) + 0.05) * DECAY ** np.arange(len(S))
    return weights / (weights.sum() + TINY) @ (np.einsum("rkd,rd->rk", Y, S) / squares[:, None]) * (s @ s) / 2


class Hessian:
    """A positive definite matrix, stored as diag(D) + Wᵀ diag(signs) W so that its cost is linear in d.

    Args:
        least: (d,) The smallest entries of D.
    """

    def __init__(self, S: np.ndarray, Y: np.ndarray, least: np.ndarray) -> None:
        self.D = np.fmax(_best_diagonal(S, Y), least) if len(S) else least
        self._W, self._signs = S[:0], np.empty(0)
        for s, y in zip(S[::-1], Y[::-1], strict=True):
            b = self @ s
            expected, found = s @ b, s @ y
            if 0 < FLATTEST * expected < found < np.inf:
                self._W = np.vstack([self._W, y / np.sqrt(found), b / np.sqrt(expected)])  # (7.30)
                self._signs = np.append(self._signs, [1, -1])
        self.D = self.D + DAMPING * least

    def __matmul__(self, s: np.ndarray) -> np.ndarray:
        """Multiply one step (d,), or each of several (n, d)."""
        return self.D * s + (self._signs * (s @ self._W.T)) @ self._W

    def solve(self, rows: np.ndarray, free: np.ndarray) -> np.ndarray:
        """Multiply the rows (k, d) by the inverse of the block of the `free` variables, by Woodbury's identity."""
        inverse = free / self.D
        scaled, W = rows * inverse, self._W * inverse
        return scaled - np.linalg.solve(np.diag(self._signs) + W @ self._W.T, self._W @ scaled.T).T @ W
