"""DiT-MOO (Hotegni and Peitz): a design is one token, which attends to the time and the condition."""

from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from spread_zoo.diffusion.schedulers import DIT, DIT_AS_PUBLISHED, SchedulerConfig
from spread_zoo.errors import SpreadZooError
from spread_zoo.models.denoiser import Denoiser
from spread_zoo.models.layers import mlp, time_features, uniform
from spread_zoo.moved import old_attribute

__getattr__ = partial(old_attribute, __name__)  # for NoiseDiT, in pickles of release 0.2.0

LARGEST_SHIFT = 3  # the most that training worsens a condition, in units of the objectives' spread
SHIFT_SKEW = 8  # a higher value makes large shifts rarer, so the network follows its target more closely
UNCONDITIONAL = 0.4  # the share of training rows without a condition; they train the initial samples


class Block(nn.Module):
    """A transformer block in which the design attends to two tokens: the time and the condition."""

    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.heads = heads
        self.before_attention, self.before_mlp = nn.LayerNorm(width), nn.LayerNorm(width)
        self.query, self.merge = nn.Linear(width, width), nn.Linear(width, width)
        self.key_value = nn.Linear(width, 2 * width)
        self.mlp = mlp(width, 4 * width, width)

    def forward(self, token: Tensor, time: Tensor, condition: Tensor) -> Tensor:
        query = self.query(self.before_attention(token)).unflatten(1, (self.heads, -1))
        (key_t, value_t), (key_c, value_c) = (
            self.key_value(context).unflatten(1, (2, self.heads, -1)).unbind(1) for context in (time, condition)
        )
        # A softmax over two tokens is a sigmoid of the difference of their scores.
        share = torch.sigmoid((query * (key_c - key_t)).sum(2, keepdim=True) * query.shape[2] ** -0.5)
        token = token + self.merge((value_t + share * (value_c - value_t)).flatten(1))
        return token + self.mlp(self.before_mlp(token))


class DiTMOO(Denoiser):
    """Denoises a design towards its condition, which is a target in scaled objective space.

    A row of NaN asks for any point of the front. A network that predicts noise is trained as in SPREAD's Algorithm 2,
    always with a condition, and reads NaN as the median of its training values.
    """

    kind = "dit-moo"
    scheduler_config = DIT

    def __init__(
        self,
        n_var: int,
        n_condition: int,
        width: int = 128,
        depth: int = 3,
        heads: int = 4,
        scheduler_config: SchedulerConfig = DIT,
    ) -> None:
        super().__init__(n_var=n_var, n_condition=n_condition, width=width, depth=depth, heads=heads)
        if width % (2 * heads):
            raise SpreadZooError(f"width ({width}) must be a multiple of twice the heads ({heads}).")
        self._configure(scheduler_config)
        self.embed_design = nn.Linear(n_var, width)
        self.embed_time = mlp(width, 4 * width, width)
        self.embed_condition = mlp(n_condition, 4 * width, width)
        if not self.predicts_noise:
            self.no_condition = nn.Parameter(torch.zeros(width))
        self.blocks = nn.ModuleList(Block(width, heads) for _ in range(depth))
        self.output = nn.Linear(width, n_var)
        self.interface = {
            "embed_design": (1, ("n_var",)),
            "embed_condition.0": (1, ("n_condition",)),
            "output": (0, ("n_var",)),
        }

    def _configure(self, scheduler_config: SchedulerConfig) -> None:
        self.scheduler_config = scheduler_config
        self.kind = "dit-moo-noise" if self.predicts_noise else "dit-moo"

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "scheduler_config" not in state and not hasattr(self, "no_condition"):  # a NoiseDiT of release 0.2.0
            self._configure(DIT_AS_PUBLISHED)

    def forward(self, noisy: Tensor, t: Tensor, condition: Tensor) -> Tensor:
        time = self.embed_time(time_features(t, self.architecture["width"]))
        target = self.embed_condition(condition.nan_to_num())
        if not self.predicts_noise:
            target = torch.where(condition[:, :1].isnan(), self.no_condition, target)
        token = self.embed_design(noisy)
        for block in self.blocks:
            token = block(token, time, target)
        return self.output(token)

    def loss(self, clean: Tensor, condition: Tensor, generator: torch.Generator) -> Tensor:
        """Return the loss, where `condition` holds each design's own objective values.

        The network is shown worse values (SPREAD's equation 5), so it learns to beat its target. For a network that
        predicts noise, the caller has added that shift already, because it is in the objectives' own units.
        """
        if not self.predicts_noise:
            size, blank = uniform((2, len(clean), 1), generator, clean)
            shift = LARGEST_SHIFT * size**SHIFT_SKEW * uniform(condition.shape, generator, condition)
            condition = torch.where(blank < UNCONDITIONAL, torch.nan, condition + shift)
        return super().loss(clean, condition, generator)
