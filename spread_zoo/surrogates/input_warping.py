"""Input warping: a monotone map of each variable, learnt so that a GP fits the data better (Snoek et al. 2014).

An output often changes quickly in one part of a variable's range and slowly in the rest, as a stress does with a
thickness. One length scale suits neither part, but it does once the range is stretched where the change is quick.
"""

import numpy as np

from spread_zoo.surrogates.gp import Adam

PRIOR_STD = 0.5  # of the logarithms of the exponents, whose prior mean is 0
MAX_LOG = 1.3
LEARNING_RATE = 0.1
MARGIN = 1e-4  # the unit interval is shrunk by this much at each end, so that the slope stays finite
DIFFERENCE = 1e-5  # the step of the finite differences with respect to the logarithms


def _kumaraswamy(U: np.ndarray, logs: np.ndarray) -> np.ndarray:
    a, b = np.exp(logs)
    return 1 - (1 - (MARGIN + (1 - 2 * MARGIN) * U) ** a) ** b


class KumaraswamyWarp:
    """Maps [0, 1] onto itself by 1 - (1 - u^a)^b, for each variable in the mask `warped`. Designs U become V.

    Attributes:
        logs: (2, d) The logarithms of each variable's exponents a and b. At 0, the warp changes nothing.
    """

    def __init__(self, warped: np.ndarray) -> None:
        self.warped = warped
        self.logs = np.zeros((2, len(warped)))
        self._adam = Adam()

    def __call__(self, U: np.ndarray) -> np.ndarray:
        return self._mapped(U, self.logs)

    def _mapped(self, U: np.ndarray, logs: np.ndarray) -> np.ndarray:
        low, high = _kumaraswamy(np.array([[0.0], [1.0]]), logs)
        return np.where(self.warped, (_kumaraswamy(U.clip(0, 1), logs) - low) / (high - low), U)

    def slope(self, U: np.ndarray) -> np.ndarray:
        """Return dV/dU (n, d)."""
        step = np.where(U < 0.5, 1, -1) * MARGIN / 100
        return (self(U + step) - self(U)) / step

    def inverse(self, V: np.ndarray) -> np.ndarray:
        (a, b), (low, high) = np.exp(self.logs), _kumaraswamy(np.array([[0.0], [1.0]]), self.logs)
        shrunk = (1 - np.maximum(1 - low - (high - low) * V.clip(0, 1), 0) ** (1 / b)) ** (1 / a)
        return np.where(self.warped & (V > 0) & (V < 1), ((shrunk - MARGIN) / (1 - 2 * MARGIN)).clip(0, 1), V)

    def ascend(self, U: np.ndarray, gradient: np.ndarray) -> None:
        """Take one Adam step up the log posterior, given the gradient (n, d) of the log likelihood at V."""
        V = self(U)
        changes = np.array([self._mapped(U, self.logs + DIFFERENCE * row[:, None]) - V for row in np.eye(2)])
        changes -= changes.mean(1, keepdims=True)  # a GP centres its inputs
        total = np.nan_to_num((changes * gradient).sum(1) / DIFFERENCE) - self.logs / PRIOR_STD**2
        self.logs = (self.logs + LEARNING_RATE * self._adam.direction(total)).clip(-MAX_LOG, MAX_LOG)
