"""DiT-MOO (Hotegni and Peitz): a design is one token, which attends to the time and the condition."""

import torch
from torch import Tensor, nn

from spread_zoo.diffusion import schedules
from spread_zoo.errors import SpreadZooError
from spread_zoo.models.box import OVERSHOOT
from spread_zoo.models.denoising import Denoiser
from spread_zoo.models.layers import mlp, normal, time_features, uniform

LARGEST_SHIFT = 3  # of a training condition, in the objectives' spreads
SHIFT_SKEW = 8  # more makes large shifts rarer, so the network follows its target more closely
UNCONDITIONAL = 0.4  # the share of training rows with no target, which teach the initial samples


class Block(nn.Module):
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
    """The condition is a target in scaled objective space. A row of NaN asks for any point of the front."""

    kind = "dit-moo"
    schedule = schedules.cosine
    times = (1.0, 0.8, 0.62, 0.46, 0.32, 0.2, 0.1, 0.03)

    def __init__(self, n_var: int, n_condition: int, width: int = 128, depth: int = 3, heads: int = 4) -> None:
        super().__init__(n_var=n_var, n_condition=n_condition, width=width, depth=depth, heads=heads)
        if width % (2 * heads):
            raise SpreadZooError(f"width ({width}) must be a multiple of twice the heads ({heads}).")
        self.embed_design = nn.Linear(n_var, width)
        self.embed_time = mlp(width, 4 * width, width)
        self.embed_condition = mlp(n_condition, 4 * width, width)
        self.no_condition = nn.Parameter(torch.zeros(width))
        self.blocks = nn.ModuleList(Block(width, heads) for _ in range(depth))
        self.output = nn.Linear(width, n_var)
        self.interface = {
            "embed_design": (1, ("n_var",)),
            "embed_condition.0": (1, ("n_condition",)),
            "output": (0, ("n_var",)),
        }

    def forward(self, noisy: Tensor, t: Tensor, condition: Tensor) -> Tensor:
        time = self.embed_time(time_features(t, self.architecture["width"]))
        target = self._target(condition)
        token = self.embed_design(noisy)
        for block in self.blocks:
            token = block(token, time, target)
        return self.output(token)

    def _target(self, condition: Tensor) -> Tensor:
        return torch.where(condition[:, :1].isnan(), self.no_condition, self.embed_condition(condition.nan_to_num()))

    def loss(self, clean: Tensor, condition: Tensor, generator: torch.Generator) -> Tensor:
        """`condition` holds each design's own values. The network is shown worse ones, as in SPREAD's
        equation 5, and so learns to beat its target; mostly by a hair, at times by far, and at times none."""
        size, blank = uniform((2, len(clean), 1), generator, clean)
        shift = LARGEST_SHIFT * size**SHIFT_SKEW * uniform(condition.shape, generator, condition)
        return super().loss(clean, torch.where(blank < UNCONDITIONAL, torch.nan, condition + shift), generator)


class NoiseDiT(DiTMOO):
    """DiT-MOO as published: `forward` gives the noise, and training always has a condition (SPREAD's Algorithm 2)."""

    kind = "dit-moo-noise"

    def __init__(self, n_var: int, n_condition: int, width: int = 128, depth: int = 3, heads: int = 4) -> None:
        super().__init__(n_var, n_condition, width, depth, heads)
        del self.no_condition

    def _target(self, condition: Tensor) -> Tensor:
        """A row of NaN stands for the median of the training values."""
        return self.embed_condition(condition.nan_to_num())

    def loss(self, clean: Tensor, condition: Tensor, generator: torch.Generator) -> Tensor:
        """Equation 2. `condition` holds Ξ already, since that is in the objectives' own units."""
        t = uniform((len(clean), 1), generator, clean)
        noise = normal(clean.shape, generator, clean)
        noisy = schedules.add_noise(clean, noise, schedules.cosine(t).clamp(0, 1))
        return ((self(noisy, t, condition).float() - noise) ** 2).mean()

    def predict_noise(self, noisy: Tensor, t: float, alpha_bar: float, condition: Tensor) -> Tensor:
        return self(noisy, noisy.new_full((1, 1), t), condition)

    def predict_clean(self, noisy: Tensor, t: float, alpha_bar: float, condition: Tensor) -> Tensor:
        """Clipped to the box, since the division magnifies any error at high noise."""
        clean = (noisy - (1 - alpha_bar) ** 0.5 * self.predict_noise(noisy, t, alpha_bar, condition)) / alpha_bar**0.5
        return clean.clamp(-1 - OVERSHOOT, 1 + OVERSHOOT)
