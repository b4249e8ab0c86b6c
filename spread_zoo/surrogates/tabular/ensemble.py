"""Neural surrogates of a table: several small networks for each objective, run as one batch."""

from itertools import pairwise

import torch
from torch import Tensor, nn

from spread_zoo.models.layers import Network

Z_90 = 1.645  # standard deviations to either side that hold 90 % of a normal distribution
LINEAR_RANGE = 3.0  # values more spreads than this from the centre are compressed, so that outliers do not rule the fit


class Ensemble(Network):
    """Maps features to minimised objectives on a common scale. It also keeps `rows` rows of its table, best first."""

    kind = "surrogate"
    centre: Tensor
    spread: Tensor
    floor: Tensor
    noise: Tensor
    usual_variance: Tensor
    knots: Tensor
    whiten: Tensor
    usual_distance: Tensor
    X: Tensor
    F: Tensor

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
        super().__init__(
            n_var=n_var,
            n_feature=n_feature,
            n_obj=n_obj,
            rows=rows,
            knots=knots,
            members=members,
            width=width,
            depth=depth,
        )
        nets = n_obj * members
        sizes = [2 * n_feature, *[width] * depth, 1]
        self.weights = nn.ParameterList(torch.randn(nets, a, b) * 0.5 / a**0.5 for a, b in pairwise(sizes))
        self.biases = nn.ParameterList(torch.randn(nets, 1, b) * 0.5 * (b > 1) for b in sizes[1:])
        # Each feature also enters through a learnt curve. Plain networks miss ripples and steep ends.
        self.curves = nn.Parameter(torch.zeros(nets, n_feature, knots))
        self.linear = nn.Parameter(torch.zeros(nets, 2 * n_feature, 1))
        self.gates = nn.Parameter(torch.ones(nets, 2 * n_feature, 1))  # lets a network drop a variable at one stroke
        shapes = {
            "centre": (n_obj,),
            "spread": (n_obj,),
            "floor": (n_obj,),  # no prediction is better than this
            "noise": (n_obj,),  # the standard deviation that gives 90 % intervals on held-out rows
            "usual_variance": (n_obj,),  # between the members, on the table's rows
            "knots": (n_feature, knots),  # of the curves, rising
            "whiten": (n_feature, n_feature),
            "usual_distance": (1,),  # from a row to the nearest kept one
            "X": (rows, n_var),
            "F": (rows, n_obj),
        }
        for name, shape in shapes.items():
            self.register_buffer(name, torch.zeros(shape, dtype=torch.float64))

    def forward(self, features: Tensor) -> Tensor:
        """Features (n, p) -> (m, members, n)"""
        return self.run(features, self.places(features))

    def places(self, features: Tensor) -> Tensor:
        """Where features (n, p) lie along their knots, as fractional indices."""
        x = features.float().double().T.contiguous()  # rounded as in training: the curves jump where knots coincide
        left = (torch.searchsorted(self.knots, x.detach()) - 1).clamp(0, self.knots.shape[1] - 2)
        low, high = self.knots.gather(1, left), self.knots.gather(1, left + 1)
        return (left + ((x - low) / (high - low).clamp(min=1e-12)).clamp(0, 1)).T.float()

    def run(self, features: Tensor, places: Tensor) -> Tensor:
        """As `forward`. Both may also be a batch for each network, (m × members, n, p)."""
        nets, p, knots = self.curves.shape
        left = places.detach().long().clamp(max=knots - 2)
        index = (left + knots * torch.arange(p, device=left.device)).expand(nets, -1, -1).flatten(1)
        low, high = (self.curves.flatten(1).gather(1, index + side).view(nets, -1, p) for side in (0, 1))
        x = torch.cat([(4 * features.float() - 2).expand(nets, -1, -1), low.lerp(high, places - left)], 2)
        hidden = torch.baddbmm(self.biases[0], x, self.weights[0] * self.gates)
        for layer in range(1, len(self.weights)):
            hidden = torch.baddbmm(self.biases[layer], nn.functional.silu(hidden), self.weights[layer])
        return torch.baddbmm(hidden, x, self.linear)[..., 0].unflatten(0, (len(self.centre), -1))

    def scaled(self, F: Tensor) -> Tensor:
        return LINEAR_RANGE * torch.asinh((F - self.centre) / self.spread / LINEAR_RANGE)

    def inverse(self, Z: Tensor) -> Tensor:
        """Of `scaled`."""
        return self.centre + self.spread * LINEAR_RANGE * torch.sinh((Z / LINEAR_RANGE).clamp(-40, 40))

    def unscaled(self, Z: Tensor) -> Tensor:
        F = self.inverse(Z)
        # The floor is as soft as the model is unsure, so that a design that surely reaches it beats one that may.
        softness = self.noise * self.spread
        return F + softness * nn.functional.softplus((self.floor - F) / softness)

    def moments(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """Scaled means and standard deviations, (n, m) each. The latter grow where the members disagree."""
        members = self(features).double()
        mean = members.mean(1, keepdim=True)
        variance = ((members - mean) ** 2).mean(1).T
        return mean[:, 0].T, self.noise * (0.5 + 0.5 * variance / self.usual_variance).sqrt()

    def deviation(self, mean: Tensor, std: Tensor) -> Tensor:
        """From scaled moments to the objectives' units: the width of the 90 % interval, as a standard deviation."""
        return (self.unscaled(mean + Z_90 * std) - self.unscaled(mean - Z_90 * std)) / 2 / Z_90

    def distances(self, features: Tensor, kept: Tensor) -> Tensor:
        """From each design to each kept row. A step that breaks a relation between the columns counts as long."""
        return torch.cdist(features @ self.whiten, kept @ self.whiten)
