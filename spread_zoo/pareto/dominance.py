"""Pareto dominance, on moocore's compiled routines."""

import moocore
import numpy as np


def nondominated(F: np.ndarray) -> np.ndarray:
    """Mask of the rows that no other row dominates. Of equal rows only the first counts. (n, m) -> (n,)"""
    mask = np.zeros(len(F), dtype=bool)
    if len(F) and F.shape[1] == 1:
        mask[F.argmin()] = True
    elif len(F):
        mask = moocore.is_nondominated(F)
    return mask


def ranks(F: np.ndarray) -> np.ndarray:
    """0 for the non-dominated rows, 1 for those non-dominated without them, and so on. Equal rows tie."""
    if F.shape[1] == 1 or not len(F):
        return np.unique(F[:, 0], return_inverse=True)[1]
    return moocore.pareto_rank(F)


def distinct_ranks(F: np.ndarray) -> np.ndarray:
    """As `ranks`, but a row that repeats an earlier one ranks behind all that do not."""
    order = np.lexsort(F.T)
    repeat = np.zeros(len(F), dtype=bool)
    repeat[order[1:]] = (F[order[1:]] == F[order[:-1]]).all(1)
    rank = ranks(F)
    return rank + repeat * (rank.max(initial=0) + 1)


def violation(G: np.ndarray) -> np.ndarray:
    """Total constraint violation: 0 where a row is feasible. (n, k) -> (n,)"""
    return np.maximum(G, 0).sum(1)
