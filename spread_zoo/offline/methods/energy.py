"""DOMOO's energy model, which tells the table's good rows from where optimising the surrogates leads."""

import numpy as np
import torch
from torch import Tensor

from spread_zoo.models.layers import mlp, seeded
from spread_zoo.models.optimisation import adam, minimise
from spread_zoo.offline.surrogate import TableSurrogate

CHAINS = 384  # each gives one negative example
LANGEVIN_STEPS = 42  # Appendix E: longer chains end further from the data, and so allow bolder designs
LANGEVIN_SIZE = 0.02  # η of equation 6 is this times the root of the number of features
LEAST_DEVIATION = 0.02  # of a feature, as a share of its range
WIDTH = 64
TRAINING_STEPS = 200
BATCH = 128
LR = 3e-3


class Energy:
    def __init__(self, surrogate: TableSurrogate, rng: np.random.Generator) -> None:
        rows = surrogate.model.features(surrogate.network.X).float()
        self.centre, self.spread = rows.mean(0), rows.std(0).clamp(min=LEAST_DEVIATION)
        data = rows[: max(len(rows) // 2, 10)]
        negatives = self.langevin(surrogate, data[rng.integers(len(data), size=CHAINS)], rng)
        with seeded(int(rng.integers(2**31))):
            self.network = mlp(rows.shape[1], WIDTH, WIDTH, 1)

        def contrastive_divergence() -> Tensor:
            """Equation 5. The squares keep the energies from running apart for ever."""
            low, high = (self(part[rng.integers(len(part), size=BATCH)]) for part in (data, negatives))
            return (low - high + (low**2 + high**2) / 2).mean()

        minimise(contrastive_divergence, adam(self.network, LR), TRAINING_STEPS)
        self.network.requires_grad_(False)
        self.of_data, self.of_negatives = self(data).mean(), self(negatives).mean()

    def langevin(self, surrogate: TableSurrogate, x: Tensor, rng: np.random.Generator) -> Tensor:
        """Equation 6. Each chain improves its own mix of the surrogates.

        A step has a fixed length, in the features' deviations: on plain gradients, chains run away down steep slopes.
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
        """R(x) of equation 7, without c: 1 on the data, falling to 0 where the negatives lie."""
        gap = (self.of_negatives - self.of_data).clamp(min=1e-6)
        return ((self.of_negatives - self(features.detach())) / gap).clamp(0, 1)
