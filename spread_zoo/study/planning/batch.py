"""Choosing a batch among candidates, one by one, by the hypervolume that each is expected to add."""

from dataclasses import dataclass

import numpy as np

from spread_zoo.pareto.dominance import nondominated, ranks
from spread_zoo.pareto.ehvi import EHVI
from spread_zoo.pareto.greedy import farthest
from spread_zoo.pareto.neighbours import apart
from spread_zoo.pareto.scaling import Scale
from spread_zoo.study.planning.posterior import Posterior


@dataclass(frozen=True)
class Tuning:
    # A gain counts by the chance that the experiment works. Below `safe`, that chance is raised to a further power,
    # `caution` times the share that was wasted so far: the edge of a failing region always promises the most.
    safe: float = 0.92
    caution: float = 100.0
    fresh: int = 48  # the best candidates, whose gains are worked out anew for each place in the batch
    rounds: int = 3  # of mutating the best candidates, for each place
    mutants: int = 64  # in a round
    parents: int = 6  # that they come from
    refined: int = 16  # places for which that is done
    believed: int = 100  # places whose designs narrow the models' uncertainty
    shortlist: int = 2000  # of a library's rows for their medians, and as many at random
    reference: float = 1.2  # spans from the ideal to the reference point, if none is given: more favours the ends
    likely: float = 0.3  # the least chance of a usable result with which a candidate helps to place that point


TUNING = Tuning()
OPTIMISM = 0.1  # standard deviations from the median to the lower bound, as CDM-PSL's authors have it
CHUNK = 2048  # rows of a library at a time


class Acquisition:
    """The logarithm of the expected hypervolume improvement, times the chance of a usable result.

    Args:
        candidates: In the user's units. They help to set a reference point.
        by_bounds: Whether the gain is that of the lower bounds.
    """

    def __init__(self, posterior: Posterior, candidates: np.ndarray, by_bounds: bool) -> None:
        self.posterior = posterior
        self.by_bounds = by_bounds
        # The results as the models see them: one that was only lucky must not hide its neighbourhood.
        known = posterior.at_medians(posterior.X)[0][: posterior.n_feasible]
        F, feasible, works = posterior.assess(candidates)
        chances = feasible + works
        hoped = np.vstack([known, F[0, chances >= min(np.log(TUNING.likely), np.quantile(chances, 0.9))]])
        ref = posterior.definition.reference
        if ref is None or not (ref > hoped).all(1).any():
            scale = Scale.of(np.vstack([posterior.F, hoped]), hoped[nondominated(hoped)])
            own = scale.ideal + TUNING.reference * scale.span
            ref = own if ref is None else np.maximum(ref, own)
        self.improvement = EHVI(known, ref, hoped.min(0))
        self._believed = 0
        self._caution = TUNING.caution * posterior.wasted
        if len(posterior.pending):
            self.add(posterior.pending)

    def __call__(self, X: np.ndarray) -> np.ndarray:
        F, feasible, works = self.posterior.assess(X)
        samples = F[:1] - OPTIMISM * F[1:].std(0) if self.by_bounds else F[1:]
        risk = self._caution * np.maximum(np.log(TUNING.safe) - works, 0)
        with np.errstate(divide="ignore"):
            return np.log(self.improvement.expected(samples)) + feasible + works - risk

    def add(self, X: np.ndarray) -> None:
        """Count these designs as run, with the results that are predicted for them."""
        if self._believed < TUNING.believed:
            self.posterior.fantasize(X)
            self._believed += 1
        F, feasible, _ = self.posterior.assess(X)
        for point in F[0, feasible > np.log(0.5)]:
            self.improvement.add(point)


