"""Trust regions, and the ratio test that resizes them by comparing each trial step's result with its prediction.

Radii and step lengths are root mean squares over the variables, in the unit box. A gain is the decrease of a
scalarisation, as a share of the front's span.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from spread_zoo.engine.trust_region.subproblem import Scalarisation, SmoothModel, solve_mixed
from spread_zoo.pareto.points import Points
from spread_zoo.spaces.space import Space
from spread_zoo.surrogates.gp import GP
from spread_zoo.surrogates.input_warping import KumaraswamyWarp

INITIAL_RADIUS = 0.2
MIN_RADIUS, MAX_RADIUS = 1e-3, 0.6  # a region that shrinks below the minimum goes back to the initial radius
RADIUS_NOISE = 0.4  # the standard deviation of a trial's log radius
LONG_SHARE, LONG_RADIUS = 0.1, 0.4  # this share of trials gets a larger radius, up to this one
GROW_RATIO, SHRINK_RATIO = 0.5, 0.1  # thresholds on the ratio of the actual gain to the predicted one
GROW_LENGTH = 0.6  # a region grows only after a step that used this share of its radius
GROW, SHRINK = 1.5, 0.9  # factors on the radius
SHARED_CHANGE = 0.3  # the part of such a change that applies to all regions
INITIAL_GAIN, MAX_GAIN = 0.05, 0.1
GAIN_DECAY = 0.88  # of the moving average of the gains
IDLE_GROW, IDLE_DECAY = 1.1, 0.7  # factors on the radius and the gain when the surrogate predicts no gain
HOP_SLACK = 0.06  # a result this near to a hop counts as its own, since constraints may have moved the design
MAX_AGE = 6  # steps that a trial waits for its result


@dataclass
class TrustRegion:
    radius: float = INITIAL_RADIUS
    gain: float = INITIAL_GAIN  # the moving average of what its trials gained
    centre: Points | None = None  # only a restart has one; other regions lie around the best member for their goal

    def idle(self) -> None:
        """Search further and less often, because the surrogate predicts no gain here."""
        self.radius *= IDLE_GROW
        self.gain *= IDLE_DECAY

    def draw_radius(self, rng: Generator) -> float:
        radius = self.radius * np.exp(RADIUS_NOISE * rng.normal())
        if rng.random() < LONG_SHARE:
            radius *= max(LONG_RADIUS / radius, 1) ** rng.random()
        return float(radius)


@dataclass
class TrialStep:
    """An attempt to lower the scalarisation `goal` by one step from `centre`."""

    region: TrustRegion
    goal: Scalarisation
    centre: np.ndarray
    baseline: float  # the goal's best value so far
    violation: float  # the constraint violation at the centre
    radius: float = 0.0
    length: float = 0.0  # of the step
    design: np.ndarray = field(init=False)  # the design that was proposed for it
    predicted: float = field(init=False)  # the goal's predicted value there
    age: int = 0
    after_a_loss: float = SHRINK  # the factor on the radius if its result is worse than the baseline
    is_hop: bool = False  # if so, the centre itself is to be evaluated, as the start of a restart

    @property
    def is_needed(self) -> bool:
        """Whether it is worth an evaluation even if no gain is predicted."""
        return self.is_hop or self.violation > 0

    def solve(self, space: Space, model: SmoothModel, shape: np.ndarray | float, rng: Generator) -> np.ndarray:
        """Return the best design on the model within the radius. `shape` stretches the region along each variable."""
        if self.is_hop:
            return space.snap(self.centre[None])[0]
        return solve_mixed(space, model, self.goal, self.centre, self.radius * len(space) ** 0.5 * shape, rng)


def update_radii(
    trials: list[TrialStep], regions: list[TrustRegion], new: Points, failed: np.ndarray
) -> list[TrialStep]:
    """Resize the regions by the results in `new`, and return the trials that still wait for theirs."""
    waiting = []
    for trial in trials:
        distances = np.sqrt(((new.U - trial.design) ** 2).mean(1))
        row = int(distances.argmin())
        has_failed = (np.abs(failed - trial.design).max(1) < 1e-9).any()
        if trial.is_hop and (has_failed or distances[row] <= HOP_SLACK):
            _land(trial, None if has_failed else new[row : row + 1])
        elif has_failed:
            _resize(trial, regions, 0.0, -1.0)
        elif distances[row] <= 0.3 * trial.length + 1e-9:  # the design may have been moved onto a constraint
            _resize(trial, regions, *_outcome(trial, new[row : row + 1]))
        elif trial.age < MAX_AGE:
            trial.age += 1
            waiting.append(trial)
    for region in regions:
        region.radius = min(region.radius, MAX_RADIUS) if region.radius > MIN_RADIUS else INITIAL_RADIUS
    return waiting


def _land(hop: TrialStep, result: Points | None) -> None:
    """Centre a restart on a hop's result, unless another hop of the same step did better."""
    found = [points for points in (hop.region.centre, result) if points is not None]
    hop.region.centre = min(found, key=lambda points: (points.violation[0], hop.goal(points.F[0])), default=None)


def _outcome(trial: TrialStep, result: Points) -> tuple[float, float]:
    """Return a trial's gain, and the ratio of that to the predicted gain. Move a restart's centre if it improved."""
    value, violation = float(trial.goal(result.F[0])), float(result.violation[0])
    if trial.region.centre is not None and (violation, value) < (trial.violation, trial.baseline):
        trial.region.centre = result
    if trial.violation:
        removed = 1 - violation / trial.violation
        return float(np.clip(removed, 0, MAX_GAIN)), 2 * removed
    ratio = 1 - (value - trial.predicted) / max(abs(trial.baseline - trial.predicted), 1e-300)
    if violation:  # if the objectives were as predicted, keep the radius: the next fit will know the constraint better
        return 0.0, SHRINK_RATIO if ratio > 0.7 else 0.0
    return float(np.clip(trial.baseline - value, 0, MAX_GAIN)), ratio


def _resize(trial: TrialStep, regions: list[TrustRegion], gain: float, ratio: float) -> None:
    region = trial.region
    if not trial.violation or region.centre is not None:
        region.gain = GAIN_DECAY * region.gain + (1 - GAIN_DECAY) * gain
    if trial.radius > 3 * region.radius:  # an unusually long trial may grow its region, but never shrinks it
        if gain > 0 and trial.length > region.radius:
            region.radius = (trial.length * region.radius) ** 0.5
        return
    change = 1.0
    if ratio > GROW_RATIO and trial.length > GROW_LENGTH * trial.radius:
        change = GROW
    elif ratio < SHRINK_RATIO:
        change = SHRINK if gain or ratio > 0 else trial.after_a_loss
    shared = SHARED_CHANGE if region.centre is None else 0.0
    region.radius *= change ** (1 - shared)
    for other in regions:
        if other.centre is None:
            other.radius *= change**shared


@dataclass(frozen=True)
class SolvedTrials:
    """The B trials of one step of a run, after they have been solved on the local Gaussian processes."""

    space: Space
    trials: list[TrialStep]
    designs: np.ndarray  # (B, d)
    model: GP
    outputs: np.ndarray  # for each of the model's outputs, its index among the run's objectives and constraints
    known: Points  # the evaluations so far
    front: Points
    failed: np.ndarray
    warp: KumaraswamyWarp  # all designs here, and the model's inputs, have been mapped by it


# Returns better designs for the first few trials. A checkpoint may supply one.
Refiner = Callable[[SolvedTrials, Generator], np.ndarray]
