"""The sources through which an inverse model proposes designs. Each withdraws once its designs stop helping."""

import numpy as np
from numpy.random import Generator

from spread_zoo.constraints.projection import project
from spread_zoo.diffusion.descent import descent_direction
from spread_zoo.engine.batch import RANDOM, Candidates
from spread_zoo.engine.source import Setup, Source, State
from spread_zoo.engine.trust_region.front import NormalizedFront
from spread_zoo.engine.trust_region.regions import TrialStep
from spread_zoo.engine.trust_region.search import Shortlist, TrustRegionSearch
from spread_zoo.engine.variation import choose_parents
from spread_zoo.kinds.inverse.at_task import GUIDED_STEPS, ModelAtTask
from spread_zoo.pareto.points import Points
from spread_zoo.pareto.scalarisation import even_preferences, random_preferences
from spread_zoo.surrogates.gp import GP, Hyperparameters

PATIENCE = 24  # a source withdraws when this many of its designs in a row miss the front
FIRST_PER_VARIABLE = 2  # the warm start aims at this many designs for each variable, which a surrogate needs
FIRST_SHARES = np.array([0.25, 0.4])  # that number is clipped to these shares of the budget,
FIRST_SAMPLES = (8, 32)  # and then to these counts
PREFERENCE_REACH = 0.5  # how far a preference may move from that of its parent, towards a random one
MAX_ROWS, MAX_CONSTRAINTS = 120, 12  # that the surrogate is fitted to
FIRST_FIT_STEPS, FIT_STEPS = 20, 3
CHAINS_PER_DESIGN, MIN_CHAINS = 4, 96
SHORTEST_MOVE, LONGEST_MOVE = 0.003, 0.3  # by which guidance moves a design in all, in the unit box
MARGIN = 1.0  # standard deviations by which a design should meet a constraint


def _missed(before: int, source: Source, new: Points, state: State) -> int:
    """Return how many of a source's designs in a row have missed the front."""
    own = new.number[new.source == source.number]
    return 0 if np.isin(own, state.archive.front.number).any() else before + len(own)


