"""Proposals from a model of stored runs, which adapts to this run as it goes.

It has the first steps to itself. Each takes designs from the stored fronts and from between this run's best, improves
them on the model, and proposes those that promise the most hypervolume. If the run turns out to be unlike the stored
ones, it withdraws.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from spread_zoo.engine.batch import RANDOM, Candidates
from spread_zoo.engine.source import Proposer, Setup, Source, State
from spread_zoo.engine.trust_region.front import NormalizedFront
from spread_zoo.engine.trust_region.regions import Trial, TrustRegion, update_radii
from spread_zoo.engine.trust_region.subproblem import (
    Scalarisation,
    chance_feasible,
    project_feasible,
    quietly,
    solve_in,
)
from spread_zoo.engine.variation import choose_parents, mutate
from spread_zoo.kinds.variants.adapted import TUNING as ADAPTED
from spread_zoo.kinds.variants.adapted import AdaptedModel
from spread_zoo.kinds.variants.inputs import Inputs
from spread_zoo.kinds.variants.prior import UNKNOWN, TransferMean, Warps
from spread_zoo.pareto.archive import Archive
from spread_zoo.pareto.greedy import Greedy
from spread_zoo.pareto.points import Points
from spread_zoo.spaces.space import Space, latin_hypercube
from spread_zoo.surrogates.failure import with_failures
from spread_zoo.surrogates.linear import squared_distances


@dataclass(frozen=True)
class Tuning:
    opening: int = 5  # stored designs that are evaluated before the first fit
    lead: int = 15  # evaluations for each variable that it has to itself, and at least the next
    least_lead: int = 60
    related: float = 0.7  # the least agreement with the stored runs
    patience: int = 30  # designs in a row that miss the front, after which its lead ends
    rows: int = 120  # the latest evaluations, that the model is adapted to
    most_constraints: int = 32
    fit_steps: tuple[int, int] = (5, 1)  # at first, and then in each step
    stored: int = 40  # candidates of each kind in a step, at least
    blends: int = 40
    beyond: float = 0.25  # the share of blends that lie past their member, to extend the front
    solved: float = 1.0  # subproblems for each design, up to the next number
    most_solved: int = 12
    radii: tuple[float, float, float] = (0.01, 0.05, 0.2)  # the least, the first and the largest
    scatter: float = 0.5  # of the logarithm of a trial's radius
    boldest: float = 0.8  # the largest radius at an end, where the stored runs may have stopped short
    optimism: float = 0.5  # standard deviations by which candidates are judged better than their means
    # Standard deviations by which designs clear the constraints. They adapt, so that this share is feasible.
    margins: tuple[float, float, float] = (0.3, 1.5, 4.0)
    feasible: float = 0.85
    margin_rate: float = 0.25


TUNING = Tuning()


@dataclass(frozen=True)
class _Plan:
    goal: Scalarisation
    start: np.ndarray
    before: float  # the goal's value there, as predicted
    radius: float


@dataclass
class TransferProposer(Proposer):
    """A model of stored runs. Its `base` is the checkpoint that it was fine-tuned from."""

    prior: TransferMean
    base: Proposer | None = None

    def sources(self, setup: Setup) -> list[Source]:
        return [*super().sources(setup), Transfer(setup, self.prior)]

    def to_state(self) -> dict[str, Any]:
        plain = {"inputs": self.prior.inputs.trained.to_records(), "warps": tuple(self.prior.warps)}
        return {"kind": "variants", "prior": vars(self.prior) | plain}

    @classmethod
    def from_state(cls, state: dict[str, Any], space: Space) -> "TransferProposer":
        stored = state["prior"]
        built = {"inputs": Inputs(Space.from_records(stored["inputs"]), space), "warps": Warps(*stored["warps"])}
        return cls(TransferMean(**(stored | built)))


class Transfer(Source):
    floor = 0.1
    exact = True

    def __init__(self, setup: Setup, prior: TransferMean) -> None:
        super().__init__(setup)
        self.prior = prior
        self.points: Points | None = None  # the latest that worked
        self.count = 0  # designs observed
        self.asked = 0
        self.missed = 0  # designs asked for since one last reached the front
        self.opened = False
        self.related = True
        self.margin = TUNING.margins[1]
        self.region = TrustRegion()
        self.region.radius = TUNING.radii[1]
        self.trials: list[Trial] = []
        self.variances: dict[int, np.ndarray] = {}  # of the model's terms, by output

    @property
    def leads(self) -> bool:
        """Whether the warm start continues, so that all designs of the next step are its own."""
        if not (self.related and self.opened):
            return self.related
        limit = max(TUNING.lead * len(self.setup.space), TUNING.least_lead)
        return self.setup.effort != "low" and max(self.count, self.asked) < limit and self.missed < TUNING.patience

    @property
    def active(self) -> bool:
        return self.leads or (self.related and self.count < self.setup.modelled)

    @property
    def n_uninformative(self) -> int:
        return 0 if self.related else self.asked

    def warm_start(self, state: State | None, n: int, any_failed: bool, rng: Generator) -> Candidates | None:
        """Start with stored designs, and with the box's centre in case the stored runs are unrelated."""
        if not self.leads:
            return None
        if self.opened and state is not None:
            return Candidates.of(self.propose(state, choose_parents(state.archive, n, rng), rng), self.number)
        if self.opened and (any_failed or self.asked >= len(self.prior.designs)):  # and no design has worked yet
            return Candidates.of(latin_hypercube(n, len(self.setup.space), rng), RANDOM)
        self.opened = True
        count = max(n, TUNING.opening)
        stored = self.prior.designs[self.asked : self.asked + count]
        self.asked += count
        return Candidates.of(np.vstack([stored, np.full(len(self.setup.space), 0.5)]), self.number)

    def observe(self, new: Points, state: State) -> None:
        if not self.active:
            return
        self.count += len(new)
        self.points = (new if self.points is None else Points.join(self.points, new))[-TUNING.rows :]
        if np.isin(new.number, state.archive.front.number).any():
            self.missed = 0
        if self.trials:
            self._adapt(new, state)
        if self.count >= TUNING.opening and self.count - len(new) < TUNING.rows:
            with np.errstate(all="ignore"):
                self.related = self.prior.agreement(self.points.U, self.points.F) >= TUNING.related

    def _adapt(self, new: Points, state: State) -> None:
        own = squared_distances(new.U, np.array([trial.U for trial in self.trials])).min(1) < 1e-10
        surplus = (TUNING.feasible - (new.violation[own] == 0)).sum()
        self.margin = float(np.clip(self.margin * np.exp(TUNING.margin_rate * surplus), *TUNING.margins[::2]))
        self.trials = update_radii(self.trials, [self.region], new, state.failed)
        self.region.radius = float(np.clip(self.region.radius, *TUNING.radii[::2]))

    def propose(self, state: State, parents: np.ndarray, rng: Generator) -> np.ndarray:
        self.asked += len(parents)
        self.missed += len(parents)
        spare = mutate(state.archive.points.U[parents], rng)
        with quietly():
            try:
                return np.vstack([self._designs(state, len(parents), rng), spare])[: len(parents)]
            except np.linalg.LinAlgError:
                return spare

    def _model(self, failed: np.ndarray) -> AdaptedModel:
        """Of the objectives, the constraints that are nearest to being active, and any failures."""
        prior, points, m = self.prior, self.points, self.setup.n_obj
        assert points is not None
        G = points.G.clip(-1e100, 1e100)
        nearness = G.max(0) / (np.ptp(G, axis=0) + 1e-300)
        heeded = np.sort(np.argsort(-nearness, kind="stable")[: TUNING.most_constraints])
        known = prior.constraints_among(G.shape[1])
        columns = [*range(m), *(m + heeded).tolist()]
        outputs = [*prior.objectives, *known[heeded]]
        U, Y = points.U, np.hstack([points.F.clip(-1e100, 1e100), G])[:, columns]
        failed = failed[-TUNING.rows // 3 :]
        if len(failed) or prior.failure != UNKNOWN:
            U, Y = with_failures(U, Y, failed)
            columns.append(-1)
            outputs.append(prior.failure)
        start = np.array([self.variances.get(column, np.full(len(ADAPTED.variances), np.nan)) for column in columns])
        model = AdaptedModel(prior, np.array(outputs), U, Y, start, TUNING.fit_steps[bool(self.variances)])
        self.variances |= zip(columns, model.variances, strict=True)
        return model

    def _designs(self, state: State, n: int, rng: Generator) -> np.ndarray:
        space, m, front = self.setup.space, self.setup.n_obj, state.archive.front
        model = self._model(state.failed)
        U = self._candidates(state, n, rng)
        U = project_feasible(space, m, U, model, 0.0, np.full(len(U), TUNING.radii[2] * len(space) ** 0.5))
        outline, U = _expected_front(state.archive, model, U)
        covered = outline.scaled(front.F[front.violation == 0])
        plans = self._plans(outline, covered, min(math.ceil(TUNING.solved * n), TUNING.most_solved), rng)
        radii = [np.full(len(space), plan.radius * len(space) ** 0.5) for plan in plans]
        solved = [solve_in(space, model, p.goal, p.start, r, rng) for p, r in zip(plans, radii, strict=True)]

        F = model.mean(U)[:, :m]
        U = np.vstack([*solved, U[Greedy(outline.scaled(F)[None], covered, outline.ref).choose(n)], U[:n]])
        room = np.full(len(U), TUNING.radii[1] * len(space) ** 0.5)
        U = project_feasible(space, m, U, model, self.margin * model.deviations(U)[:, m:], room)
        means, deviations = model.mean(U), model.deviations(U)
        chosen = self._choose(outline, covered, U, means, deviations, n)
        for row in (row for row in chosen if row < len(plans)):
            plan = plans[row]
            length = float(np.sqrt(((U[row] - plan.start) ** 2).mean()))
            predicted = float(plan.goal(means[row, :m]))
            self.trials.append(Trial(U[row], self.region, plan.goal, plan.before, predicted, 0.0, length, plan.radius))
        return U[chosen]

    def _candidates(self, state: State, n: int, rng: Generator) -> np.ndarray:
        """Stored designs, and blends of the front's members with their neighbours, most across wide gaps."""
        stored = rng.permutation(self.prior.designs)[: max(TUNING.stored, 2 * n)]
        U, Y = state.archive.front.U, state.archive.Y[state.archive.rank == 0]
        if len(U) < 2:
            return stored
        count = max(TUNING.blends, 2 * n)
        distances = np.abs(squared_distances(Y, Y))
        near = np.argsort(distances, axis=1)[:, 1 : 2 * Y.shape[1] + 1]
        lengths = np.take_along_axis(distances, near, 1).ravel() + 1e-12
        pairs = rng.choice(len(lengths), count, p=lengths / lengths.sum())
        first, second = U[pairs // near.shape[1]], U[near.ravel()[pairs]]
        along = np.where(rng.random(count) < TUNING.beyond, -rng.uniform(0.3, 2, count), rng.uniform(0.1, 0.6, count))
        blends = first + along[:, None] * (second - first)
        return np.vstack([stored, self.setup.space.snap(blends)])

    def _plans(self, outline: NormalizedFront, covered: np.ndarray, n: int, rng: Generator) -> list[_Plan]:
        """Rays through the n members of the expected front that would add most; then through any one; then an end."""
        front, m = outline.front, self.setup.n_obj
        members = Greedy(outline.scaled(front.F)[None], covered, outline.ref).choose(n)
        members += rng.integers(len(front), size=n + 1 - len(members)).tolist()
        goals = [(Scalarisation.ray(front.F[row], outline.span, outline.span), row) for row in members]
        goals.append(outline.weighted_sum(int(rng.integers(m)), rng))
        radii = self.region.radius * np.exp(TUNING.scatter * rng.normal(size=len(goals)))
        radii[-1] *= max(TUNING.boldest / radii[-1], 1) ** rng.random()
        return [
            _Plan(goal, front.U[row], float(goal(front.F[row])), radius)
            for (goal, row), radius in zip(goals, radii.tolist(), strict=True)
        ]

    def _choose(
        self,
        outline: NormalizedFront,
        covered: np.ndarray,
        U: np.ndarray,
        means: np.ndarray,
        deviations: np.ndarray,
        n: int,
    ) -> list[int]:
        """New designs, by the hypervolume that each should add, and then by their chance to be feasible."""
        assert self.points is not None
        m = self.setup.n_obj
        new = squared_distances(U, self.points.U).min(1) > 1e-10
        chances = chance_feasible(means[:, m:], deviations[:, m:]) * new
        Y = outline.scaled(np.nan_to_num(means[:, :m] - TUNING.optimism * deviations[:, :m], nan=np.inf))
        chosen = Greedy(Y[None], covered, outline.ref).choose(n, chances)
        rest = [row for row in np.argsort(-chances, kind="stable").tolist() if new[row] and row not in chosen]
        return chosen + rest[: n - len(chosen)]


def _expected_front(archive: Archive, model: AdaptedModel, U: np.ndarray) -> tuple[NormalizedFront, np.ndarray]:
    """Of the run's front and the candidates together; and the candidates that the model takes to be feasible."""
    front, m = archive.front, archive.points.F.shape[1]
    means = np.nan_to_num(model.mean(U))
    excess = np.maximum(means[:, m:] / (means[:, m:].std(0) + 1e-300) - 0.03, 0).sum(1)
    rows = np.flatnonzero(excess <= np.sort(excess)[:m].max())
    met = front.violation == 0
    designs, F = np.vstack([U[rows], front.U[met]]), np.vstack([means[rows, :m], front.F[met]])
    none = np.zeros(len(F), int)
    points = Points(designs, F, F[:, :0], none, none, none, none)
    return NormalizedFront.of(Archive(points, len(F), archive.ref_point)), U[rows]
