"""The trust-region search for a function with gradients, by quasi-Newton steps.

It stores whole Jacobians, so every design informs the curvature of every later trial, whatever that aims at. Holes in
the front are filled by continuation: a blend of two members predicts the design, and a quasi-Newton step corrects it.
"""

from collections import Counter

import numpy as np
from numpy.random import Generator

from spread_zoo.engine.batch import RANDOM, Candidates
from spread_zoo.engine.effort import QUASI_NEWTON
from spread_zoo.engine.source import Setup, State
from spread_zoo.engine.trust_region.front import NormalizedFront
from spread_zoo.engine.trust_region.planning import LEAST_PROMISE, Planner
from spread_zoo.engine.trust_region.regions import TrialStep, update_radii
from spread_zoo.engine.trust_region.search import Shortlist, TrustRegionSearch
from spread_zoo.engine.trust_region.sqp import QuadraticProgram
from spread_zoo.engine.trust_region.subproblem import Scalarisation
from spread_zoo.pareto.greedy import Greedy
from spread_zoo.pareto.points import Points
from spread_zoo.spaces.space import latin_hypercube
from spread_zoo.surrogates.curvature import Hessian, second_order_terms
from spread_zoo.surrogates.linear import squared_distances
from spread_zoo.surrogates.secants import Linearisation, Secants

N_INITIAL = 2  # designs, which only show the scales
AFTER_A_LOSS = 0.5  # the factor on the radius: with exact gradients, a loss means that the step was too long
BATCH_DIVISOR, BATCH_SIZES = 40, (1, 16)  # a batch has one design for this many evaluations so far
BLENDED_SHARE = 0.8  # of the trials for holes; the others follow rays, which also reach past the front's rim
MIN_BLENDS, BLEND_RANGE = 64, (0.3, 0.7)  # that are compared, and where they lie between two members
MAX_CONSTRAINTS = 150  # in a step: those nearest to their limits
MAX_REPAIRS = 2  # trials that may start from one infeasible design
MARGIN = 0.01  # by which a design aims inside a constraint, as a share of the step's length
MAX_CORRECTION = 0.5  # the most that a constraint's curvature adds to that share
SHORTEST = 0.1  # a step is shortened to no less than this share for their sake
REACH = 1.5  # no variable moves by more than this many radii
# As in an interior-point method, a variable goes at most this share of its way to a bound, until it is this close.
TO_THE_BOUND, AT_THE_BOUND = 0.85, 1e-5
LEAST_CURVATURE = 1e-4  # as a share of the curvature at which a typical variable would move by one radius
UPHILL = (0.1, 0.9)  # the range of the length of a move out of a collapsed front
NUDGE = 1e-5  # how far from a design its gradients are asked for, if it came without them


