"""Pareto dominance, on moocore's compiled routines."""

import moocore
import numpy as np


def nondominated(F: np.ndarray) -> np.ndarray:
    """Return a mask of the rows that no other row dominates. Among equal rows, only the first counts."""
    mask = np.zeros(len(F), dtype=bool)
    if len(F) and F.shape[1] == 1:
        mask[F.argmin()] = True
    elif len(F):
        mask = moocore.is_nondominated(F)
    return mask


def ranks(F: np.ndarray) -> np.ndarray:
    """Return 0 for the non-dominated rows, 1 for those non-dominated without them, and so on. Equal rows tie."""
    if F.shape[1] == 1 or not len(F):
        return np.unique(F[:, 0], return_inverse=True)[1]
    return moocore.pareto_rank(F)


def distinct_ranks(F: np.ndarray) -> np.ndarray:
    """Return `ranks`, but with each repeat of an earlier row ranked behind all other rows."""
    order = np.lexsort(F.T)
    repeat = np.zeros(len(F), dtype=bool)
    repeat[order[1:]] = (F[order[1:]] == F[order[:-1]]).all(1)
    rank = ranks(F)
    return rank + repeat * (rank.max(initial=0) + 1)


def violation(G: np.ndarray) -> np.ndarray:
    """Return each row's total constraint violation, which is 0 if the row is feasible."""
    return np.maximum(G, 0).sum(1)