def choose(posterior: Posterior, X: np.ndarray, n: int, by_bounds: bool = False, refine: bool = False) -> np.ndarray:
    """Up to n of the candidates X, which are new and allowed. Pending designs count as if they had been chosen first.

    Args:
        by_bounds: The papers' choice, by the hypervolume that the objectives' lower bounds add.
        refine: Whether better designs near the candidates may take their place.
    """
    if not len(X):
        return X
    space, taken = posterior.space, posterior.log.taken
    acquisition = Acquisition(posterior, X, by_bounds)
    gains = acquisition(X)
    chosen: list[int] = []
    while len(chosen) < n:
        # Gains hardly ever grow, so a stale one is an upper bound (Minoux 1978).
        fresh = np.full(len(X), not chosen)
        while not fresh[gains.argmax()] and gains.max() > -np.inf:
            rows = np.argsort(np.where(fresh, np.inf, -gains))[: TUNING.fresh]
            rows = rows[~fresh[rows] & (gains[rows] > -np.inf)]
            gains[rows], fresh[rows] = acquisition(X[rows]), True
        for _ in range(TUNING.rounds * (refine and acquisition.improvement.exact and len(chosen) < TUNING.refined)):
            parents = np.argsort(np.where(fresh, -gains, np.inf))[: TUNING.parents]
            mutants = _mutants(space.encode(X[parents]), posterior.U, posterior.rng)
            new = admitted(posterior, mutants, np.vstack([taken, space.encode(X[chosen])]))
            if len(new):
                X, gains = np.vstack([X, new]), np.concatenate([gains, acquisition(new)])
                fresh = np.concatenate([fresh, np.ones(len(new), bool)])
        if gains.max() == -np.inf:
            break
        chosen.append(int(gains.argmax()))
        gains[np.abs(X - X[chosen[-1]]).max(1) == 0] = -np.inf
        acquisition.add(X[chosen[-1:]])
    if len(chosen) < n:  # where no more is to be gained, the better candidates serve to explore
        F, feasible, works = posterior.assess(X)
        rest = np.lexsort((ranks(F[0]), -np.minimum(feasible + works, np.log(0.5))))[: max(len(X) // 2, 2 * n)]
        Z = posterior.models.inputs
        chosen += rest[farthest(Z(X[rest]), Z(np.vstack([posterior.log.X, X[chosen]])), n - len(chosen))].tolist()
    return X[chosen]


def shortlist(posterior: Posterior, library: np.ndarray, n: int) -> np.ndarray:
    """The rows of a large library that deserve a close look: those whose medians lead the front, and random ones."""
    size = TUNING.shortlist + n
    if len(library) <= 2 * size:
        return library
    known = posterior.F[: max(posterior.n_feasible, 1)]
    known = known[nondominated(known)]
    scale = Scale.of(posterior.F, known)
    lags, violations = [], []
    for start in range(0, len(library), CHUNK):
        F, excess = posterior.at_medians(library[start : start + CHUNK])
        lags.append((scale.linear(F)[:, None] - scale.linear(known)).min(2).max(1))
        violations.append(excess)
    order = np.lexsort((np.concatenate(lags), np.concatenate(violations)))
    return library[np.concatenate([order[:size], posterior.rng.permutation(order[size:])[:size]])]


def admitted(posterior: Posterior, U: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """The new and allowed designs that points of the unit box stand for."""
    region, space = posterior.region, posterior.space
    U = region.project(U)
    return space.decode(apart(U[region.allows(space.decode(U))], taken, len(U)))


def _mutants(parents: np.ndarray, results: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Steps of any size, in some of the variables: at random, or towards one of the best results."""
    n, d = TUNING.mutants, parents.shape[1]
    U = parents[rng.integers(len(parents), size=n)]
    moved = rng.random((n, d)) < rng.choice([1 / d, 0.3, 1.0], (n, 1))
    moved[np.arange(n), rng.integers(d, size=n)] = True
    noise = rng.normal(size=(n, d)) * 10 ** rng.uniform(-2.3, -0.5, (n, 1))
    pull = (results[rng.integers(min(len(results), 10), size=n)] - U) * rng.uniform(-0.3, 1, (n, 1))
    return U + moved * np.where(rng.random((n, 1)) < 0.7, noise, pull)
