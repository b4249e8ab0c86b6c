"""Fronts that a network can interpolate, on a surrogate with many local optima.

Each task's best designs lie in optima of their own, and halfway between two optima lies a ridge. So one task's front
is brought into a single optimum, which is then followed from task to task, as in numerical continuation.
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

VALUES_TRIED = 8  # for a variable that may be the same along a front
STEPS, RATE = 12, 0.006  # of the descent on each next task: longer steps would cross into another optimum
CONSTANT_LOSS = 0.1  # what designs may lose for a constant variable, in standard deviations of their own values
FOLLOWED_LOSS = 0.3  # what a front may lose for a neighbour's optimum, in standard deviations of all values

Points = tuple[np.ndarray, np.ndarray]  # designs in the unit box, and their values


@dataclass(frozen=True)
class Continuation:
    surrogates: Surrogates
    limits: Surrogates | None
    regions: list[Region | None]
    caution: float  # standard deviations added to the objectives
    clearance: float  # and to the constraints

    def aligned(self, fronts: list[Points]) -> list[Points]:
        """From the middle task outwards, each task takes over its neighbour's front, unless its own is much better."""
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
        """In standard deviations of the values, with a penalty on violated constraints."""
        U = torch.as_tensor(U)
        F = self.surrogates.at(k, U, self.caution) / self.surrogates.model(k).gp.spread
        if self.limits is None:
            return F
        G = self.limits.at(k, U, self.clearance) / self.limits.model(k).gp.spread
        return F + PENALTY * G.relu().sum(1, keepdim=True)

    def _loss(self, k: int, U: np.ndarray, target: Tensor) -> float:
        """How far the designs' values must move to dominate a row of `target`, on average. Negative is better."""
        return (self._values(k, U)[:, None] - target).amax(2).amin(0).mean().item()

    def _allowed(self, k: int, U: np.ndarray) -> np.ndarray:
        region = self.regions[k]
        return U if region is None else region.project(U)

    def _unified(self, k: int, U: np.ndarray) -> np.ndarray:
        """The designs, with one value for each variable that the trade-off does not need."""
        for j in range(U.shape[1]):
            before = self._values(k, U)
            column = np.arange(U.shape[1]) == j
            trials = [self._allowed(k, np.where(column, value, U)) for value in U[:VALUES_TRIED, j]]
            losses = [(self._values(k, trial) - before).amax(1).mean().item() for trial in trials]
            if min(losses) < CONSTANT_LOSS * before.std(0, correction=0).mean():
                U = trials[int(np.argmin(losses))]
        return U

    def _descended(self, k: int, U: np.ndarray) -> np.ndarray:
        """Each design, moved a little so that all its objectives improve."""
        before = self._values(k, U)
        return self._allowed(k, ascend(lambda V: (before - self._values(k, V)).amin(1), U, STEPS, RATE))
