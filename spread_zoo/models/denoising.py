"""Training a denoiser, and running it backwards from noise.

Denoisers here predict the clean design, from which the noise follows. Pareto sets are thin, with many
coordinates constant along them; a network states a constant precisely, but cancels noise only roughly.
"""

from collections.abc import Sequence
from typing import ClassVar

import torch
from torch import Tensor

from spread_zoo.models.layers import GenerativeNetwork, normal, uniform
from spread_zoo.models.schedules import Schedule, add_noise, signal_at


class Denoiser(GenerativeNetwork):
    """`forward(noisy, t, condition)` gives the clean design; `t` is (n, 1), or (1, 1) for all rows."""

    schedule: ClassVar[Schedule]
    times: ClassVar[tuple[float, ...]]  # the strided steps of `generate`

    def loss(self, clean: Tensor, condition: Tensor, generator: torch.Generator) -> Tensor:
        t = uniform((len(clean), 1), generator, clean)
        signal = type(self).schedule(t).clamp(0, 1)
        predicted = self(add_noise(clean, normal(clean.shape, generator, clean), signal), t, condition)
        # Errors at low noise reach the result, so they weigh more, up to a cap (Hang et al. 2023).
        weight = (1 / (1 - signal + 1e-6)).clamp(max=20)
        return (weight * (predicted.float() - clean) ** 2).mean()

    def generate(self, condition: Tensor, generator: torch.Generator) -> Tensor:
        noise = normal((len(condition), self.architecture["n_var"]), generator, condition)
        return reverse(self, noise, condition, self.times)


def reverse(denoiser: Denoiser, x: Tensor, condition: Tensor, times: Sequence[float]) -> Tensor:
    """Strided, deterministic reverse diffusion (DDIM) of `x`, which stands at `times[0]`."""
    signals = [signal_at(type(denoiser).schedule, t) for t in times]
    for t, now, then in zip(times, signals, [*signals[1:], 1.0], strict=True):
        clean = denoiser(x, x.new_full((1, 1), t), condition)
        x = add_noise(clean, (x - now**0.5 * clean) / (1 - now) ** 0.5, then)
    return x


def ancestral_step(denoiser: Denoiser, x: Tensor, condition: Tensor, t: float, dt: float, noise: Tensor) -> Tensor:
    """One stochastic step from `t` to `t - dt`: SPREAD's equation 3."""
    now, then = (signal_at(type(denoiser).schedule, time) for time in (t, t - dt))
    beta = min(1 - now / then, 0.999)
    epsilon = (x - now**0.5 * denoiser(x, x.new_full((1, 1), t), condition)) / (1 - now) ** 0.5
    return (x - beta / (1 - now) ** 0.5 * epsilon) / (1 - beta) ** 0.5 + beta**0.5 * noise
