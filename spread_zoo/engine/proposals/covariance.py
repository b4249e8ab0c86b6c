"""Gaussian steps from the archive's members, with one step length and covariance that the whole front adapts.

As in MO-CMA-ES (Igel, Hansen and Roth 2007) the length follows the rate of success. The covariance grows along the
best steps and shrinks along the worst, by a product that keeps it positive definite (Glasmachers et al. 2010).
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from spread_zoo.engine.operator_selection import epsilon_indicator
from spread_zoo.engine.proposals.feedback import ForCoupledVariables, PendingProposals, is_long_black_box
from spread_zoo.engine.source import Setup, State
from spread_zoo.pareto.archive import Archive
from spread_zoo.pareto.points import Points


@dataclass(frozen=True)
class Tuning:
    most_variables: int = 100  # learning a covariance takes evaluations by the square of their number
    wait: int = 20  # evaluations for each variable before it joins in: early on, any step does well
    first_sigma: float = 0.05
    sigma_range: tuple[float, float] = (1e-7, 0.5)  # below it the search has stalled, and begins afresh
    spread: float = 0.5  # of the logarithm of each step's length, since parts of the front differ
    success: float = 0.2  # the share of steps that should get ahead of the front: fewer means longer steps
    generation: int = 12  # the fewest results that an update learns from
    elite: float = 0.25  # the share of them that counts as the best, and as the worst
    rate: float = 3.0  # of learning the covariance: quicker against noisier
    fastest: float = 0.3
    discouragement: float = 0.5  # the weight of the worst steps against the best


TUNING = Tuning()


class SharedCovariance(ForCoupledVariables):
    floor_range = (0.015, 0.15)
    least_batch = 24

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        d = len(setup.space)
        self.suited = d <= TUNING.most_variables and is_long_black_box(setup)
        self.sigma = TUNING.first_sigma
        self.factor = np.eye(d if self.suited else 0)  # times its transpose, the covariance
        self._awaited = PendingProposals(d, d + 1)  # each step's length, and then its standard normal numbers
        self._results = np.empty((0, d + 3))  # each step's violation and lead, and then the above
        self._before: Archive | None = None
        self._seen = 0

    @property
    def active(self) -> bool:
        return self.suited and self._seen >= TUNING.wait * len(self.setup.space)

    def propose(self, state: State, parents: np.ndarray, rng: Generator) -> np.ndarray:
        U = state.archive.points.U[parents]
        Z = rng.standard_normal(U.shape)
        lengths = self.sigma * rng.lognormal(0, TUNING.spread, (len(U), 1))
        U += lengths * (Z @ self.factor.T)
        self._awaited.add(U, np.concatenate([lengths, Z], 1))
        return U

    def observe(self, new: Points, state: State) -> None:
        before, self._before = self._before, state.archive
        self._seen += len(new)
        if before is None or not (own := new.source == self.number).any():
            return
        points = new[own]
        results = np.column_stack([*_standing(points, before), self._awaited.notes_of(points)])
        self._results = np.concatenate([self._results, results])
        if len(self._results) >= TUNING.generation:
            violation, lead, lengths = self._results[:, :3].T
            self._adapt_covariance(self._results[np.lexsort((-lead / lengths, violation)), 3:])
            self._adapt_sigma(float((lead > 0).mean()))
            self._results = self._results[:0]

    def _adapt_sigma(self, success: float) -> None:
        least, most = TUNING.sigma_range
        self.sigma = min(self.sigma * math.exp(success - TUNING.success), most)
        if self.sigma < least:
            self.sigma = TUNING.first_sigma
            self.factor = np.eye(len(self.factor))

    def _adapt_covariance(self, ranked: np.ndarray) -> None:
        """From the steps' standard normal numbers, the best first. The mean variance stays 1."""
        n, d = ranked.shape
        mu = int(TUNING.elite * n)
        directions = ranked * np.sqrt(d / (ranked**2).sum(1))[:, None]
        best, worst = directions[:mu], directions[-mu:]
        gradient = (best.T @ best - TUNING.discouragement * worst.T @ worst) / mu
        gradient.flat[:: d + 1] -= gradient.trace() / d
        change = min(TUNING.rate * mu / ((d + 2) ** 2 + mu), TUNING.fastest) / 2 * gradient
        first_order = self.factor @ change
        factor = self.factor + first_order + first_order @ change / 2  # times exp(change), to second order
        self.factor = factor / math.sqrt((factor**2).sum() / d)


def _standing(points: Points, archive: Archive) -> tuple[np.ndarray, np.ndarray]:
    """Each point's violation, and its lead over the front: positive if no member is at least as good."""
    front = archive.rank == 0
    least = archive.points.violation[front][0]
    if least > 0:
        return np.zeros(len(points)), least - points.violation
    lead = epsilon_indicator(archive.scale.linear(archive.points.F[front]), archive.scale.linear(points.F))
    return points.violation, np.where(points.violation > 0, 0.0, lead)
