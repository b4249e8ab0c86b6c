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


def signal_at(schedule: Schedule, t: float) -> float:
    return min(max(schedule(torch.tensor(t, dtype=torch.float64)).item(), 1e-9), 1.0)


def add_noise(clean: Tensor, noise: Tensor, signal: Tensor | float) -> Tensor:
    return signal**0.5 * clean + (1 - signal) ** 0.5 * noise
