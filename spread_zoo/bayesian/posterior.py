"""What the results say about designs that have not been tried. Every method searches this."""

import warnings
from typing import Any

import numpy as np
import torch
from torch import Tensor

from spread_zoo.bayesian.log import DONE, FAILED, PARTIAL, PENDING, Log
from spread_zoo.models.features import Features
from spread_zoo.pareto.dominance import ranks, violation
from spread_zoo.problems.problem import Problem
from spread_zoo.surrogates.gp import GP
from spread_zoo.surrogates.kernels import MaternTrend
from spread_zoo.surrogates.problem import surrogate_problem

MODELLED = 1000  # rows that a process is conditioned on, the best and the latest; the cost grows with their cube
COLD, WARM = 40, 12  # evaluations of the evidence, from the default hyperparameters and from the last round's
LATEST_PENDING = 200  # pending designs that a new batch keeps clear of
BULK = (0.05, 0.8)  # the quantiles between which the ordinary results lie
OUTLIER = 10  # a result this many times the bulk's width beyond it is a penalty, not a measurement
Memory = dict[str, Tensor]


class Posterior:
    """A Gaussian process for each outcome, and one for failure if any experiment has failed. It updates `memory`.

    Attributes:
        U, F: The complete results, best first: in the unit box, and minimised.
        pending: Designs whose results are awaited, in the unit box.
    """

    def __init__(self, log: Log, memory: Memory, rng: np.random.Generator) -> None:
        self.log = log
        self.memory = memory
        self.rng = rng
        self.definition = log.definition
        self.region = self.definition.region
        self.space = self.definition.space
        self.n_obj = len(self.definition.objectives)
        self.features = Features(self.space)

        best = log.done[np.lexsort((ranks(log.F[log.done]), violation(log.G[log.done])))][: MODELLED // 2]
        self.U, self.F = self.space.encode(log.X[best]), log.F[best]
        self.pending = self.space.encode(log.X[log.having(PENDING, PARTIAL)])[-LATEST_PENDING:]
        others = np.setdiff1d(np.flatnonzero(log.having(DONE, PARTIAL, FAILED)), best)
        rows = np.concatenate([best, others[len(best) - MODELLED :]])
        failed = log.having(FAILED)[rows]
        Y = np.where(failed[:, None], np.nan, log.Y[rows])
        Y[:, : self.n_obj] = _winsorised(self.definition.objective_values(log.X[rows], Y))
        Z = self.features(log.X[rows])
        self.models = [self._fitted(j, name, Z, Y[:, j]) for j, name in enumerate(self.definition.measured)]
        self.failure = self._fitted(len(self.models), "failure", Z, failed - 0.5) if failed.any() else None

    def _fitted(self, j: int, name: str, Z: Tensor, y: np.ndarray) -> GP:
        """From the last round's hyperparameters, if there are any that fit."""
        known = ~np.isnan(y)
        model = GP(MaternTrend(Z.shape[1]))
        model.observe(Z[known], y[known])
        default = model.hyperparameters
        start = self.memory.get(f"gp.{j}", torch.empty(0))
        warm = start.shape == default.shape
        try:
            if warm:
                model.hyperparameters = start.double()
            model.fit_lbfgs(WARM if warm else COLD, self.rng)
        except (RuntimeError, ValueError) as error:
            warnings.warn(f"The fit for {name!r} failed ({error}), so default length scales are used.", stacklevel=2)
            model.hyperparameters = default
            model.condition()
        self.memory[f"gp.{j}"] = model.hyperparameters
        return model

    def bounds(self, X: Tensor, beta: float = 0.0) -> Tensor:
        """The minimised objectives (n, m), `beta` standard deviations better than their means."""
        Z = self.features(X)
        return torch.stack([model.bound(Z, -beta) for model in self.models[: self.n_obj]], 1)

    def _outcome_constraints(self, X: Any, Y: Any, xp: Any) -> Any:
        """From modelled outcomes Y, whose objectives are minimised."""
        F = self.definition.objectives.as_given(Y[:, : self.n_obj])
        return self.region.on_outcomes(X, xp.hstack([F, Y[:, self.n_obj :]]), xp)

    def problem(self, beta: float = 0.0) -> Problem:
        def predict(X: Tensor) -> tuple[Tensor, Tensor]:
            G = [X[:, :0]]
            Z = self.features(X)
            if self.region.n_predicted:
                Y = torch.stack([model.bound(Z) for model in self.models], 1)
                G.append(self._outcome_constraints(X, Y, torch))
            if self.failure:
                G.append(self.failure.bound(Z)[:, None])
            return self.bounds(X, beta), torch.hstack(G)

        return surrogate_problem(self.region, predict, self.n_obj, self.region.n_predicted + bool(self.failure))

    def samples(self, U: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Objectives (count, n, m) and violations (count, n) in joint posterior samples. A single one is the mean."""
        X = self.space.decode(U)
        Z = self.features(X)

        def draw(model: GP) -> np.ndarray:
            return model.bound(Z).numpy()[None] if count == 1 else model.draws(Z, count, self.rng)

        Y = np.stack([draw(model) for model in self.models], 2)
        excess = np.stack([violation(self._outcome_constraints(X, y, np)) for y in Y])
        if self.failure:
            excess = excess + np.maximum(draw(self.failure), 0)
        return Y[..., : self.n_obj], np.nan_to_num(excess, nan=np.inf)

    def mean(self, U: np.ndarray) -> np.ndarray:
        """Of the minimised objectives, (n, m)."""
        F, _ = self.samples(U, 1)
        return F[0]


def _winsorised(F: np.ndarray) -> np.ndarray:
    """A result that is vastly worse than the rest, such as a penalty, must not set the scale of the model."""
    low, high = np.nanquantile(F, BULK, axis=0)
    vast = (high + OUTLIER * (high - low) < F) & (high > low)
    return np.minimum(F, np.nanmax(np.where(vast, np.nan, F), axis=0))
