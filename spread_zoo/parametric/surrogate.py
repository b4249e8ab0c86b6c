"""Gaussian processes over design and task, one for each objective."""

import numpy as np
import torch
from torch import Tensor

from spread_zoo.surrogates.gp import GP
from spread_zoo.surrogates.kernels import DesignTask

TRUSTED = 0.1  # the largest leave-one-out error of a surrogate that predicts well, in standard deviations
MOST_BLENDED = 0.5  # more would leave little of the front but its knee
FIRST_STEPS = 40  # of the first fit, which starts from the default hyperparameters


class Surrogate:
    """Inputs are rows of design and task in the unit box. Each `fit` starts from the last one's result."""

    def __init__(self, n_var: int, n_task: int, n_obj: int, blended: bool) -> None:
        self.most_blended = MOST_BLENDED if blended else 0.0
        self.gp = GP(DesignTask(n_var, n_task, n_obj))

    def fit(self, Z: np.ndarray, F: np.ndarray, steps: int, rng: np.random.Generator) -> None:
        self.gp.observe(torch.from_numpy(Z), F)
        self.gp.fit_adam(steps, rng)
        self.error = self.gp.leave_one_out().abs().median(0).values.max().item()

    def blend(self, F: Tensor) -> Tensor:
        """Values (..., m), mixed as far as the model is in error. A small lead in one objective, which may be
        no lead at all, then does not excuse a large loss in another."""
        spread = self.gp.spread
        return F + min(self.error, self.most_blended) * spread * (F / spread).sum(-1, keepdim=True)

    def bound(self, Z: Tensor, beta: float) -> Tensor:
        """The blended mean plus `beta` standard deviations, (n, m), differentiable in `Z`."""
        return self.blend(self.gp.bound(Z, beta))


class Surrogates:
    """One surrogate that all tasks share, or one for each. Those of constraints are not `blended`."""

    def __init__(self, tasks: np.ndarray, n_var: int, n_obj: int, shared: bool, blended: bool = True) -> None:
        self.tasks = torch.from_numpy(tasks)
        self.models = [Surrogate(n_var, tasks.shape[1], n_obj, blended) for _ in range(1 if shared else len(tasks))]
        self._fitted = False

    def fit(self, Z: np.ndarray, F: np.ndarray, owner: np.ndarray, steps: int, rng: np.random.Generator) -> None:
        for k, model in enumerate(self.models):
            rows = (owner == k) | (len(self.models) == 1) | (k not in owner)
            model.fit(Z[rows], F[rows], steps if self._fitted else FIRST_STEPS, rng)
        self._fitted = True

    @property
    def trusted(self) -> bool:
        return float(np.median([model.error for model in self.models])) < TRUSTED

    def blend(self, values: list[np.ndarray]) -> list[np.ndarray]:
        """Each task's values, blended as its predictions are."""
        return [self.model(k).blend(torch.from_numpy(F)).numpy() for k, F in enumerate(values)]

    def model(self, k: int) -> Surrogate:
        return self.models[k % len(self.models)]

    def at(self, k: int, U: Tensor, beta: float) -> Tensor:
        """The blended bound for designs (n, d) of task number `k`."""
        return self.model(k).bound(torch.cat([U, self.tasks[k].expand(len(U), -1)], 1), beta)

    def excess(self, U: Tensor) -> Tensor:
        """Of constraints: their predicted violation, in standard deviations of the values. (tasks, n)"""
        spreads = torch.stack([self.model(k).gp.spread for k in range(len(self.tasks))])
        return (self.bound(U, 0.0) / spreads[:, None]).relu().sum(2)

    def bound(self, U: Tensor, beta: float) -> Tensor:
        """The bound for designs (tasks, n, d) of every task."""
        if len(self.models) > 1:
            return torch.stack([self.at(k, designs, beta) for k, designs in enumerate(U)])
        Z = torch.cat([U, self.tasks[:, None].expand(-1, U.shape[1], -1)], 2)
        return self.models[0].bound(Z.flatten(0, 1), beta).unflatten(0, U.shape[:2])