def _near_parents(model: ModelAtTask, U: np.ndarray, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return preferences near those of good designs U, and how far those designs lie from the model's own.

    If the simulator differs from the one that the model was taught on, its good designs are displaced. The model
    still knows how designs change along the front, so its samples are displaced likewise.
    """
    preferences, designs = model.nearest(U)
    reach = PREFERENCE_REACH * rng.random((len(U), 1)) ** 2
    return preferences + reach * (random_preferences(len(U), model.n_obj, rng) - preferences), U - designs


class Samples(Source):
    """Starts the run with the model's designs, and goes on sampling where no surrogate guides it."""

    floor = 0.05

    def __init__(self, setup: Setup, model: ModelAtTask) -> None:
        super().__init__(setup)
        self.model = model
        self.n_first = self.n_missed = self.n_observed = 0
        self.outdone = False  # whether the box's centre has beaten all of the first designs

    @property
    def active(self) -> bool:
        return not self.n_first or (self.n_missed < PATIENCE and self.n_observed >= self.setup.modelled)

    @property
    def n_uninformative(self) -> int:
        return self.n_first if self.outdone else 0

    def warm_start(self, state: State | None, n: int, any_failed: bool, rng: Generator) -> Candidates | None:
        if self.n_first:
            return None
        wanted = np.clip(FIRST_PER_VARIABLE * len(self.setup.space), *FIRST_SHARES * (self.setup.max_evals or np.inf))
        self.n_first = max(n, int(np.clip(wanted, *FIRST_SAMPLES)))
        designs = self.model.sample(even_preferences(self.n_first, self.model.n_obj), rng)
        centre = np.full((1, len(self.setup.space)), 0.5)
        return Candidates.join(Candidates.of(rng.permutation(designs), self.number), Candidates.of(centre, RANDOM))

    def observe(self, new: Points, state: State) -> None:
        self.n_missed = _missed(self.n_missed, self, new, state)
        self.outdone |= not self.n_observed and (self.n_missed > 0 or self.number not in new.source)
        self.n_observed += len(new)

    def propose(self, state: State, parents: np.ndarray, rng: Generator) -> np.ndarray:
        preferences, offsets = _near_parents(self.model, state.archive.points.U[parents], rng)
        return self.model.sample(preferences, rng) + offsets * (rng.random((len(parents), 1)) < 0.5)


class Steering(TrustRegionSearch):
    """Guides many chains by a Gaussian process of the results so far, and proposes the most promising samples."""

    floor = 0.25

    def __init__(self, setup: Setup, model: ModelAtTask) -> None:
        super().__init__(setup)
        self.model = model
        self.n_missed = 0
        self.known: Points | None = None  # the latest successful evaluations
        self.hyperparameters: dict[int, Hyperparameters] = {}  # by column of the objectives and constraints

    @property
    def active(self) -> bool:
        return 2 < self.n_observed < self.setup.modelled and self.n_missed < PATIENCE

    def observe(self, new: Points, state: State) -> None:
        self.n_observed += len(new)
        if self.active or self.n_observed <= 2:
            self.known = (new if self.known is None else Points.join(self.known, new))[-MAX_ROWS:]
            self.n_missed = _missed(self.n_missed, self, new, state)

    def _fit(self, known: Points) -> GP:
        """Return a model of the objectives, and of the constraints that are nearest to being active."""
        m, G = self.setup.n_obj, known.G.clip(-1e100, 1e100)
        nearest = np.argsort(-G.max(0) / (np.ptp(G, axis=0) + 1e-300), kind="stable")[:MAX_CONSTRAINTS]
        columns = [*range(m), *(m + np.sort(nearest)).tolist()]
        steps = [FIT_STEPS if column in self.hyperparameters else FIRST_FIT_STEPS for column in columns]
        thetas = [self.hyperparameters.setdefault(column, Hyperparameters(known.U.shape[1])) for column in columns]
        return GP.fit(known.U, np.hstack([known.F.clip(-1e100, 1e100), G])[:, columns], thetas, steps)

    def _search(self, state: State, n: int, rng: Generator) -> tuple[Shortlist, list[TrialStep]]:
        assert self.known is not None
        archive, m, space = state.archive, self.setup.n_obj, self.setup.space
        gp, count = self._fit(self.known), max(CHAINS_PER_DESIGN * n, MIN_CHAINS)
        preferences, offsets = _near_parents(self.model, archive.points.U[choose_parents(archive, count, rng)], rng)
        fresh = rng.random(count) < 0.25
        preferences[fresh], offsets[fresh] = random_preferences(fresh.sum(), self.model.n_obj, rng), 0.0
        lengths = SHORTEST_MOVE * (LONGEST_MOVE / SHORTEST_MOVE) ** rng.random((count, 1)) / GUIDED_STEPS

        def guide(U: np.ndarray) -> np.ndarray:
            """Move downhill in all objectives, and then inside the constraints."""
            U = (U + offsets).clip(0, 1)
            means, J = map(np.nan_to_num, gp.linearised(U))
            direction = descent_direction(J[:, :m], np.ones((count, m), bool), U <= 0, U >= 1)[0]
            goal = U - lengths * direction / (np.linalg.norm(direction, axis=1, keepdims=True) + 0.05)
            margins = MARGIN * np.nan_to_num(gp.deviations(U)[:, m:]) if means.shape[1] > m else 0.0
            move = np.nan_to_num(project(goal, U, means[:, m:] + margins, J[:, m:]) - U) * ~space.labelled
            return move * np.minimum(1, LONGEST_MOVE / 2 / (np.linalg.norm(move, axis=1, keepdims=True) + 1e-300))

        U = space.snap(self.model.sample(preferences, rng, guide) + offsets)
        shortlist, front = Shortlist(n, U, gp.mean(U), gp.deviations(U), self.known), NormalizedFront.of(archive)
        shortlist.choose_by_hypervolume(front, archive.front.F[archive.front.violation == 0], front.ref)
        shortlist.choose(row for row in np.argsort(-shortlist.chances, kind="stable").tolist() if shortlist.is_new[row])
        return shortlist, []
