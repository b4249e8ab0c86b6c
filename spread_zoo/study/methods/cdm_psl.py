"""CDM-PSL's candidates (Li et al., 2025): samples from a diffusion model of the elites, some guided by the GPs.

Designs are in the unit box. Equation and section numbers refer to the paper.
"""

import numpy as np
import torch
from scipy.special import xlogy
from torch import Tensor, nn

from spread_zoo.diffusion import schedules
from spread_zoo.diffusion.loop import reverse_diffusion
from spread_zoo.diffusion.schedulers import DDPMScheduler, SchedulerConfig, Step
from spread_zoo.engine.variation import mutate
from spread_zoo.models.layers import seeded
from spread_zoo.models.optimisation import BATCH, MAX_NORM, adam, minimise
from spread_zoo.study.methods import elites
from spread_zoo.study.planning.posterior import Posterior
from spread_zoo.surrogates.problem import projected_designs

STEPS, WIDTH, LR = 25, 128, 1e-3  # sections 4.1 and A.1
UNGUIDED = 10  # unguided samples per guided one (section C.9.2)
ALPHA_BARS = torch.from_numpy(schedules.sigmoid(np.arange(STEPS + 1) / STEPS)).float()
SCHEDULER = SchedulerConfig("sigmoid", "epsilon", tuple(step / STEPS for step in range(STEPS, 0, -1)))
GUIDED = 500  # guided samples per round: more find better designs, but are slower
STRENGTHS = (1.0, 30.0)  # the range of guidance strengths: weak ones stay near the elites, and strong ones go far
COLD_STEPS, WARM_STEPS = 400, 100  # optimiser steps from new weights, and from the previous round's


class _NoisePredictor(nn.Module):
    """Predicts the noise in designs (n, d) at steps (n,) or (1,)."""

    def __init__(self, n_var: int) -> None:
        super().__init__()
        self.hidden = nn.ModuleList([nn.Linear(n_var, WIDTH), nn.Linear(WIDTH, WIDTH)])
        self.times = nn.ModuleList(nn.Embedding(STEPS + 1, WIDTH) for _ in self.hidden)
        self.output = nn.Linear(WIDTH, n_var)

    def forward(self, x: Tensor, step: Tensor) -> Tensor:
        for layer, time in zip(self.hidden, self.times, strict=True):
            x = layer(x).add_(time(step)).relu_()
        return self.output(x)


def entropy_weights(F: np.ndarray) -> np.ndarray:
    """Return the objectives' weights (equations 7 to 10). One whose values are spread unevenly weighs more."""
    Y = (F - F.min(0)) / np.maximum(np.ptp(F, axis=0), 1e-300)
    P = np.where(Y.any(0), Y / np.maximum(Y.sum(0), 1e-300), 1 / len(F))
    information = np.maximum(1 + xlogy(P, P).sum(0) / np.log(len(F)), 1e-12)
    return information / information.sum()


def cdm_psl(posterior: Posterior, n: int) -> np.ndarray:
    """Return candidates in the unit box for a batch of n, with the guided ones first."""
    generator = torch.Generator().manual_seed(int(posterior.rng.integers(2**31)))
    denoiser = _trained(posterior, generator)
    guided = max(GUIDED, n)
    strengths = torch.from_numpy(np.geomspace(*STRENGTHS, guided)).float()[:, None]
    scales = np.maximum(posterior.at_medians(posterior.X)[0].std(0), 1e-300)

    scheduler = DDPMScheduler(SCHEDULER, lambda x: torch.randn(x.shape, generator=generator, dtype=x.dtype))

    def model(x: Tensor, t: float) -> Tensor:
        return denoiser(x, torch.tensor([round(t * STEPS)]))

    def guidance(step: Step) -> Tensor:
        """Move the first samples against the gradient of the objectives (equation 6)."""
        variance = scheduler.scales(step.t)[1] ** 2
        step.sample[:guided] -= strengths * variance * _direction(posterior, step.mean[:guided], scales)
        return step.sample

    x = torch.randn((guided * (1 + UNGUIDED), len(posterior.space)), generator=generator, dtype=torch.float32)
    x = reverse_diffusion(model, scheduler, x, SCHEDULER.timesteps, guidance)
    return mutate(x.double().numpy().clip(0, 1), posterior.rng)


def _trained(posterior: Posterior, generator: torch.Generator) -> _NoisePredictor:
    """Train a denoiser on the augmented elites, starting from the previous round's weights if there are any."""
    designs = torch.from_numpy(elites.augmented(elites.elites(posterior), posterior.rng)).float()
    with seeded(generator.initial_seed()):
        denoiser = _NoisePredictor(designs.shape[1])

    def loss() -> Tensor:
        """Return the denoising loss (equation 5)."""
        clean = designs[torch.randint(len(designs), (BATCH,), generator=generator)]
        steps = torch.randint(1, STEPS + 1, (BATCH,), generator=generator)
        noise = torch.randn(clean.shape, generator=generator, dtype=clean.dtype)
        noisy = schedules.add_noise(clean, noise, ALPHA_BARS[steps, None])
        return nn.functional.mse_loss(denoiser(noisy, steps), noise)

    last = {key: posterior.memory.get(f"cdm-psl.{key}", torch.empty(0)) for key in denoiser.state_dict()}
    warm = all(last[key].shape == weight.shape for key, weight in denoiser.state_dict().items())
    if warm:
        denoiser.load_state_dict(last)
    minimise(loss, adam(denoiser, LR), WARM_STEPS if warm else COLD_STEPS, max_norm=MAX_NORM)
    posterior.memory.update({f"cdm-psl.{key}": weight for key, weight in denoiser.state_dict().items()})
    return denoiser.requires_grad_(False)


def _direction(posterior: Posterior, x: Tensor, scales: np.ndarray) -> Tensor:
    """Return the entropy-weighted gradient of the standardised objectives, scaled to unit length.

    Components that would push a sample further out of the box are dropped first, or they would dominate it.
    """
    U = x.double().clamp(0, 1).requires_grad_()
    F = posterior.objectives(projected_designs(posterior.region, U))
    weights = torch.from_numpy(entropy_weights(F.detach().numpy()) / scales)
    (gradient,) = torch.autograd.grad((F * weights).sum(), U)
    outward = ((x <= 0) & (gradient > 0)) | ((x >= 1) & (gradient < 0))
    return nn.functional.normalize(gradient.masked_fill(outward, 0)).float()
