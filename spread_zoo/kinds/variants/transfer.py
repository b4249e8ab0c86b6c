"""The trust-region search on a model of stored runs, which is adapted to the new run in each step.

It starts the run alone, as a warm start. Each step improves stored designs and blends of the front's members on the
model, and proposes those that promise the most hypervolume. It stops if the run turns out to be unlike the stored ones.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from spread_zoo.engine.batch import RANDOM, Candidates
from spread_zoo.engine.source import Proposer, Setup, Source, State
from spread_zoo.engine.trust_region.front import NormalizedFront
from spread_zoo.engine.trust_region.regions import TrialStep, TrustRegion, update_radii
from spread_zoo.engine.trust_region.search import Shortlist, TrustRegionSearch
from spread_zoo.engine.trust_region.subproblem import Scalarisation, project_feasible
from spread_zoo.engine.variation import choose_parents
from spread_zoo.kinds.variants.adapted import PRIOR_VARIANCES, AdaptedModel
from spread_zoo.kinds.variants.inputs import Inputs
from spread_zoo.kinds.variants.prior import UNKNOWN, TransferMean
from spread_zoo.pareto.archive import Archive
from spread_zoo.pareto.greedy import Greedy
from spread_zoo.pareto.points import Points
from spread_zoo.spaces.space import Space, latin_hypercube
from spread_zoo.surrogates.failure import with_failures
from spread_zoo.surrogates.linear import squared_distances
from spread_zoo.surrogates.warping import AsinhWarp

N_INITIAL = 5  # stored designs that are evaluated before the first fit
WARM_START_PER_VARIABLE, MIN_WARM_START = 15, 60  # the length of the warm start, in evaluations
PATIENCE = 30  # the warm start ends early when this many designs in a row miss the front
MIN_CORRELATION = 0.7  # with the stored runs' objectives; below it, the new run counts as unrelated
MAX_ROWS = 120  # the model is adapted to this many of the latest evaluations
MAX_CONSTRAINTS = 32
FIRST_FIT_STEPS, FIT_STEPS = 5, 1  # updates of the model's variances, in the first fit and in each later one
MIN_CANDIDATES = 40  # stored designs in a step, and as many blends
EXTRAPOLATED = 0.25  # the share of blends that lie beyond their member, to extend the front
MAX_TRIALS = 12
MIN_RADIUS, INITIAL_RADIUS, MAX_RADIUS = 0.01, 0.05, 0.2
RADIUS_NOISE = 0.5  # the standard deviation of a trial's log radius
MAX_END_RADIUS = 0.8  # at an end of the front, where the stored runs may have stopped short
# Designs meet the modelled constraints by a margin of so many standard deviations. It adapts at this rate, so that
# this share of the trials is feasible.
MIN_MARGIN, INITIAL_MARGIN, MAX_MARGIN = 0.3, 1.5, 4.0
MARGIN_RATE, FEASIBLE_SHARE = 0.25, 0.85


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
        built = {"inputs": Inputs(Space.from_records(stored["inputs"]), space), "warps": AsinhWarp(*stored["warps"])}
        return cls(TransferMean(**(stored | built)))


class Transfer(TrustRegionSearch):
    """The source through which a model of stored runs takes part in a run."""

    floor = 0.1

    def __init__(self, setup: Setup, prior: TransferMean) -> None:
        super().__init__(setup)
        self.prior = prior
        self.known: Points | None = None  # the latest successful evaluations
        self.n_asked = 0
        self.n_missed = 0  # designs asked for since one last reached the front
        self.started = False
        self.related = True  # whether the run resembles the stored ones
        self.margin = INITIAL_MARGIN
        self.region = TrustRegion(INITIAL_RADIUS)
        self.variances: dict[int, np.ndarray] = {}  # of the kernel's terms in the last fit, by output

    @property
    def in_warm_start(self) -> bool:
        if not (self.related and self.started):
            return self.related
        limit = max(WARM_START_PER_VARIABLE * len(self.setup.space), MIN_WARM_START)
        return self.setup.effort != "low" and max(self.n_observed, self.n_asked) < limit and self.n_missed < PATIENCE

    @property
    def active(self) -> bool:
        return self.in_warm_start or (self.related and self.n_observed < self.setup.modelled)

    @property
    def n_uninformative(self) -> int:
        return 0 if self.related else self.n_asked

    def warm_start(self, state: State | None, n: int, any_failed: bool, rng: Generator) -> Candidates | None:
        """Start with stored designs, and with the box's centre in case the stored runs are unrelated."""
        if not self.in_warm_start:
            return None
        if self.started and state is not None:
            return Candidates.of(self.propose(state, choose_parents(state.archive, n, rng), rng), self.number)
        if self.started and (any_failed or self.n_asked >= len(self.prior.designs)):  # and no design has worked yet
            return Candidates.of(latin_hypercube(n, len(self.setup.space), rng), RANDOM)
        self.started = True
        count = max(n, N_INITIAL)
        stored = self.prior.designs[self.n_asked : self.n_asked + count]
        self.n_asked += count
        return Candidates.of(np.vstack([stored, np.full(len(self.setup.space), 0.5)]), self.number)

    def observe(self, new: Points, state: State) -> None:
        if not self.active:
            return
        self.n_observed += len(new)
        self.known = (new if self.known is None else Points.join(self.known, new))[-MAX_ROWS:]
        if np.isin(new.number, state.archive.front.number).any():
            self.n_missed = 0
        if self.pending:
            from_trials = squared_distances(new.U, np.array([trial.design for trial in self.pending])).min(1) < 1e-10
            shortfall = (FEASIBLE_SHARE - (new.violation[from_trials] == 0)).sum()
            self.margin = float(np.clip(self.margin * np.exp(MARGIN_RATE * shortfall), MIN_MARGIN, MAX_MARGIN))
            self.pending = update_radii(self.pending, [self.region], new, state.failed)
            self.region.radius = float(np.clip(self.region.radius, MIN_RADIUS, MAX_RADIUS))
        if N_INITIAL <= self.n_observed < MAX_ROWS + len(new):
            with np.errstate(all="ignore"):
                self.related = self.prior.correlation(self.known.U, self.known.F) >= MIN_CORRELATION

    def _search(self, state: State, n: int, rng: Generator) -> tuple[Shortlist, list[TrialStep]]:
        space, m, observed = self.setup.space, self.setup.n_obj, state.archive.front
        assert self.known is not None
        self.n_asked += n
        self.n_missed += n
        model = self._fit(self.known, state.failed)
        U = self._candidates(state.archive, max(MIN_CANDIDATES, 2 * n), rng)
        U = project_feasible(space, model, m, U, 0.0, MAX_RADIUS * len(space) ** 0.5)
        front, U = _predicted_front(state.archive, model, U)
        covered = observed.F[observed.violation == 0]

        def best_rows(F: np.ndarray, k: int) -> list[int]:
            return Greedy(front.scaled(F)[None], front.scaled(covered), front.ref).choose(k)

        trials = self._trials(front, best_rows(front.points.F, min(n, MAX_TRIALS)), min(n, MAX_TRIALS) + 1, rng)
        solved = [trial.solve(space, model, 1.0, rng) for trial in trials]
        U = np.vstack([*solved, U[best_rows(model.mean(U)[:, :m], n)], U[:n]])
        margins = self.margin * model.deviations(U)[:, m:]
        U = project_feasible(space, model, m, U, margins, INITIAL_RADIUS * len(space) ** 0.5)
        for trial, design in zip(trials, U, strict=False):
            trial.length = float(np.sqrt(((design - trial.centre) ** 2).mean()))

        shortlist = Shortlist(n, U, model.mean(U), model.deviations(U), self.known)
        shortlist.choose_by_hypervolume(front, covered, front.ref)
        shortlist.choose(row for row in np.argsort(-shortlist.chances, kind="stable").tolist() if shortlist.is_new[row])
        return shortlist, trials

    def _fit(self, known: Points, failed: np.ndarray) -> AdaptedModel:
        """Return a model of the objectives, of the constraints that are nearest to being active, and of failures."""
        prior, m = self.prior, self.setup.n_obj
        G = known.G.clip(-1e100, 1e100)
        nearness = G.max(0) / (np.ptp(G, axis=0) + 1e-300)
        constraints = np.sort(np.argsort(-nearness, kind="stable")[:MAX_CONSTRAINTS])
        columns = [*range(m), *(m + constraints).tolist()]  # among the run's outputs
        outputs = [*prior.objectives, *prior.constraint_outputs(G.shape[1])[constraints]]  # among the network's
        U, Y = known.U, np.hstack([known.F.clip(-1e100, 1e100), G])[:, columns]
        if len(failed) or prior.failure != UNKNOWN:
            U, Y = with_failures(U, Y, failed[-MAX_ROWS // 3 :])
            columns.append(-1)
            outputs.append(prior.failure)
        start = np.array([self.variances.get(column, np.full(len(PRIOR_VARIANCES), np.nan)) for column in columns])
        model = AdaptedModel(prior, np.array(outputs), U, Y, start, FIT_STEPS if self.variances else FIRST_FIT_STEPS)
        self.variances |= zip(columns, model.variances, strict=True)
        return model

    def _candidates(self, archive: Archive, n: int, rng: Generator) -> np.ndarray:
        """Return n stored designs, and n blends of members with their neighbours, mostly across the widest holes."""
        stored = rng.permutation(self.prior.designs)[:n]
        U, Y = archive.front.U, archive.Y[archive.rank == 0]
        if len(U) < 2:
            return stored
        distances = np.abs(squared_distances(Y, Y))
        near = np.argsort(distances, axis=1)[:, 1 : 2 * Y.shape[1] + 1]
        widths = np.take_along_axis(distances, near, 1).ravel() + 1e-12
        pairs = rng.choice(len(widths), n, p=widths / widths.sum())
        first, second = U[pairs // near.shape[1]], U[near.ravel()[pairs]]
        along = np.where(rng.random(n) < EXTRAPOLATED, -rng.uniform(0.3, 2, n), rng.uniform(0.1, 0.6, n))
        return np.vstack([stored, self.setup.space.snap(first + along[:, None] * (second - first))])

    def _trials(self, front: NormalizedFront, members: list[int], n: int, rng: Generator) -> list[TrialStep]:
        """Return trials along n rays, through these members and then random ones, and a last trial for an end."""
        U, F = front.points.U, front.points.F
        members = members + rng.integers(len(F), size=n - len(members)).tolist()
        goals = [(Scalarisation.ray(F[row], front.span, front.span), row) for row in members]
        goals.append(front.weighted_sum(int(rng.integers(F.shape[1])), rng))
        radii = self.region.radius * np.exp(RADIUS_NOISE * rng.normal(size=len(goals)))
        radii[-1] *= max(MAX_END_RADIUS / radii[-1], 1) ** rng.random()
        return [
            TrialStep(self.region, goal, U[row], float(goal(F[row])), 0.0, radius)
            for (goal, row), radius in zip(goals, radii.tolist(), strict=True)
        ]


def _predicted_front(archive: Archive, model: AdaptedModel, U: np.ndarray) -> tuple[NormalizedFront, np.ndarray]:
    """Return the front of the run and the candidates together, and the candidates that are predicted to be feasible."""
    front, m = archive.front, archive.points.F.shape[1]
    means = np.nan_to_num(model.mean(U))
    excess = np.maximum(means[:, m:] / (means[:, m:].std(0) + 1e-300) - 0.03, 0).sum(1)
    rows = np.flatnonzero(excess <= np.sort(excess)[:m].max())
    feasible = front.violation == 0
    designs, F = np.vstack([U[rows], front.U[feasible]]), np.vstack([means[rows, :m], front.F[feasible]])
    zeros = np.zeros(len(F), int)
    points = Points(designs, F, F[:, :0], zeros, zeros, zeros, zeros)
    return NormalizedFront.of(Archive(points, len(F), archive.ref_point)), U[rows]
