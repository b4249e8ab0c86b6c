"""DOMOO's nested Pareto set learning: a network from a preference to its best design."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from spread_zoo.models.layers import mlp, seeded
from spread_zoo.models.optimisation import adam, minimise
from spread_zoo.offline.surrogate import TableSurrogate
from spread_zoo.pareto.scalarisation import tchebycheff
from spread_zoo.surrogates.problem import projected_designs

PRETRAINING, EXPLORATION, NESTED = 200, 200, 100  # optimiser steps in each of the three phases (Appendix E)
BATCH = 256  # preferences in a step
WIDTH = 256
LR = 1e-3
PREFERENCE_RATE = 0.01  # η_pref · c of equations 2 and 7: more gathers the preferences in the simplex's corners
LEAST_WEIGHT = 1e-6  # of an objective in a moved preference
EPSILON = 0.1  # how far the Tchebycheff point lies beyond the table's ideal

RiskFactor = Callable[[Tensor], Tensor]  # from features (n, p) to R (n,)


class ParetoSetModel:
    """Its three phases are `pretrain`, `explore` and `nest`."""

    def __init__(self, surrogate: TableSurrogate, rng: np.random.Generator) -> None:
        self.surrogate = surrogate
        self.rng = rng
        with seeded(int(rng.integers(2**31))):
            self.network = mlp(len(surrogate.objectives), WIDTH, WIDTH, len(surrogate.space)).append(torch.nn.Sigmoid())
        self.optimiser = adam(self.network, LR)

    def preferences(self, n: int) -> Tensor:
        return torch.from_numpy(self.rng.dirichlet(np.ones(len(self.surrogate.objectives)), n)).float()

    def pretrain(self) -> None:
        """Imitate the table's front: each row answers the preference whose Tchebycheff ray it lies on."""
        surrogate = self.surrogate
        inverse = 1 / (surrogate.normalised(surrogate.F[surrogate.front]) + EPSILON)
        own = torch.from_numpy(inverse / inverse.sum(1, keepdims=True)).float()
        designs = torch.from_numpy(surrogate.U[surrogate.front]).float()

        def imitation() -> Tensor:
            rows = self.rng.permutation(len(own))[:BATCH]
            return ((self.network(own[rows]) - designs[rows]) ** 2).mean()

        minimise(imitation, adam(self.network, LR), PRETRAINING)

    def explore(self, steps: int = EXPLORATION) -> None:
        """Equation 3, with new preferences in every step."""
        for _ in range(steps):
            self._train(self.preferences(BATCH))

    def nest(self, preferences: Tensor, risk_factor: RiskFactor) -> Tensor:
        """Equations 2 and 3 in turn, on one batch of preferences. Returns where they end."""
        for _ in range(NESTED):
            preferences = self._moved(preferences, risk_factor)
            self._train(preferences)
        return preferences

    def sample(self, n: int) -> np.ndarray:
        return self.network(self.preferences(n)).detach().double().numpy()

    def scalarised(self, preferences: Tensor) -> Tensor:
        """Equation 1 for the design that each preference is given, on the surrogates."""
        return self._tchebycheff(self._designs(preferences), preferences)

    def _designs(self, preferences: Tensor) -> Tensor:
        return projected_designs(self.surrogate.region, self.network(preferences))

    def _tchebycheff(self, X: Tensor, preferences: Tensor) -> Tensor:
        return tchebycheff(self.surrogate.normalised(self.surrogate.values(X)), preferences, EPSILON)

    def _moved(self, preferences: Tensor, risk_factor: RiskFactor) -> Tensor:
        """Equation 2. The gradient runs through the design as well as through the weights."""
        free = preferences.detach().requires_grad_()
        X = self._designs(free)
        (gradient,) = torch.autograd.grad(self._tchebycheff(X, free).sum(), free)
        rates = PREFERENCE_RATE * risk_factor(self.surrogate.features(X.detach()))
        along_simplex = gradient - gradient.mean(1, keepdim=True)
        moved = (preferences - rates[:, None] * along_simplex).clamp(min=LEAST_WEIGHT)
        return moved / moved.sum(1, keepdim=True)

    def _train(self, preferences: Tensor) -> None:
        minimise(lambda: self.scalarised(preferences).mean(), self.optimiser, 1)
