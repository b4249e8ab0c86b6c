"""Train a network through the simulator, as in DRaFT (Clark et al. 2024).

A network that imitates its teacher makes small errors, and near a front or a constraint these cost much. Here its own
samples are scored, and the score's gradient flows back through the last steps of the chain. The earlier steps, which
choose among the basins, are left alone.
"""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from spread_zoo.models.layers import GenerativeNetwork
from spread_zoo.models.tensors import OVERSHOOT, condition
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

    def loss(self, network: GenerativeNetwork, n: int, rng: Generator, generator: torch.Generator) -> Tensor:
        """Return a loss whose gradient improves the scores of n new samples, which it evaluates."""
        simulator, owners = self.simulator, rng.choice(self.possible, n)
        preferences = random_preferences(n, simulator.family.n_obj, rng)
        conditions = condition(self.tasks[owners], preferences).to(next(network.parameters()))
        x = network.generate(conditions, generator).float()
        U = ((x.detach().to(simulator.like.device).to(simulator.like.dtype) + 1) / 2).nan_to_num(0.5).requires_grad_()
        Y, goals = simulator(U, simulator.tensor(self.tasks[owners]))[1], self.scales.goals(owners, preferences, U)
        if Y.shape[1] != len(goals.slopes) + preferences.shape[1]:  # every call raised
            return 0 * x.sum()
        pull = gradient_of(goals(Y), U).float().to(x.device)
        pull = pull * ((x.abs() < 1 + OVERSHOOT) | (pull * x > 0))  # never pull further past a bound
        length = pull.norm(dim=1, keepdim=True)
        typical = length.median().clamp(min=1e-3)
        pull = pull / torch.maximum(typical, length / LONGEST_PULL)
        return (pull * (x - x.detach())).sum(1).mean()
