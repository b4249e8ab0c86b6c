"""Offline SPREAD (section 4.1 of the paper): Algorithm 2 on the table's rows, then Algorithm 1 on the surrogates."""

import numpy as np
import torch

from spread_zoo.evaluation.explore import reverse_chain
from spread_zoo.kinds.dit import DiTProposer
from spread_zoo.offline.surrogate import TableSurrogate
from spread_zoo.pareto.archive import Archive

STEPS = 40  # T, the length of the reverse chain; the paper's 1,000 steps take minutes on a CPU
TRAINING_STEPS = 300  # of the DiT-MOO
# Standard deviations by which predictions are made worse. The chain visits the corners of the box, and without this
# penalty one overrated corner can dominate every other design.
CAUTION = 2.0


def spread(surrogate: TableSurrogate, n: int, rng: np.random.Generator) -> np.ndarray:
    with torch.no_grad():
        F = surrogate.values(surrogate.designs(surrogate.U), CAUTION).numpy()
    model = DiTProposer.trained_on(surrogate.U, F, TRAINING_STEPS, rng, as_published=True)
    # The chain is not steered by constraints, and random points may never meet those that projection cannot repair.
    constrained = surrogate.max_risk is not None or surrogate.region.n_predicted
    found = reverse_chain(
        surrogate.problem(CAUTION), n, STEPS, rng, model, start=surrogate.U[:n] if constrained else None
    )
    return Archive(found, n, crowding=True).front.U
