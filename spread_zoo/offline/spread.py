"""SPREAD offline: the sampler on the surrogates, with a DiT-MOO trained on the table."""

import numpy as np

from spread_zoo.evaluation.explore import explore
from spread_zoo.offline.surrogate import TableSurrogate
from spread_zoo.pareto.archive import Archive
from spread_zoo.sampling.diffusion import Diffusion

STEPS = 30  # of the sampler: more goes further from the data, where the surrogates err
TRAINING_STEPS = 300
STARTS = 256  # of the table's best rows


def spread(surrogate: TableSurrogate, n: int, rng: np.random.Generator) -> np.ndarray:
    good = slice(max(len(surrogate.U) // 2, 10))
    model = Diffusion.fitted(surrogate.U[good], surrogate.F[good], TRAINING_STEPS, rng)
    found = explore(surrogate.problem(), n, STEPS, surrogate.U[:STARTS], rng, model, surrogate.ref_point)[-1]
    return Archive(found, n, surrogate.ref_point).points.U
