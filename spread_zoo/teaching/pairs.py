"""`Pairs`: tasks and preferences, each with the best design found so far."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from spread_zoo.models.tensors import condition, to_network
from spread_zoo.pareto.neighbours import nearest
from spread_zoo.pareto.scalarisation import random_preferences
from spread_zoo.teaching.scoring import Scales, is_feasible

# Designs whose scores differ by less than TIE are equally good, if their root mean square distance is BASIN or more.
TIE, BASIN = 0.03, 0.1


def cost_of_leaving(U: np.ndarray, others: np.ndarray, tie: float = TIE) -> np.ndarray:
    """Return by how much other designs must beat U to replace it. This keeps equally good basins alive."""
    return tie * np.minimum(np.sqrt(((others - U) ** 2).mean(-1)) / BASIN, 1)


@dataclass(frozen=True)
class Pairs:
    """K tasks with equally many preferences each. The n rows of the other arrays are in the order of the tasks."""

    tasks: np.ndarray  # (K, t)
    preferences: np.ndarray  # (n, m)
    U: np.ndarray  # (n, d) the answers
    Y: np.ndarray  # (n, m + k) their values, which are NaN until a design has worked

    @classmethod
    def drawn(cls, tasks: np.ndarray, per_task: int, d: int, m: int, rng: Generator) -> "Pairs":
        """Return pairs with random answers. Each task also has the m pure preferences, which find its front's ends."""
        preferences = random_preferences(len(tasks) * per_task, m, rng).reshape(len(tasks), per_task, m)
        if per_task > m:
            preferences[:, :m] = np.eye(m)
        return cls.of(tasks, preferences.reshape(-1, m), rng.random((len(tasks) * per_task, d)))

    @classmethod
    def of(cls, tasks: np.ndarray, preferences: np.ndarray, U: np.ndarray) -> "Pairs":
        return cls(tasks, preferences, U, np.full(preferences.shape, np.nan))

    def __len__(self) -> int:
        return len(self.U)

    @property
    def owners(self) -> np.ndarray:
        """The number of each pair's task."""
        return np.arange(len(self.tasks)).repeat(len(self) // len(self.tasks))

    @property
    def T(self) -> np.ndarray:
        return self.tasks[self.owners]

    @property
    def conditions(self) -> Tensor:
        return condition(self.T, self.preferences)

    @property
    def feasible(self) -> np.ndarray:
        return is_feasible(self.Y, self.preferences.shape[1])

    @property
    def possible(self) -> np.ndarray:
        """A mask of the tasks that have a feasible answer."""
        return np.bincount(self.owners, self.feasible) > 0

    @property
    def usable(self) -> np.ndarray:
        """The rows of the feasible answers, or all rows while there is none."""
        return np.flatnonzero(self.feasible | ~self.feasible.any())

    def examples(self) -> tuple[Tensor, Tensor]:
        """Return the designs and the conditions that a network is trained on."""
        rows = self.usable
        return to_network(self.U[rows]), self.conditions[rows]

    def near(self, others: "Pairs", count: int) -> np.ndarray:
        """Return the rows (len(others), count) of the usable pairs that are nearest to each of the others."""
        rows = self.usable
        return rows[nearest(self.conditions[rows].numpy(), others.conditions.numpy(), count)[1]]

    def recalled(self, designs: list[np.ndarray], values: list[np.ndarray], scales: Scales, rng: Generator) -> "Pairs":
        """Answer each pair with one of its task's designs. A task with no feasible one gets its last that worked."""
        answers, found = self.U.copy(), np.full((len(self), values[0].shape[1]), np.nan)
        for pair, k in enumerate(self.owners):
            U, Y = designs[k], values[k]
            rows = np.flatnonzero(is_feasible(Y, self.preferences.shape[1]))
            if len(rows := rows if len(rows) else np.flatnonzero(np.isfinite(Y).all(1))[-1:]):
                goals = scales.goals(np.array([k]), self.preferences[[pair]], torch.from_numpy(Y[:0]))
                best = rows[one_of_the_best(U[rows], goals(torch.from_numpy(Y[rows])).numpy(), rng)]
                answers[pair], found[pair] = U[best], Y[best]
        return replace(self, U=answers, Y=found)


def one_of_the_best(U: np.ndarray, scores: np.ndarray, rng: Generator) -> int:
    """Return the row of the best design in a random one of the basins that are equally good."""
    good = np.flatnonzero(scores <= scores.min() + TIE)
    return int(good[np.argmin(scores[good] + cost_of_leaving(U[rng.choice(good)], U[good]))])
