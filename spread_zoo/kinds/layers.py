"""Layers for networks that are written once, as functions of their weights, for both NumPy and torch.

`general` and `general-dit` are trained in torch and sampled in NumPy, because importing torch takes longer than most
runs do.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

Array = Any  # a NumPy array or a torch tensor, in float32
MAX_EXPONENT = 30  # keeps exponentials finite and positive in float32
OUTPUT_INIT_SCALE = 0.05  # shrinks the initial weights of output layers, so that a new network changes little
LEAK = 0.05  # the share of its gradient that a value keeps when it is clipped


@dataclass(frozen=True)
class Layers:
    """Linear layers, looked up by name in a state dict."""

    weights: Mapping[str, Array]
    torch: Any = None  # the torch module, if the weights are tensors

    @property
    def xp(self) -> Any:
        return self.torch or np

    def count(self, prefix: str) -> int:
        """Return the number of layers whose names start with this prefix."""
        return sum(name.startswith(prefix) for name in self.weights) // 2

    def linear(self, name: str, x: Array) -> Array:
        weight, bias = self.weights[f"{name}.weight"], self.weights[f"{name}.bias"]
        if self.torch:
            y = self.torch.nn.functional.linear(x, weight, bias)
            return y.to(self.torch.promote_types(y.dtype, self.torch.float32))
        return (x.reshape(-1, x.shape[-1]) @ weight.T + bias).reshape(*x.shape[:-1], -1)

    def softmax(self, logits: Array) -> Array:
        powers = self.xp.exp((logits - self.xp.amax(logits, -1)[..., None]).clip(-MAX_EXPONENT, 0))
        return powers / powers.sum(-1)[..., None]


def squash(x: Array) -> Array:
    """Compress large values: the result is about x near 0, and a signed square root far from it."""
    return x / (1 + abs(x)) ** 0.5


def stack_features(*features: Array, xp: Any = np) -> Array:
    """Stack features along a new last axis, each broadcast to the shape of the first."""
    dtype = np.float32 if xp is np else xp.promote_types(features[0].dtype, xp.float32)
    table = xp.empty((*features[0].shape, len(features)), dtype=dtype, device=features[0].device)
    for j, feature in enumerate(features):
        table[..., j] = feature
    return table


def leaky_clip(x: Array, low: Array, high: Array) -> Array:
    """Clip a tensor but let some gradient through, so that a value that is wrongly beyond a bound is pulled back."""
    clipped = x.clip(low, high)
    return clipped + LEAK * (x - x.detach()) * (clipped != x)


def add_layers(network: Any, sizes: Mapping[str, tuple[int, int]], outputs: tuple[str, ...]) -> None:
    """Add a linear layer of each name and size to a torch module. The layers named in `outputs` start small."""
    from torch import nn

    for name, (n_in, n_out) in sizes.items():
        layer = nn.Linear(n_in, n_out)
        if name in outputs:
            layer.weight.data *= OUTPUT_INIT_SCALE
            layer.bias.data *= OUTPUT_INIT_SCALE
        network.add_module(name, layer)
