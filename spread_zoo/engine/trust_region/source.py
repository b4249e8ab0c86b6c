"""The trust-region search on local Gaussian processes, which takes the place of gradient guidance on a black box.

All trials of a step share one fit.
"""

import math
from copy import copy
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from spread_zoo.engine.batch import RANDOM, Candidates
from spread_zoo.engine.effort import modelled_length
from spread_zoo.engine.source import Setup, State
from spread_zoo.engine.trust_region.front import NormalizedFront
from spread_zoo.engine.trust_region.planning import LEAST_PROMISE, Planner
from spread_zoo.engine.trust_region.regions import SolvedTrials, TrialStep, update_radii
from spread_zoo.engine.trust_region.search import Shortlist, TrustRegionSearch
from spread_zoo.engine.trust_region.subproblem import project_feasible
from spread_zoo.pareto.points import Points
from spread_zoo.spaces.space import latin_hypercube
from spread_zoo.surrogates.failure import predicted_to_fail
from spread_zoo.surrogates.gp import GP
from spread_zoo.surrogates.linear import squared_distances
from spread_zoo.surrogates.neighbourhood import FAILURE, Neighbourhood

INITIAL_PER_VARIABLE = 1.0  # designs before the first fit
INITIAL_SHARE, MAX_INITIAL = 0.25, 150  # limits on their number: a share of the budget, and a count
INITIAL_EXTENT = 0.6  # the share of each range that they cover; a smaller one gives more accurate first gradients
BATCH_DIVISOR = 25  # a batch has one design for this many evaluations so far
MIN_STEPS = 80  # that a budget is spread over
BATCH_SIZES = (4, 20)
TRIALS_PER_DESIGN, MAX_TRIALS = 3.5, 20  # a large batch exceeds the maximum, with one trial for every two designs
BLENDS_PER_DESIGN, MIN_BLENDS = 3, 64
BLEND_RANGE = (-0.3, 0.7)  # where a blend lies on the line from a member (0) to its neighbour (1)
SHAPE_POWER, MAX_STRETCH = 0.5, 5.0  # a region's axes are proportional to this power of the objectives' length scales
JITTER = 0.3  # as a share of a step's length; it keeps the designs spread enough to estimate gradients from
MARGIN = 1.0  # standard deviations by which a design should meet a constraint
REF_EXTENSION = 0.3  # candidates this far beyond the default reference point still add hypervolume
# A smooth model blurs the edge of a region where the function fails, and keeps predicting gains inside it. So once
# this share of the designs has failed, designs keep a margin, and those nearest to a failed one are mostly skipped.
FREQUENT_FAILURES = 0.1
FAILURE_MARGIN = 0.15  # the model of failures runs from -0.5, where designs work, to 0.5
RETRY_SHARE = 0.03  # of the designs nearest to a failed one, which are not skipped


