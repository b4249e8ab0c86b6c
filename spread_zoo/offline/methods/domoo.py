"""DOMOO: candidates from a Pareto set model and from NSGA-II, chosen by IGD_offline and then by hypervolume.

The numbers of equations, sections and appendices are those of the paper.
"""

from collections.abc import Callable

import numpy as np
import torch
from scipy.spatial.distance import cdist
from torch import Tensor

from spread_zoo.engine import variation
from spread_zoo.evaluation.explore import Evaluator
from spread_zoo.models.layers import mlp, seeded
from spread_zoo.models.optimisation import adam, minimise
from spread_zoo.offline.surrogate import TableSurrogate
from spread_zoo.pareto.archive import Archive
from spread_zoo.pareto.greedy import Greedy
from spread_zoo.pareto.points import Points
from spread_zoo.pareto.scalarisation import tchebycheff
from spread_zoo.surrogates.problem import projected_designs

POOL = 256  # the fewest candidates from each of the two sources
GENERATIONS = 50  # of NSGA-II
REFERENCE = 1.1  # the hypervolume's reference point, where the table's rows span 0 to 1

# The energy model
CHAINS = 384  # each gives one negative example
LANGEVIN_STEPS = 42  # Appendix E: longer chains end further from the data, and so allow riskier designs
LANGEVIN_SIZE = 0.02  # η of equation 6 is this times the square root of the number of features
MIN_FEATURE_STD = 0.02  # as a share of the feature's range
ENERGY_WIDTH, ENERGY_STEPS, ENERGY_BATCH, ENERGY_LR = 64, 200, 128, 3e-3

# The Pareto set model
PRETRAINING, EXPLORATION, NESTED = 200, 200, 100  # optimiser steps in each of the three phases (Appendix E)
WIDTH, BATCH, LR = 256, 256, 1e-3
PREFERENCE_RATE = 0.01  # η_pref · c of equations 2 and 7: more gathers the preferences in the simplex's corners
MIN_WEIGHT = 1e-6  # of an objective in an updated preference
EPSILON = 0.1  # how far the Tchebycheff point lies beyond the table's ideal point

RiskFactor = Callable[[Tensor], Tensor]  # from features (n, p) to R (n,)


