"""Shift-based density estimation (Li, Yang and Liu 2014)."""

import numpy as np


def shifted_squares(Y: np.ndarray) -> np.ndarray:
    """‖max(0, q - p)‖² from each row p to each other row q, (n, n) in Y's precision. The diagonal is infinite."""
    squares = np.zeros((len(Y), len(Y)), dtype=Y.dtype)
    for column in Y.T:
        squares += np.maximum(column - column[:, None], 0) ** 2
    np.fill_diagonal(squares, np.inf)
    return squares


def shifted_distance(Y: np.ndarray) -> np.ndarray:
    """To each row's nearest shifted neighbour: 0 if the row is dominated, and small if it is crowded."""
    return np.sqrt(shifted_squares(Y).min(1))
