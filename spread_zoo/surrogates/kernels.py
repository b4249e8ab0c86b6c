"""Kernels for `GP`. Each gives dense covariances (m, n1, n2), for a batch of m objectives."""

import math

import torch
from torch import Tensor, nn

DESIGN_LENGTHS = (0.1, 2.5)  # PMT-MOBO, appendix C.2
TASK_LENGTHS = (0.1, 30.0)  # at the longest, the task makes no difference
FIRST_DESIGN_LENGTH, FIRST_TASK_LENGTH = 1.0, 2.0


class Bounded(nn.Module):
    """Hyperparameters that a fit cannot take out of a range. Call it for their values."""

    def __init__(self, first: float, bounds: tuple[float, float], *shape: int) -> None:
        super().__init__()
        self.low, self.high = bounds
        logit = math.log((first - self.low) / (self.high - first))
        self.raw = nn.Parameter(torch.full(shape, logit, dtype=torch.float64))

    def forward(self) -> Tensor:
        return self.low + (self.high - self.low) * self.raw.sigmoid()


def _rbf(a: Tensor, b: Tensor, scale: Tensor) -> Tensor:
    """scale · exp(-|a - b|² / 2). Two more columns let one matrix product give the whole exponent."""
    own_a, own_b = (-(rows**2).sum(2, keepdim=True) / 2 for rows in (a, b))
    left = torch.cat([a, own_a + scale.log()[..., None], torch.ones_like(own_a)], 2)
    right = torch.cat([b, torch.ones_like(own_b), own_b], 2)
    return (left @ right.mT).exp_()


class DesignTask(nn.Module):
    """PMT-MOBO's: an RBF over designs times an ARD RBF over tasks. Rows hold a design and then its task."""

    def __init__(self, n_var: int, n_task: int, n_obj: int) -> None:
        super().__init__()
        self.n_var = n_var
        self.n_obj = n_obj
        self.design_length = Bounded(FIRST_DESIGN_LENGTH, DESIGN_LENGTHS, n_obj, 1, 1)
        self.task_lengths = Bounded(FIRST_TASK_LENGTH, TASK_LENGTHS, n_obj, 1, n_task)
        self.raw_scale = nn.Parameter(torch.zeros(n_obj, 1, dtype=torch.float64))

    def variance(self) -> Tensor:
        """Of any one row, (m, 1)."""
        return nn.functional.softplus(self.raw_scale)

    def forward(self, x1: Tensor, x2: Tensor) -> Tensor:
        """The product as one exponential, which takes half the time of the two factors."""
        lengths = torch.cat([self.design_length().expand(-1, -1, self.n_var), self.task_lengths()], 2)
        return _rbf(x1 / lengths, x2 / lengths, nn.functional.softplus(self.raw_scale))
