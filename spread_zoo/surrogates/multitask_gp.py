"""Gaussian-process regression. Equations are those of Rasmussen and Williams (2006)."""

import numpy as np
import torch
from torch import Tensor, nn

from spread_zoo.models.optimisation import minimise
from spread_zoo.surrogates.kernels import Bounded, DesignTask

# Hyperparameters are fitted to this many rows at a time, at a cubic cost. Predictions use all.
ADAM_ROWS = 280
ADAM_RATE = 0.1
NOISE, FIRST_NOISE = (1e-5, 1.0), 0.01  # the variance's range and where a fit starts, as shares of the values'


def _factorised(covariance: Tensor, noise: Tensor) -> Tensor:
    """The Cholesky factor, after the noise is added to `covariance` in place."""
    covariance.diagonal(dim1=-2, dim2=-1).add_(noise)
    return torch.linalg.cholesky(covariance)


class GP(nn.Module):
    """Of m objectives at once, each with hyperparameters of its own.

    `observe` gives it data. A fit, or `condition`, then makes it ready to predict.
    """

    def __init__(self, kernel: DesignTask) -> None:
        super().__init__()
        self.kernel = kernel
        self.noise = Bounded(FIRST_NOISE, NOISE, kernel.n_obj, 1)
        self.mean = nn.Parameter(torch.zeros(kernel.n_obj, 1, dtype=torch.float64))
        self._adam = torch.optim.Adam(self.parameters(), lr=ADAM_RATE, fused=True)

    def observe(self, Z: Tensor, Y: np.ndarray) -> None:
        """Take features (n, p) and their values (n, m), in place of any earlier ones."""
        size = np.where(Y.any(0), np.abs(Y).max(0), 1.0)  # so that vast values can be squared
        spread = (Y / size).std(0) * size
        self.centre = torch.as_tensor((Y / size).mean(0) * size)
        self.spread = torch.as_tensor(np.where(spread > 0, spread, size))
        self._inputs = Z
        self._targets = ((torch.tensor(Y) - self.centre) / self.spread).movedim(0, -1)

    def loss(self, rows: np.ndarray) -> Tensor:
        """A number with the gradient (5.9) of minus the log marginal likelihood for each row.

        The formula takes half the time of differentiating through the factorisation.
        """
        Z, noise = self._inputs[rows], self.noise()
        covariance = self.kernel(Z, Z)
        residuals = self._targets[..., rows] - self.mean
        with torch.no_grad():
            precision = torch.cholesky_inverse(_factorised(covariance.clone(), noise))
            weights = precision @ residuals[..., None]
            slope = (precision - weights @ weights.mT) / 2
        of_noise = (slope.diagonal(dim1=-2, dim2=-1) * noise).sum()
        return ((slope * covariance).sum() + of_noise + (weights[..., 0] * residuals).sum()) / len(rows)

    def fit_adam(self, steps: int, rng: np.random.Generator) -> None:
        """Go on from the last call. A few steps keep up with data that grow a little at a time."""
        self.requires_grad_()
        minimise(lambda: self.loss(rng.permutation(len(self._inputs))[:ADAM_ROWS]), self._adam, steps)
        self.condition()

    def condition(self) -> None:
        """Factorise once (algorithm 2.1), since a round asks for thousands of predictions and their gradients."""
        self.requires_grad_(False)
        self._factor = _factorised(self.kernel(self._inputs, self._inputs), self.noise())
        residuals = self._targets - self.mean
        self._weights = torch.cholesky_solve(residuals[..., None], self._factor)

    def log_evidence(self) -> float:
        """The log marginal likelihood (2.30) of all objectives together, but for its constant."""
        fit = ((self._targets - self.mean) * self._weights[..., 0]).sum()
        return (-fit / 2 - self._factor.diagonal(dim1=-2, dim2=-1).log().sum()).item()

    def leave_one_out(self) -> Tensor:
        """Each value's error when it is predicted from the others (5.12), in standard deviations of the values."""
        precision = torch.cholesky_inverse(self._factor).diagonal(dim1=-2, dim2=-1)
        return (self._weights[..., 0] / precision).movedim(-1, 0)

    def _whitened(self, covariance: Tensor) -> Tensor:
        return torch.linalg.solve_triangular(self._factor, covariance.mT, upper=False)

    def bound(self, Z: Tensor, beta: float = 0.0) -> Tensor:
        """The mean (2.25) plus `beta` standard deviations (2.26), differentiable in Z."""
        covariance = self.kernel(Z, self._inputs)
        value = self.mean + (covariance @ self._weights)[..., 0]
        if beta:
            variance = self.kernel.variance() - (self._whitened(covariance) ** 2).sum(-2)
            value = value + beta * variance.clamp(min=1e-12).sqrt()
        return self.centre + self.spread * value.movedim(-1, 0)
