"""What the results say about the outcomes of any design, in the user's units."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np
import safetensors.torch
import torch
from safetensors import SafetensorError
from scipy.special import ndtri
from torch import Tensor

from spread_zoo.pareto.dominance import ranks, violation
from spread_zoo.spaces.variables import Real
from spread_zoo.study.log import DONE, FAILED, PARTIAL, Log
from spread_zoo.surrogates.regression import Classifier, Process, Regression
from spread_zoo.surrogates.tabular.features import Features

Memory = dict[str, Tensor]
_Process = TypeVar("_Process", bound=Process)


@dataclass(frozen=True)
class Tuning:
    modelled: int = 1000  # rows that a process is conditioned on, the best and the latest; the cost is cubic
    bulk: tuple[float, float] = (0.05, 0.8)  # the quantiles between which the ordinary results lie
    penalty: float = 10.0  # an objective this many times the bulk's width beyond it is a penalty, not a measurement
    vast: float = 1000.0  # the same for any other value, on either side
    floor_count: int = 3  # an objective has a floor if so many results tie at its worst value,
    floor_share: float = 0.2  # if they are such a share of all,
    floor_distinct: float = 0.8  # and if such a share of the others differ, which tells it from a score or a count
    quantiles: int = 32  # that a mean and a standard deviation in the user's units are taken from


TUNING = Tuning()


def load_warm_start(stored: bytes | None) -> Memory:
    """Damaged memory costs only a cold start."""
    with suppress(SafetensorError):
        return safetensors.torch.load(stored or b"")
    return {}


def normal_quantiles(count: int) -> np.ndarray:
    """Equally likely values of a standard normal variable, with its variance."""
    quantiles = ndtri((np.arange(count) + 0.5) / count)
    return quantiles / quantiles.std()


def ranked(log: Log) -> np.ndarray:
    """The rows of the complete results, best first."""
    done = log.done
    return done[np.lexsort((ranks(log.F[done]), violation(log.G[done]), ~log.inside[done]))]


def _signs(log: Log) -> np.ndarray:
    """For each measured value, 1 if less is better, -1 if more is, and otherwise 0."""
    objectives = log.definition.objectives
    known = dict(zip(objectives.names, objectives.signs, strict=True))
    return np.array([0.0 if name in objectives.targets else known.get(name, 0.0) for name in log.definition.measured])


class OutcomeModels:
    """A model of each of `Definition.measured`, and of failure. It updates `memory`.

    An objective whose results often tie at the worst value, as yields do at 0, has a hurdle model: one process says
    whether a design leaves that floor, and the other how far.

    Attributes:
        regressions: One for each measured value.
        floors: The floors, by the index of the value.
        on_floor: Mask of the log's rows that lie on any floor.
    """

    def __init__(self, log: Log, memory: Memory, rng: np.random.Generator) -> None:
        self._memory, self._rng = memory, rng
        self._signs = _signs(log)
        domain = log.definition.domain
        self._features = Features(domain)
        self._numbers = int((~domain.labelled).sum())
        plain = np.array([not (isinstance(v, Real) and v.log) for v in domain.variables.values()])
        has_logarithm = plain & ~domain.labelled & (domain.low > 0)
        self._ratios = np.divide(domain.high, domain.low, where=has_logarithm, out=np.ones(len(domain)))
        self._ratios = self._ratios[self._features.owners]
        self._ratios[self._numbers :] = 1  # labels and descriptors
        self._ratios = np.append(self._ratios, 1)

        best = ranked(log)[: TUNING.modelled // 2]
        others = np.setdiff1d(np.flatnonzero(log.having(DONE, PARTIAL, FAILED)), best)
        rows = np.concatenate([best, others[len(best) - TUNING.modelled :]])
        failed = log.having(FAILED)[rows]
        self._Z = self.inputs(log.X[rows])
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
                self._hurdles[j] = self._classifier(f"floor.{name}", ~np.isnan(y), y == floor)
                if (y * sign < floor * sign).sum() > len(domain):  # until then, the floor has to give the scale
                    y = np.where(y == floor, np.nan, y)
            self.regressions.append(self._regression(name, _winsorised(y, sign), np.nan_to_num(log.E[rows, j])))
        self._failure = self._classifier("failure", np.ones(len(rows), bool), failed) if failed.any() else None

    def features(self, X: Tensor | np.ndarray) -> Tensor:
        """With one more: the squared distance from the centre. Ranges are often set around a good guess, and a few
        results can tell whether the edges are worse, long before they can tell it for each variable."""
        Z = self._features(X)
        remoteness = ((2 * Z[:, : self._numbers] - 1) ** 2).sum(1, keepdim=True) / max(self._numbers, 1) ** 0.5
        return torch.hstack([Z, remoteness])

    def inputs(self, X: np.ndarray) -> np.ndarray:
        return self.features(X).numpy()

    def _regression(self, name: str, y: np.ndarray, errors: np.ndarray) -> Regression:
        known = ~np.isnan(y)
        given = errors[known] if errors.any() else None
        return self._warm(f"value.{name}", partial(Regression, self._Z[known], y[known], self._ratios, given))

    def _classifier(self, key: str, known: np.ndarray, happened: np.ndarray) -> Classifier:
        return self._warm(key, partial(Classifier, self._Z[known], happened[known]))

    def _warm(self, key: str, fitted: Callable[[np.ndarray | None], _Process]) -> _Process:
        """Fitted from the last round's hyperparameters, if there are any."""
        with np.errstate(over="raise", invalid="raise"):
            model = fitted(self._memory[key].numpy() if key in self._memory else None)
        self._memory[key] = torch.from_numpy(model.hyperparameters)
        return model

    @property
    def classifiers(self) -> list[Classifier]:
        """Of failure and of the floors. Each is positive where an experiment is likely to be wasted."""
        return [*self._hurdles.values(), *([self._failure] if self._failure else [])]

    def predict(self, X: np.ndarray, noise: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Means and standard deviations, each (n, k). With `noise`, the latter are those of a new measurement."""
        Z, quantiles = self.inputs(X), normal_quantiles(TUNING.quantiles)[:, None]
        means, deviations = np.empty((2, len(X), len(self.regressions)))
        for j, model in enumerate(self.regressions):
            mean, deviation = model.latent(Z)
            deviation = np.hypot(deviation, noise * model.fit.noise)
            means[:, j] = self._above_floor(j, model.value(mean + deviation * quantiles)).mean(0)
            Y = self._above_floor(j, model.value(mean + deviation * model.std_inflation(deviation) * quantiles))
            deviations[:, j] = np.sqrt(((Y - means[:, j]) ** 2).mean(0))
            if j in self.floors:
                low, lead = self._hurdles[j].chance(Z), means[:, j] - self.floors[j]
                means[:, j] -= low * lead
                deviations[:, j] = np.sqrt((1 - low) * (deviations[:, j] ** 2 + low * lead**2))
        return means, deviations

    def _above_floor(self, j: int, values: np.ndarray) -> np.ndarray:
        if j not in self.floors:
            return values
        floor = self.floors[j]
        return np.maximum(values, floor) if self._signs[j] < 0 else np.minimum(values, floor)

    def draws(self, X: np.ndarray, count: int) -> np.ndarray:
        """Joint posterior samples, (count, n, k)."""
        Z = self.inputs(X)
        Y = np.stack([model.draws(Z, count, self._rng) for model in self.regressions], 2)
        for j, hurdle in self._hurdles.items():
            Y[..., j] = np.where(hurdle.draws(Z, count, self._rng) > 0, self.floors[j], self._above_floor(j, Y[..., j]))
        return Y

    def failure_chance(self, X: np.ndarray) -> np.ndarray:
        return np.zeros(len(X)) if self._failure is None else self._failure.chance(self.inputs(X))


def _floor(y: np.ndarray, sign: float) -> float | None:
    if not sign:
        return None
    y = y[~np.isnan(y)]
    worst = y[np.argmax(sign * y)]
    others = y[y != worst]
    tied = len(y) - len(others)
    varied = len(set(others)) >= TUNING.floor_distinct * len(others) > 0
    return float(worst) if varied and tied >= max(TUNING.floor_count, TUNING.floor_share * len(y)) else None


def _winsorised(y: np.ndarray, sign: float) -> np.ndarray:
    """A result that is vastly worse than the rest, such as a penalty, must not set the scale of the model."""
    for side, far in ((sign, TUNING.penalty),) if sign else ((1, TUNING.vast), (-1, TUNING.vast)):
        low, high = np.nanquantile(side * y, TUNING.bulk)
        if high > low:
            ordinary = side * y <= high + far * (high - low)
            y = side * np.minimum(side * y, (side * y)[ordinary].max())
    return y
