"""Noise schedules. Each maps a time in [0, 1] to ᾱ, the share of the signal's variance that is left at that time.

`xp` is the library that `t` belongs to: math for a number, and numpy or torch for an array.
"""

import math
from collections.abc import Callable
from typing import Any

COSINE_OFFSET = 0.008  # s in Nichol and Dhariwal 2021, equation 17
LINEAR_STEPS, FIRST_BETA, LAST_BETA = 1000, 1e-4, 0.02  # Ho et al. 2020, section 4
LEAST_NOISE, MOST_NOISE = 0.02, 10.0  # of the geometric schedule
SIGMOID_BETAS = [1e-5 + (0.05 - 1e-5) / (1 + math.exp(6 - k / 2)) for k in range(25)]  # Li et al. 2025, section A.1


def cosine(t: Any, xp: Any = math) -> Any:
    """Return ᾱ for the cosine schedule, which DiT-MOO uses."""
    s = COSINE_OFFSET
    return xp.cos((t + s) / (1 + s) * math.pi / 2) ** 2 / math.cos(s / (1 + s) * math.pi / 2) ** 2


def linear(t: Any, xp: Any = math) -> Any:
    """Return ᾱ for linearly rising β, in continuous time. The conditional DDPM uses it."""
    return xp.exp(-LINEAR_STEPS * (FIRST_BETA * t + (LAST_BETA - FIRST_BETA) * t**2 / 2))


def geometric(t: Any, xp: Any = math) -> Any:
    """Return ᾱ for a noise-to-signal ratio that grows geometrically (Song and Ermon 2019).

    Many of its times have little noise, which is where modes that lie close together are told apart.
    """
    return 1 / (1 + (LEAST_NOISE * (MOST_NOISE / LEAST_NOISE) ** t) ** 2)


def sigmoid(t: Any, xp: Any = math) -> Any:
    """Return ᾱ for β rising along a sigmoid in 25 steps, which CDM-PSL uses."""
    alpha_bar = 1.0
    for k, beta in enumerate(SIGMOID_BETAS):
        since = len(SIGMOID_BETAS) * t - k
        elapsed = (abs(since) - abs(since - 1) + 1) / 2  # the share of step k that has passed, from 0 to 1
        alpha_bar = alpha_bar * (1 - beta) ** elapsed
    return alpha_bar


SCHEDULES: dict[str, Callable[..., Any]] = {one.__name__: one for one in (cosine, linear, geometric, sigmoid)}


def add_noise(clean: Any, noise: Any, alpha_bar: Any) -> Any:
    """Return the noisy designs of the forward process (Ho et al. 2020, equation 4)."""
    return alpha_bar**0.5 * clean + (1 - alpha_bar) ** 0.5 * noise
