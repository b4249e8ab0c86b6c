"""Proposals by reverse diffusion with a DiT-MOO."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from numpy.random import Generator
from scipy.special import ndtri

from spread_zoo.diffusion.schedules import add_noise, alpha_bar_at, cosine
from spread_zoo.engine.variation import a_neighbour
from spread_zoo.errors import require_finite_output
from spread_zoo.models.box import from_network, to_network
from spread_zoo.models.denoising import ancestral_step, reverse
from spread_zoo.models.dit import DiTMOO, NoiseDiT
from spread_zoo.models.layers import seeded
from spread_zoo.models.optimisation import fit
from spread_zoo.models.scaler import ObjectiveScaler
from spread_zoo.pareto.archive import Archive
from spread_zoo.spaces.space import latin_hypercube

TIMES = (0.9, 0.5, 0.2)  # how far a parent is noised, and the strided steps back
WIDTH, DEPTH = 32, 2  # of the network of a short fit
WIDEST = 256  # that a short fit widens its network to: more is truer with many variables, and slower


@dataclass(frozen=True)
class Diffusion:
    network: DiTMOO
    scaler: ObjectiveScaler

    @classmethod
    def fitted(cls, U: np.ndarray, F: np.ndarray, steps: int, rng: Generator) -> "Diffusion":
        """A small new network, trained on these designs and their minimised values."""
        seed, scaler = int(rng.integers(2**31)), ObjectiveScaler.fit(F)
        with seeded(seed):
            network = DiTMOO(U.shape[1], F.shape[1], WIDTH, DEPTH)
        fit(network, to_network(U), scaler(F), steps, seed)
        return cls(network, scaler)

    @classmethod
    def fitted_to_noise(cls, U: np.ndarray, F: np.ndarray, steps: int, rng: Generator) -> "Diffusion":
        """SPREAD's Algorithm 2 on these designs and their minimised values.

        The token has to carry the noise of every variable, so it is made wider than `WIDTH` if there are more of them.
        """
        seed, scaler = int(rng.integers(2**31)), ObjectiveScaler.fit(F)
        with seeded(seed):
            network = NoiseDiT(U.shape[1], F.shape[1], max(WIDTH, min(8 * math.ceil(U.shape[1] / 8), WIDEST)), DEPTH)
        fit(network, to_network(U), scaler(F), steps, seed, shift=scaler.shifted)
        return cls(network, scaler)

    def _tensor(self, array: np.ndarray) -> torch.Tensor:
        return torch.from_numpy(array).float().to(self.network.device)

    @torch.inference_mode()
    def initial_samples(self, n: int, rng: Generator) -> np.ndarray:
        """Designs from pure noise with no target. Stratified noise spreads them more evenly than chance."""
        noise = self._tensor(ndtri(latin_hypercube(n, self.network.architecture["n_var"], rng).clip(1e-4, 1 - 1e-4)))
        blank = noise.new_full((1, len(self.scaler.centre)), torch.nan)
        designs = reverse(self.network, noise, blank, self.network.times)
        require_finite_output(designs.isfinite().all())
        return from_network(designs)

    @torch.inference_mode()
    def propose(self, archive: Archive, parents: np.ndarray, rng: Generator) -> np.ndarray:
        """Noise each parent, and denoise it towards a target beside it and a little better."""
        U, F = archive.points.U[parents], archive.points.F[parents]
        gap = archive.points.F[a_neighbour(archive, parents, rng, among=2 * F.shape[1])] - F
        target = F + rng.uniform(-0.6, 0.6, (len(F), 1)) * gap - 0.1 * np.abs(gap)
        # Some aim at the rim instead: the best seen in a few objectives, whatever it costs in the others.
        scale, rim = archive.scale, rng.random(len(F)) < 0.1
        target[rim] = scale.ideal + scale.span * rng.choice([-0.02, 1.05], (rim.sum(), F.shape[1]))
        device = self.network.device
        noisy = add_noise(
            to_network(U).to(device), self._tensor(rng.normal(size=U.shape)), alpha_bar_at(cosine, TIMES[0])
        )
        return from_network(reverse(self.network, noisy, self.scaler(target).to(device), TIMES))

    @torch.inference_mode()
    def step(self, U: np.ndarray, F: np.ndarray, t: float, dt: float, rng: Generator) -> np.ndarray:
        """One step of the paper's long chain, conditioned on the points' own values. The last adds no noise."""
        x = self._tensor(2 * U - 1)
        noise = self._tensor(rng.normal(size=U.shape)) if t > 1.5 * dt else torch.zeros_like(x)
        return from_network(ancestral_step(self.network, x, self.scaler(F).to(x.device), t, dt, noise))
