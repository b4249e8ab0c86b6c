"""A study's objectives and constraints as its models predict them, which is what every method optimises."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy.special import log_ndtr
from torch import Tensor

from spread_zoo.pareto.dominance import violation
from spread_zoo.problems.problem import Problem
from spread_zoo.study.log import DONE, FAILED, PARTIAL, PENDING, Log
from spread_zoo.study.planning.outcomes import Memory, OutcomeModels, normal_quantiles, ranked
from spread_zoo.surrogates.problem import surrogate_problem
from spread_zoo.surrogates.regression import LatentGP, Regression

LATEST_PENDING = 200  # a new batch avoids at most this many pending designs
BEST = 500  # searches may start from this many results
# Posterior samples of each design's outcomes. The papers' methods need only a standard deviation, and so fewer.
SAMPLES, FEW_SAMPLES = 48, 16
# A search keeps this many standard deviations away from a predicted limit, and from where experiments are wasted.
MARGIN, FAILURE_MARGIN = 0.5, 1.0


class Posterior:
    """The fitted models of one round, with the results that they were fitted to. The arguments go to `OutcomeModels`.

    Attributes:
        X, U, F: The complete results, best first: the designs as told, the same in the unit box, and the minimised
            objectives.
        n_feasible: How many of them, from the first, are feasible and not on a floor.
        wasted: The share of the finished experiments that failed or lie on a floor.
        pending: Designs whose results are awaited, in the user's units.
    """

    def __init__(self, log: Log, memory: Memory, rng: np.random.Generator, regression: type) -> None:
        self.log = log
        self.memory = memory
        self.rng = rng
        self.definition = log.definition
        self.region = self.definition.region
        self.space = self.definition.space
        self.n_obj = len(self.definition.objectives)
        self.models = OutcomeModels(log, memory, rng, regression)

        best = ranked(log)
        best = best[np.argsort(self.models.on_floor[best], kind="stable")][:BEST]
        self.X, self.U, self.F = log.X[best], self.space.encode(log.X[best]), log.F[best]
        self.n_feasible = int((np.isin(best, log.feasible) & ~self.models.on_floor[best]).sum())
        self.wasted = (log.having(FAILED) | self.models.on_floor)[log.having(DONE, FAILED)].mean()
        self.pending = log.X[log.having(PENDING, PARTIAL)][-LATEST_PENDING:]
        # A Latin hypercube, the same for every design, so that designs are compared without sampling noise.
        quantiles = np.tile(
            normal_quantiles(SAMPLES if regression is Regression else FEW_SAMPLES), (len(self.models.regressions), 1)
        )
        self._normals = rng.permuted(quantiles, axis=1)[..., None]

    def _outcomes(self, Z: np.ndarray) -> np.ndarray:
        """Return the measured values (1 + samples, n, k): first the medians, and then the samples."""
        columns = []
        for model, normals in zip(self.models.regressions, self._normals, strict=True):
            mean, deviation = model.latent(Z)
            columns.append(model.value(np.vstack([mean, mean + deviation * normals])))
        return np.stack(columns, 2)

    def _constraints(self, X: np.ndarray, Y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the constraints on outcomes (n, c) at the medians, and their standard deviations towards the limit."""
        G = self.region.on_outcomes(np.tile(X, (len(Y), 1)), Y.reshape(-1, Y.shape[2])).reshape(*Y.shape[:2], -1)
        G = np.nan_to_num(G, nan=1e100).clip(-1e100, 1e100)
        towards = np.maximum(np.where(G[0] > 0, G[0] - G[1:], G[1:] - G[0]), 0)
        return G[0], np.sqrt(2 * (towards**2).mean(0))

    def assess(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the minimised objectives (1 + samples, n, m), with the medians first, and two log probabilities (n,).

        The first is that of meeting the constraints on outcomes, and the second that of avoiding failure and floors.
        """
        Z = self.models.inputs(X)
        Y = self._outcomes(Z)
        feasible, works = np.zeros((2, len(X)))
        if self.region.n_predicted:
            G, deviations = self._constraints(X, Y)
            feasible = log_ndtr(-G / (deviations + 1e-9 * np.abs(G) + 1e-300)).sum(1)
        for classifier in self.models.classifiers:
            works = works + log_ndtr(-classifier.probit(Z))
        return self.definition.objective_values(X, Y), feasible, works

    def at_medians(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the minimised objectives (n, m) and the total predicted violation (n,), without sampling."""
        Z = self.models.inputs(X)
        Y = np.column_stack([model.median(Z) for model in self.models.regressions])
        G = np.column_stack([self.region.on_outcomes(X, Y), *(model.median(Z) for model in self.models.classifiers)])
        return self.definition.objective_values(X, Y), violation(np.nan_to_num(G, nan=np.inf))

    def fantasize(self, X: np.ndarray) -> None:
        """Treat these designs as evaluated, which lowers the uncertainty near them."""
        Z = self.models.inputs(X)
        for model in self.models.regressions:
            model.fantasize(Z)

    def _predicted(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """Return the objectives, and the predicted constraints with their margins. Gradients follow the medians."""
        Z = self.models.features(X)
        Y = _medians(self.models.regressions, Z)
        F = self.definition.objective_values(X, Y)
        G = self.region.on_outcomes(X, Y, torch)
        designs, inputs = X.detach().numpy(), Z.detach().numpy()
        if G.shape[1]:
            G = G + MARGIN * torch.from_numpy(self._constraints(designs, self._outcomes(inputs))[1])
        if self.models.classifiers:
            deviations = np.column_stack([classifier.latent(inputs)[1] for classifier in self.models.classifiers])
            G = torch.hstack([G, _medians(self.models.classifiers, Z) + FAILURE_MARGIN * torch.from_numpy(deviations)])
        return F, G

    def objectives(self, X: Tensor) -> Tensor:
        """Return the minimised objectives (n, m) at the medians. They are differentiable."""
        return self.definition.objective_values(X, _medians(self.models.regressions, self.models.features(X)))

    def problem(self) -> Problem:
        n_predicted = self.region.n_predicted + len(self.models.classifiers)
        return surrogate_problem(self.region, self._predicted, self.n_obj, n_predicted)


def _medians(models: Sequence[LatentGP], Z: Tensor) -> Tensor:
    """Return the models' medians (n, len(models)), differentiable in the features."""
    if not Z.requires_grad:
        return torch.from_numpy(np.column_stack([model.median(Z.numpy()) for model in models]))
    medians, gradients = zip(*(model.linearised(Z.detach().numpy()) for model in models), strict=True)
    change = torch.from_numpy(np.stack(gradients, 1)) @ (Z - Z.detach())[..., None]
    return torch.from_numpy(np.column_stack(medians)) + change[..., 0]
