"""Which design of a front is the best compromise."""

import numpy as np

LEAST_BULGE = 0.01  # of the scaled objectives' sum, below that of the front's ends, for a front to have a knee


def _scaled(F: np.ndarray) -> np.ndarray:
    Y = F - F.min(0)
    return Y / np.where(Y.max(0) > 0, Y.max(0), 1.0)


def weighted_row(F: np.ndarray, weights: np.ndarray) -> int:
    """Of minimised values (n, m), the row whose largest weighted shortfall is least."""
    Y = _scaled(F)
    return int(((Y * weights).max(1) / weights.max() + 1e-9 * Y.sum(1)).argmin())


def knee_row(F: np.ndarray) -> int:
    """Of minimised values (n, m), the row that bulges furthest towards the ideal, or else the most balanced."""
    Y = _scaled(F)
    total = Y.sum(1)
    if total.min() < total[Y.argmin(0)].min() - LEAST_BULGE:
        return int(total.argmin())
    return weighted_row(F, np.ones(F.shape[1]))
