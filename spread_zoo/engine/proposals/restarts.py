"""Once the front has stalled, searches that begin afresh. Free of the archive, they may find another basin."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from spread_zoo.engine.proposals.cma import CMA
from spread_zoo.engine.proposals.feedback import PendingProposals, is_long_black_box
from spread_zoo.engine.source import Setup, Source, State
from spread_zoo.pareto.archive import Archive
from spread_zoo.pareto.points import Points


@dataclass(frozen=True)
class Tuning:
    most_variables: int = 40  # with more, a search from nothing takes longer than most runs last
    patience: int = 5  # steps over which progress is measured
    stalled: float = 0.01  # progress, in spans of the front, that is too little
    generation: int = 8  # the fewest results that a search learns from
    per_search: int = 12  # designs of a step: fewer allow more searches side by side
    most_searches: int = 3
    margin: float = 0.2  # how far from the bounds a search starts
    first_sigma: float = 0.15
    converged: float = 3e-3  # the reach at which a search ends: the other sources polish what it found
    longest: int = 12  # generations for each variable, after which it ends in any case
    unanswered: int = 300  # designs with no generation made of them, as where all fail or repeat, that end it too
    other_objectives: float = 0.02  # their weight in a search for one objective's end of the front
    long_run: int = 200  # steps: a shorter run has time for too few searches to repay them
    shortest: int = 40  # steps: with fewer left, a search could not get far, and none begins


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
    """CMA-ES from random designs, on each objective in turn and then on their sum."""

    floor = 0.1
    least_batch = 24

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.suited = len(setup.space) <= TUNING.most_variables and is_long_black_box(setup)
        self.searches: list[_Search] = []
        self.begun = 0
        self._wanted = False  # whether another search should begin
        self._awaited = PendingProposals(len(setup.space), 1)  # the serial number of each design's search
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
            serials = self._awaited.notes_of(points)[:, 0]
            for search in self.searches:
                search.learn(points[serials == search.serial])
        self.searches = [search for search in self.searches if not search.ended]

    def _has_time(self) -> bool:
        if self.setup.max_evals is None:
            return self._steps >= TUNING.long_run
        steps = self._steps * self.setup.max_evals / self._seen
        return steps >= max(TUNING.long_run, self._steps + TUNING.shortest)

    def _stalled(self, archive: Archive) -> bool:
        """Whether the best of each objective, and of their sum, are about where they were some steps ago."""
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
        serials = np.empty((n, 1))
        for place, search in enumerate(self.searches[:room]):
            rows = slice(place, n, min(room, len(self.searches)))
            U[rows] = search.strategy.ask(len(U[rows]), rng)
            serials[rows] = search.serial
            search.asked += len(U[rows])
        self._awaited.add(U, serials)
        return U

    def _begin(self, archive: Archive, rng: Generator) -> _Search:
        m = self.setup.n_obj
        aims = np.vstack([np.eye(m) + TUNING.other_objectives, np.ones(m)])
        weights = aims[self.begun % len(aims)] / archive.scale.span
        self.begun += 1
        mean = rng.uniform(TUNING.margin, 1 - TUNING.margin, len(self.setup.space))
        return _Search(self.begun, weights, CMA(mean, TUNING.first_sigma))
