"""What SPREAD and CDM-PSL share: their training designs, and the switch to simulated binary crossover (SBX)."""

import numpy as np
import torch

from spread_zoo.engine.variation import mutate, sbx
from spread_zoo.pareto.indicators import hypervolume
from spread_zoo.pareto.scaling import reference_behind
from spread_zoo.pareto.truncation import shifted_squares
from spread_zoo.study.planning.posterior import Posterior

JITTER = 0.05  # the noise on augmented designs, in the unit box: more explores further from the elites
GROWTH, ROUNDS = 1.05, 3  # switch if the hypervolume grows by less than this factor in this many rounds


def elites(posterior: Posterior) -> np.ndarray:
    """Return the best third of the results by shift-based density. Ties, as among dominated results, go by rank."""
    fitness = np.sqrt(shifted_squares(posterior.F / np.maximum(np.ptp(posterior.F, axis=0), 1e-300)).min(1))
    fitness[posterior.n_feasible :] = 0
    return posterior.U[np.argsort(-fitness, kind="stable")[: max(len(fitness) // 3, 2)]]


def augmented(U: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the designs, with three copies each of three kinds: uniform noise, Gaussian noise, and pair blends."""
    copies = np.tile(U, (3, 1))
    blends = copies + rng.random((len(copies), 1)) * (rng.permutation(copies) - copies)
    even = copies + rng.uniform(-JITTER, JITTER, copies.shape)
    normal = rng.normal(copies, JITTER)
    return np.vstack([U, even, normal, blends]).clip(0, 1)


def offspring(U: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    first, second = U[rng.integers(len(U), size=(2, n))]
    return mutate(sbx(first, second, rng), rng)


def uses_sbx(posterior: Posterior) -> bool:
    """Return whether this round's candidates come from SBX. An ask with no new result is not a new round."""
    log, memory = posterior.log, posterior.memory
    switched, *rounds = memory.get("switch", torch.zeros(1, dtype=torch.long)).tolist()
    rounds = sorted({*rounds, len(log.done)})[-ROUNDS - 1 :]
    if len(rounds) > ROUNDS:
        ref = reference_behind(log.F[log.done], log.F[log.front], log.definition.reference)
        then, now = (hypervolume(log.F[np.intersect1d(log.done[:k], log.feasible)], ref) for k in rounds[::ROUNDS])
        if now <= GROWTH * then:
            switched = not switched
            rounds = rounds[-1:]
    memory["switch"] = torch.tensor([int(switched), *rounds])
    return bool(switched)
