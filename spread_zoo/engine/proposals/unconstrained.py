"""A second archive that ignores the constraints. It crosses infeasible ground that stops the first."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from spread_zoo.engine.proposals.feedback import is_long_black_box
from spread_zoo.engine.source import Setup, Source, State
from spread_zoo.engine.variation import choose_parents, mutate, sbx
from spread_zoo.pareto.archive import Archive
from spread_zoo.pareto.points import Points

SIZE = 40
MATED_WITH_THE_ARCHIVE, MUTATED = 0.5, 0.6  # shares of its children
# The share of its steps that stretch its own front, which can lead around what is in the way. Within this range it
# grows by a factor after a step of which enough reached that front, and shrinks by it otherwise.
EXTENDING, EXTENDING_FACTOR, ENOUGH = (0.04, 0.4), 2.0, 0.08


@dataclass(frozen=True)
class Tuning:
    fewest: int = 4  # steps that make a trail
    remembered: int = 30  # steps
    averaged: int = 5  # members that mark an end: more cancels more of their scatter, and lags more
    decades: tuple[float, float] = (-0.7, 0.6)  # of the move, as a multiple of the way that the end has come
    across: float = 0.3  # the share of moves that lead away from another end, and not from an earlier place


TUNING = Tuning()


class Trail:
    """Where each objective's end of an archive has been."""

    def __init__(self) -> None:
        self._places: list[np.ndarray] = []  # (m, d) for each step
        self._ends = np.empty((0, 0, 0))  # (m, averaged, d) the members at each end

    @property
    def ready(self) -> bool:
        return len(self._places) >= TUNING.fewest

    def follow(self, archive: Archive) -> None:
        points = archive.points
        self._ends = points.U[np.array([np.lexsort((f, archive.rank))[: TUNING.averaged] for f in points.F.T])]
        self._places = [*self._places, self._ends.mean(1)][-TUNING.remembered :]

    def extend(self, n: int, rng: Generator) -> np.ndarray:
        """n designs beyond the ends."""
        places = np.array(self._places)
        m, members, _ = self._ends.shape
        end = rng.integers(m, size=n)
        earlier = places[rng.integers(len(places) - 1, size=n), end]
        other = places[-1, (end + rng.integers(1, max(m, 2), size=n)) % m]
        way = places[-1, end] - np.where(rng.random((n, 1)) < TUNING.across, other, earlier)
        return self._ends[end, rng.integers(members, size=n)] + 10 ** rng.uniform(*TUNING.decades, (n, 1)) * way


class UnconstrainedArchive(Source):
    floor = 0.2
    archive: Archive | None = None  # None until a constraint is first broken

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.trail = Trail()
        self.extending = EXTENDING[1]
        self._extended = False  # in the last step

    @property
    def active(self) -> bool:
        return self.archive is not None

    def observe(self, new: Points, state: State) -> None:
        if self.setup.settings.variation and (self.active or new.violation.any()):
            pool = Points.join(self.archive.points, new) if self.archive else new
            self.archive = Archive(pool, SIZE, constrained=False, crowding=True)
            if is_long_black_box(self.setup):
                self.trail.follow(self.archive)
            if self._extended:
                self._adapt_extending(new.number[new.source == self.number], self.archive)

    def _adapt_extending(self, children: np.ndarray, archive: Archive) -> None:
        reached = np.isin(children, archive.points.number[archive.rank == 0]).sum()
        factor = EXTENDING_FACTOR if reached > ENOUGH * len(children) else 1 / EXTENDING_FACTOR
        self.extending = min(max(factor * self.extending, EXTENDING[0]), EXTENDING[1])
        self._extended = False

    def propose(self, state: State, parents: np.ndarray, rng: Generator) -> np.ndarray:
        assert self.archive is not None
        self._extended = self.trail.ready and rng.random() < self.extending
        if self._extended:
            return self.trail.extend(len(parents), rng)
        first = self.archive.points.U[choose_parents(self.archive, len(parents), rng)]
        across = rng.random((len(parents), 1)) < MATED_WITH_THE_ARCHIVE
        second = np.where(across, state.archive.points.U[parents], rng.permutation(first))
        return mutate(sbx(first, second, rng), rng, rng.random(len(first)) < MUTATED)