def domoo(surrogate: TableSurrogate, n: int, rng: np.random.Generator) -> np.ndarray:
    """Run Algorithm 1."""
    size = max(n, POOL)
    evolved = evolve(surrogate, size, rng)
    energy = EnergyModel(surrogate, rng)
    model = ParetoSetModel(surrogate, rng)
    model.pretrain()
    model.explore()
    model.nest(model.preferences(BATCH), energy.risk_factor)
    return select(surrogate, np.vstack([model.sample(size), evolved]), n, n // 2)


def select(surrogate: TableSurrogate, U: np.ndarray, n: int, by_igd: int) -> np.ndarray:
    """Select up to n candidates: at most `by_igd` by IGD_offline, and the rest by hypervolume (section 4.3)."""
    pool = surrogate.points(U)
    Y = surrogate.normalised(pool.F)
    chosen = by_offline_igd(Y, surrogate.normalised(surrogate.F[surrogate.front]), by_igd)
    ref = np.full(Y.shape[1], REFERENCE) if surrogate.ref_point is None else surrogate.normalised(surrogate.ref_point)
    chosen += Greedy(Y[None], Y[chosen], ref).choose(n - len(chosen))
    rest = np.setdiff1d(np.arange(len(pool)), chosen)
    if len(rest) and len(chosen) < n:
        chosen += rest[Archive(pool[rest], n - len(chosen)).kept].tolist()
    return pool.U[chosen]


def by_offline_igd(Y: np.ndarray, front: np.ndarray, k: int) -> list[int]:
    """Choose up to k rows greedily, to minimise the IGD to the table's front shifted towards the ideal point."""
    distance = cdist(front - front.min(1).max(), Y)
    nearest = np.full((len(front), 1), distance.max() + 1)
    chosen: list[int] = []
    while len(chosen) < k and (gain := np.maximum(nearest - distance, 0).sum(0)).any():
        chosen.append(int(gain.argmax()))
        nearest = np.minimum(nearest, distance[:, chosen[-1:]])
    return chosen


def evolve(surrogate: TableSurrogate, size: int, rng: np.random.Generator) -> np.ndarray:
    """Run NSGA-II on the surrogates, starting from the table's best rows."""
    evaluate = Evaluator(surrogate.problem())
    archive = Archive(evaluate(surrogate.U[:size]).points, size, crowding=True)
    for _ in range(GENERATIONS):
        children = variation.crossover(archive, variation.choose_parents(archive, size, rng), rng)
        new = evaluate(children).points
        archive = Archive(Points.join(archive.points, new), size, crowding=True)
    return archive.points.U


class EnergyModel:
    """An energy-based model that tells the table's good rows from designs found by optimising the surrogates."""

    def __init__(self, surrogate: TableSurrogate, rng: np.random.Generator) -> None:
        rows = surrogate.model.features(surrogate.network.X).float()
        self.centre, self.spread = rows.mean(0), rows.std(0).clamp(min=MIN_FEATURE_STD)
        data = rows[: max(len(rows) // 2, 10)]
        negatives = self.langevin(surrogate, data[rng.integers(len(data), size=CHAINS)], rng)
        with seeded(int(rng.integers(2**31))):
            self.network = mlp(rows.shape[1], ENERGY_WIDTH, ENERGY_WIDTH, 1)

        def contrastive_divergence() -> Tensor:
            """Return the loss of equation 5. The squares keep the energies from diverging."""
            low, high = (self(part[rng.integers(len(part), size=ENERGY_BATCH)]) for part in (data, negatives))
            return (low - high + (low**2 + high**2) / 2).mean()

        minimise(contrastive_divergence, adam(self.network, ENERGY_LR), ENERGY_STEPS)
        self.network.requires_grad_(False)
        self.of_data, self.of_negatives = self(data).mean(), self(negatives).mean()

    def langevin(self, surrogate: TableSurrogate, x: Tensor, rng: np.random.Generator) -> Tensor:
        """Run the chains of equation 6, each on its own weighted sum of the surrogates.

        Steps have a fixed length in standardised features, because raw gradients make chains diverge on steep slopes.
        """
        network = surrogate.network
        size = LANGEVIN_SIZE * x.shape[1] ** 0.5
        weights = torch.from_numpy(rng.dirichlet(np.ones(len(surrogate.objectives)), len(x)))
        for _ in range(LANGEVIN_STEPS):
            x = x.detach().requires_grad_()
            F = surrogate.objectives.scored(network.unscaled(network(x).mean(1).T.double()))
            (gradient,) = torch.autograd.grad((weights * surrogate.normalised(F)).sum(), x)
            downhill = -torch.nn.functional.normalize(gradient * self.spread)
            noise = torch.from_numpy(rng.normal(size=x.shape)).float()
            x = x + size * self.spread * (downhill + noise)
        return x.detach()

    def __call__(self, features: Tensor) -> Tensor:
        return self.network((features.float() - self.centre) / self.spread)[:, 0]

    def risk_factor(self, features: Tensor) -> Tensor:
        """Return R(x) of equation 7 without c. It is 1 on the data, and falls to 0 at the negative examples."""
        gap = (self.of_negatives - self.of_data).clamp(min=1e-6)
        return ((self.of_negatives - self(features.detach())) / gap).clamp(0, 1)


class ParetoSetModel:
    """A network from a preference to its best design. It is trained in three phases: `pretrain`, `explore`, `nest`."""

    def __init__(self, surrogate: TableSurrogate, rng: np.random.Generator) -> None:
        self.surrogate = surrogate
        self.rng = rng
        with seeded(int(rng.integers(2**31))):
            self.network = mlp(len(surrogate.objectives), WIDTH, WIDTH, len(surrogate.space)).append(torch.nn.Sigmoid())
        self.optimiser = adam(self.network, LR)

    def preferences(self, n: int) -> Tensor:
        return torch.from_numpy(self.rng.dirichlet(np.ones(len(self.surrogate.objectives)), n)).float()

    def pretrain(self) -> None:
        """Imitate the table's front, pairing each row with the preference on whose Tchebycheff ray it lies."""
        surrogate = self.surrogate
        inverse = 1 / (surrogate.normalised(surrogate.F[surrogate.front]) + EPSILON)
        own = torch.from_numpy(inverse / inverse.sum(1, keepdims=True)).float()
        designs = torch.from_numpy(surrogate.U[surrogate.front]).float()

        def imitation() -> Tensor:
            rows = self.rng.permutation(len(own))[:BATCH]
            return ((self.network(own[rows]) - designs[rows]) ** 2).mean()

        minimise(imitation, adam(self.network, LR), PRETRAINING)

    def explore(self, steps: int = EXPLORATION) -> None:
        """Train by equation 3, with new preferences in every step."""
        for _ in range(steps):
            self._train(self.preferences(BATCH))

    def nest(self, preferences: Tensor, risk_factor: RiskFactor) -> Tensor:
        """Apply equations 2 and 3 in turn to one batch of preferences, and return the updated preferences."""
        for _ in range(NESTED):
            preferences = self._moved(preferences, risk_factor)
            self._train(preferences)
        return preferences

    def sample(self, n: int) -> np.ndarray:
        return self.network(self.preferences(n)).detach().double().numpy()

    def scalarised(self, preferences: Tensor) -> Tensor:
        """Evaluate equation 1 on the surrogates, for the network's design for each preference."""
        return self._tchebycheff(self._designs(preferences), preferences)

    def _designs(self, preferences: Tensor) -> Tensor:
        return projected_designs(self.surrogate.region, self.network(preferences))

    def _tchebycheff(self, X: Tensor, preferences: Tensor) -> Tensor:
        return tchebycheff(self.surrogate.normalised(self.surrogate.values(X)), preferences, EPSILON)

    def _moved(self, preferences: Tensor, risk_factor: RiskFactor) -> Tensor:
        """Update the preferences by equation 2. The gradient runs through the design as well as through the weights."""
        free = preferences.detach().requires_grad_()
        X = self._designs(free)
        (gradient,) = torch.autograd.grad(self._tchebycheff(X, free).sum(), free)
        rates = PREFERENCE_RATE * risk_factor(self.surrogate.features(X.detach()))
        along_simplex = gradient - gradient.mean(1, keepdim=True)
        moved = (preferences - rates[:, None] * along_simplex).clamp(min=MIN_WEIGHT)
        return moved / moved.sum(1, keepdim=True)

    def _train(self, preferences: Tensor) -> None:
        minimise(lambda: self.scalarised(preferences).mean(), self.optimiser, 1)
