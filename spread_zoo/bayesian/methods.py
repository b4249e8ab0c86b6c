"""A round of each method: where its candidates come from, and how they are chosen."""

from contextlib import suppress

import numpy as np
import safetensors.torch
import torch
from safetensors import SafetensorError

from spread_zoo.bayesian import elites
from spread_zoo.bayesian.batch import choose
from spread_zoo.bayesian.cdm_psl import cdm_psl
from spread_zoo.bayesian.log import Log
from spread_zoo.bayesian.posterior import Memory, Posterior
from spread_zoo.evaluation.explore import explore
from spread_zoo.sampling.diffusion import Diffusion

SIZE = 64  # of the sampler's archive
SEARCHES = {0.0: 15, 1.0: 5}  # how optimistic each of auto's searches is, in standard deviations, and its steps
PARENTS = 5  # the fewest results that are bred from, however small the front
SPREAD_STEPS = 25  # of the sampler, in a round of SPREAD
OVERSAMPLING = 8  # candidates from SBX or CDM-PSL, for each place in the archive
POSTERIOR_SAMPLES = 24  # for the expected hypervolume improvement: more are steadier, and slower
COLD, WARM = 250, 60  # optimiser steps for SPREAD's denoiser


def suggest(log: Log, n: int, remembered: bytes | None) -> tuple[np.ndarray, bytes]:
    """Up to n designs of the unit box, and the models' state."""
    memory: Memory = {}
    with suppress(SafetensorError):  # damaged memory costs only a cold start
        memory = safetensors.torch.load(remembered or b"")
    definition = log.definition
    size = max(SIZE, n)
    rng = np.random.default_rng([definition.seed, len(log.ids)])
    with torch.inference_mode(False), torch.enable_grad():
        try:
            posterior = Posterior(log, memory, rng)
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from error
        if definition.method == "auto":
            U = choose(posterior, _auto(posterior, size), n, POSTERIOR_SAMPLES)
        elif elites.uses_sbx(posterior):
            U = choose(posterior, elites.offspring(elites.elites(posterior), OVERSAMPLING * size, rng), n)
        elif definition.method == "spread":
            U = choose(posterior, _spread(posterior, size), n)
        else:
            U = choose(posterior, cdm_psl(posterior, OVERSAMPLING * size), n)
    return U, safetensors.torch.save(memory)


def _auto(posterior: Posterior, size: int) -> np.ndarray:
    """The sampler on the means and on lower confidence bounds, and the neighbourhood of the best results."""
    rng = posterior.rng
    best = posterior.U[: max(len(posterior.log.front), PARENTS)]
    found = [elites.offspring(best, size // 2, rng)]
    for beta, steps in SEARCHES.items():
        problem = posterior.problem(beta)
        archives = explore(problem, size, steps, posterior.U[:size], rng, None, posterior.definition.reference)
        early = archives[2].U  # still close to the results
        found += [archives[-1].U, early[rng.permutation(len(early))[: size // 4]]]
    return np.vstack(found)


def _spread(posterior: Posterior, size: int) -> np.ndarray:
    rng = posterior.rng
    best = elites.elites(posterior)
    U = posterior.space.snap(elites.augmented(best, rng))
    network = Diffusion.small_network(U.shape[1], posterior.n_obj, int(rng.integers(2**31)))
    steps = WARM if elites.recall(network, posterior.memory, "spread") else COLD
    model = Diffusion.fitted(U, posterior.mean(U), steps, rng, network)
    elites.keep(network, posterior.memory, "spread")
    archives = explore(posterior.problem(), size, SPREAD_STEPS, best, rng, model, posterior.definition.reference)
    return np.vstack([archive.U for archive in archives[::-8]])
