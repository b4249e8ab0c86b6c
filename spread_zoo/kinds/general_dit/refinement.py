"""Sampling from the DiT-MOO for any size: guided reverse steps for each trial of the trust regions."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from spread_zoo.kinds.general.proposer import InContext
from spread_zoo.kinds.general_dit.features import Features, TrackRecord
from spread_zoo.kinds.general_dit.frame import Frame, Step
from spread_zoo.kinds.general_dit.network import Belief, Context, Denoiser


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


@dataclass(frozen=True)
class Refined(InContext):
    """A DiT-MOO for the trials of the local models, beside the one-pass denoiser, which does not need them."""

    denoiser: Denoiser


class Draw(NamedTuple):
    frame: Frame
    context: Context
    U: np.ndarray  # (B, C, d) the candidates; the first is the local models' own
    features: np.ndarray
    scores: np.ndarray

    @property
    def chosen(self) -> np.ndarray:
        return self.U[np.arange(len(self.U)), self.scores.argmax(1)]


class Refiner:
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
        frame = Frame(step)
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

    def _chains(self, frame: Frame, belief: Belief, rng: Generator) -> np.ndarray:
        """DDIM's reverse steps (Song et al. 2021), with each estimate of the clean step guided by the local models."""
        temperatures = np.array(TUNING.temperatures)[:, None]
        noise = temperatures * rng.normal(size=(len(belief.mean), len(temperatures), frame.d)) * belief.scale[:, None]
        clean = belief.mean[:, None]
        for number, sigma in enumerate(TUNING.schedule):
            if number:
                clean = frame.steps(frame.guided(frame.designs(clean), _strengths(clean), 0.0, frame.movable))
            noisy = (clean + sigma * noise).astype(np.float32)
            clean = self.denoiser.denoise(belief, noisy, np.full((*noisy.shape[:2], 1), sigma, np.float32))
            noise = (noisy - clean) / sigma
        return clean


def _strengths(candidates: np.ndarray) -> np.ndarray:
    return np.resize(TUNING.guidance, (candidates.shape[1], 1))


def _snapped(step: Step, U: np.ndarray) -> np.ndarray:
    return step.space.snap(U.reshape(-1, U.shape[2])).reshape(U.shape)
