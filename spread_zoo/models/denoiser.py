"""`Denoiser`: the base of the networks that are trained by adding noise and sampled by reverse diffusion.

By default a denoiser predicts the clean design, not the noise. Many variables are constant along a Pareto set, and a
network can output a constant precisely, whereas it cancels noise only roughly.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from spread_zoo.diffusion.loop import Guidance, Model, reverse_diffusion
from spread_zoo.diffusion.schedulers import DDIMScheduler, SchedulerConfig, Step
from spread_zoo.diffusion.schedules import SCHEDULES, add_noise
from spread_zoo.models.layers import GenerativeNetwork, normal, uniform
from spread_zoo.models.tensors import OVERSHOOT

DIFFERENTIATED = 2  # the last steps of a chain, through which a simulator can train the network
MAX_WEIGHT = 20  # caps the loss weight at low noise; a higher cap sharpens the designs, but makes training noisier


class Denoiser(GenerativeNetwork):
    """`forward(noisy, t, condition)` predicts the design or the noise. `t` is (n, 1), or (1, 1) for all rows."""

    scheduler_config: SchedulerConfig

    @property
    def predicts_noise(self) -> bool:
        return self.scheduler_config.prediction_type == "epsilon"

    @property
    def scheduler(self) -> DDIMScheduler:
        return DDIMScheduler(self.scheduler_config, clip=1 + OVERSHOOT)

    def conditioned_on(self, condition: Tensor) -> Model:
        """Return the network as a function of the noisy design and the time, for `reverse_diffusion`."""
        return lambda x, t: self(x, x.new_full((1, 1), t), condition)

    def loss(self, clean: Tensor, condition: Tensor, generator: torch.Generator) -> Tensor:
        t = uniform((len(clean), 1), generator, clean)
        noise = normal(clean.shape, generator, clean)
        alpha_bar = SCHEDULES[self.scheduler_config.schedule](t, torch).clamp(0, 1)
        prediction = self(add_noise(clean, noise, alpha_bar), t, condition).float()
        if self.predicts_noise:
            return ((prediction - noise) ** 2).mean()  # SPREAD's equation 2
        # Errors at low noise reach the result, so they weigh more, up to a cap (Hang et al. 2023).
        weight = (1 / (1 - alpha_bar + 1e-6)).clamp(max=MAX_WEIGHT)
        return (weight * (prediction - clean) ** 2).mean()

    def decode(
        self, noise: Tensor, condition: Tensor, timesteps: Sequence[float] = (), guidance: Guidance | None = None
    ) -> Tensor:
        """Run the reverse chain, by default at the scheduler's times. Gradients flow only through its last steps."""
        model, times = self.conditioned_on(condition), list(timesteps or self.scheduler_config.timesteps)
        early, late = times[:-DIFFERENTIATED], times[-DIFFERENTIATED:]
        with torch.no_grad():
            noisy = reverse_diffusion(model, self.scheduler, noise, early, guidance, end=late[0])
        if torch.is_grad_enabled():
            torch.clear_autocast_cache()  # it holds half-precision weights from which no gradient flows
        return reverse_diffusion(model, self.scheduler, noisy, late, guidance)

    def _decode_around(self, known: Tensor, noise: Tensor, condition: Tensor, **options: Any) -> Tensor:
        """Put the known values into each estimate of the clean design, so that the next step adapts the rest."""

        def guidance(step: Step) -> Tensor:
            return self.scheduler.add_noise(torch.where(known.isnan(), step.clean, known), step.noise, step.t_next)

        return self.decode(noise, condition, guidance=guidance, **options)
