"""Nearest neighbours, in n log n time."""

import numpy as np
from scipy.spatial import cKDTree


def nearest(Y: np.ndarray, queries: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Distances and indices, each (q, min(k, n)), of the rows of `Y` nearest to each query."""
    distance, index = cKDTree(Y, balanced_tree=False).query(queries, k=min(k, len(Y)))
    return distance.reshape(len(queries), -1), index.reshape(len(queries), -1)


def neighbours(Y: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """As `nearest`, for each row of `Y` among the others. A lone row is its own neighbour."""
    distance, index = nearest(Y, Y, k + 1)
    return (distance[:, 1:], index[:, 1:]) if len(Y) > 1 else (distance, index)


def apart(U: np.ndarray, taken: np.ndarray, n: int, least: float = 1e-5) -> np.ndarray:
    """The first n rows of the unit box that repeat neither a row of `taken` nor one another."""
    U = U[np.sort(np.unique(np.round(U / least), axis=0, return_index=True)[1])]
    if len(taken) and len(U):
        U = U[cKDTree(taken).query(U, distance_upper_bound=least)[0] > least]
    return U[:n]
