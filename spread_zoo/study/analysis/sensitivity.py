"""Sensitivity analysis of a study's models: Sobol indices and partial dependence."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.stats.qmc import Sobol

from spread_zoo.constraints.region import Region
from spread_zoo.study.analysis.prediction import Models
from spread_zoo.study.log import Log

INDEX_BUDGET = 100_000  # predictions times outcomes that the indices may take
MIN_BASE_SAMPLES, MAX_BASE_SAMPLES = 32, 1024  # of the indices
GRID, MAX_LABELS = 13, 24  # values at which a partial dependence is shown
CURVE_BUDGET = 40_000_000  # predictions times outcomes times results that all the curves may take
MIN_AVERAGED, MAX_AVERAGED = 16, 128  # designs that a curve is averaged over
JOINT_ROWS, DRAWS = 260, 200  # the size of a joint posterior sample (its cost is cubic), and the samples in a band
BAND = (0.05, 0.95)


def background_designs(region: Region, rng: np.random.Generator) -> np.ndarray:
    """Return space-filling designs that meet the constraints on variables, as two independent halves."""
    space = region.space
    if region.constrains_variables and len(U := region.sample(2 * MAX_BASE_SAMPLES, rng)) >= 2 * MIN_BASE_SAMPLES:
        return space.decode(U)
    U = Sobol(2 * len(space), seed=rng).random(MAX_BASE_SAMPLES)
    return space.decode(np.vstack(np.hsplit(U, 2)))


def moved(region: Region | None, X: np.ndarray, j: int, values: np.ndarray) -> np.ndarray:
    """Set variable j of the designs, and move the others as little as the constraints on variables require.

    In a mixture, for example, the other parts make up for the change.
    """
    X = np.where(np.arange(X.shape[1]) == j, values[:, None], X)
    if region is None or region.has_branches or j not in region.constrained:
        return X
    return region.space.decode(region.project_holding(region.space.encode(X), np.arange(X.shape[1]) == j))


def total_indices(
    f: Callable[[np.ndarray], np.ndarray], X: np.ndarray, n_outputs: int, region: Region | None = None
) -> np.ndarray:
    """Return the total Sobol indices (d, k) of f: (n, d) -> (n, k), by Jansen's estimator on `background_designs`.

    Each is the share of the variance that involves a variable, alone or with others, so their sum may exceed 1.
    """
    d, half = X.shape[1], len(X) // 2
    affordable = 2 ** int(np.log2(max(INDEX_BUDGET / (n_outputs * (d + 2)), MIN_BASE_SAMPLES)))
    n = min(affordable, half)
    A, B = X[:n], X[half : half + n]
    both = f(np.vstack([A, B]))
    scale = np.where(np.ptp(both, axis=0) > 0, np.ptp(both, axis=0), 1.0)
    variance = np.maximum((both / scale).var(0), np.finfo(float).eps)
    changes = np.stack([(f(moved(region, A, j, B[:, j])) - both[:n]) / scale for j in range(d)])
    return np.minimum((changes**2).mean(1) / (2 * variance), 1.0)


class PartialDependence(NamedTuple):
    """The predictions at g values of one variable, averaged over the other variables (Friedman 2001).

    The band holds 90 % of the posterior curves after each is shifted to the level of the mean curve. It therefore
    shows the uncertainty of the differences along the curve.
    """

    designs: np.ndarray  # (g, d), one for each value
    mean: np.ndarray  # (g, k)
    low: np.ndarray
    high: np.ndarray


def partial_dependence(log: Log, models: Models, X: np.ndarray, j: int, n_curves: int) -> PartialDependence:
    """Return the curve of variable j over the `background_designs` X. The budget is shared among `n_curves`."""
    n_averaged = int(np.clip(CURVE_BUDGET // (n_curves * GRID * log.Y.size), MIN_AVERAGED, MAX_AVERAGED))
    X, k = X[:n_averaged], len(log.definition.measured)
    values = _grid(log, j, X)
    designs = moved(log.definition.region, np.tile(X, (len(values), 1)), j, values.repeat(len(X)))
    mean = models.predict(designs)[0].reshape(len(values), -1, k).mean(1)
    some = designs.reshape(len(values), len(X), -1)[:, : JOINT_ROWS // len(values)]
    curves = models.draws(np.vstack(list(some)), DRAWS).reshape(DRAWS, len(values), -1, k).mean(2)
    curves[..., models.logged] = np.log(curves[..., models.logged])  # their bands are factors, not differences
    shapes = curves - curves.mean(1, keepdims=True)
    band = np.quantile(shapes - shapes.mean(0), BAND, axis=0)
    low, high = np.where(models.logged, mean * np.exp(band * models.logged), mean + band)
    return PartialDependence(some[:, 0], mean, models.limited(low, mean), high)


def _grid(log: Log, j: int, X: np.ndarray) -> np.ndarray:
    """Return values across a variable's range, or the labels that were tried most often."""
    space = log.definition.space
    if space.labelled[j]:
        labels = np.arange(space.levels[j])
        uses = np.bincount(log.X[:, j].astype(int), minlength=len(labels))[: len(labels)]
        return np.sort(labels[np.argsort(-uses, kind="stable")[:MAX_LABELS]])
    U = np.tile(np.linspace(0, 1, GRID)[:, None], len(space))
    values, region = np.unique(space.decode(U)[:, j]), log.definition.region
    if j in region.constrained and not region.has_branches:  # leave out the values that the constraints rule out
        possible = region.allows(moved(region, X[[0] * len(values)], j, values))
        return values[possible] if possible.sum() > 1 else np.unique(np.quantile(X[:, j], U[:, 0], method="nearest"))
    return values
