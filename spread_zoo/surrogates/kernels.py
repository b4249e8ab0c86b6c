"""Kernels for `GP`. Each gives dense covariances, and the noise model that goes with it."""

from typing import Any

import torch
from gpytorch.constraints import Interval
from gpytorch.kernels import RBFKernel, ScaleKernel
from gpytorch.likelihoods import GaussianLikelihood
from torch import Tensor

FIRST_NOISE = 0.01  # the variance that a fit starts from, as a share of the values'


def _rbf(a: Tensor, b: Tensor, scale: Tensor) -> Tensor:
    """scale · exp(-|a - b|² / 2). Two more columns let one matrix product give the whole exponent."""
    own_a, own_b = (-(rows**2).sum(2, keepdim=True) / 2 for rows in (a, b))
    left = torch.cat([a, own_a + scale.log()[..., None], torch.ones_like(own_a)], 2)
    right = torch.cat([b, torch.ones_like(own_b), own_b], 2)
    return (left @ right.mT).exp_()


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
        return _rbf(x1 / lengths, x2 / lengths, scale)

    def likelihood(self) -> GaussianLikelihood:
        likelihood = GaussianLikelihood(noise_constraint=Interval(1e-5, 1.0), batch_shape=self.batch_shape)
        likelihood.noise = FIRST_NOISE
        return likelihood
