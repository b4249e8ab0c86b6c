"""Kernels for `GP`. Each gives dense covariances (m, n1, n2), for a batch of m objectives."""

import math

import torch
from torch import Tensor, nn

DESIGN_LENGTHS = (0.1, 2.5)  # PMT-MOBO, appendix C.2
TASK_LENGTHS = (0.1, 30.0)  # at the longest, the task makes no difference
FIRST_DESIGN_LENGTH, FIRST_TASK_LENGTH = 1.0, 2.0
WAVES = range(3, 17)  # a ripple's cycles in `PERIOD`: the RBF serves for fewer, and more would need more evaluations
PERIOD = 1.1  # longer than the unit box, so that its two ends need not be alike
FIRST_RIPPLES = 0.3  # their variance where a fit starts: with much less it takes them for noise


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


class AdditiveSpectralKernel(DesignTask):
    """PMT-MOBO's kernel plus an additive one (Duvenaud, Nickisch and Rasmussen 2011), for detail too fine for it.

    Each variable adds a sum of waves, so what an evaluation shows about one value serves every design that has it.
    The waves' spectrum is fitted, and an ARD RBF over design and task lets their heights and phases change slowly.
    """

    def __init__(self, n_var: int, n_task: int, n_obj: int) -> None:
        super().__init__(n_var, n_task, n_obj)
        self.slow_lengths = Bounded(FIRST_TASK_LENGTH, TASK_LENGTHS, n_obj, 1, n_var + n_task)
        self.ripple_variance = Bounded(FIRST_RIPPLES, (1e-6, 10.0), n_obj, 1)
        self.log_spectrum = nn.Parameter(torch.zeros(len(WAVES), dtype=torch.float64))

    def variance(self) -> Tensor:
        return super().variance() + self.ripple_variance()

    def _waves(self, x: Tensor) -> Tensor:
        """Fourier features, whose products sum to the mean of the variables' correlations."""
        angles = x[:, : self.n_var, None] * (2 * math.pi / PERIOD * x.new_tensor(WAVES))
        heights = (self.log_spectrum.softmax(0) / self.n_var).sqrt()
        return torch.cat([heights * angles.cos(), heights * angles.sin()], 1).flatten(1)

    def forward(self, x1: Tensor, x2: Tensor) -> Tensor:
        lengths = self.slow_lengths()
        envelope = _rbf(x1 / lengths, x2 / lengths, self.ripple_variance())
        waves = self._waves(x1)
        return torch.addcmul(super().forward(x1, x2), envelope, waves @ (waves if x2 is x1 else self._waves(x2)).T)
