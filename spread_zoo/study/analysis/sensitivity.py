"""Which variables matter to a study's models, and what each one does."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.stats.qmc import Sobol

from spread_zoo.constraints.region import Region
from spread_zoo.study.analysis.prediction import moments
from spread_zoo.study.log import Log
from spread_zoo.study.planning.outcomes import OutcomeModels

# Predictions, counted for each outcome, that the indices may take; within that, the designs that they average over.
BUDGET, FEWEST_BASES, MOST_BASES = 100_000, 32, 1024
GRID, MOST_LABELS = 13, 24  # values at which an effect is shown
# Designs that an effect is averaged over: as many as keep predictions times outcomes times results within the work.
EFFECT_WORK, FEWEST_AVERAGED, MOST_AVERAGED = 40_000_000, 16, 128
DRAWN_ROWS, DRAWS = 260, 200  # the size of a joint posterior sample, at a cubic cost, and how many give a band
BAND = (0.05, 0.95)


def backgrounds(region: Region, rng: np.random.Generator, n: int = 2 * MOST_BASES) -> np.ndarray:
    """Designs that fill the space and meet the constraints on variables. A second half is independent of the first."""
    space = region.space
    if region.moves_designs and len(U := region.sample(n, rng)) >= 2 * FEWEST_BASES:
        return space.decode(U)
    U = Sobol(2 * len(space), seed=rng).random(n // 2)
    return space.decode(np.vstack(np.hsplit(U, 2)))


def total_indices(f: Callable[[np.ndarray], np.ndarray], X: np.ndarray, n_outputs: int) -> np.ndarray:
    """Sobol's total indices (d, k) of f: (n, d) -> (n, k), by Jansen's estimator, from `backgrounds`.

    Each is the share of the variance that involves a variable, alone or with others, so they may sum past 1.
    """
    d, half = X.shape[1], len(X) // 2
    affordable = 2 ** int(np.log2(max(BUDGET / (n_outputs * (d + 2)), FEWEST_BASES)))
    n = min(affordable, half)
    A, B = X[:n], X[half : half + n]
    both = f(np.vstack([A, B]))
    scale = np.where(np.ptp(both, axis=0) > 0, np.ptp(both, axis=0), 1.0)
    variance = np.maximum((both / scale).var(0), np.finfo(float).eps)
    changes = np.stack([(f(np.where(np.arange(d) == j, B, A)) - both[:n]) / scale for j in range(d)])
    return np.minimum((changes**2).mean(1) / (2 * variance), 1.0)


@dataclass(frozen=True)
class Effect:
    """Partial dependence (Friedman 2001): each outcome's prediction, averaged over the other variables.

    Attributes:
        designs: (g, d) One for each value of the variable.
        mean, low, high: (g, k). The band holds 90 % of the curves that fit the results, each moved to the mean's
            level: it is the uncertainty of the differences between values.
    """

    designs: np.ndarray
    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray


def partial_effects(log: Log, models: OutcomeModels, X: np.ndarray, variables: list[int]) -> dict[int, Effect]:
    """Of the variables with these indices, over `backgrounds` X."""
    work = max(len(variables), 1) * GRID * log.Y.size
    averaged = int(np.clip(EFFECT_WORK // work, FEWEST_AVERAGED, MOST_AVERAGED))
    return {j: _effect(log, models, X[:averaged], j) for j in variables}


def _effect(log: Log, models: OutcomeModels, X: np.ndarray, j: int) -> Effect:
    values = _grid(log, j)

    def crossed(count: int) -> np.ndarray:
        designs = np.tile(X[:count], (len(values), 1))
        designs[:, j] = values.repeat(len(X[:count]))
        return designs

    k = len(log.definition.measured)
    mean = moments(models, crossed(len(X)))[0].reshape(len(values), -1, k).mean(1)
    curves = models.draws(crossed(DRAWN_ROWS // len(values)), DRAWS).reshape(DRAWS, len(values), -1, k).mean(2)
    shapes = curves - curves.mean(1, keepdims=True)
    low, high = mean + np.quantile(shapes - shapes.mean(0), BAND, axis=0)
    return Effect(crossed(1), mean, low, high)


def _grid(log: Log, j: int) -> np.ndarray:
    """Values across a variable's range. Of many labels, those that were tried most."""
    space = log.definition.space
    if space.labelled[j]:
        labels = np.arange(space.levels[j])
        uses = np.bincount(log.X[:, j].astype(int), minlength=len(labels))[: len(labels)]
        return np.sort(labels[np.argsort(-uses, kind="stable")[:MOST_LABELS]])
    U = np.tile(np.linspace(0, 1, GRID)[:, None], len(space))
    return np.unique(space.decode(U)[:, j])
