"""The surrogates of a small table: for each objective a Gaussian process, the networks, or their mean."""

from typing import Any

import torch
from torch import Tensor

from spread_zoo.surrogates.tabular.batched_gp import BatchedGP
from spread_zoo.surrogates.tabular.bounded import BoundedEnsemble
from spread_zoo.surrogates.tabular.ensemble import Z_90

# A search finds the designs that a model flatters, so intervals are wider for those than held-out rows call for.
DISAGREEMENT = 0.5  # the share of the difference between process and networks that counts as a standard deviation
DOUBT, MOST_DOUBT = 3.0, 0.9  # the same of a gain beyond the table's best: for each unit of deviation, and at most
LEAST_STD = 1e-4  # of the table's own: an exact fit is limited by arithmetic, which no fold shows


class StackedSurrogate(BoundedEnsemble):
    """Both kinds of model predict on the same scale, a shifted logarithm that suits the objective."""

    kind = "blend"
    warp: Tensor
    share: Tensor
    calibration: Tensor

    def __init__(self, **architecture: Any) -> None:
        super().__init__(**architecture)
        m = len(self.centre)
        self.processes = BatchedGP(len(self.X), len(self.whiten), m)
        shapes = {
            "warp": (4, m),  # F = origin + size · (exp(offset + gain · Z) − 1)
            "share": (m,),  # of the process in the prediction; the networks have the rest
            "calibration": (m,),  # the factor on the process's deviations that held-out rows call for
        }
        for name, shape in shapes.items():
            self.register_buffer(name, torch.zeros(shape, dtype=torch.float64))

    def forward(self, features: Tensor) -> Tensor:
        members = super().forward(features)
        if not self.share.any():
            return members
        return members.lerp(self.processes(features)[0].T[:, None].float(), self.share[:, None, None].float())

    def scaled(self, F: Tensor) -> Tensor:
        origin, size, offset, gain = self.warp
        return (torch.log1p((F - origin) / size) - offset) / gain

    def inverse(self, Z: Tensor) -> Tensor:
        """Where the scale steepens past the table's values, it goes on straight: towards worse ones at its last slope,
        and towards better ones only at its mean slope."""
        origin, size, offset, gain = self.warp
        exponent = offset + gain * Z
        last = (offset + gain * self.ends).amax(0).clamp(min=1e-12)
        inside = exponent.minimum(last)
        slope = torch.where(size > 0, last.exp(), last.expm1() / last)
        return origin + size * (inside.expm1() + slope * (exponent - inside))

    def moments(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """Cross-validation vouches for the networks only near the rows, so their weight fades with the distance."""
        mean, std = self.processes(features)
        std = self.calibration * std
        distance = self.distances(features, self.processes.inputs).amin(1, keepdim=True) / self.usual_distance
        remoteness = 1 + distance**2
        variance = std**2 * remoteness + LEAST_STD**2
        if (self.share < 1).any():
            difference = super().forward(features).double().mean(1).T - mean
            mean = mean + (1 - self.share) / remoteness * difference
            variance = variance + (DISAGREEMENT * difference * (self.share < 1)) ** 2
        promise = (self.ends[0] - mean).clamp(min=0)
        return mean, (variance + (promise * (DOUBT * std).clamp(max=MOST_DOUBT)) ** 2).sqrt()

    def deviation(self, mean: Tensor, std: Tensor) -> Tensor:
        """The scale is skewed, so it is the longer side of the interval that counts."""
        sides = [
            (self.unscaled(centre + side * Z_90 * std) - self.unscaled(centre)).abs()
            for centre in (mean, mean.clamp(*self.ends))
            for side in (-1, 1)
        ]
        return torch.stack(sides).amax(0) / Z_90
