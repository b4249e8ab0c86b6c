"""The parts of a trust-region search that do not depend on its surrogate.

In each step, a search fits its surrogate, solves a few trial steps on it, adds cheap blends of the front's members,
and chooses a batch from them all. `TrustRegions` does so on local Gaussian processes, and the `variants` checkpoint on
a model of stored runs.
"""

import warnings
from abc import abstractmethod
from collections.abc import Iterable

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

from spread_zoo.engine.source import Setup, Source, State
from spread_zoo.engine.trust_region.front import NormalizedFront
from spread_zoo.engine.trust_region.regions import TrialStep
from spread_zoo.engine.variation import mutate
from spread_zoo.pareto.greedy import Greedy
from spread_zoo.pareto.points import Points
from spread_zoo.surrogates.linear import squared_distances

OPTIMISM = 0.2  # candidates are ranked by their mean less this many standard deviations


class Shortlist:
    """The designs from which a batch of n is chosen, with the surrogate's means and standard deviations for them."""

    def __init__(self, n: int, U: np.ndarray, means: np.ndarray, deviations: np.ndarray, known: Points) -> None:
        m = known.F.shape[1]
        self.n, self.U, self.F = n, U, means[:, :m]
        self.optimistic = np.nan_to_num(self.F - OPTIMISM * deviations[:, :m], nan=np.inf)
        self.is_new = squared_distances(U, known.U).min(1) > 1e-12
        # The probability of meeting all constraints, if the errors are normal and independent; 0 for a repeat.
        self.chances = np.nan_to_num(ndtr(-means[:, m:] / (deviations[:, m:] + 1e-300)).prod(1)) * self.is_new
        self.chosen: list[int] = []

    def choose(self, rows: Iterable[int]) -> None:
        """Add these rows to the batch in order, until it is full."""
        self.chosen += [row for row in rows if row not in self.chosen][: self.n - len(self.chosen)]
        self.chances[self.chosen] = 0

    def choose_by_hypervolume(self, front: NormalizedFront, covered: np.ndarray, ref: np.ndarray) -> None:
        """Add the rows that promise to add most hypervolume to the objective values `covered` and to the batch."""
        covered = front.scaled(np.vstack([covered, self.optimistic[self.chosen]]))
        greedy = Greedy(front.scaled(self.optimistic)[None], covered, ref)
        self.choose(greedy.choose(self.n - len(self.chosen), self.chances))


class TrustRegionSearch(Source):
    """A source that searches a surrogate in trust regions. A subclass defines `_search`."""

    exact = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.n_observed = 0
        self.pending: list[TrialStep] = []  # the trials that wait for their results

    @abstractmethod
    def _search(self, state: State, n: int, rng: Generator) -> tuple[Shortlist, list[TrialStep]]:
        """Return a shortlist with up to n designs chosen, and the trials that its first designs came from."""

    def propose(self, state: State, parents: np.ndarray, rng: Generator) -> np.ndarray:
        """Return the chosen designs. Mutated parents make up for any that are missing, or for a failed fit."""
        # Values of any size reach the surrogate, and SLSQP warns when a rounding error takes it past a bound.
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            try:
                shortlist, trials = self._search(state, len(parents), rng)
            except np.linalg.LinAlgError:
                return mutate(state.archive.points.U[parents], rng)
            for row in (row for row in shortlist.chosen if row < len(trials)):
                trial = trials[row]
                trial.design, trial.predicted = shortlist.U[row], float(trial.goal(shortlist.F[row]))
                self.pending.append(trial)
        U = shortlist.U[shortlist.chosen]
        if len(U) < len(parents):
            U = np.vstack([U, mutate(state.archive.points.U[parents[len(U) :]], rng)])
        return U
