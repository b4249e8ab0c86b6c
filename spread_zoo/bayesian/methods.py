"""A round of each method: where its candidates come from, and how they are chosen."""

from contextlib import suppress

import numpy as np
import safetensors.torch
import torch
from safetensors import SafetensorError

from spread_zoo.bayesian import elites
from spread_zoo.bayesian.batch import choose
from spread_zoo.bayesian.belief import Belief, Memory
from spread_zoo.bayesian.cdm_psl import cdm_psl
from spread_zoo.bayesian.log import Log
from spread_zoo.evaluation.explore import explore
from spread_zoo.sampling.diffusion import Diffusion

SIZE = 64  # of the sampler's archive
SEARCHES = {0.0: 15, 1.0: 5}  # how optimistic each of auto's searches is, in standard deviations, and its steps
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
            belief = Belief(log, memory, rng)
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from error
        if definition.method == "auto":
            U = choose(belief, _auto(belief, size), n, POSTERIOR_SAMPLES)
        elif elites.uses_sbx(belief):
            U = choose(belief, elites.offspring(elites.elites(belief), OVERSAMPLING * size, rng), n)
        elif definition.method == "spread":
            U = choose(belief, _spread(belief, size), n)
        else:
            U = choose(belief, cdm_psl(belief, OVERSAMPLING * size), n)
    return U, safetensors.torch.save(memory)


def _auto(belief: Belief, size: int) -> np.ndarray:
    """The sampler on the means and on lower confidence bounds, and the neighbourhood of the best results."""
    found = [elites.offspring(belief.U[: max(len(belief.log.front), 5)], size // 2, belief.rng)]
    for beta, steps in SEARCHES.items():
        archives = explore(
            belief.problem(beta), size, steps, belief.U[:size], belief.rng, None, belief.definition.reference
        )
        found += [archives[-1].U, archives[2].U[belief.rng.permutation(len(archives[2]))[: size // 4]]]
    return np.vstack(found)


def _spread(belief: Belief, size: int) -> np.ndarray:
    rng = belief.rng
    best = elites.elites(belief)
    U = belief.space.snap(elites.augmented(best, rng))
    network = Diffusion.small_network(U.shape[1], belief.n_obj, int(rng.integers(2**31)))
    steps = WARM if elites.recall(network, belief.memory, "spread") else COLD
    model = Diffusion.fitted(U, belief.mean(U), steps, rng, network)
    elites.keep(network, belief.memory, "spread")
    archives = explore(belief.problem(), size, SPREAD_STEPS, best, rng, model, belief.definition.reference)
    return np.vstack([archive.U for archive in archives[::-8]])
