"""CDM-PSL's candidates: a small denoiser of the elites, some of whose samples are guided by the processes."""

import numpy as np
import torch
from scipy.special import xlogy
from torch import Tensor

from spread_zoo.bayesian import elites
from spread_zoo.bayesian.posterior import Posterior
from spread_zoo.models import schedules
from spread_zoo.models.box import from_network, to_network
from spread_zoo.models.denoising import ancestral_step
from spread_zoo.models.inverse import ConditionalDDPM
from spread_zoo.models.layers import seeded
from spread_zoo.models.optimisation import fit
from spread_zoo.surrogates.problem import projected_designs

STEPS = 25  # of the reverse chain
BETA = 0.1  # standard deviations of optimism in the bounds that guide it
LR = 1e-3
UNGUIDED = 10  # for each guided sample
COLD, WARM = 600, 150  # optimiser steps, from new weights and from the last round's


class _Denoiser(ConditionalDDPM):
    """Its layers predict the noise. With little noise left it then changes little, and so keeps what guidance did."""

    schedule = schedules.sigmoid

    def forward(self, noisy: Tensor, t: Tensor, condition: Tensor) -> Tensor:
        alpha_bar = schedules.sigmoid(t)
        return (noisy - (1 - alpha_bar).sqrt() * super().forward(noisy, t, condition)) / alpha_bar.sqrt()


def entropy_weights(F: np.ndarray) -> np.ndarray:
    """An objective whose values are spread unevenly weighs more."""
    Y = (F - F.min(0)) / np.maximum(np.ptp(F, axis=0), 1e-300)
    P = np.where(Y.any(0), Y / np.maximum(Y.sum(0), 1e-300), 1 / len(F))
    information = np.maximum(1 + xlogy(P, P).sum(0) / np.log(len(F)), 1e-12)
    return information / information.sum()


def cdm_psl(posterior: Posterior, size: int) -> np.ndarray:
    rng = posterior.rng
    d = len(posterior.space)
    seed = int(rng.integers(2**31))
    designs = to_network(elites.augmented(elites.elites(posterior), rng))
    with seeded(seed):
        network = _Denoiser(d, 1, width=128, depth=2)
    steps = WARM if elites.recall(network, posterior.memory, "cdm-psl") else COLD
    fit(network, designs, designs.new_zeros(len(designs), 1), steps, seed, lr=LR)
    elites.keep(network.requires_grad_(False), posterior.memory, "cdm-psl")

    guided = size // (1 + UNGUIDED)
    strength = torch.logspace(0, 1.5, guided)[:, None]  # no one strength suits all problems
    weights = torch.from_numpy(entropy_weights(posterior.F) / np.maximum(posterior.F.std(0), 1e-300))
    x, *noises = torch.from_numpy(rng.normal(size=(STEPS + 1, size, d))).float()
    for step, noise in zip(range(STEPS, 0, -1), noises, strict=True):
        now, then = (schedules.alpha_bar_at(schedules.sigmoid, k / STEPS) for k in (step, step - 1))
        gradient = _gradient(posterior, x[:guided], weights)
        x = ancestral_step(network, x, x.new_zeros(size, 1), step / STEPS, 1 / STEPS, noise)
        x[:guided] -= (1 - now / then) * strength * gradient
    return from_network(x)


def _gradient(posterior: Posterior, x: Tensor, weights: Tensor) -> Tensor:
    """Of the weighted lower bounds, in the unit box."""
    U = torch.from_numpy(from_network(x)).requires_grad_()
    bounds = posterior.bounds(projected_designs(posterior.region, U), BETA)
    (gradient,) = torch.autograd.grad((bounds * weights).sum(), U)
    return gradient.float()
