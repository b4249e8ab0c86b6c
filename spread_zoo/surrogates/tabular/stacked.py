"""The surrogate of a small table: for each objective, a Gaussian process, the networks, or the mean of both."""

import torch
from torch import Tensor

from spread_zoo.surrogates.tabular.batched_gp import BatchedGP
from spread_zoo.surrogates.tabular.ensemble import Z_90, Ensemble, register_zeros

# A search picks the designs that a model overrates, so these terms widen the intervals beyond the held-out errors.
DISAGREEMENT = 0.5  # the share of the difference between process and networks that is added as a standard deviation
# The same for a predicted gain over the table's best value. The share is proportional to the process's deviation.
GAIN_SHARE_PER_STD, MAX_GAIN_SHARE = 3.0, 0.9
FRONT_ROWS = 128  # of the table's front that are stored
FRONT_DEPTH = 0.1  # the widening fades over this scaled distance behind the front
LEAD_SHARE, NEARLY_EXACT = 0.4, 0.015  # of a predicted lead that is doubted; half as much at this scaled deviation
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
        mean, std = self.processes(features)
        distance = self.distances(features, self.processes.inputs).amin(1, keepdim=True)
        neural = super().forward(features).double().mean(1).T if (self.share < 1).any() else mean
        return self.combined(mean, std, neural, distance)

    def combined(self, mean: Tensor, std: Tensor, neural: Tensor, distance: Tensor) -> tuple[Tensor, Tensor]:
        """Return the scaled moments, from those of the process, the networks' mean and the distance to the rows.

        The networks' weight fades away from the rows, where they were not validated.
        """
        std, difference = self.calibration * std, neural - mean
        remoteness = 1 + (distance / self.usual_distance) ** 2
        mean = mean + (1 - self.share) / remoteness * difference
        variance = std**2 * remoteness + MIN_STD**2 + (self._disagreement * difference * (self.share < 1)) ** 2
        gain = (self.ends[0] - mean).clamp(min=0)
        return mean, (variance + (gain * (GAIN_SHARE_PER_STD * std).clamp(max=MAX_GAIN_SHARE)) ** 2).sqrt()

    @property
    def _disagreement(self) -> Tensor | float:
        return DISAGREEMENT

    def _half_width(self, mean: Tensor, std: Tensor) -> Tensor:
        """Return the longer side of the 90 % interval, because the scale is skewed."""
        low, centre, high = (self.unscaled(mean + side * Z_90 * std) for side in (-1, 0, 1))
        return torch.maximum((low - centre).abs(), (high - centre).abs())


class FrontCalibratedSurrogate(StackedSurrogate):
    """A `StackedSurrogate` whose intervals widen towards the table's front.

    A search picks the designs that the model overrates, so their errors are larger than those of ordinary rows.
    """

    kind = "calibrated"
    optimism: Tensor  # (m,) the factor on the standard deviations of a design on or beyond the front
    front: Tensor  # (FRONT_ROWS, m) scaled values of the table's non-dominated rows, some repeated to fill the array

    def __init__(self, **architecture: int) -> None:
        super().__init__(**architecture)
        register_zeros(self, optimism=(len(self.centre),), front=(FRONT_ROWS, len(self.centre)))

    @property
    def _disagreement(self) -> Tensor:
        return DISAGREEMENT * self.calibration.clamp(max=1)

    def reported_std(self, mean: Tensor, std: Tensor) -> Tensor:
        """Widen the deviations near the front, and add a share of each design's predicted lead over it."""
        lead = (self.front - mean[:, None]).amax(2).amin(1, keepdim=True)
        doubted = lead.clamp(min=0) * LEAD_SHARE * std / (std + NEARLY_EXACT)
        return torch.hypot(std * self.optimism ** torch.exp(lead.clamp(max=0) / FRONT_DEPTH), doubted)

    def deviation(self, mean: Tensor, std: Tensor) -> Tensor:
        """Return the standard deviation whose symmetric interval reaches to the further end of `interval`."""
        return (self.interval(mean, std) - self.unscaled(mean)).abs().amax(0) / Z_90
