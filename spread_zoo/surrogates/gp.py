"""A Gaussian process for one measured outcome."""

import warnings
from typing import Any

import gpytorch
import numpy as np
import torch
from gpytorch.constraints import GreaterThan
from gpytorch.priors import LogNormalPrior
from linear_operator import to_linear_operator
from scipy.optimize import minimize
from torch import Tensor
from torch.nn.utils import parameters_to_vector, vector_to_parameters

FITTED_ROWS = 256  # hyperparameters are fitted to this many rows; predictions use all
COLD, WARM = 40, 12  # evaluations of the evidence
LIMIT = 12.0  # on every raw hyperparameter, all of which are logarithms but for the mean


def _positive(least: float = 0.0) -> GreaterThan:
    return GreaterThan(least, transform=torch.exp, inv_transform=torch.log)


def _normal_log(mean: float, std: float) -> LogNormalPrior:
    """A normal prior on a value's logarithm. The fit finds a mode, and a log-normal's lies std² below its mean."""
    return LogNormalPrior(mean + std**2, std)


class _Kernel(gpytorch.kernels.MaternKernel):
    """ARD Matérn 5/2, times a sum of a constant, a linear and a separable quadratic kernel.

    A variable with a long length scale then still has a slope and a bend, which a hundred results can tell
    for twenty variables, though they could never map out a surface in as many.
    """

    def __init__(self, size: int) -> None:
        prior = _normal_log(0.5 * np.log(size), 2.0)  # longer in more dimensions (Hvarfner et al. 2024)
        super().__init__(2.5, ard_num_dims=size, lengthscale_prior=prior, lengthscale_constraint=_positive(0.01))
        self.lengthscale = 0.5 * size**0.5
        self.raw_scales = torch.nn.Parameter(torch.tensor([0.0, -2.0, -2.0]))

    def _basis(self, x: Tensor) -> Tensor:
        """Legendre polynomials, weighted so that inner products give the second factor."""
        x, (constant, slope, bend) = 2 * x - 1, (self.raw_scales / 2).exp()
        size = x.shape[1] ** 0.5
        return torch.hstack([constant.expand(len(x), 1), slope / size * 1.7 * x, bend / size * 1.1 * (3 * x**2 - 1)])

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **options: Any) -> Tensor:
        if diag:
            return (self._basis(x1) ** 2).sum(1)
        return super().forward(x1, x2) * (self._basis(x1) @ self._basis(x2).T)


class _Prior(gpytorch.models.ExactGP):
    def __init__(self, size: int) -> None:
        noise = gpytorch.likelihoods.GaussianLikelihood(_normal_log(-5.0, 3.0), _positive(1e-6))
        super().__init__(None, None, noise)
        self.mean, self.kernel = gpytorch.means.ConstantMean(), _Kernel(size)
        noise.noise = 0.01

    def forward(self, Z: Tensor) -> gpytorch.distributions.MultivariateNormal:
        return gpytorch.distributions.MultivariateNormal(self.mean(Z), to_linear_operator(self.kernel.forward(Z, Z)))


class GP:
    """Fitted to features (n, p) and values (n,), from the hyperparameters `start` of an earlier fit if there is one."""

    def __init__(self, name: str, Z: Tensor, y: np.ndarray, start: Tensor | None, rng: np.random.Generator) -> None:
        size = np.abs(y).max() or 1.0  # so that vast values can be squared
        self.centre, self.spread = (y / size).mean() * size, (y / size).std() * size or size
        self.prior, self.inputs = _Prior(Z.shape[1]).double(), Z
        targets, default = torch.from_numpy((y - self.centre) / self.spread), self.hyperparameters
        warm = start is not None and start.shape == default.shape
        rows = rng.permutation(len(y))[:FITTED_ROWS]
        try:
            self._fit(Z[rows], targets[rows], start if warm and start is not None else default, WARM if warm else COLD)
            self._condition(targets)
        except (RuntimeError, ValueError) as error:
            warnings.warn(f"The fit for {name!r} failed ({error}), so default length scales are used.", stacklevel=2)
            vector_to_parameters(default, self.prior.parameters())
            self._condition(targets)

    @property
    def hyperparameters(self) -> Tensor:
        return parameters_to_vector(self.prior.parameters()).detach()

    def _fit(self, Z: Tensor, targets: Tensor, start: Tensor, evaluations: int) -> None:
        prior, parameters = self.prior, list(self.prior.parameters())
        evidence = gpytorch.mlls.ExactMarginalLogLikelihood(prior.likelihood, prior)

        def loss(vector: np.ndarray) -> tuple[float, np.ndarray]:
            vector_to_parameters(torch.tensor(vector), parameters)
            value = -evidence(prior.forward(Z), targets)
            return value.item(), parameters_to_vector(torch.autograd.grad(value, parameters)).numpy()

        with warnings.catch_warnings(action="ignore"):  # about jitter, at trial points far from the optimum
            bounds = [(-LIMIT, LIMIT)] * len(start)
            best = minimize(loss, start.numpy(), jac=True, bounds=bounds, options={"maxfun": evaluations, "maxcor": 20})
        if not np.isfinite(best.fun):
            raise ValueError("its evidence is not finite")
        vector_to_parameters(torch.tensor(best.x), parameters)

    def _condition(self, targets: Tensor) -> None:
        """Factorise once, since a round asks for thousands of predictions and their gradients."""
        prior = self.prior.requires_grad_(False)
        covariance = prior.kernel.forward(self.inputs, self.inputs)
        covariance.diagonal().add_(prior.likelihood.noise)
        self._factor = torch.linalg.cholesky(covariance)
        self._weights = torch.cholesky_solve((targets - prior.mean.constant)[:, None], self._factor)[:, 0]

    def _project(self, covariance: Tensor) -> Tensor:
        return torch.linalg.solve_triangular(self._factor, covariance.T, upper=False)

    def bound(self, Z: Tensor, beta: float = 0.0) -> Tensor:
        """The mean plus `beta` standard deviations, (n,), differentiable in Z."""
        covariance = self.prior.kernel.forward(Z, self.inputs)
        value = self.prior.mean.constant + covariance @ self._weights
        if beta:
            variance = self.prior.kernel.forward(Z, Z, diag=True) - (self._project(covariance) ** 2).sum(0)
            value = value + beta * variance.clamp(min=1e-12).sqrt()
        return self.centre + self.spread * value

    def draws(self, Z: Tensor, count: int, rng: np.random.Generator) -> np.ndarray:
        """Joint draws (count, n) of the outcome without its noise, in mirrored pairs."""
        projected = self._project(self.prior.kernel.forward(Z, self.inputs))
        variances, axes = np.linalg.eigh((self.prior.kernel.forward(Z, Z) - projected.T @ projected).numpy())
        deviations = rng.normal(size=(count // 2, len(Z))) * np.sqrt(variances.clip(0)) @ axes.T
        return self.bound(Z).numpy() + self.spread * np.vstack([deviations, -deviations])