class QuasiNewton(TrustRegionSearch):
    floor = 0.9
    needs_gradients = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.planner = Planner(setup.n_obj)
        self.secants = Secants(setup.space.levels == 0)
        self.repairs: Counter[int] = Counter()  # by the number of the infeasible design

    @property
    def active(self) -> bool:
        return self.n_observed < self.setup.modelled_with_gradients

    @property
    def n_initial(self) -> int | None:
        """None if the weights can sample, since the engine's larger initial design then tries their samples."""
        proposer = self.setup.proposer
        return N_INITIAL if proposer is None or proposer.diffusion_model is None else None

    def initial_designs(self, n: int, rng: Generator) -> Candidates | None:
        if self.n_initial is None:
            return None
        d = len(self.setup.space)
        return Candidates.of(np.vstack([np.full(d, 0.5), latin_hypercube(max(n - 1, 1), d, rng)]), RANDOM)

    def batch_size(self, size: int, n_asked: int, budget: float, rate: float) -> int:
        return int(np.clip(n_asked / BATCH_DIVISOR, *BATCH_SIZES))

    def observe_gradients(self, points: Points, jacobian: np.ndarray) -> None:
        if self.active:
            self.secants.add(points, jacobian)

    def observe(self, new: Points, state: State) -> None:
        if self.active:
            self.n_observed += len(new)
            self.pending = update_radii(self.pending, self.planner.regions, new, state.failed)

    def _search(self, state: State, n: int, rng: Generator) -> tuple[Shortlist, list[TrialStep]]:
        front, setup = NormalizedFront.of(state.archive), self.setup
        progress = setup.progress(self.n_observed, QUASI_NEWTON)
        self.secants.fit_warp()
        solved = []
        for trial in [] if front.ref_is_given else self.planner.weighted_sums(front, n, progress, rng):
            U, F = self._solve(trial, None, front.span, rng)
            if trial.is_needed or trial.baseline - trial.goal(F) > LEAST_PROMISE:
                solved.append((trial, U, F))
            else:
                trial.region.idle()
        blends = self._blends(front, rng.binomial(n - len(solved), BLENDED_SHARE), rng)
        rays = [(trial, None) for trial in self.planner.holes(front, n - len(solved) - len(blends), rng)]
        for trial, blend in blends + rays:
            U, F = self._solve(trial, blend, front.span, rng)
            has_collapsed = len(front.points) <= 2 * setup.n_obj and not trial.violation
            is_stuck = has_collapsed and trial.baseline - trial.goal(F) < LEAST_PROMISE
            solved.append((trial, self._uphill(trial, rng) if is_stuck else U, F))
        trials, designs, predicted = zip(*solved, strict=True)
        shortlist = Shortlist(n, np.array(designs), np.array(predicted), np.zeros((n, setup.n_obj)), state.recent)
        shortlist.choose(np.flatnonzero(shortlist.is_new).tolist())
        return shortlist, list(trials)

    def _blends(self, front: NormalizedFront, n: int, rng: Generator) -> list[tuple[TrialStep, Linearisation | None]]:
        """Return up to n trials between neighbours, where they promise most hypervolume, with their starts."""
        members, m = front.points, self.setup.n_obj
        if not n or len(members) < 2 or members.violation.any():
            return []
        Y = front.scaled(members.F)
        first = rng.integers(len(Y), size=max(MIN_BLENDS, 3 * n))
        near = np.argsort(squared_distances(Y[first], Y), axis=1)[:, 1 : 4 * m]
        second = near[np.arange(len(first)), rng.integers(near.shape[1], size=len(first))]
        shares = rng.uniform(*BLEND_RANGE, len(first))
        F = members.F[first] + shares[:, None] * (members.F[second] - members.F[first])
        blends = []
        for row in Greedy(front.scaled(F)[None], Y, front.ref).choose(n):
            a, b = (self.secants.at(members.U[ends[row]]) for ends in (first, second))
            trial = self.planner.hole(Scalarisation.ray(F[row], front.span, front.span), first[row], members)
            blends.append((trial, a and b and a.towards(b, shares[row], m)))
        return blends

    def _uphill(self, trial: TrialStep, rng: Generator) -> np.ndarray:
        """Return a design that gives up some of one objective, although the gradients promise nothing in return.

        At the end of a concave front the other objectives gain only to second order, and a search could stay there.
        """
        start, U = self.secants.at(trial.centre), trial.centre
        if start is not None:
            gradient = start.J[rng.integers(self.setup.n_obj)]
            U = U + rng.uniform(*UPHILL) * gradient / (np.linalg.norm(gradient) + 1e-300)
        return self.setup.space.snap(U[None])[0]

    def _near_miss(self, trial: TrialStep) -> Linearisation | None:
        """Return an infeasible design that would beat the front at the trial's goal even after its repair, if any.

        A step along a curved constraint often ends just outside it. A second step from there corrects that.
        """
        points, goal, m = self.secants.points, trial.goal, self.setup.n_obj
        if points is None or trial.violation or trial.region.centre is not None:
            return None
        rows = [row for row in np.flatnonzero(points.violation) if self.repairs[points.number[row]] < MAX_REPAIRS]
        norms = self.secants.norms[rows]
        distances = np.linalg.norm(np.maximum(points.G[rows], 0) / norms[:, m:], axis=1)
        merits = goal(points.F[rows]) + distances * (norms[:, :m] @ goal.mean_weights)
        if not merits.min(initial=np.inf) < trial.baseline:
            return None
        best = rows[merits.argmin()]
        self.repairs[points.number[best]] += 1
        return self.secants.at(points.U[best])

    def _solve(
        self, trial: TrialStep, blend: Linearisation | None, span: np.ndarray, rng: Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return a trial's design, and its predicted objectives."""
        space, m, goal = self.setup.space, self.setup.n_obj, trial.goal
        trial.radius, trial.after_a_loss = trial.region.draw_radius(rng), AFTER_A_LOSS
        start = None if trial.is_hop else self._near_miss(trial) or blend or self.secants.at(trial.centre)
        if start is None:
            return space.snap(trial.centre + NUDGE * rng.normal(size=(1, len(space))))[0], goal.anchor - 0.01 * span
        s, curvature = self._step(goal, start, REACH * trial.radius, rng)
        trial.length = float(np.abs(s).max()) / REACH
        along = span if goal.direction is None else goal.direction
        F = start.values[:m] + start.J[:m] @ s + curvature * along / goal(goal.anchor + along)
        return space.snap(self.secants.warp.inverse(start.V + s)[None])[0], F

    def _step(
        self, goal: Scalarisation, start: Linearisation, reach: float, rng: Generator
    ) -> tuple[np.ndarray, float]:
        """Return a step that moves no continuous variable beyond `reach`, and what curvature adds to the goal.

        A first program estimates the multipliers for the second. A third corrects for the constraints' curvature along
        the step. Discrete variables are relaxed in these. They are then rounded or left alone, whichever is better.
        """
        space, m = self.setup.space, self.setup.n_obj
        norms = np.linalg.norm(start.J, axis=1) + 1e-300
        outputs = np.concatenate([np.arange(m), m + np.argsort(-start.values[m:] / norms[m:])[:MAX_CONSTRAINTS]])
        values, J = start.values[outputs], start.J[outputs]
        S, Y = self.secants.pairs(start.V, outputs)
        low, high = self._bounds(start.V, reach, rng)
        weights = np.concatenate([goal.mean_weights, np.zeros(len(outputs) - m)])
        least = (REACH * np.median(weights @ np.abs(J)) / reach + 1e-12) * (LEAST_CURVATURE if len(S) else 1)
        for _ in range(1 if goal.direction is None and len(outputs) == m else 2):
            hessian = Hessian(S, weights @ Y, least + np.abs(weights @ J) / reach)
            program = QuadraticProgram(goal, values, J, hessian)
            s, weights, _ = program.solve(low, high)
        if len(outputs) > m:
            s = _within_curved_limits(s, values[m:], J[m:], second_order_terms(S, Y[:, m:], s))
            scales = np.linalg.norm(s) * norms[outputs[m:]]
            margins = MARGIN * scales + second_order_terms(S, Y[:, m:], s).clip(0, MAX_CORRECTION * scales)
            program = QuadraticProgram(goal, values + np.pad(margins, (m, 0)), J, hessian)
            s = program.solve(low, high).s
            s = _within_curved_limits(s, values[m:], J[m:], second_order_terms(S, Y[:, m:], s))
        if not space.continuous.all():
            choices = space.snap(np.array([start.V + s, start.V])) - start.V
            steps = [program.solve(*np.where(space.continuous, [low, high], choice)) for choice in choices]
            s = min(steps, key=lambda step: step.merit).s
        return np.nan_to_num(s), s @ (hessian @ s) / 2

    def _bounds(self, V: np.ndarray, reach: float, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return each variable's least and largest step. A label stays, and a whole number can reach the next."""
        space = self.setup.space
        room = np.array([V - space.unit_low, space.unit_high - V]).clip(0) * ~space.labelled
        room *= np.where(space.continuous & (room > AT_THE_BOUND), TO_THE_BOUND, 1)
        down, up = np.minimum(room, reach + ~space.continuous * rng.random(len(V)) / space.levels.clip(1))
        return -down, up


def _within_curved_limits(s: np.ndarray, G: np.ndarray, J: np.ndarray, curved: np.ndarray) -> np.ndarray:
    """Shorten a step until it breaks no constraint that holds at its start. `curved` are their second-order terms."""
    shares = np.linspace(1, SHORTEST, 60)[:, None]
    holds = ((G + shares * (J @ s) + shares**2 * curved <= 0) | (G > 0)).all(1)
    return shares[holds.argmax()] * s
