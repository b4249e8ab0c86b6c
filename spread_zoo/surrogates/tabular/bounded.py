"""Surrogates whose predictions cannot explode, and keep within the limits that their table's outcomes obey."""

from typing import Any

import torch
from torch import Tensor

from spread_zoo.surrogates.tabular.ensemble import LINEAR_RANGE, Ensemble

NO_LIMIT = 1e300  # a checkpoint holds only finite numbers


class BoundedEnsemble(Ensemble):
    """Its buffers have a row for the low side of each minimised objective, and one for the high side."""

    kind = "bounded"
    ends: Tensor  # of the table's scaled values; past them, the scale goes on in a straight line
    limits: Tensor
    knees: Tensor  # how far from each limit predictions begin to bend

    def __init__(self, **architecture: Any) -> None:
        super().__init__(**architecture)
        for name in ("ends", "limits", "knees"):
            self.register_buffer(name, torch.zeros((2, len(self.centre)), dtype=torch.float64))

    def inverse(self, Z: Tensor) -> Tensor:
        inside = Z.clamp(*self.ends)
        return super().inverse(inside) + self.spread * torch.cosh(inside / LINEAR_RANGE) * (Z - inside)

    def unscaled(self, Z: Tensor) -> Tensor:
        """Predictions approach a limit and never reach it, so their order stays."""
        F = super().unscaled(Z)
        for inwards, limit, knee in zip((1, -1), self.limits, self.knees, strict=True):
            past = (knee - inwards * (F - limit)).clamp(min=0)
            F = torch.where(past > 0, limit + inwards * knee * (knee / (knee + past)), F)
        return F

    def deviation(self, mean: Tensor, std: Tensor) -> Tensor:
        """Past the table's values it stays as wide as at their end: a limit does not make a prediction surer."""
        return torch.maximum(super().deviation(mean, std), super().deviation(mean.clamp(*self.ends), std))

    def lift_limits(self, objective: int) -> None:
        self.floor[objective] = self.limits[0, objective] = -NO_LIMIT
        self.limits[1, objective] = NO_LIMIT
