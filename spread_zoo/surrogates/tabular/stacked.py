"""The surrogate of a small table: for each objective, a Gaussian process, the networks, or the mean of both."""

import torch
from torch import Tensor

from spread_zoo.surrogates.tabular.batched_gp import BatchedGP
from spread_zoo.surrogates.tabular.ensemble import Z_90, Ensemble, register_zeros

# A search picks the designs that a model overrates, so these terms widen the intervals beyond the held-out errors.
DISAGREEMENT = 0.5  # the share of the difference between process and networks that is added as a standard deviation
# The same for a predicted gain over the table's best value. The share is proportional to the process's deviation.
GAIN_SHARE_PER_STD, MAX_GAIN_SHARE = 3.0, 0.9
MIN_STD = 1e-4  # on the scaled objective: even an exact fit has rounding errors, which cross-validation does not show


class StackedSurrogate(Ensemble):
    """A weighted mean of Gaussian processes and networks. Both predict on a shifted logarithmic scale."""

    kind = "blend"
    warp: Tensor  # (4, m) the parameters of F = origin + size · (exp(offset + gain · Z) − 1)
    share: Tensor  # (m,) the weight of the process; the networks have the rest
    calibration: Tensor  # (m,) the factor on the process's standard deviations, from held-out rows

    def __init__(self, **architecture: int) -> None:
        super().__init__(**architecture)
        m = len(self.centre)
        self.processes = BatchedGP(len(self.X), len(self.whiten), m)
        register_zeros(self, warp=(4, m), share=(m,), calibration=(m,))

    def forward(self, features: Tensor) -> Tensor:
        members = super().forward(features)
        if not self.share.any():
            return members
        return members.lerp(self.processes(features)[0].T[:, None].float(), self.share[:, None, None].float())

    def scaled(self, F: Tensor) -> Tensor:
        origin, size, offset, gain = self.warp
        return (torch.log1p((F - origin) / size) - offset) / gain

    def inverse(self, Z: Tensor) -> Tensor:
        """Invert `scaled`. Where the scale would steepen beyond the table's range, continue it linearly.

        Towards worse values it keeps its last slope, and towards better values only its mean slope.
        """
        origin, size, offset, gain = self.warp
        exponent = offset + gain * Z
        last = (offset + gain * self.ends).amax(0).clamp(min=1e-12)
        inside = exponent.minimum(last)
        slope = torch.where(size > 0, last.exp(), last.expm1() / last)
        return origin + size * (inside.expm1() + slope * (exponent - inside))

    def moments(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """Return the scaled moments. The networks' weight fades away from the rows, where they were not validated."""
        mean, std = self.processes(features)
        std = self.calibration * std
        distance = self.distances(features, self.processes.inputs).amin(1, keepdim=True) / self.usual_distance
        remoteness = 1 + distance**2
        variance = std**2 * remoteness + MIN_STD**2
        if (self.share < 1).any():
            difference = super().forward(features).double().mean(1).T - mean
            mean = mean + (1 - self.share) / remoteness * difference
            variance = variance + (DISAGREEMENT * difference * (self.share < 1)) ** 2
        gain = (self.ends[0] - mean).clamp(min=0)
        return mean, (variance + (gain * (GAIN_SHARE_PER_STD * std).clamp(max=MAX_GAIN_SHARE)) ** 2).sqrt()

    def _half_width(self, mean: Tensor, std: Tensor) -> Tensor:
        """Return the longer side of the 90 % interval, because the scale is skewed."""
        low, centre, high = (self.unscaled(mean + side * Z_90 * std) for side in (-1, 0, 1))
        return torch.maximum((low - centre).abs(), (high - centre).abs())
