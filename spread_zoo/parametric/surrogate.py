"""The GPs of a family's outputs, over design and task."""

import math

import numpy as np
import torch
from torch import Tensor

from spread_zoo.surrogates.exact_gp import MultiOutputGP, ripple_kernel, task_kernel

NOISE = (1e-5, 1.0, 0.01)  # the noise variance's bounds and initial value, as shares of the values' variance
LEARNING_RATE = 0.1
FIRST_STEPS = 40  # Adam steps of a first fit, which starts from the default hyperparameters
TRUSTED_ERROR = 0.1  # a GP predicts well if its leave-one-out error is below this many standard deviations
RIPPLED_ERROR = 0.75  # the ripple kernel is used only if it cuts the error to this share,
RIPPLED_VARIANCE = 0.1  # and if ripples explain this share of the variance: lower ones make no local optima
RETRY_GROWTH = 1.5  # the data must grow by this factor before it is tried again, since each try costs a first fit


class TaskGP:
    """The GP of m outputs, whose input rows hold a design and its task in the unit box.

    It uses the paper's kernel. If `ripples` is true, it adds `ripple_kernel` once the data call for it.

    Attributes:
        error: The median leave-one-out error of the worst output, in standard deviations of its values.
    """

    def __init__(self, n_var: int, n_task: int, m: int, ripples: bool) -> None:
        self.gp = MultiOutputGP(task_kernel(n_var, n_task, m), NOISE, LEARNING_RATE)
        self.rippled = False
        self._sizes = n_var, n_task, m
        self._may_ripple = ripples
        self._rows_at_last_try = 0

    def fit(self, Z: np.ndarray, F: np.ndarray, steps: int, rng: np.random.Generator) -> None:
        """Continue from the previous fit. A few steps keep up with data that grow a little at a time."""
        self.gp.fit(Z, F, steps if self.gp.train_inputs else FIRST_STEPS, rng)
        self.error = _error(self.gp)
        # The first fit always tries ripples: a resumed run may have so many rows in a few of them that it looks smooth.
        wanted = self.error >= TRUSTED_ERROR or not self._rows_at_last_try
        if self._may_ripple and not self.rippled and wanted and len(Z) >= RETRY_GROWTH * self._rows_at_last_try:
            self._try_ripples(Z, F, rng)

    def _try_ripples(self, Z: np.ndarray, F: np.ndarray, rng: np.random.Generator) -> None:
        """Add the ripple kernel if it wins by the Bayesian information criterion, predicts better, and is large."""
        self._rows_at_last_try = len(Z)
        ripples = ripple_kernel(*self._sizes)
        rival = MultiOutputGP(task_kernel(*self._sizes) + ripples, NOISE, LEARNING_RATE)
        rival.fit(Z, F, FIRST_STEPS, rng)
        error = _error(rival)
        penalty = sum(parameter.numel() for parameter in ripples.parameters()) * math.log(len(Z)) / 2
        wins = rival.log_marginal_likelihood() - self.gp.log_marginal_likelihood() > penalty
        if wins and error < RIPPLED_ERROR * self.error and ripples.outputscale.max() > RIPPLED_VARIANCE:
            self.gp, self.error, self.rippled = rival, error, True


def _error(gp: MultiOutputGP) -> float:
    return gp.leave_one_out_errors().abs().median(1).values.max().item()


class Surrogates:
    """One `TaskGP` that all tasks share, or one for each task."""

    def __init__(self, tasks: np.ndarray, n_var: int, m: int, shared: bool, ripples: bool = False) -> None:
        self.tasks = torch.from_numpy(tasks)
        self.models = [TaskGP(n_var, tasks.shape[1], m, ripples) for _ in range(1 if shared else len(tasks))]

    def fit(self, Z: np.ndarray, F: np.ndarray, owner: np.ndarray, steps: int, rng: np.random.Generator) -> None:
        """Fit each model to the rows whose `owner` is its task, or to all rows if it is shared or has none."""
        for k, model in enumerate(self.models):
            rows = (owner == k) | (len(self.models) == 1) | (k not in owner)
            model.fit(Z[rows], F[rows], steps, rng)

    @property
    def rippled(self) -> bool:
        return 2 * sum(model.rippled for model in self.models) > len(self.models)

    @property
    def trusted(self) -> bool:
        """Whether a search may follow the models' gradients far from the evaluated designs."""
        return not self.rippled and float(np.median([model.error for model in self.models])) < TRUSTED_ERROR

    def gp(self, k: int) -> MultiOutputGP:
        return self.models[k % len(self.models)].gp

    def at(self, k: int, U: Tensor, beta: float) -> Tensor:
        """Return the mean plus `beta` standard deviations, for designs (n, d) of task number k."""
        return self.gp(k).bound(torch.cat([U, self.tasks[k].expand(len(U), -1)], 1), beta)

    def bound(self, U: Tensor, beta: float) -> Tensor:
        """Return the same as `at`, for designs (tasks, n, d) of every task."""
        if len(self.models) > 1:
            return torch.stack([self.at(k, designs, beta) for k, designs in enumerate(U)])
        Z = torch.cat([U, self.tasks[:, None].expand(-1, U.shape[1], -1)], 2)
        return self.gp(0).bound(Z.flatten(0, 1), beta).unflatten(0, U.shape[:2])

    def violation(self, U: Tensor) -> Tensor:
        """Return the total predicted violation (tasks, n) in standard deviations, if the outputs are constraints."""
        spreads = torch.stack([self.gp(k).spread for k in range(len(self.tasks))])
        return (self.bound(U, 0.0) / spreads[:, None]).relu().sum(2)
