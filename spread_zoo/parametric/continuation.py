"""Find fronts that a network can interpolate, on a surrogate with many local optima.

The best designs of different tasks may lie in different optima, and a network would predict the ridges between them.
So one task's front is moved into a single optimum, which is followed from task to task by numerical continuation.
"""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree
from scipy.spatial.distance import cdist
from torch import Tensor

from spread_zoo.constraints.region import Region
from spread_zoo.parametric.acquisition import PENALTY, ascend
from spread_zoo.parametric.surrogate import Surrogates

VALUES_TRIED = 8  # candidate values for a variable that may be constant along a front
STEPS, RATE = 12, 0.006  # of the descent on each new task: longer steps would cross into another optimum
CONSTANT_LOSS = 0.1  # the loss allowed for making a variable constant, in standard deviations of the front's values
FOLLOWED_LOSS = 0.3  # the loss allowed for using a neighbouring task's optimum, in standard deviations of all values

TaskFront = tuple[np.ndarray, np.ndarray]  # designs in the unit box, and their values


@dataclass(frozen=True)
class Continuation:
    surrogates: Surrogates
    limits: Surrogates | None
    regions: list[Region | None]
    caution: float  # standard deviations added to the objectives
    clearance: float  # standard deviations added to the constraints

    def aligned(self, fronts: list[TaskFront]) -> list[TaskFront]:
        """Going outwards from the middle task, give each task its neighbour's front, unless its own is much better."""
        tasks = self.surrogates.tasks.numpy()
        distances = cdist(tasks, tasks)
        first = int(distances.sum(1).argmin())
        order, sources = breadth_first_order(minimum_spanning_tree(distances), first, directed=False)
        done = {first: self._descended(first, self._unified(first, fronts[first][0]))}
        for k in order[1:]:
            done[k] = self._descended(k, done[sources[k]])
            if self._loss(k, done[k], self._values(k, fronts[k][0])) > FOLLOWED_LOSS:
                done[k] = self._descended(k, self._unified(k, fronts[k][0]))
        return [(done[k], self._values(k, done[k]).numpy()) for k in range(len(tasks))]

    def _values(self, k: int, U: np.ndarray | Tensor) -> Tensor:
        """Return task k's objectives in standard deviations, with a penalty on violated constraints."""
        U = torch.as_tensor(U)
        F = self.surrogates.at(k, U, self.caution) / self.surrogates.gp(k).spread
        if self.limits is None:
            return F
        G = self.limits.at(k, U, self.clearance) / self.limits.gp(k).spread
        return F + PENALTY * G.relu().sum(1, keepdim=True)

    def _loss(self, k: int, U: np.ndarray, target: Tensor) -> float:
        """Return the mean shift that the designs' values need to dominate a row of `target`. Negative is better."""
        return (self._values(k, U)[:, None] - target).amax(2).amin(0).mean().item()

    def _allowed(self, k: int, U: np.ndarray) -> np.ndarray:
        region = self.regions[k]
        return U if region is None else region.project(U)

    def _unified(self, k: int, U: np.ndarray) -> np.ndarray:
        """Give all designs the same value in each variable that the trade-off does not depend on."""
        for j in range(U.shape[1]):
            before = self._values(k, U)
            column = np.arange(U.shape[1]) == j
            trials = [self._allowed(k, np.where(column, value, U)) for value in U[:VALUES_TRIED, j]]
            losses = [(self._values(k, trial) - before).amax(1).mean().item() for trial in trials]
            if min(losses) < CONSTANT_LOSS * before.std(0, correction=0).mean():
                U = trials[int(np.argmin(losses))]
        return U

    def _descended(self, k: int, U: np.ndarray) -> np.ndarray:
        """Move each design a little, so that all its objectives improve."""
        before = self._values(k, U)
        return self._allowed(k, ascend(lambda V: (before - self._values(k, V)).amin(1), U, STEPS, RATE))
