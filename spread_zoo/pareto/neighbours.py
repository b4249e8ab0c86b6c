"""Nearest neighbours, in n log n time."""

import numpy as np
from scipy.spatial import cKDTree

SAME_DESIGN = 1e-5  # designs this close in the unit box count as duplicates


def nearest(Y: np.ndarray, queries: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the distances and indices, each (q, min(k, n)), of the rows of `Y` nearest to each query."""
    distance, index = cKDTree(Y, balanced_tree=False).query(queries, k=min(k, len(Y)))
    return distance.reshape(len(queries), -1), index.reshape(len(queries), -1)


def neighbours(Y: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Return `nearest` for each row of `Y` among the other rows. A single row is its own neighbour."""
    distance, index = nearest(Y, Y, k + 1)
    return (distance[:, 1:], index[:, 1:]) if len(Y) > 1 else (distance, index)


def deduplicate(U: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """Return the rows of U, in the unit box, that repeat neither an earlier row nor a row of `taken`."""
    U = U[np.sort(np.unique(np.round(U / SAME_DESIGN), axis=0, return_index=True)[1])]
    if len(taken) and len(U):
        U = U[cKDTree(taken).query(U, distance_upper_bound=SAME_DESIGN)[0] > SAME_DESIGN]
    return U
