"""Pattern moves (Hooke and Jeeves 1961) at the ends of the front. They follow a valley that single steps only cross."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from spread_zoo.engine.proposals.feedback import ForCoupledVariables, is_long_black_box
from spread_zoo.engine.source import Setup, State
from spread_zoo.pareto.archive import Archive
from spread_zoo.pareto.points import Points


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


class Momentum(ForCoupledVariables):
    """Moves each end of the front further along the way that it has come."""

    floor_range = (0.015, 0.04)
    least_batch = 16

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.suited = is_long_black_box(setup)
        self.trail = Trail()

    @property
    def active(self) -> bool:
        return self.trail.ready

    def observe(self, new: Points, state: State) -> None:
        if self.suited:
            self.trail.follow(state.archive)

    def propose(self, state: State, parents: np.ndarray, rng: Generator) -> np.ndarray:
        return self.trail.extend(len(parents), rng)
