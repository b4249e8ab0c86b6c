"""The default method. On a large table it pools four searches, and chooses designs that are robust to model error."""

import numpy as np
import torch

from spread_zoo.evaluation.explore import explore
from spread_zoo.kinds.dit import DiTProposer
from spread_zoo.offline.methods.domoo import evolve
from spread_zoo.offline.methods.risk_tiers import search_in_tiers
from spread_zoo.offline.surrogate import TableSurrogate
from spread_zoo.pareto.archive import Archive
from spread_zoo.pareto.dominance import nondominated
from spread_zoo.pareto.greedy import Greedy, farthest, shrunk
from spread_zoo.pareto.points import Points
from spread_zoo.pareto.scaling import Scale

# For each search, the standard deviations by which predictions are made worse, and the steps whose archives are pooled.
SEARCHES = {0.0: (1, 3, 6, 12, 18, 21, 24), 2.0: (3, 6, 12)}
HEDGED_SPREAD = 0.3  # the share of the members' disagreement that the choice hedges against; their mean errs far less
ARCHIVE = 128  # the smallest archive of a search: a larger one fills the front better, and takes longer
DIFFUSION_STEPS = 30  # of the search with a DiT-MOO: more steps go further from the data, where the surrogates err
TRAINING_STEPS = 300  # of that DiT-MOO
STARTS = 256  # the number of the table's best rows from which that search starts


def auto(surrogate: TableSurrogate, n: int, rng: np.random.Generator) -> np.ndarray:
    if surrogate.is_small:
        return search_in_tiers(surrogate, n, rng)
    size = max(n, ARCHIVE)
    found = [evolve(surrogate, size, rng), _search_with_diffusion(surrogate, size, rng)]
    for caution, steps in SEARCHES.items():
        problem = surrogate.problem(caution)
        archives = explore(problem, size, max(steps), surrogate.U[:size], rng, None, surrogate.ref_point)
        found += [archives[step - 1].U for step in steps]
    pool = surrogate.points(np.vstack(found))
    pool = pool[nondominated(pool.F)]
    return pool.U[_choose(surrogate, pool, n)]


def _search_with_diffusion(surrogate: TableSurrogate, n: int, rng: np.random.Generator) -> np.ndarray:
    """Run the default sampler on the predicted means, with a DiT-MOO trained on the better half of the table."""
    good = slice(max(len(surrogate.U) // 2, 10))
    model = DiTProposer.trained_on(surrogate.U[good], surrogate.F[good], TRAINING_STEPS, rng)
    found = explore(surrogate.problem(), n, DIFFUSION_STEPS, surrogate.U[:STARTS], rng, model, surrogate.ref_point)[-1]
    return Archive(found, n, surrogate.ref_point).points.U


def _choose(surrogate: TableSurrogate, pool: Points, n: int) -> list[int]:
    """Choose greedily by hypervolume improvement, summed over the predictions of the ensemble's members."""
    network = surrogate.network
    with torch.no_grad():
        members = network(surrogate.features(surrogate.designs(pool.U)))
    samples = shrunk(network.unscaled(members.permute(1, 2, 0).double()).numpy(), HEDGED_SPREAD)
    samples = surrogate.objectives.scored(samples)
    scale = Scale.of(pool.F, pool.F)
    ref = np.maximum(scale.ideal + 2 * scale.span, surrogate.F.max(0))
    chosen = Greedy(samples, pool.F[:0], ref if surrogate.ref_point is None else surrogate.ref_point).choose(n)
    return chosen + farthest(pool.U, pool.U[chosen], n - len(chosen))
