"""Noise schedules. Each gives ᾱ, the share of signal variance left at a time from 0 (clean) to 1 (noise)."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

Schedule = Callable[[Tensor], Tensor]


def cosine(t: Tensor, s: float = 0.008) -> Tensor:
    """Nichol and Dhariwal 2021."""
    return torch.cos((t + s) / (1 + s) * math.pi / 2) ** 2 / math.cos(s / (1 + s) * math.pi / 2) ** 2


def linear(t: Tensor) -> Tensor:
    """β rising from 1e-4 to 0.02 over 1,000 steps (Ho et al. 2020), in continuous time."""
    return torch.exp(-1000 * (1e-4 * t + (0.02 - 1e-4) * t**2 / 2))


def sigmoid(t: Tensor) -> Tensor:
    """CDM-PSL's: β rising from 1e-5 to 0.05 along a sigmoid, over 25 steps."""
    beta = 1e-5 + (0.05 - 1e-5) * torch.linspace(-6, 6, 25).to(t).sigmoid()
    elapsed = (25 * t[..., None] - torch.arange(25).to(t)).clamp(0, 1)
    return (elapsed * torch.log1p(-beta)).sum(-1).exp()


def alpha_bar_at(schedule: Schedule, t: float) -> float:
    return min(max(schedule(torch.tensor(t, dtype=torch.float64)).item(), 1e-9), 1.0)


def add_noise(clean: Tensor, noise: Tensor, alpha_bar: Tensor | float) -> Tensor:
    return alpha_bar**0.5 * clean + (1 - alpha_bar) ** 0.5 * noise
