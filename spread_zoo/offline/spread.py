"""SPREAD offline: the sampler on the surrogates, with a DiT-MOO trained on the table."""

import numpy as np

from spread_zoo.evaluation.explore import explore
from spread_zoo.offline.landscape import Landscape
from spread_zoo.pareto.archive import Archive
from spread_zoo.sampling.diffusion import Diffusion

STEPS = 30  # of the sampler: more goes further from the data, where the surrogates err
TRAINING_STEPS = 300
STARTS = 256  # of the table's best rows


def spread(landscape: Landscape, n: int, rng: np.random.Generator) -> np.ndarray:
    good = slice(max(len(landscape.U) // 2, 10))
    model = Diffusion.fitted(landscape.U[good], landscape.F[good], TRAINING_STEPS, rng)
    found = explore(landscape.problem(), n, STEPS, landscape.U[:STARTS], rng, model, landscape.ref_point)[-1]
    return Archive(found, n, landscape.ref_point).points.U
