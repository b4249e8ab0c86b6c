"""An ensemble of small neural networks for each objective of a table, run as one batch."""

from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from spread_zoo.models.layers import Network

Z_90 = 1.645  # the half-width of a normal distribution's 90 % interval, in standard deviations
LINEAR_RANGE = 3.0  # values more than this many spreads from the centre are compressed, to limit the pull of outliers
NO_LIMIT = 1e300  # stands for infinity, because a checkpoint holds only finite numbers


def register_zeros(module: nn.Module, **shapes: tuple[int, ...]) -> None:
    for name, shape in shapes.items():
        module.register_buffer(name, torch.zeros(shape, dtype=torch.float64))


class Ensemble(Network):
    """Predicts minimised objectives from features, within the limits that the table's values obey.

    The networks work on a compressed scale: see `scaled` and `unscaled`. There are m objectives and p features.
    """

    kind = "bounded"
    centre: Tensor  # (m,) of the objectives
    spread: Tensor  # (m,)
    floor: Tensor  # (m,) no prediction is better than this
    noise: Tensor  # (m,) the standard deviation that gives 90 % intervals on held-out rows
    usual_variance: Tensor  # (m,) between the members, on the table's rows
    ends: Tensor  # (2, m) the range of the table's scaled values; beyond it, the scale continues linearly
    limits: Tensor  # (2, m) the lower and upper limits of the predictions
    knees: Tensor  # (2, m) the distance from each limit at which predictions begin to flatten
    knots: Tensor  # (p, knots) of the curves, in rising order
    whiten: Tensor  # (p, p) whitens features for `distances`
    usual_distance: Tensor  # (1,) from a row of the table to the nearest stored row
    X: Tensor  # (rows, n_var) the stored rows of the table, best first
    F: Tensor  # (rows, m)

    def __init__(
        self,
        n_var: int,
        n_feature: int,
        n_obj: int,
        rows: int,
        knots: int,
        members: int = 5,
        width: int = 64,
        depth: int = 2,
    ) -> None:
        table = {"n_var": n_var, "n_feature": n_feature, "n_obj": n_obj, "rows": rows}
        super().__init__(**table, knots=knots, members=members, width=width, depth=depth)
        nets = n_obj * members
        sizes = [2 * n_feature, *[width] * depth, 1]
        self.weights = nn.ParameterList(torch.randn(nets, a, b) * 0.5 / a**0.5 for a, b in pairwise(sizes))
        self.biases = nn.ParameterList(torch.randn(nets, 1, b) * 0.5 * (b > 1) for b in sizes[1:])
        # Each feature also enters through a learnt piecewise-linear curve. Plain networks miss ripples and steep ends.
        self.curves = nn.Parameter(torch.zeros(nets, n_feature, knots))
        self.linear = nn.Parameter(torch.zeros(nets, 2 * n_feature, 1))
        self.gates = nn.Parameter(torch.ones(nets, 2 * n_feature, 1))  # each can switch off an input entirely
        register_zeros(self, **dict.fromkeys(["centre", "spread", "floor", "noise", "usual_variance"], (n_obj,)))
        register_zeros(self, knots=(n_feature, knots), whiten=(n_feature, n_feature), usual_distance=(1,))
        register_zeros(self, X=(rows, n_var), F=(rows, n_obj), ends=(2, n_obj), limits=(2, n_obj), knees=(2, n_obj))

    @classmethod
    def unbounded(cls, **architecture: int) -> "Ensemble":
        """Build the kind "surrogate", which release 0.1.0 wrote. It stores no `ends`, `limits` or `knees`."""
        return cls(**architecture)._remove_limits()

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "limits" not in self._buffers:
            self._remove_limits()

    def _remove_limits(self) -> "Ensemble":
        self.kind = "surrogate"
        for name, sides in {"ends": [-NO_LIMIT, NO_LIMIT], "limits": [-NO_LIMIT, NO_LIMIT], "knees": [1, 1]}.items():
            self.register_buffer(name, self.centre.new_tensor([sides] * len(self.centre)).T, persistent=False)
        return self

    def lift_limits(self, objective: int) -> None:
        self.floor[objective] = self.limits[0, objective] = -NO_LIMIT
        self.limits[1, objective] = NO_LIMIT

    def forward(self, features: Tensor) -> Tensor:
        """Return each member's scaled predictions: (n, p) -> (m, members, n)."""
        return self.run(features, self.knot_positions(features))

    def knot_positions(self, features: Tensor) -> Tensor:
        """Return where features (n, p) lie among their knots, as fractional indices."""
        x = features.float().double().T.contiguous()  # rounded as in training: the curves jump where knots coincide
        left = (torch.searchsorted(self.knots, x.detach()) - 1).clamp(0, self.knots.shape[1] - 2)
        low, high = self.knots.gather(1, left), self.knots.gather(1, left + 1)
        return (left + ((x - low) / (high - low).clamp(min=1e-12)).clamp(0, 1)).T.float()

    def run(self, features: Tensor, positions: Tensor) -> Tensor:
        """Do `forward` with given knot positions. Both may hold one batch for each network: (m × members, n, p)."""
        nets, p, knots = self.curves.shape
        left = positions.detach().long().clamp(max=knots - 2)
        index = (left + knots * torch.arange(p, device=left.device)).expand(nets, -1, -1).flatten(1)
        low, high = (self.curves.flatten(1).gather(1, index + side).view(nets, -1, p) for side in (0, 1))
        x = torch.cat([(4 * features.float() - 2).expand(nets, -1, -1), low.lerp(high, positions - left)], 2)
        hidden = torch.baddbmm(self.biases[0], x, self.weights[0] * self.gates)
        for layer in range(1, len(self.weights)):
            hidden = torch.baddbmm(self.biases[layer], nn.functional.silu(hidden), self.weights[layer])
        return torch.baddbmm(hidden, x, self.linear)[..., 0].unflatten(0, (len(self.centre), -1))

    def scaled(self, F: Tensor) -> Tensor:
        return LINEAR_RANGE * torch.asinh((F - self.centre) / self.spread / LINEAR_RANGE)

    def inverse(self, Z: Tensor) -> Tensor:
        """Invert `scaled` within the table's range, and continue linearly beyond it."""
        inside = Z.clamp(*self.ends)
        F = self.centre + self.spread * LINEAR_RANGE * torch.sinh((inside / LINEAR_RANGE).clamp(-40, 40))
        return F + self.spread * torch.cosh((inside / LINEAR_RANGE).clamp(-40, 40)) * (Z - inside)

    def unscaled(self, Z: Tensor) -> Tensor:
        """Apply `inverse`, the floor and the limits. Predictions never quite reach a limit, so they stay in order."""
        F = self.inverse(Z)
        # The floor is as soft as the model is uncertain, so a design that surely reaches it beats one that may.
        softness = self.noise * self.spread
        F = F + softness * nn.functional.softplus((self.floor - F) / softness)
        for inwards, limit, knee in zip((1, -1), self.limits, self.knees, strict=True):
            past = (knee - inwards * (F - limit)).clamp(min=0)
            F = torch.where(past > 0, limit + inwards * knee * (knee / (knee + past)), F)
        return F

    def moments(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """Return the scaled means (n, m), and standard deviations that grow where the members disagree."""
        members = self(features).double()
        mean = members.mean(1, keepdim=True)
        variance = ((members - mean) ** 2).mean(1).T
        return mean[:, 0].T, self.noise * (0.5 + 0.5 * variance / self.usual_variance).sqrt()

    def reported_std(self, mean: Tensor, std: Tensor) -> Tensor:
        """Return the scaled standard deviations that users are shown, given those that the search works with."""
        return std

    def clipped(self, Z: Tensor) -> Tensor:
        """Apply `inverse`, and cut the values off at the floor and the limits, which `unscaled` only approaches."""
        return self.inverse(Z).clamp(self.limits[0].maximum(self.floor), self.limits[1])

    def interval(self, mean: Tensor, std: Tensor) -> Tensor:
        """Convert scaled moments to the ends (2, n, m) of 90 % intervals, which lie within the limits.

        Beyond the table's range an interval is no shorter than at its end, since a limit makes no prediction certain.
        """
        F, inside = self.unscaled(mean), mean.clamp(*self.ends)
        ends = [F]
        for side in (-Z_90, Z_90):
            ends += [self.clipped(mean + side * std), F + self.clipped(inside + side * std) - self.clipped(inside)]
        return torch.stack(torch.stack(ends).aminmax(dim=0)).clamp(*self.limits)

    def deviation(self, mean: Tensor, std: Tensor) -> Tensor:
        """Convert scaled moments to a standard deviation in the objectives' units. See `interval` for the limits."""
        return torch.maximum(self._half_width(mean, std), self._half_width(mean.clamp(*self.ends), std)) / Z_90

    def _half_width(self, mean: Tensor, std: Tensor) -> Tensor:
        return (self.unscaled(mean + Z_90 * std) - self.unscaled(mean - Z_90 * std)) / 2

    def distances(self, features: Tensor, rows: Tensor) -> Tensor:
        """Return the Mahalanobis distance from each design to each row. Both are given as features."""
        return torch.cdist(features @ self.whiten, rows @ self.whiten)
