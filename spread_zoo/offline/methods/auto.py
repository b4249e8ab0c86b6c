"""The default method on a large table: search in four ways, then choose designs that hold up if the surrogates err."""

import numpy as np
import torch

from spread_zoo.evaluation.explore import explore
from spread_zoo.kinds.dit import DiTProposer
from spread_zoo.offline.methods.evolution import evolve
from spread_zoo.offline.surrogate import TableSurrogate
from spread_zoo.pareto.archive import Archive
from spread_zoo.pareto.dominance import nondominated
from spread_zoo.pareto.greedy import Greedy, farthest, shrunk
from spread_zoo.pareto.points import Points
from spread_zoo.pareto.scaling import Scale

# By how many standard deviations a search makes the predictions worse, and the steps whose archives join the pool.
SEARCHES = {0.0: (1, 3, 6, 12, 18, 21, 24), 2.0: (3, 6, 12)}
# The share of the members' disagreement that the choice hedges against. Their mean errs far less than they do.
KEPT_SPREAD = 0.3
ARCHIVE = 128  # the least size of each search's archive: more fills the front better, and takes longer
DIFFUSION_STEPS = 30  # of the search with a DiT-MOO: more goes further from the data, where the surrogates err
TRAINING_STEPS = 300  # of that DiT-MOO
STARTS = 256  # of the table's best rows, for that search


def auto(surrogate: TableSurrogate, n: int, rng: np.random.Generator) -> np.ndarray:
    size = max(n, ARCHIVE)
    found = [evolve(surrogate, size, rng), _with_diffusion(surrogate, size, rng)]
    for caution, steps in SEARCHES.items():
        problem = surrogate.problem(caution)
        archives = explore(problem, size, max(steps), surrogate.U[:size], rng, None, surrogate.ref_point)
        found += [archives[step - 1].U for step in steps]
    pool = surrogate.points(np.vstack(found))
    pool = pool[pool.violation == pool.violation.min()]
    pool = pool[nondominated(pool.F)]
    return pool.U[_choose(surrogate, pool, n)]


def _with_diffusion(surrogate: TableSurrogate, n: int, rng: np.random.Generator) -> np.ndarray:
    """The default sampler on the means, with a DiT-MOO trained on the table's better half."""
    good = slice(max(len(surrogate.U) // 2, 10))
    model = DiTProposer.trained_on(surrogate.U[good], surrogate.F[good], TRAINING_STEPS, rng)
    found = explore(surrogate.problem(), n, DIFFUSION_STEPS, surrogate.U[:STARTS], rng, model, surrogate.ref_point)[-1]
    return Archive(found, n, surrogate.ref_point).points.U


def _choose(surrogate: TableSurrogate, pool: Points, n: int) -> list[int]:
    """Greedily, by the hypervolume that a design adds in the eyes of each member of the ensemble."""
    network = surrogate.network
    with torch.no_grad():
        members = network(surrogate.features(torch.from_numpy(surrogate.space.decode(pool.U))))
    samples = shrunk(network.unscaled(members.permute(1, 2, 0).double()).numpy(), KEPT_SPREAD)
    samples = surrogate.objectives.scored(samples)
    scale = Scale.of(pool.F, pool.F)
    ref = np.maximum(scale.ideal + 2 * scale.span, surrogate.F.max(0))
    chosen = Greedy(samples, pool.F[:0], ref if surrogate.ref_point is None else surrogate.ref_point).choose(n)
    return chosen + farthest(pool.U, pool.U[chosen], n - len(chosen))
