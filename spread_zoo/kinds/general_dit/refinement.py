"""Sampling from the DiT-MOO for any size: guided reverse steps for each trial of the trust regions."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from spread_zoo.diffusion import schedulers
from spread_zoo.diffusion.loop import reverse_diffusion
from spread_zoo.diffusion.schedulers import DDIMScheduler, SchedulerConfig
from spread_zoo.engine.source import Proposer
from spread_zoo.engine.trust_region.regions import Step
from spread_zoo.kinds.general_dit.features import Features, TrackRecord
from spread_zoo.kinds.general_dit.frame import LocalCoordinates
from spread_zoo.kinds.general_dit.network import Context, Denoiser, StepDistribution
from spread_zoo.spaces.space import Space


@dataclass(frozen=True)
class Tuning:
    schedule: tuple[float, ...] = (3.0, 0.8, 0.3)  # the noise before each reverse step, in the belief's scales
    temperatures: tuple[float, ...] = (0, 0, 0, 0.15, 0.15, 0.3, 0.3, 0.5, 0.8)  # of each chain's first noise
    stretches: tuple[float, ...] = (0.3, 0.55, 0.8, 1.0, 1.4, 2.5)  # of the models' own step, as further candidates
    scatter: tuple[float, float] = (0.05, 0.3)  # the mean and deviation of the logarithm of a chain's stretch
    guidance: tuple[float, ...] = (0.3, 0.1, 0.7)  # the strengths that candidates take in turn
    margins: tuple[float, float] = (0.0, 1.8)  # standard deviations by which a candidate should clear a constraint
    evaluations: int = 25  # for each variable, that are refined: later ones could not pay for the time
    work: int = 9000  # the most in a step, in trials × modelled outputs × the designs that each is fitted to


TUNING = Tuning()


@dataclass
class GeneralDiTProposer(Proposer):
    """Refines the steps of the trust regions. It has no source of its own."""

    denoiser: Denoiser

    def refiner(self) -> "StepRefiner":
        return StepRefiner(self.denoiser)

    def to_state(self) -> dict[str, Any]:
        arrays, heads = dict(self.denoiser.weights), self.denoiser.heads
        return {"kind": "general-dit", "architecture": {"heads": heads}, "arrays": arrays}

    @classmethod
    def from_state(cls, state: dict[str, Any], space: Space) -> "GeneralDiTProposer":
        return cls(Denoiser(state["arrays"], state["architecture"]["heads"]))


class _SigmaScheduler(DDIMScheduler):
    """DDIM in its variance-exploding form: the signal keeps its size, and a time is the noise's standard deviation."""

    def scales(self, t: float) -> tuple[float, float]:
        return 1.0, t


class Draw(NamedTuple):
    frame: LocalCoordinates
    context: Context
    U: np.ndarray  # (B, C, d) the candidates; the first is the local models' own
    features: np.ndarray
    scores: np.ndarray

    @property
    def chosen(self) -> np.ndarray:
        return self.U[np.arange(len(self.U)), self.scores.argmax(1)]


class StepRefiner:
    """Replaces each of the local models' designs with the candidate that the network scores highest."""

    def __init__(self, denoiser: Denoiser) -> None:
        self.denoiser = denoiser
        self.record = TrackRecord()

    def __call__(self, step: Step, rng: Generator) -> np.ndarray:
        """Designs for the first trials: as many as the time allows, and none late in a run."""
        if step.known.number.max() >= TUNING.evaluations * len(step.space):
            return step.solved[:0]
        self.record.update(step)
        count = max(TUNING.work // step.model.weights.size, 1)
        return self.draw(replace(step, plans=step.plans[:count], solved=step.solved[:count]), rng).chosen

    def draw(self, step: Step, rng: Generator) -> Draw:
        frame = LocalCoordinates(step)
        features = Features(frame)
        context = features.context(self.record)
        belief = self.denoiser.encode(context)
        own = frame.steps(step.solved[:, None])
        denoised = self._chains(frame, belief, rng)
        denoised *= np.exp(rng.normal(*TUNING.scatter, (*denoised.shape[:2], 1)))
        U = frame.designs(np.hstack([own * np.array(TUNING.stretches)[:, None], denoised]))
        U = _snapped(step, U)
        margins = rng.uniform(*TUNING.margins, (*U.shape[:2], 1)) * frame.deviations(U)[..., frame.m :]
        U = frame.guided(U, _strengths(U), margins, frame.movable & step.space.continuous)
        U = np.hstack([step.solved[:, None], _snapped(step, np.where(np.isfinite(U), U, step.solved[:, None]))])
        of_candidates = features.candidates(U)
        scores = self.denoiser.score(belief, frame.steps(U).astype(np.float32), of_candidates)
        return Draw(frame, context, U, of_candidates, np.nan_to_num(scores, nan=-np.inf))

    def _chains(self, frame: LocalCoordinates, belief: StepDistribution, rng: Generator) -> np.ndarray:
        """Run reverse diffusion, and guide each estimate of the clean step by the local Gaussian processes."""
        scheduler = _SigmaScheduler(SchedulerConfig("", "sample", TUNING.schedule))

        def model(x: np.ndarray, sigma: float) -> np.ndarray:
            return self.denoiser.denoise(belief, x.astype(np.float32), np.full((*x.shape[:2], 1), sigma, np.float32))

        def guidance(step: schedulers.Step) -> np.ndarray:
            if not step.t_next:
                return step.clean
            clean = frame.steps(frame.guided(frame.designs(step.clean), _strengths(step.clean), 0.0, frame.movable))
            return scheduler.add_noise(clean, step.noise, step.t_next)

        temperatures = np.array(TUNING.temperatures)[:, None]
        noise = temperatures * rng.normal(size=(len(belief.mean), len(temperatures), frame.d)) * belief.scale[:, None]
        x = scheduler.add_noise(belief.mean[:, None], noise, TUNING.schedule[0])
        return reverse_diffusion(model, scheduler, x, TUNING.schedule, guidance)


def _strengths(candidates: np.ndarray) -> np.ndarray:
    return np.resize(TUNING.guidance, (candidates.shape[1], 1))


def _snapped(step: Step, U: np.ndarray) -> np.ndarray:
    return step.space.snap(U.reshape(-1, U.shape[2])).reshape(U.shape)
