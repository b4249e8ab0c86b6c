"""What the results say about designs that have not been tried. Every method searches this."""

import numpy as np
import torch
from torch import Tensor

from spread_zoo.bayesian.log import DONE, FAILED, PARTIAL, PENDING, Log
from spread_zoo.models.features import Features
from spread_zoo.pareto.dominance import ranks, violation
from spread_zoo.problems.problem import Problem
from spread_zoo.surrogates.gp import GP

MODELLED = 1000  # rows that a process is conditioned on: the best, and the latest
Memory = dict[str, Tensor]


class Belief:
    """A process for each outcome, and one for failure if any experiment has failed. It updates `memory`.

    Attributes:
        U, F: The complete results, best first: in the unit box, and minimised.
        pending: Designs whose results are awaited, in the unit box.
    """

    def __init__(self, log: Log, memory: Memory, rng: np.random.Generator) -> None:
        self.log, self.definition, self.memory, self.rng = log, log.definition, memory, rng
        self.region, self.space = self.definition.region, self.definition.space
        self.signs, self.features = self.definition.objectives.signs, Features(self.space)
        best = log.done[np.lexsort((ranks(log.F[log.done]), violation(log.G[log.done])))][: MODELLED // 2]
        self.U, self.F = self.space.encode(log.X[best]), log.F[best]
        self.pending = self.space.encode(log.X[log.having(PENDING, PARTIAL)])[-200:]
        others = np.setdiff1d(np.flatnonzero(log.having(DONE, PARTIAL, FAILED)), best)
        rows = np.concatenate([best, others[len(best) - MODELLED :]])
        failed = log.having(FAILED)[rows]
        Y = np.where(failed[:, None], np.nan, log.Y[rows])
        Y[:, : len(self.signs)] = _fenced(self.definition.minimised(Y))
        Z = self.features(log.X[rows])
        self.models = [self._fitted(j, name, Z, Y[:, j]) for j, name in enumerate(self.definition.measured)]
        self.failure = self._fitted(len(self.models), "failure", Z, failed - 0.5) if failed.any() else None

    def _fitted(self, j: int, name: str, Z: Tensor, y: np.ndarray) -> GP:
        known = ~np.isnan(y)
        model = GP(name, Z[known], y[known], self.memory.get(f"gp.{j}"), self.rng)
        self.memory[f"gp.{j}"] = model.hyperparameters
        return model

    def bounds(self, X: Tensor, beta: float = 0.0) -> Tensor:
        """The minimised objectives (n, m), `beta` standard deviations better than their means."""
        Z = self.features(X)
        return torch.stack([model.bound(Z, -beta) for model in self.models[: len(self.signs)]], 1)

    def _as_measured(self) -> np.ndarray:
        return np.concatenate([self.signs, np.ones(len(self.models) - len(self.signs))])

    def problem(self, beta: float = 0.0) -> Problem:
        def model(X: Tensor) -> tuple[Tensor, Tensor]:
            G, Z = [X[:, :0]], self.features(X)
            if self.region.n_predicted:
                Y = torch.stack([model.bound(Z) for model in self.models], 1) * torch.from_numpy(self._as_measured())
                G.append(self.region.on_outcomes(X, Y, torch))
            if self.failure:
                G.append(self.failure.bound(Z)[:, None])
            return self.bounds(X, beta), torch.hstack(G)

        return self.region.problem(model, len(self.signs), self.region.n_predicted + bool(self.failure))

    def worlds(self, U: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Objectives (count, n, m) and violations (count, n) in joint draws. A single world is the mean."""
        X = self.space.decode(U)
        Z = self.features(X)

        def draw(model: GP) -> np.ndarray:
            return model.bound(Z).numpy()[None] if count == 1 else model.draws(Z, count, self.rng)

        Y = np.stack([draw(model) for model in self.models], 2)
        excess = np.stack([violation(self.region.on_outcomes(X, y * self._as_measured())) for y in Y])
        if self.failure:
            excess = excess + np.maximum(draw(self.failure), 0)
        return Y[..., : len(self.signs)], np.nan_to_num(excess, nan=np.inf)


def _fenced(F: np.ndarray) -> np.ndarray:
    """A result that is vastly worse than the rest, such as a penalty, must not set the scale of the model."""
    low, high = np.nanquantile(F, [0.05, 0.8], axis=0)
    vast = (high + 10 * (high - low) < F) & (high > low)
    return np.minimum(F, np.nanmax(np.where(vast, np.nan, F), axis=0))
