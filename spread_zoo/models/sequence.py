"""A DiT for designs that are sequences, such as the layers of a stack. One set of weights serves every length.

Each token holds a few consecutive variables. The time, the condition and the length act on every block through
adaptive layer norm (Peebles and Xie 2023).
"""

import math
from copy import copy
from typing import Self

import torch
from torch import Tensor, nn
from torch.nn.functional import layer_norm, pad

from spread_zoo.diffusion.schedulers import SEQUENCE, SchedulerConfig
from spread_zoo.errors import SpreadZooError, whole
from spread_zoo.models.denoiser import Denoiser
from spread_zoo.models.inverse import TIME_FEATURES
from spread_zoo.models.layers import mlp, time_features

HEAD_WIDTH = 16
END_REACHES = (0.5, 1.5, 4.0)  # in tokens. A token knows how near it is to each end, on these scales.
WAVES = 6  # the cosines that give a token's place as a share of the length
SIZE_FEATURES = 3


class AdaptiveBlock(nn.Module):
    """Self-attention and a feed-forward layer, each of which a context vector shifts, scales and gates."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.modulation = nn.Linear(width, 6 * width)
        self.query_key_value, self.merge = nn.Linear(width, 3 * width, bias=False), nn.Linear(width, width)
        self.mlp = mlp(width, 2 * width, width)
        for parameter in self.modulation.parameters():  # so that a new block changes nothing
            nn.init.zeros_(parameter)

    def forward(self, tokens: Tensor, context: Tensor) -> Tensor:
        shift, scale, gate, mlp_shift, mlp_scale, mlp_gate = self.modulation(context)[:, None].chunk(6, 2)
        parts = self.query_key_value(_modulated(tokens, shift, scale)).unflatten(2, (3, -1, HEAD_WIDTH))
        attended = nn.functional.scaled_dot_product_attention(*parts.permute(2, 0, 3, 1, 4))
        tokens = tokens + gate * self.merge(attended.transpose(1, 2).flatten(2))
        return tokens + mlp_gate * self.mlp(_modulated(tokens, mlp_shift, mlp_scale))


def _modulated(tokens: Tensor, shift: Tensor, scale: Tensor) -> Tensor:
    return shift + layer_norm(tokens, tokens.shape[2:]) * (1 + scale)


class SequenceDiT(Denoiser):
    """An inverse model with a token for every `patch` variables. `n_var` is only the length that it generates."""

    kind = "sequence-dit"
    rows_at_once = 256

    def __init__(
        self,
        n_var: int,
        n_condition: int,
        width: int = 128,
        depth: int = 4,
        patch: int = 1,
        scheduler_config: SchedulerConfig = SEQUENCE,
    ) -> None:
        super().__init__(n_var=n_var, n_condition=n_condition, width=width, depth=depth, patch=patch)
        self.check_width(width)
        self.scheduler_config = scheduler_config
        self.embed = nn.Linear(3 * patch, width)
        self.embed_place = nn.Linear(2 * len(END_REACHES) + WAVES + patch, width, bias=False)
        self.context = mlp(TIME_FEATURES + SIZE_FEATURES + n_condition, 2 * width, width)
        self.blocks = nn.ModuleList(AdaptiveBlock(width) for _ in range(depth))
        self.output = nn.Linear(width, patch)
        self.interface = {"context.0": (1, (TIME_FEATURES, SIZE_FEATURES, "n_condition"))}

    @staticmethod
    def check_width(width: int) -> None:
        if whole("width", width) % HEAD_WIDTH:
            raise SpreadZooError(f"With patch, width must be a multiple of {HEAD_WIDTH}, not {width}.")

    def with_length(self, n_var: int) -> Self:
        """Return a network with the very same weights, which generates this many variables."""
        other = copy(self)
        other.architecture = self.architecture | {"n_var": n_var}
        return other

    def forward(self, noisy: Tensor, t: Tensor, condition: Tensor) -> Tensor:
        (n, length), patch = noisy.shape, self.architecture["patch"]
        spare = -length % patch  # the empty places in the last token
        size = noisy.new_tensor([[math.log(length / 16) * 2, 16 / length - 1, 2 * spare / patch]])
        inputs = [time_features(t, TIME_FEATURES), size, condition]
        context = self.context(torch.cat([part.expand(n, -1) for part in inputs], 1))
        windows = pad(noisy, (patch, patch + spare)).unfold(1, 3 * patch, patch)  # a token sees its two neighbours
        tokens = self.embed(windows).to(noisy.dtype) + self.embed_place(self._places(noisy)) + context[:, None]
        context = nn.functional.silu(context)
        for block in self.blocks:
            tokens = block(tokens, context)
        with torch.autocast(noisy.device.type, enabled=False):  # half precision would round the designs too coarsely
            return self.output(tokens).flatten(1)[:, :length]

    def _places(self, noisy: Tensor) -> Tensor:
        """Describe each token's place from both ends, so that the description carries over to other lengths."""
        length, patch = noisy.shape[1], self.architecture["patch"]
        first = torch.arange(0, length, patch, device=noisy.device, dtype=noisy.dtype)[:, None]
        last, reaches = (length - patch - first).clamp(min=0), patch * noisy.new_tensor(END_REACHES)
        waves = (first + patch / 2) / length * math.pi * noisy.new_tensor(range(1, WAVES + 1))
        empty = first + noisy.new_tensor(range(patch)) >= length
        return torch.cat([(-first / reaches).exp(), (-last / reaches).exp(), waves.cos(), empty], 1)
