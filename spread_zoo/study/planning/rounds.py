"""A round of each method: where its candidates come from, and how they are chosen."""

import numpy as np
import safetensors.torch
import torch

from spread_zoo.evaluation.explore import explore
from spread_zoo.study.log import Log
from spread_zoo.study.methods import elites
from spread_zoo.study.methods.cdm_psl import cdm_psl
from spread_zoo.study.methods.spread import spread
from spread_zoo.study.planning.batch import admitted, choose, shortlist
from spread_zoo.study.planning.outcomes import load_warm_start
from spread_zoo.study.planning.posterior import Posterior

SIZE = 64  # of the sampler's archive
AUTO_STEPS = 6  # of the sampler, in a round of auto: more bring it nearer to the predicted limits, and are slower
PARENTS = 5  # the fewest results that are bred from, however small the front
OFFSPRING = 2000  # in a round of SBX: SPREAD's 1,000 pairs


def suggest(log: Log, n: int, remembered: bytes | None, library: np.ndarray | None = None) -> tuple[np.ndarray, bytes]:
    """Up to n designs in the user's units, and the models' state. A `library` has the only designs to choose among."""
    memory = load_warm_start(remembered)
    method = log.definition.method
    rng = np.random.default_rng([log.definition.seed, len(log.ids)])
    with torch.inference_mode(False), torch.enable_grad():
        posterior = Posterior(log, memory, rng)
        if library is None:
            candidates = admitted(posterior, _candidates(posterior, n), log.taken)
        else:
            candidates = shortlist(posterior, library, n)
        X = choose(posterior, candidates, n, by_bounds=method != "auto", refine=method == "auto" and library is None)
    return X, safetensors.torch.save(memory)


def _candidates(posterior: Posterior, n: int) -> np.ndarray:
    """In the unit box, for a batch of n."""
    method = posterior.definition.method
    if method == "auto":
        return _auto(posterior, max(SIZE, n))
    if elites.uses_sbx(posterior):
        return elites.offspring(elites.elites(posterior), max(OFFSPRING, 2 * n), posterior.rng)
    return spread(posterior, n) if method == "spread" else cdm_psl(posterior, n)


def _auto(posterior: Posterior, size: int) -> np.ndarray:
    """The sampler on the medians, and the neighbourhood of the best results."""
    rng = posterior.rng
    best = posterior.U[: max(len(posterior.log.front), PARENTS)]
    reference = posterior.definition.reference
    archives = explore(posterior.problem(), size, AUTO_STEPS, posterior.U[:size], rng, None, reference)
    early = archives[1].U  # still close to the results
    return np.vstack([elites.offspring(best, size // 2, rng), archives[-1].U, rng.permutation(early)[: size // 4]])
