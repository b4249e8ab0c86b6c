"""Restarts: when the front has stalled, run CMA-ES from random designs, which may find a better basin."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from spread_zoo.engine.proposals.cma import CMA
from spread_zoo.engine.source import Setup, Source, State
from spread_zoo.pareto.archive import Archive
from spread_zoo.pareto.points import Points
from spread_zoo.surrogates.linear import squared_distances


@dataclass(frozen=True)
class Tuning:
    most_variables: int = 40  # with more, a new search takes longer than most runs last
    patience: int = 5  # steps over which progress is measured
    stalled: float = 0.01  # less progress than this, in spans of the front, counts as a stall
    generation: int = 8  # the fewest results that a search learns from
    per_search: int = 12  # designs in a step for each search that runs
    most_searches: int = 3
    margin: float = 0.2  # how far from the bounds a search starts
    first_sigma: float = 0.15
    converged: float = 3e-3  # a search ends at this standard deviation, and other sources refine its result
    longest: int = 12  # generations for each variable, after which it ends in any case
    unanswered: int = 300  # it also ends after this many designs without a generation, as when all fail
    other_objectives: float = 0.02  # their weight in a search for one objective's end of the front
    remembered: int = 256  # the number of its proposals that it can still recognise
    long_run: int = 200  # in a run of fewer steps, restarts do not pay
    shortest: int = 40  # no search begins when fewer steps than this are left


TUNING = Tuning()


@dataclass
class _Search:
    serial: int
    weights: np.ndarray
    strategy: CMA
    results: Points | None = None  # since its last generation
    asked: int = 0  # likewise

    def learn(self, points: Points) -> None:
        results = points if self.results is None else Points.join(self.results, points)
        self.results = results
        if len(results) >= TUNING.generation:
            self.strategy.tell(results.U[np.lexsort((results.F.clip(-1e100, 1e100) @ self.weights, results.violation))])
            self.results = None
            self.asked = 0

    @property
    def ended(self) -> bool:
        strategy = self.strategy
        too_long = strategy.generation > TUNING.longest * len(strategy.mean)
        return strategy.reach < TUNING.converged or too_long or self.asked > TUNING.unanswered


class Restarts(Source):
    """Runs CMA-ES on each objective in turn, and then on their sum."""

    floor = 0.1
    least_batch = 24

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.suited = len(setup.space) <= TUNING.most_variables and setup.is_long_black_box and setup.settings.variation
        self.searches: list[_Search] = []
        self.begun = 0
        self._wanted = False  # whether another search should begin
        self._proposed = np.empty((0, len(setup.space)))  # its latest designs, whose results may come steps later
        self._serials = np.empty(0)  # of the search that made each
        self._earlier: np.ndarray | None = None  # the front's objectives when progress was last measured
        self._steps = 0
        self._seen = 0

    @property
    def active(self) -> bool:
        return self._wanted or bool(self.searches)

    def observe(self, new: Points, state: State) -> None:
        if not self.suited:
            return
        self._seen += len(new)
        self._steps += 1
        if self._steps % TUNING.patience == 0:
            self._wanted = self._has_time() and self._stalled(state.archive)
        if (own := new.source == self.number).any():
            points = new[own]
            origin = self._proposed[-1]  # centring keeps the small distances of a late search from rounding away
            # Admission may have rounded or projected a design, so take the nearest one that was proposed.
            serials = self._serials[squared_distances(points.U - origin, self._proposed - origin).argmin(1)]
            for search in self.searches:
                search.learn(points[serials == search.serial])
        self.searches = [search for search in self.searches if not search.ended]

    def _has_time(self) -> bool:
        if self.setup.max_evals is None:
            return self._steps >= TUNING.long_run
        steps = self._steps * self.setup.max_evals / self._seen
        return steps >= max(TUNING.long_run, self._steps + TUNING.shortest)

    def _stalled(self, archive: Archive) -> bool:
        """Return whether the best value of each objective, and of their sum, is unchanged since the last check."""
        F = archive.points.F[archive.rank == 0]
        earlier, self._earlier = self._earlier, F
        if earlier is None:
            return False
        old, new = archive.scale.linear(earlier), archive.scale.linear(F)
        progress = np.append(old.min(0) - new.min(0), old.mean(1).min() - new.mean(1).min())
        return bool(np.abs(progress).max() < TUNING.stalled)

    def propose(self, state: State, parents: np.ndarray, rng: Generator) -> np.ndarray:
        n = len(parents)
        room = min(max(n // TUNING.per_search, 1), TUNING.most_searches)
        while self._wanted and len(self.searches) < room:
            self.searches.append(self._begin(state.archive, rng))
        U = np.empty((n, len(self.setup.space)))
        serials = np.empty(n)
        for place, search in enumerate(self.searches[:room]):
            rows = slice(place, n, min(room, len(self.searches)))
            U[rows] = search.strategy.ask(len(U[rows]), rng)
            serials[rows] = search.serial
            search.asked += len(U[rows])
        most = max(TUNING.remembered, n)
        self._proposed = np.concatenate([self._proposed, U.clip(0, 1)])[-most:]
        self._serials = np.concatenate([self._serials, serials])[-most:]
        return U

    def _begin(self, archive: Archive, rng: Generator) -> _Search:
        m = self.setup.n_obj
        aims = np.vstack([np.eye(m) + TUNING.other_objectives, np.ones(m)])
        weights = aims[self.begun % len(aims)] / archive.scale.span
        self.begun += 1
        mean = rng.uniform(TUNING.margin, 1 - TUNING.margin, len(self.setup.space))
        return _Search(self.begun, weights, CMA(mean, TUNING.first_sigma))
