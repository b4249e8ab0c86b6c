"""Refine the steps of the trust-region search by guided reverse diffusion with the `general-dit` network."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from spread_zoo.diffusion.loop import reverse_diffusion
from spread_zoo.diffusion.schedulers import DDIMScheduler, SchedulerConfig, Step
from spread_zoo.engine.source import Proposer
from spread_zoo.engine.trust_region.regions import SolvedTrials
from spread_zoo.kinds.general_dit.coordinates import LocalCoordinates
from spread_zoo.kinds.general_dit.features import TrackRecord, TrialFeatures
from spread_zoo.kinds.general_dit.network import StepDistribution, StepNetwork, TrialContext
from spread_zoo.spaces.space import Space

SIGMAS = (3.0, 0.8, 0.3)  # the noise level before each reverse step, in units of the predicted scale
TEMPERATURES = np.array([0, 0, 0, 0.15, 0.15, 0.3, 0.3, 0.5, 0.8])  # factors on each chain's initial noise
LOG_STRETCH = (0.05, 0.3)  # the mean and standard deviation of the log of a random factor on each chain's result
GP_STRETCHES = np.array([0.3, 0.55, 0.8, 1.0, 1.4, 2.5])  # these multiples of the GP step are candidates too
GUIDANCE = (0.3, 0.1, 0.7)  # the guidance strengths, which the candidates take in turn
MARGINS = (0.0, 1.8)  # the range of standard deviations by which a candidate should meet a constraint
EVALS_PER_VARIABLE = 25  # refinement stops after these, because later gains are not worth its time
MAX_WORK = 9000  # in one step, as trials × modelled outputs × the designs that each output is fitted to


@dataclass
class GeneralDiTProposer(Proposer):
    """Refines the steps of the trust regions. It has no source of its own."""

    network: StepNetwork

    def refiner(self) -> "StepRefiner":
        return StepRefiner(self.network)

    def to_state(self) -> dict[str, Any]:
        arrays, heads = dict(self.network.weights), self.network.heads
        return {"kind": "general-dit", "architecture": {"heads": heads}, "arrays": arrays}

    @classmethod
    def from_state(cls, state: dict[str, Any], space: Space) -> "GeneralDiTProposer":
        return cls(StepNetwork(state["arrays"], heads=state["architecture"]["heads"]))


class _SigmaScheduler(DDIMScheduler):
    """DDIM in its variance-exploding form: the signal keeps its size, and a time is the noise's standard deviation."""

    def scales(self, t: float) -> tuple[float, float]:
        return 1.0, t


class ScoredCandidates(NamedTuple):
    local: LocalCoordinates
    context: TrialContext
    U: np.ndarray  # (B, C, d) the candidate designs; the first is that of the GP step
    features: np.ndarray  # (B, C, OF_CANDIDATE)
    best: np.ndarray  # (B, d) the candidates with the highest scores


class StepRefiner:
    """Replaces each trial's design with the candidate that the network scores highest."""

    def __init__(self, network: StepNetwork) -> None:
        self.network = network
        self.record = TrackRecord()

    def __call__(self, solved: SolvedTrials, rng: Generator) -> np.ndarray:
        """Return designs for as many of the first trials as `MAX_WORK` allows, or for none late in a run."""
        if solved.known.number.max() >= EVALS_PER_VARIABLE * len(solved.space):
            return solved.designs[:0]
        self.record.update(solved)
        count = max(MAX_WORK // solved.model.weights.size, 1)
        return self.candidates(replace(solved, trials=solved.trials[:count], designs=solved.designs[:count]), rng).best

    def candidates(self, solved: SolvedTrials, rng: Generator) -> ScoredCandidates:
        space, local, gp_designs = solved.space, TrialFeatures(solved), solved.designs[:, None]
        context = local.context(self.record)
        prior = self.network.encode(context)
        denoised = self._sample(local, prior, rng)
        denoised *= np.exp(rng.normal(*LOG_STRETCH, (*denoised.shape[:2], 1)))
        U = _snapped(space, local.designs(np.hstack([local.gp_step * GP_STRETCHES[:, None], denoised])))
        margins = rng.uniform(*MARGINS, (*U.shape[:2], 1)) * local.deviations(U)[..., local.m :]
        U = local.guided(U, _strengths(U), margins, local.movable & space.continuous)
        U = np.hstack([gp_designs, _snapped(space, np.where(np.isfinite(U), U, gp_designs))])
        features = local.of_candidates(U)
        scores = np.nan_to_num(self.network.score(prior, local.steps(U).astype(np.float32), features), nan=-np.inf)
        return ScoredCandidates(local, context, U, features, U[np.arange(len(U)), scores.argmax(1)])

    def _sample(self, local: LocalCoordinates, prior: StepDistribution, rng: Generator) -> np.ndarray:
        """Run reverse diffusion, and guide each estimate of the clean step by the local Gaussian processes."""
        scheduler = _SigmaScheduler(SchedulerConfig("", "sample", SIGMAS))

        def model(x: np.ndarray, sigma: float) -> np.ndarray:
            return self.network.denoise(prior, x.astype(np.float32), np.full((*x.shape[:2], 1), sigma, np.float32))

        def guidance(step: Step) -> np.ndarray:
            if not step.t_next:
                return step.clean
            clean = local.steps(local.guided(local.designs(step.clean), _strengths(step.clean), 0.0, local.movable))
            return scheduler.add_noise(clean, step.noise, step.t_next)

        noise = TEMPERATURES[:, None] * rng.normal(size=(len(prior.mean), len(TEMPERATURES), local.d))
        x = scheduler.add_noise(prior.mean[:, None], noise * prior.scale[:, None], SIGMAS[0])
        return reverse_diffusion(model, scheduler, x, SIGMAS, guidance)


def _strengths(candidates: np.ndarray) -> np.ndarray:
    return np.resize(GUIDANCE, (candidates.shape[1], 1))


def _snapped(space: Space, U: np.ndarray) -> np.ndarray:
    return space.snap(U.reshape(-1, U.shape[2])).reshape(U.shape)
