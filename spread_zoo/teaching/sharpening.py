"""Train a network through the simulator, as in DRaFT (Clark et al. 2024).

A network that imitates its teacher makes small errors, and near a front or a constraint these cost much. Here its own
samples are scored, and the score's gradient flows back through the last steps of the chain. The earlier steps, which
choose among the basins, are left alone.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from spread_zoo.models.layers import GenerativeNetwork
from spread_zoo.models.tensors import OVERSHOOT, condition
from spread_zoo.pareto.neighbours import neighbours
from spread_zoo.pareto.scalarisation import random_preferences
from spread_zoo.teaching.scoring import Scales
from spread_zoo.teaching.simulator import Simulator, gradient_of

LONGEST_PULL = 5.0  # in median lengths. Up to this, a design outside a constraint pulls harder than the others.


@dataclass(frozen=True)
class Sharpening:
    simulator: Simulator
    tasks: np.ndarray
    scales: Scales
    possible: np.ndarray  # the numbers of the tasks to draw from
    between: bool = False  # whether to draw new tasks between and beyond those, because there are few

    @cached_property
    def _neighbours(self) -> np.ndarray:
        tasks = self.tasks[self.possible]
        return self.possible[neighbours(tasks, 2 * tasks.shape[1])[1]]

    def _drawn(self, n: int, rng: Generator) -> tuple[np.ndarray, Scales]:
        """Return n tasks with their scales. A new one lies on the line through a taught task and a neighbour."""
        rows, family, scales = rng.choice(len(self.possible), n), self.simulator.family, self.scales
        first = second = self.possible[rows]
        along = np.zeros((n, 1))
        if self.between and not family.limits.on_tasks:
            second = self._neighbours[rows, rng.integers(self._neighbours.shape[1], size=n)]
            same_levels = (self.tasks[first] == self.tasks[second])[:, family.tasks.levels > 0].all(1, keepdims=True)
            along = rng.uniform(-0.5, 0.5, (n, 1)) * same_levels
        tasks, ideal = (part[first] + along * (part[second] - part[first]) for part in (self.tasks, scales.ideal))
        span = scales.span[first] * (scales.span[second] / scales.span[first]) ** along
        return tasks.clip(0, 1), replace(scales, ideal=ideal, span=span, limit=scales.limit[first])

    def loss(self, network: GenerativeNetwork, n: int, rng: Generator, generator: torch.Generator) -> Tensor:
        """Return a loss whose gradient improves the scores of n new samples, which it evaluates."""
        simulator, (tasks, scales) = self.simulator, self._drawn(n, rng)
        preferences = random_preferences(n, simulator.family.n_obj, rng)
        conditions = condition(tasks, preferences).to(next(network.parameters()))
        x = network.generate(conditions, generator).float()
        U = ((x.detach().to(simulator.like.device).to(simulator.like.dtype) + 1) / 2).nan_to_num(0.5).requires_grad_()
        Y, goals = simulator(U, simulator.tensor(tasks))[1], scales.goals(np.arange(n), preferences, U)
        if Y.shape[1] != len(goals.slopes) + preferences.shape[1]:  # every call raised
            return 0 * x.sum()
        pull = gradient_of(goals(Y), U).float().to(x.device)
        pull = pull * ((x.abs() < 1 + OVERSHOOT) | (pull * x > 0))  # never pull further past a bound
        length = pull.norm(dim=1, keepdim=True)
        typical = length.median().clamp(min=1e-3)
        pull = pull / torch.maximum(typical, length / LONGEST_PULL)
        return (pull * (x - x.detach())).sum(1).mean()
