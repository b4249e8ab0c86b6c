"""SPREAD's candidates: its Algorithm 4, the guided reverse chain on the GPs' predictions."""

import numpy as np

from spread_zoo.evaluation.explore import reverse_chain
from spread_zoo.kinds.dit import DiTProposer
from spread_zoo.study.methods import elites
from spread_zoo.study.planning.posterior import Posterior

STEPS = 25  # T (appendix C)
RHO_TWO, RHO_MORE = 0.9, 0.01  # by the number of objectives (appendix C)
POINTS = 100  # n, which the paper leaves open: more cover the front better, but are slower
TRAINING_STEPS = 250  # the paper's epochs, each of one batch here


def spread(posterior: Posterior, n: int) -> np.ndarray:
    """Return candidates in the unit box for a batch of n."""
    space, rng = posterior.space, posterior.rng
    U = space.snap(elites.augmented(elites.elites(posterior), rng))
    model = DiTProposer.trained_on(U, posterior.at_medians(space.decode(U))[0], TRAINING_STEPS, rng, as_published=True)
    rho = RHO_TWO if posterior.n_obj == 2 else RHO_MORE
    return reverse_chain(posterior.problem(), max(POINTS, n), STEPS, rng, model, rho).U
