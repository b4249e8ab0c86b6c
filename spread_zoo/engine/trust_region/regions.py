"""Trust regions: how far the local models are believed, by how well their last predictions held."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from spread_zoo.engine.trust_region.subproblem import Scalarisation
from spread_zoo.pareto.points import Points
from spread_zoo.spaces.space import Space
from spread_zoo.surrogates.gp import LocalModel


@dataclass(frozen=True)
class Tuning:
    """Radii are root mean squares over the variables, in the unit box. Gains are in spans of the front."""

    first_radius: float = 0.2
    radii: tuple[float, float] = (1e-3, 0.6)  # a region that shrinks below the first starts again at `first_radius`
    scatter: float = 0.4  # of the logarithm of a trial's radius
    bold: float = 0.1  # the share of trials with any larger radius, up to the next. Their failure shrinks nothing.
    boldest: float = 0.4
    good: float = 0.5  # the share of its predicted gain that a long step must reach for the region to grow
    bad: float = 0.1
    long: float = 0.6  # of its radius
    grow: float = 1.3
    shrink: float = 0.8
    shared: float = 0.3  # the part of a change that holds for all regions
    first_gain: float = 0.05
    largest_gain: float = 0.1
    memory: float = 0.88  # of the mean gain
    after_idling: tuple[float, float] = (1.1, 0.7)  # factors on the radius and on the gain
    patience: int = 6  # steps that a trial waits for its result


TUNING = Tuning()


@dataclass
class TrustRegion:
    radius: float = 0.0
    gain: float = 0.0  # the fading mean of what its trials gained
    centre: Points | None = None  # of a restart. The other regions lie around the archive's best for their goal.

    def __post_init__(self) -> None:
        self.restart(None)

    def restart(self, centre: Points | None) -> None:
        self.radius, self.gain, self.centre = TUNING.first_radius, TUNING.first_gain, centre

    def idle(self) -> None:
        """The models saw nothing to gain here: look further next time, and less often."""
        self.radius *= TUNING.after_idling[0]
        self.gain *= TUNING.after_idling[1]

    def draw_radius(self, rng: Generator) -> float:
        radius = self.radius * np.exp(TUNING.scatter * rng.normal())
        if rng.random() < TUNING.bold:
            radius *= max(TUNING.boldest / radius, 1) ** rng.random()
        return float(radius)


@dataclass
class Plan:
    """A trial before its subproblem is solved."""

    region: TrustRegion
    goal: Scalarisation
    centre: np.ndarray
    before: float  # the goal's best value so far
    violation: float
    radius: float = 0.0


@dataclass
class Trial:
    """A design that was proposed, and what the models promised for it."""

    U: np.ndarray
    region: TrustRegion
    goal: Scalarisation
    before: float  # the goal's best value so far
    predicted: float
    violation: float  # of the centre
    length: float
    radius: float
    age: int = 0


def update_radii(trials: list[Trial], regions: list[TrustRegion], new: Points, failed: np.ndarray) -> list[Trial]:
    """Adapt the regions to the results of a step. Returns the trials that still wait."""
    waiting = []
    for trial in trials:
        distances = np.sqrt(((new.U - trial.U) ** 2).mean(1))
        row = int(distances.argmin())
        if (np.abs(failed - trial.U).max(1) < 1e-9).any():
            _adapt(trial, regions, 0.0, -1.0)
        elif distances[row] <= 0.3 * trial.length + 1e-9:  # it may have been moved onto a constraint
            _adapt(trial, regions, *_outcome(trial, new[row : row + 1]))
        elif trial.age < TUNING.patience:
            trial.age += 1
            waiting.append(trial)
    for region in regions:
        region.radius = min(region.radius, TUNING.radii[1]) if region.radius > TUNING.radii[0] else TUNING.first_radius
    return waiting


def _outcome(trial: Trial, result: Points) -> tuple[float, float]:
    """What a trial gained, and that as a share of what was predicted."""
    value, violation = float(trial.goal(result.F[0])), float(result.violation[0])
    if trial.region.centre is not None and (violation, value) < (trial.violation, trial.before):
        trial.region.centre = result
    if trial.violation:
        removed = 1 - violation / trial.violation
        return float(np.clip(removed, 0, TUNING.largest_gain)), 2 * removed
    ratio = 1 - (value - trial.predicted) / max(abs(trial.before - trial.predicted), 1e-300)
    if violation:  # if the objectives were as predicted, the next model will know the constraint better
        return 0.0, TUNING.bad if ratio > 0.7 else 0.0
    return float(np.clip(trial.before - value, 0, TUNING.largest_gain)), ratio


def _adapt(trial: Trial, regions: list[TrustRegion], gain: float, ratio: float) -> None:
    region = trial.region
    if not trial.violation or region.centre is not None:
        region.gain = TUNING.memory * region.gain + (1 - TUNING.memory) * gain
    if trial.radius > 3 * region.radius:
        if gain > 0 and trial.length > region.radius:
            region.radius = (trial.length * region.radius) ** 0.5
        return
    change = 1.0
    if ratio > TUNING.good and trial.length > TUNING.long * trial.radius:
        change = TUNING.grow
    elif ratio < TUNING.bad:
        change = TUNING.shrink
    shared = TUNING.shared if region.centre is None else 0.0
    region.radius *= change ** (1 - shared)
    for other in regions:
        if other.centre is None:
            other.radius *= change**shared


@dataclass(frozen=True)
class Step:
    """What the trust regions know when they have solved their B plans."""

    space: Space
    plans: list[Plan]
    solved: np.ndarray  # (B, d)
    model: LocalModel
    outputs: np.ndarray  # which of the run's outputs each of the model's is
    known: Points
    front: Points
    failed: np.ndarray


# Returns better designs for the first few plans of a step. A checkpoint may supply one.
Refiner = Callable[[Step, Generator], np.ndarray]
