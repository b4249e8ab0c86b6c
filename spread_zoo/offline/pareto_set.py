"""DOMOO's nested Pareto set learning: a network from a preference to its best design."""

import numpy as np
import torch
from torch import Tensor

from spread_zoo.models.layers import mlp, seeded
from spread_zoo.models.optimisation import adam, minimise
from spread_zoo.offline.energy import Energy
from spread_zoo.offline.surrogate import TableSurrogate
from spread_zoo.pareto.scalarisation import tchebycheff
from spread_zoo.surrogates.problem import projected_designs

PRETRAINING, EXPLORATION, NESTED = 200, 200, 100  # optimiser steps in each of the three phases
BATCH = 256  # preferences in a step
LR = 1e-3
PREFERENCE_RATE = 1e-4  # how fast the nested phase moves preferences towards those that are easily met
EPSILON = 0.1  # how far the Tchebycheff point lies beyond the table's ideal


class ParetoSetModel:
    """Objectives are scaled to [0, 1] over the table's rows."""

    def __init__(self, surrogate: TableSurrogate, energy: Energy, rng: np.random.Generator) -> None:
        self.surrogate = surrogate
        self.energy = energy
        self.rng = rng
        F = surrogate.F
        self.ideal = F.min(0)
        self.span = np.where(np.ptp(F, axis=0) > 0, np.ptp(F, axis=0), 1.0)
        with seeded(int(rng.integers(2**31))):
            self.network = mlp(F.shape[1], 256, 256, len(surrogate.space)).append(torch.nn.Sigmoid())
        self.optimiser = adam(self.network, LR)

    def scaled(self, F: np.ndarray) -> np.ndarray:
        return (F - self.ideal) / self.span

    def preferences(self, n: int) -> Tensor:
        return torch.from_numpy(self.rng.dirichlet(np.ones(len(self.ideal)), n)).float()

    def fit(self) -> None:
        surrogate = self.surrogate
        inverse = 1 / (self.scaled(surrogate.F[surrogate.front]) + EPSILON)
        own = torch.from_numpy(inverse / inverse.sum(1, keepdims=True)).float()
        designs = torch.from_numpy(surrogate.U[surrogate.front]).float()

        def imitation() -> Tensor:
            rows = self.rng.permutation(len(own))[:BATCH]
            return ((self.network(own[rows]) - designs[rows]) ** 2).mean()

        minimise(imitation, self.optimiser, PRETRAINING)
        minimise(lambda: self.loss(self.preferences(BATCH)).mean(), self.optimiser, EXPLORATION)
        preferences = self.preferences(BATCH)
        for _ in range(NESTED):
            preferences = self.nested_step(preferences)

    def loss(self, preferences: Tensor) -> Tensor:
        """Each preference's scalarised prediction times its risk factor, so that steps die away off the data."""
        surrogate = self.surrogate
        X = projected_designs(surrogate.region, self.network(preferences))
        Y = (surrogate.values(X) - torch.from_numpy(self.ideal)) / torch.from_numpy(self.span)
        return self.energy.risk_factor(surrogate.features(X)) * tchebycheff(Y, preferences, EPSILON)

    def nested_step(self, preferences: Tensor) -> Tensor:
        """Move the preferences down their own gradient, then train on the moved ones. They carry over."""
        (gradient,) = torch.autograd.grad(self.loss(preferences.requires_grad_()).sum(), preferences)
        moved = (preferences.detach() - PREFERENCE_RATE * gradient).clamp(min=1e-6)
        moved /= moved.sum(1, keepdim=True)
        minimise(lambda: self.loss(moved).mean(), self.optimiser, 1)
        return moved

    def sample(self, n: int) -> np.ndarray:
        return self.network(self.preferences(n)).detach().double().numpy()
