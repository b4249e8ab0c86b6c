"""Choose the best compromise among the designs of a front. Objectives are minimised, and scaled to [0, 1]."""

import numpy as np

MIN_BULGE = 0.01  # the sum of a knee's scaled objectives is at least this much below the sums at the front's ends


def _scaled(F: np.ndarray) -> np.ndarray:
    Y = F - F.min(0)
    return Y / np.where(Y.max(0) > 0, Y.max(0), 1.0)


def weighted_row(F: np.ndarray, weights: np.ndarray) -> int:
    """Return the row of F, of shape (n, m), with the least weighted Chebyshev distance from the ideal point."""
    Y = _scaled(F)
    return int(((Y * weights).max(1) / weights.max() + 1e-9 * Y.sum(1)).argmin())


def knee_row(F: np.ndarray) -> int:
    """Return the row of F that bulges furthest towards the ideal point, or the most balanced row if none bulges."""
    Y = _scaled(F)
    total = Y.sum(1)
    if total.min() < total[Y.argmin(0)].min() - MIN_BULGE:
        return int(total.argmin())
    return weighted_row(F, np.ones(F.shape[1]))
