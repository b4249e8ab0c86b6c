"""The `general` denoiser as a torch module, with its loss."""

from typing import NamedTuple

import torch
from torch import Tensor

from spread_zoo.kinds.general.network import Context, denoise, layer_sizes
from spread_zoo.kinds.layers import Array, add_layers, leaky_clip
from spread_zoo.models.layers import Network
from spread_zoo.utils.devices import exact_dtype

MIN_GAP = 1e-4  # as a share of the front's size; a front of a few hundred points gains nothing from smaller gaps


class ParetoTarget(NamedTuple):
    """The training target: a point of the Pareto set for each noisy design, and if known, the geometry around it."""

    clean: Array  # (n, d)
    metric: Array = None  # (d, r) maps an error to terms whose squares sum to the optimality gap
    position: Array = None  # (d, k) maps an error to a move along the set
    tangents: Array = None  # (n, k, r) the part of those terms that such a move explains

    def gap(self, U: Array) -> Array:
        """Return each design's approximate optimality gap, (n,)."""
        error = U - self.clean
        if self.metric is not None:
            error = error @ self.metric - ((error @ self.position)[..., None] * self.tangents).sum(1)
        return (error**2).sum(1) + MIN_GAP


class GeneralDenoiser(Network):
    """The weights of `network.denoise`. `rows` is the largest number of evaluated points that a pass reads."""

    kind = "general"

    def __init__(self, width: int, depth: int, heads: int, rows: int) -> None:
        super().__init__(width=width, depth=depth, heads=heads, rows=rows)
        add_layers(self, layer_sizes(width, depth, heads), outputs=("fit", "kernel", "step"))

    def loss(self, context: Context, target: ParetoTarget) -> tuple[Tensor, Tensor]:
        """Return the mean log ratio of the gaps after and before denoising, and the loss of the error scales."""
        with torch.autocast(self.device.type, enabled=False):  # half precision cannot solve the fits' linear systems
            dtype = exact_dtype(self.device)  # nor can TF32, whose error of 1e-3 would swamp their jitter
            weights = {name: weight.to(dtype) for name, weight in self.named_parameters()}
            context, target = Context(*_cast(context, dtype)), ParetoTarget(*_cast(target, dtype))
            mean, scale = denoise(weights, context, torch)
            mean = leaky_clip(mean, 0, 1)
            log_ratio = (target.gap(mean) / target.gap(context.noisy)).log().mean()
            errors = ((mean.detach() - target.clean).abs() + 1e-5) / scale
            return log_ratio, (2 * errors.log1p() - errors.log()).mean()  # lowest where the scale is the median error


def _cast(parts: tuple[Array, ...], dtype: torch.dtype) -> list[Array]:
    return [part.to(dtype) if torch.is_tensor(part) and part.is_floating_point() else part for part in parts]
