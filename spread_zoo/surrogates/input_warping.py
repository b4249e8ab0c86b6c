"""Input warping: a monotone map of each variable, learnt so that a GP fits the data better (Snoek et al. 2014).

An output often changes quickly in one part of a variable's range and slowly in the rest, as a stress does with a
thickness. One length scale suits neither part, but it does once the range is stretched where the change is quick.
"""

import numpy as np

from spread_zoo.surrogates.gp import GP, WARPED_LENGTH_STD, Adam, Hyperparameters

PRIOR_STD = 0.45  # of the logarithms of the exponents, whose prior mean is 0
MAX_LOG = 1.3
LEARNING_RATE = 0.14
MARGIN = 1e-4  # the unit interval is shrunk by this much at each end, so that the slope stays finite
DIFFERENCE = 1e-5  # the step of the finite differences with respect to the logarithms
FIT_STEPS, FIRST_NUGGET = 30, -5.0  # of a fit from scratch: its Adam steps, and the log of its first noise variance
RIDGE, LEAST_RESIDUAL = 3.0, 0.01  # of the regression on gradients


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
        inside = U.clip(0, 1)
        return np.where(self.warped, (_kumaraswamy(inside, logs) - low) / (high - low) + (U - inside), U)

    def slope(self, U: np.ndarray) -> np.ndarray:
        """Return dV/dU (n, d)."""
        (a, b), (low, high) = np.exp(self.logs), _kumaraswamy(np.array([[0.0], [1.0]]), self.logs)
        shrunk = MARGIN + (1 - 2 * MARGIN) * U.clip(0, 1)
        density = a * b * shrunk ** (a - 1) * (1 - shrunk**a) ** (b - 1)
        return np.where(self.warped, (1 - 2 * MARGIN) * density / (high - low), 1.0)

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

    def fit_values(self, U: np.ndarray, Y: np.ndarray) -> None:
        """Learn the warp together with a GP of each column of Y, which holds NaN where a value is unknown."""
        thetas = [Hyperparameters(U.shape[1], FIRST_NUGGET, WARPED_LENGTH_STD) for _ in Y.T]
        for _ in range(FIT_STEPS):
            self.ascend(U, GP.fit(self(U), Y, thetas, 1).input_gradient)

    def fit_gradients(self, U: np.ndarray, J: np.ndarray) -> None:
        """Choose the warp under which the gradients J (n, K, d) at the designs U are most nearly constant.

        The logarithm of the warp's slope is about (a - 1) log u + (b - 1) log(1 - u), so this is a linear regression
        of log |J|. For each variable, an output counts by how well it fits.
        """
        usable = (J != 0) & ((U > 0) & (U < 1))[:, None]
        counts = usable.sum(0)
        shrunk = MARGIN + (1 - 2 * MARGIN) * U
        terms = np.broadcast_arrays(np.log(shrunk)[:, None], np.log1p(-shrunk)[:, None], np.log(np.abs(J) + 1e-300))
        columns = np.stack(terms, -1) * usable[..., None]
        columns = (columns - columns.sum(0) / np.maximum(counts, 1)[..., None]) * usable[..., None]
        columns = columns.transpose(1, 2, 0, 3)
        moments = columns.mT @ columns  # (K, d, 3, 3)
        gram, right = moments[..., :2, :2], moments[..., :2, 2:]
        explained = (right * np.linalg.solve(gram + 1e-3 * np.eye(2), right)).sum((2, 3))
        weights = (counts > 3) / (moments[..., 2, 2] - explained + LEAST_RESIDUAL)
        gram, right = (np.einsum("kd,kdij->dij", weights, part) for part in (gram, right))
        exponents = 1 + np.linalg.solve(gram + RIDGE * np.eye(2), right)[..., 0].T
        self.logs = np.log(exponents.clip(np.exp(-MAX_LOG), np.exp(MAX_LOG)))
