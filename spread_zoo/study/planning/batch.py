"""Choose a batch among candidates, one design at a time, by expected hypervolume improvement (EHVI)."""

import numpy as np

from spread_zoo.pareto.dominance import nondominated, ranks
from spread_zoo.pareto.greedy import EHVI, LazyGains, farthest
from spread_zoo.pareto.neighbours import deduplicate
from spread_zoo.pareto.scaling import Scale, reference_behind
from spread_zoo.study.planning.posterior import Posterior

# A gain is multiplied by the probability that the experiment works. Below SAFE, that probability is raised to a further
# power, CAUTION times the share of wasted experiments, because the edge of a failing region always promises the most.
SAFE, CAUTION = 0.92, 100.0
REFERENCE = 1.2  # the default reference point, in spans from the ideal point: more favours the front's ends
LIKELY = 0.3  # candidates help to place that point if a usable result is at least this probable
OPTIMISM = 0.1  # standard deviations from the median to the lower confidence bound, as in CDM-PSL's code
RECOMPUTED = 48  # stale gains that are recomputed at once
MAX_FANTASIES = 100  # only the first designs of a batch narrow the models' uncertainty
# Each of the first REFINED designs gets GENERATIONS rounds of MUTANTS mutants of the PARENTS best candidates.
REFINED, GENERATIONS, MUTANTS, PARENTS = 16, 8, 64, 6
SHORTLIST = 2000  # rows of a large library that are chosen by their medians; as many more are chosen at random
CHUNK = 2048  # rows of a library that are predicted at once


class LogEHVI:
    """The acquisition function: the logarithm of EHVI times the probability of a usable result.

    Args:
        candidates: Designs in the user's units, which help to set a reference point.
        by_bounds: Use the improvement of the lower confidence bounds in place of the expected one.
    """

    def __init__(self, posterior: Posterior, candidates: np.ndarray, by_bounds: bool) -> None:
        self.posterior = posterior
        self.by_bounds = by_bounds
        # Use predictions in place of the results, so that a lucky measurement does not hide its neighbourhood.
        known = posterior.at_medians(posterior.X)[0][: posterior.n_feasible]
        F, feasible, works = posterior.assess(candidates)
        usable = feasible + works
        likely = np.vstack([known, F[0, usable >= min(np.log(LIKELY), np.quantile(usable, 0.9))]])
        ref = posterior.definition.reference
        if ref is not None:
            ref = reference_behind(np.vstack([posterior.F, likely]), likely[nondominated(likely)], ref)
        if ref is None or not (ref > likely).all(1).any():
            scale = Scale.of(np.vstack([posterior.F, likely]), likely[nondominated(likely)])
            default = scale.ideal + REFERENCE * scale.span
            ref = default if ref is None else np.maximum(ref, default)
        self.ehvi = EHVI(known, ref, likely.min(0))
        self._fantasies = 0
        if len(posterior.pending):
            self.add(posterior.pending)

    def __call__(self, X: np.ndarray) -> np.ndarray:
        F, feasible, works = self.posterior.assess(X)
        samples = F[:1] - OPTIMISM * F[1:].std(0) if self.by_bounds else F[1:]
        risk = CAUTION * self.posterior.wasted * np.maximum(np.log(SAFE) - works, 0)
        with np.errstate(divide="ignore"):
            return np.log(self.ehvi.expected(samples)) + feasible + works - risk

    def add(self, X: np.ndarray) -> None:
        """Treat these designs as evaluated, with their predicted results."""
        if self._fantasies < MAX_FANTASIES:
            self.posterior.fantasize(X)
            self._fantasies += 1
        F, feasible, _ = self.posterior.assess(X)
        for point in F[0, feasible > np.log(0.5)]:
            self.ehvi.add(point)


def choose(posterior: Posterior, X: np.ndarray, n: int, by_bounds: bool, refine: bool) -> np.ndarray:
    """Return up to n of the new and allowed candidates X. Pending designs count as already chosen.

    Args:
        by_bounds: Choose as the papers do, by the hypervolume that the lower confidence bounds add.
        refine: Mutate the best candidates, and let better mutants take their place.
    """
    if not len(X):
        return X
    space, taken = posterior.space, posterior.log.taken
    acquisition = LogEHVI(posterior, X, by_bounds)
    gains = LazyGains(lambda rows: acquisition(X[rows]), len(X), -np.inf, RECOMPUTED)
    chosen: list[int] = []
    while len(chosen) < n:
        best = gains.best()
        for _ in range(GENERATIONS if refine and acquisition.ehvi.exact and len(chosen) < REFINED else 0):
            parents = np.argsort(np.where(gains.fresh, -gains.values, np.inf))[:PARENTS]
            mutants = _mutants(space.encode(X[parents]), posterior.U, posterior.rng)
            new = new_designs(posterior, mutants, np.vstack([taken, space.encode(X[chosen])]))
            if len(new):
                X = np.vstack([X, new])
                gains.extend(len(new))
                best = gains.best()
        if best is None:
            break
        chosen.append(best)
        gains.remove((X[best] == X).all(1))
        acquisition.add(X[[best]])
    if len(chosen) < n:  # nothing more is to be gained, so explore with the better half of the candidates
        F, feasible, works = posterior.assess(X)
        rest = np.lexsort((ranks(F[0]), -np.minimum(feasible + works, np.log(0.5))))[: max(len(X) // 2, 2 * n)]
        Z = posterior.models.inputs
        chosen += rest[farthest(Z(X[rest]), Z(np.vstack([posterior.log.X, X[chosen]])), n - len(chosen))].tolist()
    return X[chosen]


def shortlist(posterior: Posterior, library: np.ndarray, n: int) -> np.ndarray:
    """Return the candidates from a large library: the rows whose medians lead the front most, and random ones."""
    size = SHORTLIST + n
    if len(library) <= 2 * size:
        return library
    front = posterior.F[: max(posterior.n_feasible, 1)]
    front = front[nondominated(front)]
    scale = Scale.of(posterior.F, front)
    distances_behind, violations = [], []
    for start in range(0, len(library), CHUNK):
        F, violation = posterior.at_medians(library[start : start + CHUNK])
        distances_behind.append((scale.linear(F)[:, None] - scale.linear(front)).min(2).max(1))
        violations.append(violation)
    order = np.lexsort((np.concatenate(distances_behind), np.concatenate(violations)))
    return library[np.concatenate([order[:size], posterior.rng.permutation(order[size:])[:size]])]


def new_designs(posterior: Posterior, U: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """Project points of the unit box onto the constraints, and return the new and allowed ones in the user's units."""
    region, space = posterior.region, posterior.space
    U = region.project(U)
    return space.decode(deduplicate(U[region.allows(space.decode(U))], taken))


def _mutants(parents: np.ndarray, results: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Move some variables of the parents by steps of many sizes, at random or towards one of the best results."""
    n, d = MUTANTS, parents.shape[1]
    U = parents[rng.integers(len(parents), size=n)]
    moved = rng.random((n, d)) < rng.choice([1 / d, 0.3, 1.0], (n, 1))
    moved[np.arange(n), rng.integers(d, size=n)] = True
    noise = rng.normal(size=(n, d)) * 10 ** rng.uniform(-2.3, -0.5, (n, 1))
    pull = (results[rng.integers(min(len(results), 10), size=n)] - U) * rng.uniform(-0.3, 1, (n, 1))
    return U + moved * np.where(rng.random((n, 1)) < 0.7, noise, pull)
