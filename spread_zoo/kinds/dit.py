"""Proposals from a DiT-MOO, which was trained for one size of problem, by reverse diffusion."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from scipy.special import ndtri

from spread_zoo.diffusion.loop import DiffusionModel, reverse_diffusion
from spread_zoo.diffusion.schedulers import DIT, DIT_AS_PUBLISHED, Scheduler, SchedulerConfig
from spread_zoo.engine.batch import Candidates
from spread_zoo.engine.source import Proposer, Setup, Source, State
from spread_zoo.engine.variation import random_neighbour
from spread_zoo.errors import require_finite_output
from spread_zoo.models.dit import DiTMOO
from spread_zoo.models.layers import seeded
from spread_zoo.models.optimisation import fit
from spread_zoo.models.scaler import ObjectiveScaler
from spread_zoo.models.tensors import from_network, to_network
from spread_zoo.pareto.archive import Archive
from spread_zoo.spaces.space import Space, latin_hypercube
from spread_zoo.utils.array_api import Array

PARENT_TIMESTEPS = (0.9, 0.5, 0.2)  # a parent is noised to the first of these times, and denoised through the rest
TARGET_REACH = 0.6  # how far a target may lie from its parent, as a share of the way to a neighbour
TARGET_GAIN = 0.1  # how much better than the front a target is, in the same unit
RIM_SHARE = 0.1  # the share of targets that lie on the rim of the front instead
RIM = (-0.02, 1.05)  # just past the best and the worst value of an objective, in spans of the front
FILLING_RATE = 0.4  # above this reward for an evaluation, the network is mostly filling gaps
WIDTH, DEPTH = 32, 2  # of a network that is trained on the spot
MAX_WIDTH = 256  # of such a network with many variables


@dataclass
class DiTProposer(Proposer):
    """A DiT-MOO, with the scaler that turns objective values into its condition."""

    network: DiTMOO
    scaler: ObjectiveScaler

    @classmethod
    def trained_on(
        cls, U: np.ndarray, F: np.ndarray, steps: int, rng: Generator, as_published: bool = False
    ) -> "DiTProposer":
        """Train a small new network on these designs and their minimised values.

        With `as_published`, it learns to predict noise by SPREAD's Algorithm 2. Its one token must then carry the noise
        of every variable, so the network is made at least as wide as there are variables.
        """
        seed, scaler, (d, m) = int(rng.integers(2**31)), ObjectiveScaler.fit(F), (U.shape[1], F.shape[1])
        width = max(WIDTH, min(8 * math.ceil(d / 8), MAX_WIDTH)) if as_published else WIDTH
        with seeded(seed):
            network = DiTMOO(d, m, width, DEPTH, scheduler_config=DIT_AS_PUBLISHED if as_published else DIT)
        fit(network, to_network(U), scaler(F), steps, seed, shift=scaler.shifted if as_published else lambda c: c)
        return cls(network, scaler)

    def sources(self, setup: Setup) -> list[Source]:
        return [ReverseDiffusion(setup, self)]

    @property
    def denoises(self) -> bool:
        return True

    @property
    def diffusion_model(self) -> DiffusionModel:
        return self

    @property
    def scheduler(self) -> Scheduler:
        return self.network.scheduler

    @property
    def device(self) -> torch.device:
        return self.network.device

    @torch.no_grad()
    def predict(self, x: Array, t: float, F: Array | None) -> Array:
        """Call the network, and return its prediction in the type and on the device of `x`."""
        condition = (
            torch.full((1, len(self.scaler.centre)), torch.nan, device=self.device) if F is None else self.scaler(F)
        )
        noisy = torch.as_tensor(x, device=None if torch.is_tensor(x) else "cpu").float().to(self.device)
        prediction = self.network.conditioned_on(condition.to(self.device))(noisy, t)
        return prediction.to(x.device).to(x.dtype) if torch.is_tensor(x) else prediction.cpu().double().numpy()

    def _tensor(self, array: np.ndarray) -> torch.Tensor:
        return torch.from_numpy(array).float().to(self.network.device)

    @torch.inference_mode()
    def initial_samples(self, n: int, rng: Generator) -> np.ndarray:
        """Make designs from pure noise, with no target. The noise is stratified, which spreads them evenly."""
        network = self.network
        noise = self._tensor(ndtri(latin_hypercube(n, network.architecture["n_var"], rng).clip(1e-4, 1 - 1e-4)))
        model = network.conditioned_on(noise.new_full((1, len(self.scaler.centre)), torch.nan))
        designs = reverse_diffusion(model, network.scheduler, noise, network.scheduler_config.timesteps)
        require_finite_output(designs.isfinite().all())
        return from_network(designs)

    @torch.inference_mode()
    def propose(self, archive: Archive, parents: np.ndarray, rng: Generator) -> np.ndarray:
        """Add noise to each parent, and denoise it towards a target that lies near it and is slightly better."""
        network, U = self.network, archive.points.U[parents]
        model = network.conditioned_on(self.scaler(_targets(archive, parents, rng)).to(network.device))
        noise = self._tensor(rng.normal(size=U.shape))
        noisy = network.scheduler.add_noise(to_network(U).to(network.device), noise, PARENT_TIMESTEPS[0])
        return from_network(reverse_diffusion(model, network.scheduler, noisy, PARENT_TIMESTEPS))

    def to_state(self) -> dict[str, Any]:
        network = self.network
        return {
            "kind": network.kind,
            "architecture": network.architecture,
            "arrays": network.arrays(),
            "scheduler": network.scheduler_config.to_dict(),
            "scaler": vars(self.scaler),
        }

    @classmethod
    def from_state(cls, state: dict[str, Any], space: Space) -> "DiTProposer":
        with seeded(0):
            network = DiTMOO(**state["architecture"], scheduler_config=SchedulerConfig.from_dict(state["scheduler"]))
        network.load_state_dict({name: torch.tensor(array) for name, array in state["arrays"].items()})
        return cls(network.eval().requires_grad_(False), ObjectiveScaler(**state["scaler"]))


def _targets(archive: Archive, parents: np.ndarray, rng: Generator) -> np.ndarray:
    """Choose the objective values (n, m) that each parent is denoised towards."""
    F = archive.points.F[parents]
    gap = archive.points.F[random_neighbour(archive, parents, rng, among=2 * F.shape[1])] - F
    targets = F + rng.uniform(-TARGET_REACH, TARGET_REACH, (len(F), 1)) * gap - TARGET_GAIN * np.abs(gap)
    on_rim = rng.random(len(F)) < RIM_SHARE
    targets[on_rim] = archive.scale.ideal + archive.scale.span * rng.choice(RIM, (on_rim.sum(), F.shape[1]))
    return targets


class ReverseDiffusion(Source):
    """The source through which a DiT-MOO takes part in a run."""

    floor = 0.01
    least_batch = 10
    must_lead = True
    active = True

    def __init__(self, setup: Setup, proposer: DiTProposer) -> None:
        super().__init__(setup)
        self.proposer = proposer

    def propose(self, state: State, parents: np.ndarray, rng: Generator) -> np.ndarray:
        return self.proposer.propose(state.archive, parents, rng)

    def initial_designs(self, n: int, rng: Generator) -> Candidates:
        return Candidates.of(self.proposer.initial_samples(n, rng), self.number)

    def batch_size(self, size: int, n_asked: int, budget: float, rate: float) -> int:
        """Halve the steps while it fills gaps, so that it sees sooner which gaps are left."""
        return size // 2 if rate > FILLING_RATE else size
