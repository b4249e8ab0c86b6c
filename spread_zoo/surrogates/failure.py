"""Where a function fails, from the designs that did."""

import numpy as np

from spread_zoo.surrogates.linear import squared_distances


def with_failures(U: np.ndarray, Y: np.ndarray, failed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With rows for the failed designs, whose outputs are NaN, and a last output: -0.5 if it worked, or else 0.5."""
    labels = np.repeat([-0.5, 0.5], [len(U), len(failed)])
    unknown = np.full((len(failed), Y.shape[1]), np.nan)
    return np.vstack([U, failed]), np.column_stack([np.vstack([Y, unknown]), labels])


def predicted_to_fail(U: np.ndarray, worked: np.ndarray, failed: np.ndarray) -> np.ndarray:
    """Mask of the designs that lie nearer to one that failed than to any that worked."""
    # Variables in which the two groups differ decide; the others would only blur the distance.
    weight = np.abs(failed.mean(0) - worked.mean(0)) + np.abs(failed.std(0) - worked.std(0)) + 1e-3
    to_failed, to_worked = (squared_distances(U * weight, B * weight).min(1) for B in (failed, worked))
    return to_failed < to_worked
