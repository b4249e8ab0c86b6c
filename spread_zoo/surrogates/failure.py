"""Where a function fails, from the designs that did."""

import numpy as np

from spread_zoo.surrogates.linear import squared_distances


def predicted_to_fail(U: np.ndarray, worked: np.ndarray, failed: np.ndarray) -> np.ndarray:
    """Mask of the designs that lie nearer to one that failed than to any that worked."""
    # Variables in which the two groups differ decide; the others would only blur the distance.
    weight = np.abs(failed.mean(0) - worked.mean(0)) + np.abs(failed.std(0) - worked.std(0)) + 1e-3
    to_failed, to_worked = (squared_distances(U * weight, B * weight).min(1) for B in (failed, worked))
    return to_failed < to_worked
