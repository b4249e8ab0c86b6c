"""The optimiser and its rate, shared by the LightningModules and by short fits inside a loop."""

import math

import torch
from torch import Tensor, nn

from spread_zoo.models.layers import GenerativeNetwork

WARM_UP = 50


def adam(network: nn.Module, lr: float, fused: bool = True) -> torch.optim.Optimizer:
    return torch.optim.Adam([p for p in network.parameters() if p.requires_grad], lr, (0.9, 0.98), fused=fused)


def learning_rate(peak: float, step: int, progress: float) -> float:
    """A short warm-up, then a cosine from `peak` to nearly nothing as `progress` goes from 0 to 1."""
    return peak * min(1, (step + 1) / WARM_UP) * (0.002 + 0.499 * (1 + math.cos(math.pi * min(progress, 1))))


def fit(
    network: GenerativeNetwork, designs: Tensor, conditions: Tensor, steps: int, seed: int, lr: float = 3e-3
) -> None:
    """Train on the CPU without Lightning."""
    generator, optimiser = torch.Generator().manual_seed(seed), adam(network, lr)
    with torch.inference_mode(False), torch.enable_grad():
        for step in range(steps):
            optimiser.param_groups[0]["lr"] = learning_rate(lr, step, step / steps)
            rows = torch.randint(len(designs), (128,), generator=generator)
            optimiser.zero_grad()
            network.loss(designs[rows], conditions[rows], generator).backward()
            nn.utils.clip_grad_norm_(network.parameters(), 1.0, foreach=True)
            optimiser.step()
