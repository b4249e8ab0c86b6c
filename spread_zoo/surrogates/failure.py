"""Predict where a function fails, from the designs at which it has failed."""

import numpy as np

from spread_zoo.surrogates.linear import squared_distances


def with_failures(U: np.ndarray, Y: np.ndarray, failed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Append the failed designs with NaN outputs, and one more output: 0.5 for a failure and -0.5 otherwise."""
    labels = np.repeat([-0.5, 0.5], [len(U), len(failed)])
    unknown = np.full((len(failed), Y.shape[1]), np.nan)
    return np.vstack([U, failed]), np.column_stack([np.vstack([Y, unknown]), labels])


def predicted_to_fail(U: np.ndarray, worked: np.ndarray, failed: np.ndarray) -> np.ndarray:
    """Return a mask of the designs that lie nearer to one that failed than to any that worked."""
    # Weight the variables in which the two groups differ. The others would only add noise to the distance.
    weight = np.abs(failed.mean(0) - worked.mean(0)) + np.abs(failed.std(0) - worked.std(0)) + 1e-3
    to_failed, to_worked = (squared_distances(U * weight, B * weight).min(1) for B in (failed, worked))
    return to_failed < to_worked
