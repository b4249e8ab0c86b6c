"""Training a denoiser, and running it backwards from noise.

Denoisers here, but for `NoiseDiT`, predict the clean design, from which the noise follows. Pareto sets are thin,
with many coordinates constant along them; a network states a constant precisely, but cancels noise only roughly.
"""

from collections.abc import Sequence
from typing import ClassVar

import torch
from torch import Tensor

from spread_zoo.diffusion.schedules import Schedule, add_noise, alpha_bar_at
from spread_zoo.models.layers import GenerativeNetwork, normal, uniform

MAX_WEIGHT = 20  # of an error at low noise: more sharpens the designs, and makes training noisier
MAX_BETA = 0.999  # keeps the noisiest step finite (Nichol and Dhariwal 2021, section 3.2)


class Denoiser(GenerativeNetwork):
    """`forward(noisy, t, condition)` gives the clean design; `t` is (n, 1), or (1, 1) for all rows."""

    schedule: ClassVar[Schedule]
    times: ClassVar[tuple[float, ...]]  # the strided steps of `generate`

    def loss(self, clean: Tensor, condition: Tensor, generator: torch.Generator) -> Tensor:
        t = uniform((len(clean), 1), generator, clean)
        alpha_bar = type(self).schedule(t).clamp(0, 1)
        predicted = self(add_noise(clean, normal(clean.shape, generator, clean), alpha_bar), t, condition)
        # Errors at low noise reach the result, so they weigh more, up to a cap (Hang et al. 2023).
        weight = (1 / (1 - alpha_bar + 1e-6)).clamp(max=MAX_WEIGHT)
        return (weight * (predicted.float() - clean) ** 2).mean()

    def predict_clean(self, noisy: Tensor, t: float, alpha_bar: float, condition: Tensor) -> Tensor:
        return self(noisy, noisy.new_full((1, 1), t), condition)

    def predict_noise(self, noisy: Tensor, t: float, alpha_bar: float, condition: Tensor) -> Tensor:
        return (noisy - alpha_bar**0.5 * self.predict_clean(noisy, t, alpha_bar, condition)) / (1 - alpha_bar) ** 0.5

    def generate(self, condition: Tensor, generator: torch.Generator) -> Tensor:
        noise = normal((len(condition), self.architecture["n_var"]), generator, condition)
        return reverse(self, noise, condition, self.times)


def reverse(denoiser: Denoiser, x: Tensor, condition: Tensor, times: Sequence[float]) -> Tensor:
    """Strided, deterministic reverse diffusion (DDIM) of `x`, which stands at `times[0]`."""
    alpha_bars = [alpha_bar_at(type(denoiser).schedule, t) for t in times]
    for t, now, then in zip(times, alpha_bars, [*alpha_bars[1:], 1.0], strict=True):
        clean = denoiser.predict_clean(x, t, now, condition)
        x = add_noise(clean, (x - now**0.5 * clean) / (1 - now) ** 0.5, then)
    return x


def ancestral_step(denoiser: Denoiser, x: Tensor, condition: Tensor, t: float, dt: float, noise: Tensor) -> Tensor:
    """One stochastic step from `t` to `t - dt`: SPREAD's equation 3."""
    now, then = (alpha_bar_at(type(denoiser).schedule, time) for time in (t, t - dt))
    beta = min(1 - now / then, MAX_BETA)
    epsilon = denoiser.predict_noise(x, t, now, condition)
    return (x - beta / (1 - now) ** 0.5 * epsilon) / (1 - beta) ** 0.5 + beta**0.5 * noise
