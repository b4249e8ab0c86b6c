"""One round of a study's method: fit the models, propose candidates, and choose a batch among them."""

import numpy as np
import safetensors.torch
import torch
from safetensors import SafetensorError

from spread_zoo.evaluation.explore import explore
from spread_zoo.study.log import Log
from spread_zoo.study.methods import elites
from spread_zoo.study.methods.cdm_psl import cdm_psl
from spread_zoo.study.methods.spread import spread
from spread_zoo.study.planning.batch import choose, new_designs, shortlist
from spread_zoo.study.planning.posterior import Posterior
from spread_zoo.surrogates.regression import Regression

ARCHIVE_SIZE = 64  # of the search on the medians
AUTO_STEPS = 6  # of that search: more bring it nearer to the predicted limits, but are slower
MIN_PARENTS = 5  # offspring come from at least this many results, however small the front is
OFFSPRING = 2000  # in a round of SBX: SPREAD's 1,000 pairs


def suggest(log: Log, n: int, stored: bytes | None, library: np.ndarray | None) -> tuple[np.ndarray, bytes]:
    """Return up to n designs in the user's units, and the state that the next round should get as `stored`.

    If there is a `library`, the designs are rows of it.
    """
    try:
        memory = safetensors.torch.load(stored or b"")
    except SafetensorError:  # it is missing or corrupt, so fit from scratch
        memory = {}
    auto = log.definition.method == "auto"
    regression: type = Regression
    if not auto:
        from spread_zoo.study.methods.matern import MaternRegression  # this imports GPyTorch

        regression = MaternRegression
    rng = np.random.default_rng([log.definition.seed, len(log.ids)])
    with torch.inference_mode(False), torch.enable_grad():
        posterior = Posterior(log, memory, rng, regression)
        if library is None:
            candidates = new_designs(posterior, (_auto if auto else _published)(posterior, n), log.taken)
        else:
            candidates = shortlist(posterior, library, n)
        X = choose(posterior, candidates, n, by_bounds=not auto, refine=auto and library is None)
    return X, safetensors.torch.save(memory)


def _published(posterior: Posterior, n: int) -> np.ndarray:
    """Return the candidates of a paper's method in the unit box, for a batch of n."""
    if elites.uses_sbx(posterior):
        return elites.offspring(elites.elites(posterior), max(OFFSPRING, 2 * n), posterior.rng)
    return spread(posterior, n) if posterior.definition.method == "spread" else cdm_psl(posterior, n)


def _auto(posterior: Posterior, n: int) -> np.ndarray:
    """Return the default method's candidates: offspring of the best results, and a search on the medians."""
    rng, size = posterior.rng, max(ARCHIVE_SIZE, n)
    best = posterior.U[: max(len(posterior.log.front), MIN_PARENTS)]
    reference = posterior.definition.reference
    archives = explore(posterior.problem(), size, AUTO_STEPS, posterior.U[:size], rng, None, reference)
    early = archives[1].U  # still close to the results
    return np.vstack([elites.offspring(best, size // 2, rng), archives[-1].U, rng.permutation(early)[: size // 4]])
