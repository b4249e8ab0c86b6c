"""The models that predict a study's measured values for any design, in the user's units."""

from typing import Any

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor

from spread_zoo.pareto.dominance import ranks, violation
from spread_zoo.spaces.variables import is_log
from spread_zoo.study.log import DONE, FAILED, PARTIAL, Log
from spread_zoo.surrogates.input_warping import KumaraswamyWarp
from spread_zoo.surrogates.regression import FITTED_ROWS, Classifier, Regression
from spread_zoo.surrogates.tabular.features import Features

Memory = dict[str, Tensor]  # what one round stores for the next, such as hyperparameters

MAX_ROWS = 1000  # the GPs are conditioned on at most this many rows, the best and the latest, at a cubic cost
BULK = (0.05, 0.8)  # the quantiles between which the ordinary results lie
OBJECTIVE_OUTLIER = 10.0  # an objective that is this many bulk widths worse is a penalty, not a measurement
OTHER_OUTLIER = 1000.0  # the same for any other value, on either side
# An objective has a floor if at least FLOOR_COUNT results, and FLOOR_SHARE of all, tie at its worst value. Of the
# others, FLOOR_DISTINCT must be distinct, which rules out scores and counts.
FLOOR_COUNT, FLOOR_SHARE, FLOOR_DISTINCT = 3, 0.2, 0.8
QUANTILES = 32  # a mean and a standard deviation in the user's units are computed from this many


def normal_quantiles(count: int) -> np.ndarray:
    """Return equally likely values of a standard normal variable, scaled to a variance of exactly 1."""
    quantiles = ndtri((np.arange(count) + 0.5) / count)
    return quantiles / quantiles.std()


def ranked(log: Log) -> np.ndarray:
    """Return the rows of the complete results, best first."""
    done = log.done
    return done[np.lexsort((ranks(log.F[done]), violation(log.G[done]), ~log.inside[done]))]


def _signs(log: Log) -> np.ndarray:
    """Return, for each measured value, 1 if it is minimised, -1 if it is maximised, and otherwise 0."""
    objectives = log.definition.objectives
    known = dict(zip(objectives.names, objectives.signs, strict=True))
    return np.array([0.0 if name in objectives.targets else known.get(name, 0.0) for name in log.definition.measured])


