"""Kernels for `GP`. Each gives dense covariances, and the noise model that goes with it."""

from typing import Any

import gpytorch
import numpy as np
import torch
from gpytorch.constraints import GreaterThan, Interval
from gpytorch.kernels import RBFKernel, ScaleKernel
from gpytorch.likelihoods import GaussianLikelihood
from gpytorch.priors import LogNormalPrior
from torch import Tensor

FIRST_NOISE = 0.01  # the variance that a fit starts from, as a share of the values'


def _positive(least: float = 0.0) -> GreaterThan:
    return GreaterThan(least, transform=torch.exp, inv_transform=torch.log)


def _normal_log(mean: float, std: float) -> LogNormalPrior:
    """A normal prior on a value's logarithm. The fit finds a mode, and a log-normal's lies std² below its mean."""
    return LogNormalPrior(mean + std**2, std)


class MaternTrend(gpytorch.kernels.MaternKernel):
    """ARD Matérn 5/2, times a sum of a constant, a linear and a separable quadratic kernel.

    A variable with a long length scale then still has a gradient and a curvature, which a hundred results can tell
    for twenty variables, though they could never map out a surface in as many.
    """

    def __init__(self, size: int) -> None:
        prior = _normal_log(0.5 * np.log(size), 2.0)  # longer in more dimensions (Hvarfner et al. 2024)
        super().__init__(2.5, ard_num_dims=size, lengthscale_prior=prior, lengthscale_constraint=_positive(0.01))
        self.lengthscale = 0.5 * size**0.5
        self.raw_scales = torch.nn.Parameter(torch.tensor([0.0, -2.0, -2.0]))

    def _basis(self, x: Tensor) -> Tensor:
        """Legendre polynomials, weighted so that inner products give the second factor."""
        x = 2 * x - 1
        constant, linear, quadratic = (self.raw_scales / 2).exp()
        size = x.shape[1] ** 0.5
        first = linear / size * 1.7 * x  # these factors give each polynomial a variance of about 1
        second = quadratic / size * 1.1 * (3 * x**2 - 1)
        return torch.hstack([constant.expand(len(x), 1), first, second])

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **options: Any) -> Tensor:
        if diag:
            return (self._basis(x1) ** 2).sum(1)
        return super().forward(x1, x2) * (self._basis(x1) @ self._basis(x2).T)

    def likelihood(self) -> GaussianLikelihood:
        likelihood = GaussianLikelihood(_normal_log(-5.0, 3.0), _positive(1e-6))
        likelihood.noise = FIRST_NOISE
        return likelihood


class DesignTask(ScaleKernel):
    """PMT-MOBO's: an RBF over designs times an ARD RBF over tasks, for each of a batch of objectives.

    Rows hold a design and then its task.
    """

    def __init__(self, n_var: int, n_task: int, n_obj: int) -> None:
        batch = torch.Size([n_obj])
        design = RBFKernel(lengthscale_constraint=Interval(0.1, 2.5), batch_shape=batch)
        task = RBFKernel(ard_num_dims=n_task, lengthscale_constraint=Interval(0.1, 30.0), batch_shape=batch)
        design.lengthscale = 1.0
        task.lengthscale = 2.0
        super().__init__(design * task, batch_shape=batch)
        self.n_var = n_var

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **options: Any) -> Tensor:
        """The product as one exponential, which takes half the time of the two factors."""
        scale = self.outputscale[:, None]
        if diag:
            return scale.expand(-1, len(x1))
        design, task = self.base_kernel.kernels
        lengths = torch.cat([design.lengthscale.expand(-1, -1, self.n_var), task.lengthscale], 2)
        a, b = x1 / lengths, x2 / lengths
        exponent = a @ b.mT - (a**2).sum(2, keepdim=True) / 2 - (b**2).sum(2)[:, None] / 2
        return scale[..., None] * exponent.exp()

    def likelihood(self) -> GaussianLikelihood:
        likelihood = GaussianLikelihood(noise_constraint=Interval(1e-5, 1.0), batch_shape=self.batch_shape)
        likelihood.noise = FIRST_NOISE
        return likelihood
