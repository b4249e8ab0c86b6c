"""Gaussian processes over design and task, one for each objective."""

import math

import numpy as np
import torch
from torch import Tensor

from spread_zoo.surrogates.kernels import AdditiveSpectralKernel, DesignTask
from spread_zoo.surrogates.multitask_gp import GP

TRUSTED = 0.1  # the largest leave-one-out error of a surrogate that predicts well, in standard deviations
FIRST_STEPS = 40  # of a first fit, which starts from the default hyperparameters
RIPPLED_ERROR = 0.75  # the share of the plain kernel's error that the ripples must come under
RIPPLED_VARIANCE = 0.1  # the share of the values' variance that they must hold: lower ones make no local optima
RETRY_GROWTH = 1.5  # of the data, before the ripples are tried again: each try costs a first fit


class Surrogate:
    """Inputs are rows of design and task in the unit box. Each `fit` starts from the last one's result.

    The kernel is the paper's until the data show ripples, if `ripples` allows them.
    """

    def __init__(self, n_var: int, n_task: int, n_obj: int, ripples: bool) -> None:
        self.sizes = (n_var, n_task, n_obj)
        self.gp = GP(DesignTask(*self.sizes))
        self.ripples = ripples
        self._rows_at_last_try = 0

    @property
    def rippled(self) -> bool:
        return isinstance(self.gp.kernel, AdditiveSpectralKernel)

    def fit(self, Z: np.ndarray, F: np.ndarray, steps: int, rng: np.random.Generator) -> None:
        self.error = _fitted_error(self.gp, Z, F, steps, rng)
        # A resumed run's first fit may have so many rows in a few ripples that the plain kernel seems to do.
        wanted = self.error >= TRUSTED or not self._rows_at_last_try
        if self.ripples and not self.rippled and wanted and len(Z) >= RETRY_GROWTH * self._rows_at_last_try:
            self._try_ripples(Z, F, rng)

    def _try_ripples(self, Z: np.ndarray, F: np.ndarray, rng: np.random.Generator) -> None:
        """They must earn their hyperparameters (by BIC), predict clearly better, and be high."""
        self._rows_at_last_try = len(Z)
        kernel = AdditiveSpectralKernel(*self.sizes)
        rival = GP(kernel)
        error = _fitted_error(rival, Z, F, FIRST_STEPS, rng)
        price = (_size(rival) - _size(self.gp)) * math.log(len(Z)) / 2
        earned = rival.log_evidence() - self.gp.log_evidence() > price
        if earned and error < RIPPLED_ERROR * self.error and kernel.ripple_variance().max() > RIPPLED_VARIANCE:
            self.gp = rival
            self.error = error


def _fitted_error(gp: GP, Z: np.ndarray, F: np.ndarray, steps: int, rng: np.random.Generator) -> float:
    """Fit, and give the worst objective's median leave-one-out error."""
    gp.observe(torch.from_numpy(Z), F)
    gp.fit_adam(steps, rng)
    return gp.leave_one_out().abs().median(0).values.max().item()


def _size(gp: GP) -> int:
    return sum(parameter.numel() for parameter in gp.parameters())


class Surrogates:
    """One surrogate that all tasks share, or one for each."""

    def __init__(self, tasks: np.ndarray, n_var: int, n_obj: int, shared: bool, ripples: bool = False) -> None:
        self.tasks = torch.from_numpy(tasks)
        self.models = [Surrogate(n_var, tasks.shape[1], n_obj, ripples) for _ in range(1 if shared else len(tasks))]
        self._fitted = False

    def fit(self, Z: np.ndarray, F: np.ndarray, owner: np.ndarray, steps: int, rng: np.random.Generator) -> None:
        for k, model in enumerate(self.models):
            rows = (owner == k) | (len(self.models) == 1) | (k not in owner)
            model.fit(Z[rows], F[rows], steps if self._fitted else FIRST_STEPS, rng)
        self._fitted = True

    @property
    def rippled(self) -> bool:
        return 2 * sum(model.rippled for model in self.models) > len(self.models)

    @property
    def trusted(self) -> bool:
        """Whether a search may follow their gradients far from the evaluated designs."""
        return not self.rippled and float(np.median([model.error for model in self.models])) < TRUSTED

    def model(self, k: int) -> Surrogate:
        return self.models[k % len(self.models)]

    def at(self, k: int, U: Tensor, beta: float) -> Tensor:
        """The mean plus `beta` standard deviations, for designs (n, d) of task number `k`."""
        return self.model(k).gp.bound(torch.cat([U, self.tasks[k].expand(len(U), -1)], 1), beta)

    def excess(self, U: Tensor) -> Tensor:
        """Of constraints: their predicted violation, in standard deviations of the values. (tasks, n)"""
        spreads = torch.stack([self.model(k).gp.spread for k in range(len(self.tasks))])
        return (self.bound(U, 0.0) / spreads[:, None]).relu().sum(2)

    def bound(self, U: Tensor, beta: float) -> Tensor:
        """The bound for designs (tasks, n, d) of every task."""
        if len(self.models) > 1:
            return torch.stack([self.at(k, designs, beta) for k, designs in enumerate(U)])
        Z = torch.cat([U, self.tasks[:, None].expand(-1, U.shape[1], -1)], 2)
        return self.models[0].gp.bound(Z.flatten(0, 1), beta).unflatten(0, U.shape[:2])