class TrustRegions(TrustRegionSearch):
    floor = 0.5

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.neighbourhood = Neighbourhood(setup.space.levels == 0, setup.sides)
        self.planner = Planner(setup.n_obj)
        self.refiner = None if setup.proposer is None else setup.proposer.refiner()

    @property
    def active(self) -> bool:
        return self.n_observed < self.setup.modelled

    @property
    def n_initial(self) -> int:
        most = min(INITIAL_SHARE * (self.setup.max_evals or math.inf), MAX_INITIAL)
        return int(min(INITIAL_PER_VARIABLE * len(self.setup.space), most)) + 3

    def initial_designs(self, n: int, rng: Generator) -> Candidates:
        """Return the centre of the box and designs around it, from which the first gradients can be estimated."""
        d = len(self.setup.space)
        around = INITIAL_EXTENT * (latin_hypercube(max(n - 1, 1), d, rng) - 0.5)
        return Candidates.of(0.5 + np.vstack([np.zeros(d), around]), RANDOM)

    def batch_size(self, size: int, n_asked: int, budget: float, rate: float) -> int:
        """Return a small share of the run so far. The models are refitted in each step, so small steps learn faster."""
        return int(np.clip(min(n_asked / BATCH_DIVISOR, budget / MIN_STEPS), *BATCH_SIZES))

    def observe(self, new: Points, state: State) -> None:
        if self.active:
            self.n_observed += len(new)
            self.neighbourhood.add(new)
            self.pending = update_radii(self.pending, self.planner.regions, new, state.failed)

    def _search(self, state: State, n: int, rng: Generator) -> tuple[Shortlist, list[TrialStep]]:
        space, m, known = self.setup.space, self.setup.n_obj, self.neighbourhood.points
        assert known is not None
        front = NormalizedFront.of(state.archive)
        is_feasible = not front.points.violation.any()
        n_trials = min(math.ceil(TRIALS_PER_DESIGN * n), max(MAX_TRIALS, math.ceil(n / 2)))
        progress = self.setup.progress(self.n_observed, modelled_length(len(space)))
        sums = [] if front.ref_is_given else self.planner.weighted_sums(front, min(n, n_trials), progress, rng)
        holes = self.planner.holes(front, n_trials - len(sums), rng)
        trials = sums + holes
        centres = np.array([trial.centre for trial in trials])
        model, outputs = self.neighbourhood.model(np.unique(centres, axis=0), state.failed)
        warp = copy(self.neighbourhood.warp)  # from here on, all designs are warped
        front = replace(front, points=replace(front.points, U=warp(front.points.U)))
        known, centres, failed = replace(known, U=warp(known.U)), warp(centres), warp(state.failed)
        for trial, centre in zip(trials, centres, strict=True):
            trial.centre = centre

        blends = self._blends(front, model, centres, max(MIN_BLENDS, BLENDS_PER_DESIGN * n), rng)
        if is_feasible:
            _start_from_blends(holes, blends, model, m)
        solved = np.array([self._solve(trial, model, rng) for trial in trials])
        lengths = np.linalg.norm(solved - [trial.centre for trial in trials], axis=1)
        U = np.vstack([self._jittered(solved, lengths, model, rng), blends])
        deviations = model.deviations(U)
        often_fails = len(state.failed) > FREQUENT_FAILURES * (self.n_observed + len(state.failed))
        margins = np.where(outputs[m:] == FAILURE, FAILURE_MARGIN * often_fails, MARGIN * deviations[:, m:])
        of_blends = np.full(len(blends), self.planner.hole_region.radius * len(space) ** 0.5)
        limits = np.concatenate([lengths, of_blends]) / 2
        U = project_feasible(space, model, m, U, margins, limits)
        if self.refiner is not None:
            step = SolvedTrials(space, trials, U[: len(trials)], model, outputs, known, front.points, failed, warp)
            if count := len(refined := self.refiner(step, rng)):
                for row in np.flatnonzero((refined != U[:count]).any(1)).tolist():
                    lengths[row] = np.linalg.norm(refined[row] - trials[row].centre)
                    trials[row].radius = max(trials[row].radius, lengths[row] / len(space) ** 0.5)
                U[:count], deviations[:count] = refined, model.deviations(refined)
        for trial, length in zip(trials, lengths, strict=True):
            trial.length = length / len(space) ** 0.5

        shortlist = Shortlist(n, U, model.mean(U), deviations, known)
        if often_fails:
            shortlist.chances *= ~predicted_to_fail(U, known.U, failed) | (rng.random(len(U)) < RETRY_SHARE)
        if is_feasible:
            _choose_promising(shortlist, sums)
            shortlist.choose_by_hypervolume(front, front.points.F, front.ref + REF_EXTENSION * (not front.ref_is_given))
        shortlist.choose(np.argsort(~shortlist.is_new, kind="stable").tolist())
        shortlist.U = warp.inverse(shortlist.U)
        return shortlist, trials

    def _blends(self, front: NormalizedFront, model: GP, centres: np.ndarray, n: int, rng: Generator) -> np.ndarray:
        """Blend the members nearest to `centres` with their neighbours, and move the n blends onto the constraints."""
        space, m, U = self.setup.space, self.setup.n_obj, front.points.U
        Y = front.scaled(front.points.F)
        first = squared_distances(centres, U).argmin(1)[rng.integers(len(centres), size=n)]
        near = np.argsort(squared_distances(Y[first], Y), axis=1)[:, min(1, len(Y) - 1) : 2 * m + 1]
        second = near[np.arange(n), rng.integers(near.shape[1], size=n)]
        blends = space.snap(U[first] + rng.uniform(*BLEND_RANGE, (n, 1)) * (U[second] - U[first]))
        return project_feasible(space, model, m, blends, 0.0, np.inf, passes=1)

    def _solve(self, trial: TrialStep, model: GP, rng: Generator) -> np.ndarray:
        """Solve a trial in an ellipsoid that is longer along variables with long length scales."""
        shape = model.stretch[: self.setup.n_obj].max(0) ** -SHAPE_POWER
        shape = (shape / np.exp(np.log(shape).mean())).clip(1 / MAX_STRETCH, MAX_STRETCH)
        trial.radius = trial.region.draw_radius(rng)
        return trial.solve(self.setup.space, model, shape, rng)

    def _jittered(self, U: np.ndarray, lengths: np.ndarray, model: GP, rng: Generator) -> np.ndarray:
        """Move designs at random in directions that change no objective and no active constraint, to first order."""
        space, m = self.setup.space, self.setup.n_obj
        values, J = model.linearised(U)
        free = space.continuous & (U > 1e-9) & (U < 1 - 1e-9)
        active = values > -0.3 * lengths[:, None] * np.linalg.norm(J, axis=2)
        active[:, :m] = True
        normals = J * free[:, None] * active[..., None]
        normals /= np.linalg.norm(normals, axis=2, keepdims=True) + 1e-300
        noise = (rng.normal(size=U.shape) * free)[..., None]
        gram = normals @ normals.mT + 1e-3 * np.eye(normals.shape[1])
        noise -= normals.mT @ np.linalg.solve(gram, normals @ noise)
        return space.snap(U + JITTER * lengths[:, None] * np.nan_to_num(noise[..., 0]) / len(space) ** 0.5)


def _start_from_blends(trials: list[TrialStep], blends: np.ndarray, model: GP, m: int) -> None:
    """Centre each trial on the best blend if that beats the front, since a hole may be wider than the trust region."""
    means = model.mean(blends)
    usable = (means[:, m:] <= 0.01 * means[:, m:].std(0)).all(1)
    for trial in trials:
        values = np.where(usable, trial.goal(means[:, :m]), np.inf)
        if values.min() < trial.baseline:
            trial.centre = blends[values.argmin()]


def _choose_promising(shortlist: Shortlist, sums: list[TrialStep]) -> None:
    """Choose the weighted sums that have a predicted gain, or that are needed anyway."""
    for row, trial in enumerate(sums):
        gain = (trial.baseline - trial.goal(shortlist.optimistic[row])) * shortlist.chances[row]
        if gain > LEAST_PROMISE or (trial.is_needed and shortlist.is_new[row]):
            shortlist.choose([row])
        else:
            trial.region.idle()
