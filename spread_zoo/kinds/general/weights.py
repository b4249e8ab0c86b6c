"""The general denoiser's weights, and its loss."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from spread_zoo.kinds.general.network import Array, Context, denoise, layer_sizes
from spread_zoo.models.layers import Network

CLOSE_ENOUGH = 1e-4  # of an optimality gap, in units of the front's size: a front of a few hundred points gains no more
LEAK = 0.05  # the share of its gradient that a coordinate keeps beyond a bound
QUIET_START = 0.05  # scales the first weights of the output layers


class Answer(NamedTuple):
    """Where the Pareto set is, for each noisy design; and, where it is known, what an error costs."""

    clean: Array  # (n, d)
    metric: Array = None  # (d, r)
    position: Array = None  # (d, k) from an error to a move along the set
    tangents: Array = None  # (n, k, r) the part of an error that such a move explains

    def error(self, U: Array) -> Array:
        """About the optimality gap that each design has, (n,)."""
        off = U - self.clean
        if self.metric is not None:
            off = off @ self.metric - ((off @ self.position)[..., None] * self.tangents).sum(1)
        return (off**2).sum(1) + CLOSE_ENOUGH


class GeneralDenoiser(Network):
    """`rows` is the most evaluated points that a pass reads."""

    kind = "general"

    def __init__(self, width: int, depth: int, heads: int, rows: int) -> None:
        super().__init__(width=width, depth=depth, heads=heads, rows=rows)
        for name, sizes in layer_sizes(width, depth, heads).items():
            layer = nn.Linear(*sizes)
            if name in ("fit", "kernel", "step"):  # start from neutral fits, and from no move
                layer.weight.data *= QUIET_START
                layer.bias.data *= QUIET_START
            self.add_module(name, layer)

    def loss(self, context: Context, answer: Answer) -> tuple[Tensor, Tensor]:
        """The logarithm of the share of the error that denoising leaves; and how ill the scales fit what is left."""
        with torch.autocast(self.device.type, enabled=False):  # half precision cannot solve the fits' linear systems
            weights = {name: weight.float() for name, weight in self.named_parameters()}
            mean, scale = denoise(weights, context, torch)
            inside = mean.clip(0, 1)
            # A coordinate that is wrongly pressed against a bound must still feel a pull.
            inside = inside + LEAK * (mean - mean.detach()) * (inside != mean)
            left = (answer.error(inside) / answer.error(context.noisy)).log().mean()
            missed = ((inside.detach() - answer.clean).abs() + 1e-5) / scale
            return left, (2 * missed.log1p() - missed.log()).mean()  # least where the scale is the median error
