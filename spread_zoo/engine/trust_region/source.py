"""The guide step on a black box: local models of the objectives and constraints, searched in trust regions.

One region follows each end of the front and one its middle, by weighted sums, for as long as they gain. One fills
the front's holes, and one restarts away from the front once the middle has stalled. All share one model a step.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from spread_zoo.engine.batch import RANDOM, Candidates
from spread_zoo.engine.effort import MODELLED
from spread_zoo.engine.source import Setup, Source, State
from spread_zoo.engine.trust_region.front import NormalizedFront
from spread_zoo.engine.trust_region.regions import Plan, Step, Trial, TrustRegion, update_radii
from spread_zoo.engine.trust_region.subproblem import (
    Scalarisation,
    chance_feasible,
    project_feasible,
    quietly,
    solve_in,
)
from spread_zoo.engine.variation import mutate
from spread_zoo.pareto.greedy import Greedy
from spread_zoo.pareto.points import Points
from spread_zoo.spaces.space import latin_hypercube
from spread_zoo.surrogates.failure import predicted_to_fail
from spread_zoo.surrogates.gp import LocalModel
from spread_zoo.surrogates.linear import squared_distances
from spread_zoo.surrogates.neighbourhood import FAILURE, Neighbourhood


@dataclass(frozen=True)
class Tuning:
    initial_per_variable: float = 1.5  # designs before the first fit
    initial_extent: float = 0.45  # the share of each range that they cover; a smaller one gives truer first gradients
    growth: int = 25  # a step is one in this many of the evaluations so far
    fewest_steps: int = 50  # that a budget is spread over
    batch_sizes: tuple[int, int] = (4, 32)
    # The share of a step that goes to weighted sums falls from the first to the second over this part of the run:
    # a hole that is filled before its neighbours have converged must be filled again.
    converging: tuple[float, float] = (0.9, 0.25)
    phase: tuple[float, float] = (0.4, 0.8)
    worthwhile: float = 0.003  # a region that gains less than this gives up its turns, in proportion
    least_turns: float = 0.1
    restarted: float = 0.7  # the share of the turns that are given up which go to a restart
    apart: float = 0.12  # how far from the front and from earlier restarts one begins, as a root mean square
    solved: float = 1.5  # subproblems for each design, up to the next number, and then one for every other design
    most_solved: int = 8
    blends: tuple[int, int] = (24, 3)  # cheap candidates between members: at least, and for each design
    stretch: float = 0.5  # a region's axes go by this power of the objectives' length scales
    most_stretch: float = 5.0
    jitter: float = 0.15  # of a step, across the gradients, which keeps the designs spread enough to fit slopes to
    margin: float = 1.0  # standard deviations by which a design should clear a constraint
    # A smooth model blurs the edge of a failing region, and the gains that it sees beyond never run out. So once this
    # share of the designs has failed, they keep a margin, and most that are nearest to a failed one are passed over.
    wary: float = 0.1
    cliff: float = 0.15  # the model of failures runs from -0.5, where designs work, to 0.5
    retried: float = 0.03
    optimism: float = 0.5  # standard deviations by which candidates are judged better than their means
    beyond: float = 0.3  # how much further than rays start a candidate may lie, and still count


TUNING = Tuning()


class TrustRegions(Source):
    floor = 0.6
    exact = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.neighbourhood = Neighbourhood(setup.sides)
        self.count = 0  # designs observed
        self.anchors = [TrustRegion() for _ in range(setup.n_obj + 1)]  # the ends, and then the middle
        self.filling, self.restart = TrustRegion(), TrustRegion()
        self.visited = np.empty((0, len(setup.space)))  # where restarts began and ended
        self.trials: list[Trial] = []
        self.turn = 0
        self.refiner = None if setup.proposer is None else setup.proposer.refiner()

    @property
    def active(self) -> bool:
        return self.count < self.setup.modelled

    @property
    def n_initial(self) -> int:
        return int(TUNING.initial_per_variable * len(self.setup.space)) + 3

    def initial_designs(self, n: int, rng: Generator) -> Candidates:
        """Return the centre of the box and designs around it, from which the first gradients can be estimated."""
        d = len(self.setup.space)
        around = TUNING.initial_extent * (latin_hypercube(max(n - 1, 1), d, rng) - 0.5)
        return Candidates.of(0.5 + np.vstack([np.zeros(d), around]), RANDOM)

    def batch_size(self, size: int, n_asked: int, budget: float, rate: float) -> int:
        """Return a small share of the run so far. The models are refitted in each step, so small steps learn faster."""
        return int(np.clip(min(n_asked / TUNING.growth, budget / TUNING.fewest_steps), *TUNING.batch_sizes))

    def observe(self, new: Points, state: State) -> None:
        if self.active:
            self.count += len(new)
            self.neighbourhood.add(new)
            self.trials = update_radii(self.trials, [*self.anchors, self.filling, self.restart], new, state.failed)

    def propose(self, state: State, parents: np.ndarray, rng: Generator) -> np.ndarray:
        with quietly():
            try:
                return self._designs(state, len(parents), rng)
            except np.linalg.LinAlgError:
                return mutate(state.archive.points.U[parents], rng)

    def _designs(self, state: State, n: int, rng: Generator) -> np.ndarray:
        outline, m = NormalizedFront.of(state.archive), self.setup.n_obj
        front = outline.front
        count = min(math.ceil(TUNING.solved * n), max(TUNING.most_solved, math.ceil(n / 2)))
        sums = [] if outline.aimed else self._weighted_sums(outline, min(n, count), rng)
        holes = outline.holes(count - len(sums), rng)
        plans = sums + [_on_the_front(self.filling, goal, member, front) for goal, member in holes]
        centres = np.array([plan.centre for plan in plans])
        model, outputs = self.neighbourhood.model(np.unique(centres, axis=0), state.failed)

        blends = self._blends(outline, model, centres, max(TUNING.blends[0], TUNING.blends[1] * n), rng)
        if not front.violation.any():
            _start_from_blends(plans[len(sums) :], blends, model, m)
        solved = np.array([self._solve(plan, model, rng) for plan in plans])
        lengths = np.linalg.norm(solved - [plan.centre for plan in plans], axis=1)
        U = np.vstack([self._jittered(solved, lengths, model, rng), blends])
        deviations = model.deviations(U)
        wary = len(state.failed) > TUNING.wary * (self.count + len(state.failed))
        margins = np.where(outputs[m:] == FAILURE, TUNING.cliff if wary else 0.0, TUNING.margin * deviations[:, m:])
        room = np.concatenate([lengths, np.full(len(blends), self.filling.radius * U.shape[1] ** 0.5)]) / 2
        U = project_feasible(self.setup.space, m, U, model, margins, room)
        if self.refiner is not None and (known := self.neighbourhood.points):
            step = Step(self.setup.space, plans, U[: len(plans)], model, outputs, known, front, state.failed)
            if count := len(refined := self.refiner(step, rng)):
                for row in np.flatnonzero((refined != U[:count]).any(1)).tolist():
                    lengths[row] = np.linalg.norm(refined[row] - plans[row].centre)
                    plans[row].radius = max(plans[row].radius, lengths[row] / U.shape[1] ** 0.5)
                U[:count], deviations[:count] = refined, model.deviations(refined)
        means = model.mean(U)
        hopeful = self._hopeful(U, state.failed, rng) if wary else np.ones(len(U), bool)
        chosen = self._choose(outline, sums, U, means, deviations, hopeful, n)
        for row in (row for row in chosen if row < len(plans)):
            plan, length = plans[row], lengths[row] / U.shape[1] ** 0.5
            predicted = float(plan.goal(means[row, :m]))
            self.trials.append(
                Trial(U[row], plan.region, plan.goal, plan.before, predicted, plan.violation, length, plan.radius)
            )
        return U[chosen]

    def _weighted_sums(self, outline: NormalizedFront, n: int, rng: Generator) -> list[Plan]:
        """The ends and the middle take turns at up to n trials."""
        setup = self.setup
        progress = self.count / min(setup.max_evals or math.inf, MODELLED * len(setup.space))
        plans = []
        for _ in range(min(int(np.interp(progress, TUNING.phase, TUNING.converging) * n + rng.random()), n)):
            self.turn = (self.turn + 1) % len(self.anchors)
            region, end = self.anchors[self.turn], self.turn if self.turn < setup.n_obj else None
            if rng.random() < max(region.gain / TUNING.worthwhile, TUNING.least_turns):
                plans.append(_on_the_front(region, *outline.weighted_sum(end, rng), outline.front))
            elif self.anchors[-1].gain < TUNING.worthwhile and rng.random() < TUNING.restarted * (
                progress < TUNING.phase[1] or progress > 1
            ):
                plans += self._restarted(outline, rng)
        return plans

    def _restarted(self, outline: NormalizedFront, rng: Generator) -> list[Plan]:
        """A trial in another basin: from the best design that lies apart, until that stalls or joins the front."""
        region, known = self.restart, self.neighbourhood.points
        assert known is not None
        goal, least = outline.weighted_sum(None, rng)[0], TUNING.apart**2 * known.U.shape[1]
        if region.centre is not None:
            joined = squared_distances(region.centre.U, outline.front.U).min() < least / 4
            if joined or region.gain < TUNING.worthwhile:
                self.visited = np.vstack([self.visited, region.centre.U])
                region.centre = None
        if region.centre is None:
            rows = np.flatnonzero(squared_distances(known.U, np.vstack([outline.front.U, self.visited])).min(1) > least)
            if not len(rows):
                return []
            region.restart(known[rows[np.lexsort((goal(known.F[rows]), known.violation[rows]))[:1]]])
        centre = region.centre
        assert centre is not None
        self.visited = np.unique(np.vstack([self.visited, centre.U]), axis=0)
        return [Plan(region, goal, centre.U[0], float(goal(centre.F[0])), float(centre.violation[0]))]

    def _blends(
        self, outline: NormalizedFront, model: LocalModel, centres: np.ndarray, n: int, rng: Generator
    ) -> np.ndarray:
        """Designs between the members at the centres and their neighbours, moved onto the modelled constraints."""
        space, m, U = self.setup.space, self.setup.n_obj, outline.front.U
        Y = outline.scaled(outline.front.F)
        first = squared_distances(centres, U).argmin(1)[rng.integers(len(centres), size=n)]
        near = np.argsort(squared_distances(Y[first], Y), axis=1)[:, min(1, len(Y) - 1) : 2 * m + 1]
        second = near[np.arange(n), rng.integers(near.shape[1], size=n)]
        blends = space.snap(U[first] + rng.uniform(-0.3, 0.7, (n, 1)) * (U[second] - U[first]))
        return project_feasible(space, m, blends, model, 0.0, np.full(n, np.inf), passes=1)

    def _solve(self, plan: Plan, model: LocalModel, rng: Generator) -> np.ndarray:
        space = self.setup.space
        shape = model.stretch[: self.setup.n_obj].max(0) ** -TUNING.stretch
        shape = (shape / np.exp(np.log(shape).mean())).clip(1 / TUNING.most_stretch, TUNING.most_stretch)
        plan.radius = plan.region.draw_radius(rng)
        return solve_in(space, model, plan.goal, plan.centre, plan.radius * len(space) ** 0.5 * shape, rng)

    def _jittered(self, U: np.ndarray, lengths: np.ndarray, model: LocalModel, rng: Generator) -> np.ndarray:
        """Moved at random in the directions that change no objective and no active constraint, to first order."""
        space, m = self.setup.space, self.setup.n_obj
        values, J = model.linearised(U)
        free = space.continuous & (U > 1e-9) & (U < 1 - 1e-9)
        heeded = values > -0.3 * lengths[:, None] * np.linalg.norm(J, axis=2)
        heeded[:, :m] = True
        normals = J * free[:, None] * heeded[..., None]
        normals /= np.linalg.norm(normals, axis=2, keepdims=True) + 1e-300
        noise = (rng.normal(size=U.shape) * free)[..., None]
        gram = normals @ normals.mT + 1e-3 * np.eye(normals.shape[1])
        noise -= normals.mT @ np.linalg.solve(gram, normals @ noise)
        return space.snap(U + TUNING.jitter * lengths[:, None] * np.nan_to_num(noise[..., 0]) / len(space) ** 0.5)

    def _hopeful(self, U: np.ndarray, failed: np.ndarray, rng: Generator) -> np.ndarray:
        assert self.neighbourhood.points is not None
        return ~predicted_to_fail(U, self.neighbourhood.points.U, failed) | (rng.random(len(U)) < TUNING.retried)

    def _choose(
        self,
        outline: NormalizedFront,
        sums: list[Plan],
        U: np.ndarray,
        means: np.ndarray,
        deviations: np.ndarray,
        hopeful: np.ndarray,
        n: int,
    ) -> list[int]:
        """The weighted sums that promise anything; then by the hypervolume that each is hoped to add."""
        m, known = self.setup.n_obj, self.neighbourhood.points
        assert known is not None
        new = squared_distances(U, known.U).min(1) > 1e-12
        chosen: list[int] = []
        if not outline.front.violation.any():
            chances = chance_feasible(means[:, m:], deviations[:, m:]) * new * hopeful
            hoped = np.nan_to_num(means[:, :m] - TUNING.optimism * deviations[:, :m], nan=np.inf)
            for row, plan in enumerate(sums):
                promise = (plan.before - plan.goal(hoped[row])) * chances[row]
                if promise > 0.1 * TUNING.worthwhile or (plan.violation and new[row]):
                    chosen.append(row)
                    chances[row] = 0
                else:
                    plan.region.idle()
            covered = outline.scaled(np.vstack([outline.front.F, hoped[chosen]]))
            greedy = Greedy(outline.scaled(hoped)[None], covered, outline.ref + (0 if outline.aimed else TUNING.beyond))
            chosen += greedy.choose(n - len(chosen), chances)
        rest = [row for row in np.argsort(~new, kind="stable").tolist() if row not in chosen]
        return chosen + rest[: n - len(chosen)]


def _on_the_front(region: TrustRegion, goal: Scalarisation, member: int, front: Points) -> Plan:
    return Plan(region, goal, front.U[member], float(goal(front.F).min()), float(front.violation[member]))


def _start_from_blends(plans: list[Plan], blends: np.ndarray, model: LocalModel, m: int) -> None:
    """A hole may be wider than the region is, and a blend of its two sides nearer to its middle than either."""
    means = model.mean(blends)
    usable = (means[:, m:] <= 0.01 * means[:, m:].std(0)).all(1)
    for plan in plans:
        values = np.where(usable, plan.goal(means[:, :m]), np.inf)
        if values.min() < plan.before:
            plan.centre = blends[values.argmin()]
