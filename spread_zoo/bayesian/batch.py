"""Choosing a batch among candidates, by the hypervolume that each adds."""

import numpy as np

from spread_zoo.bayesian.posterior import Posterior
from spread_zoo.pareto.dominance import nondominated, ranks
from spread_zoo.pareto.greedy import Greedy, farthest, shrunk
from spread_zoo.pareto.neighbours import apart
from spread_zoo.pareto.scaling import reference_behind

# The share of the objectives' uncertainty that counts. All of it spends a small budget on long shots, and none of it
# leaves parts of a broken front unfound.
KEPT_SPREAD = 0.25


def choose(posterior: Posterior, candidates: np.ndarray, n: int, n_samples: int = 1) -> np.ndarray:
    """Up to n candidates. Pending designs count as if they had been chosen first.

    With one posterior sample the gain is that of the means. With more it is the expected gain, and since the draws are
    joint, a candidate adds little beside a similar one.
    """
    region, log = posterior.region, posterior.log
    U = region.project(candidates)
    U = apart(U[region.allows(posterior.space.decode(U))], log.taken, len(U))
    if not len(U):
        return U
    F, excess = posterior.samples(np.vstack([U, posterior.pending]), n_samples)
    F = shrunk(F, KEPT_SPREAD)
    # The results as the models see them: one that was only lucky must not hide its neighbourhood.
    known = posterior.mean(posterior.U[: len(log.feasible)]) if len(log.feasible) else F[0, :0]
    known = known[nondominated(known)]
    means = F.mean(0)[: len(U)]
    everything = np.vstack([known, means])
    ref = posterior.definition.reference
    if ref is None or not (ref > everything).all(1).any():
        own = reference_behind(np.vstack([posterior.F, means]), everything[nondominated(everything)])
        ref = own if ref is None else np.maximum(ref, own)
    greedy = Greedy(np.where(excess[..., None] > 0, np.inf, F), known, ref)
    for row in range(len(U), F.shape[1]):
        greedy.add(row)
    chosen = [row for row in greedy.choose(n) if row < len(U)]
    # Where no more is to be gained, the better candidates serve to explore.
    rest = np.lexsort((ranks(means), excess.mean(0)[: len(U)]))[: max(len(U) // 2, n)]
    chosen += rest[farthest(U[rest], np.vstack([log.taken, U[chosen]]), n - len(chosen))].tolist()
    return U[chosen]
