"""Nearest neighbours in objective space, in n log n time."""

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
