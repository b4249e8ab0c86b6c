"""Mutation by step lengths that have worked before.

A leap is a long move in one variable that dominates its parent. Where local optima are evenly spaced, a leap to the
next one is rare by chance, but the same length works again and again.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from spread_zoo.engine.source import Setup, Source, State
from spread_zoo.pareto.points import Points
from spread_zoo.surrogates.linear import squared_distances


@dataclass(frozen=True)
class Tuning:
    shortest: float = 0.02  # the shortest move that counts as a leap
    along_one_axis: float = 0.98  # the least part of a leap's squared length that lies in one variable
    remembered: int = 16  # the number of recent leaps that are kept
    agreeing: int = 3  # a length is repeated once this many leaps agree on it
    agreement: float = 0.02  # how far their lengths may differ, as a share
    same_variable: float = 0.3  # the chance that a leap is repeated where it worked, and not in any variable
    blur: float = 0.005  # the relative noise on a repeated length, which lets the length improve
    patience: float = 100  # it pauses after this many evaluations for each variable without a leap
    examined: int = 64  # the most new members that a step looks at, which bounds its cost


TUNING = Tuning()


class AdaptiveMutation(Source):
    """Records the leaps of all sources, and repeats the lengths that several of them share."""

    floor = 0.02
    least_batch = 10

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.variables = np.empty(0, int)
        self.lengths = np.empty(0)
        self.recurring = np.empty(0, int)  # which of these have a length that others agree with
        self._idle = 0  # evaluations since the last leap
        self._before: Points | None = None  # the archive that the next points are made from

    @property
    def active(self) -> bool:
        return len(self.recurring) > 0 and self._idle < TUNING.patience * len(self.setup.space)

    def observe(self, new: Points, state: State) -> None:
        if not self.setup.settings.variation or self.setup.differentiable:
            return
        before, members = self._before, state.archive.points
        self._before = members
        self._idle += len(new)
        fresh = np.flatnonzero(members.number >= new.number.min())[: TUNING.examined]
        if before is None or not len(fresh):
            return
        parents = squared_distances(members.U[fresh], before.U).argmin(1)
        moves = np.abs(members.U[fresh] - before.U[parents])
        lengths = moves.max(1)
        leapt = (lengths > TUNING.shortest) & (lengths**2 > TUNING.along_one_axis * (moves**2).sum(1))
        if not leapt.any():
            return
        leapt &= (members.F[fresh] <= before.F[parents]).all(1)
        variables = moves.argmax(1)
        landed = members.U[fresh, variables]
        leapt &= (landed > 0) & (landed < 1)  # a move that a bound cut short says nothing about basins
        if leapt.any():
            self._idle = 0
        self.variables = np.append(self.variables, variables[leapt])[-TUNING.remembered :]
        self.lengths = np.append(self.lengths, lengths[leapt])[-TUNING.remembered :]
        agree = np.abs(self.lengths / self.lengths[:, None] - 1) < TUNING.agreement
        self.recurring = np.flatnonzero(agree.sum(1) >= TUNING.agreeing)

    def propose(self, state: State, parents: np.ndarray, rng: Generator) -> np.ndarray:
        U = state.archive.points.U[parents]
        n, d = U.shape
        chosen = self.recurring[rng.integers(len(self.recurring), size=n)]
        variables = np.where(rng.random(n) < TUNING.same_variable, self.variables[chosen], rng.integers(d, size=n))
        moves = np.sign(rng.random(n) - 0.5) * self.lengths[chosen] * rng.normal(1, TUNING.blur, n)
        start = U[np.arange(n), variables]
        U[np.arange(n), variables] = np.where(np.abs(start + moves - 0.5) < 0.5, start + moves, start - moves)
        return U