class OutcomeModels:
    """A GP for each of `Definition.measured`, and one for failure. Their hyperparameters are stored in `memory`.

    The default GPs share one input warp, which is learnt anew from the measured values in each round.

    If an objective's results often tie at the worst value, as yields do at 0, that value is called its floor. Such an
    objective gets a hurdle model: one GP predicts whether a design leaves the floor, and another how far.

    Args:
        regression: The class of each measured value's GP. `predict` and `draws` work only with the default.

    Attributes:
        regressions: One for each measured value.
        floors: The floors, by the index of the value.
        on_floor: A mask of the log's rows that lie on any floor.
    """

    def __init__(self, log: Log, memory: Memory, rng: np.random.Generator, regression: type = Regression) -> None:
        self._memory, self._rng = memory, rng
        self._signs = _signs(log)
        domain = log.definition.domain
        self._features = Features(domain)
        self._numbers = int((~domain.labelled).sum())
        plain = np.array([not is_log(v) for v in domain.variables.values()])
        has_logarithm = plain & ~domain.labelled & (domain.low > 0)
        ratios = np.divide(domain.high, domain.low, where=has_logarithm, out=np.ones(len(domain)))
        ratios = np.append(ratios[self._features.owners], 1)
        ratios[self._numbers :] = 1  # labels and descriptors have no logarithm

        best = ranked(log)[: MAX_ROWS // 2]
        others = np.setdiff1d(np.flatnonzero(log.having(DONE, PARTIAL, FAILED)), best)
        rows = np.concatenate([best, others[len(best) - MAX_ROWS :]])
        failed = log.having(FAILED)[rows]
        self._warp = KumaraswamyWarp(domain.continuous[self._features.owners] & (regression is Regression))
        if self._warp.warped.any():
            some = rows[~failed][:FITTED_ROWS]
            Y = np.column_stack([_winsorised(y, sign) for y, sign in zip(log.Y[some].T, self._signs, strict=True)])
            with np.errstate(over="raise", invalid="raise"):
                self._warp.fit_values(self._features(log.X[some]).numpy(), Y)
        Z = self.inputs(log.X[rows])
        self.regressions: list[Regression] = []
        self.floors: dict[int, float] = {}
        self.on_floor = np.zeros(len(log.ids), bool)
        self._hurdles: dict[int, Classifier] = {}
        for j, (name, sign) in enumerate(zip(log.definition.measured, self._signs, strict=True)):
            y = np.where(failed, np.nan, log.Y[rows, j])
            floor = _floor(y, sign)
            if floor is not None:
                self.floors[j] = floor
                self.on_floor |= log.Y[:, j] == floor
                known = ~np.isnan(y)
                self._hurdles[j] = self._fit(f"floor.{name}", Classifier, Z[known], y[known] == floor)
                if (y * sign < floor * sign).sum() > len(domain):  # with fewer, the floor is needed to set the scale
                    y = np.where(y == floor, np.nan, y)
            known, errors = ~np.isnan(y), np.nan_to_num(log.E[rows, j])
            data = Z[known], _winsorised(y[known], sign), ratios, errors[known] if errors.any() else None
            self.regressions.append(self._fit(f"value.{name}", regression, *data))
        self._failure = self._fit("failure", Classifier, Z, failed) if failed.any() else None

    def _fit(self, key: str, kind: type, *data: np.ndarray | None) -> Any:
        """Fit a GP of this kind, starting from the previous round's hyperparameters if there are any."""
        with np.errstate(over="raise", invalid="raise"):
            model = kind(*data, start=self._memory[key].numpy() if key in self._memory else None)
        self._memory[key] = torch.from_numpy(model.hyperparameters)
        return model

    def features(self, X: Tensor | np.ndarray) -> Tensor:
        """Return the GPs' inputs: the warped features, and their squared distance from the centre of the ranges.

        Ranges are often set around a good guess. A few results can show that the edges are worse, long before they
        can show it for each variable.
        """
        Z = self._features(X)
        remoteness = ((2 * Z[:, : self._numbers] - 1) ** 2).sum(1, keepdim=True) / max(self._numbers, 1) ** 0.5
        plain = Z.detach().numpy()
        warped = torch.from_numpy(self._warp(plain)) + torch.from_numpy(self._warp.slope(plain)) * (Z - Z.detach())
        return torch.hstack([warped, remoteness])

    def inputs(self, X: np.ndarray) -> np.ndarray:
        return self.features(X).numpy()

    @property
    def classifiers(self) -> list[Classifier]:
        """The GPs of the floors and of failure. Each is positive where an experiment is likely to be wasted."""
        return [*self._hurdles.values(), *([self._failure] if self._failure else [])]

    def predict(self, X: np.ndarray, noise: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Return means and standard deviations, each (n, k). With `noise`, they are those of a new measurement."""
        Z, quantiles = self.inputs(X), normal_quantiles(QUANTILES)[:, None]
        means, deviations = np.empty((2, len(X), len(self.regressions)))
        for j, model in enumerate(self.regressions):
            mean, deviation = model.latent(Z)
            deviation = np.hypot(deviation, noise * model.fit.noise)
            means[:, j] = self._above_floor(j, model.value(mean + deviation * quantiles)).mean(0)
            Y = self._above_floor(j, model.value(mean + deviation * model.std_inflation(deviation) * quantiles))
            deviations[:, j] = np.sqrt(((Y - means[:, j]) ** 2).mean(0))
            if j in self.floors:
                low, lead = self._hurdles[j].probability(Z), means[:, j] - self.floors[j]
                means[:, j] -= low * lead
                deviations[:, j] = np.sqrt((1 - low) * (deviations[:, j] ** 2 + low * lead**2))
        return means, deviations

    def _above_floor(self, j: int, values: np.ndarray) -> np.ndarray:
        if j not in self.floors:
            return values
        floor = self.floors[j]
        return np.maximum(values, floor) if self._signs[j] < 0 else np.minimum(values, floor)

    def draws(self, X: np.ndarray, count: int) -> np.ndarray:
        """Return joint posterior samples (count, n, k)."""
        Z = self.inputs(X)
        Y = np.stack([model.draws(Z, count, self._rng) for model in self.regressions], 2)
        for j, hurdle in self._hurdles.items():
            Y[..., j] = np.where(hurdle.draws(Z, count, self._rng) > 0, self.floors[j], self._above_floor(j, Y[..., j]))
        return Y

    def failure_chance(self, X: np.ndarray) -> np.ndarray:
        return np.zeros(len(X)) if self._failure is None else self._failure.probability(self.inputs(X))


def _floor(y: np.ndarray, sign: float) -> float | None:
    """Return the floor of an objective, or None if it has none."""
    if not sign:
        return None
    y = y[~np.isnan(y)]
    worst = y[np.argmax(sign * y)]
    others = y[y != worst]
    tied = len(y) - len(others)
    varied = len(set(others)) >= FLOOR_DISTINCT * len(others) > 0
    return float(worst) if varied and tied >= max(FLOOR_COUNT, FLOOR_SHARE * len(y)) else None


def _winsorised(y: np.ndarray, sign: float) -> np.ndarray:
    """Clip outliers, such as penalties, to the most extreme ordinary result, so that they do not set the scale."""
    for side, far in ((sign, OBJECTIVE_OUTLIER),) if sign else ((1, OTHER_OUTLIER), (-1, OTHER_OUTLIER)):
        low, high = np.nanquantile(side * y, BULK)
        if high > low:
            ordinary = side * y <= high + far * (high - low)
            y = side * np.minimum(side * y, (side * y)[ordinary].max())
    return y
