"""Build training examples for the inverse model from few evaluations."""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from spread_zoo.api import solve
from spread_zoo.models.tensors import condition, to_network
from spread_zoo.parametric.continuation import Continuation
from spread_zoo.parametric.surrogate import Surrogates
from spread_zoo.parametric.task_data import TaskData
from spread_zoo.pareto.dominance import nondominated, ranks, violation
from spread_zoo.pareto.scalarisation import best_for, random_preferences, reach
from spread_zoo.pareto.truncation import by_crowding
from spread_zoo.problems.problem import Problem

CAUTION = 1.0  # standard deviations added to predictions, which keeps the examples near the evaluated designs
CLEARANCE = 2.0  # standard deviations by which the examples meet the constraints
ELITE_PREFERENCES, FINAL_PREFERENCES = 32, 500  # per task, in each round and for the final model
FRONT_SIZE, FRONT_STEPS = 64, 20  # of the search on a trusted surrogate: more fills the front better, but is slower
CHOICES = 40  # an untrusted surrogate chooses this many of the evaluated designs for each task

Examples = tuple[Tensor, Tensor]


def _joined(parts: list[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> Examples:
    """Return the designs and the conditions, given each task's (task, preferences, designs)."""
    conditions = [condition(np.tile(task, (len(preferences), 1)), preferences) for task, preferences, _ in parts]
    return to_network(np.vstack([designs for *_, designs in parts])), torch.cat(conditions)


def elites(
    tasks: np.ndarray, designs: list[np.ndarray], values: list[np.ndarray], rng: np.random.Generator
) -> Examples:
    """Return the paper's examples: the best tenth of the evaluated designs, for each task and random preference."""
    parts = []
    for task, U, F in zip(tasks, designs, values, strict=True):
        if len(U):
            preferences = random_preferences(ELITE_PREFERENCES, F.shape[1], rng)
            count = max(1, len(U) // 10)
            gains = (F[nondominated(F)].max(0) - F) / (F.std(0) + 1e-300) + 0.1
            best = np.argsort(-reach(gains, np.maximum(preferences, 1e-3)), axis=1)[:, :count]
            parts.append((task, preferences.repeat(count, 0), U[best.ravel()]))
    return _joined(parts)


def predicted_fronts(
    surrogates: Surrogates, limits: Surrogates | None, task_data: TaskData, rng: np.random.Generator
) -> Examples:
    """Return examples from each task's front on the surrogates. `limits` are the surrogates of the inequalities.

    If the surrogates predict well, a search on them fills the gaps between the few evaluated designs. Otherwise a
    search would only exploit their errors, so they choose among the designs that were evaluated on any task. They also
    do so if there is an equality, which only those designs meet.
    """
    designs, values = task_data.by_task()
    start = np.unique(np.vstack([U[ranks(F) <= 2] for U, F in zip(designs, values, strict=True)]), axis=0)
    m = values[0].shape[1]
    fronts = []
    for k in range(len(surrogates.tasks)):
        constraints = None if limits is None else partial(limits.at, k, beta=CLEARANCE)
        problem = Problem(partial(surrogates.at, k, beta=CAUTION), [(0, 1)] * start.shape[1], m, constraints)
        if surrogates.trusted and not task_data.n_equalities:
            front = solve(problem, FRONT_SIZE, None, steps=FRONT_STEPS, start=start, seed=int(rng.integers(2**32)))
            if front.interrupted:
                raise KeyboardInterrupt
            U, F = front.X, front.F
        else:
            region = task_data.regions[k]
            U = start if region is None else region.project(start)
            F, G = problem.function(U)[:2]
            excess = violation(G / (G.std(0) + 1e-300))
            met = np.flatnonzero(excess <= np.sort(excess)[:m].max())
            best = met[_choose(F[met])]
            U, F = U[best], F[best]
        fronts.append((U, F))
    if surrogates.rippled and not task_data.n_equalities:
        fronts = Continuation(surrogates, limits, task_data.regions, CAUTION, CLEARANCE).aligned(fronts)
    parts = []
    for task, (U, F) in zip(task_data.tasks, fronts, strict=True):
        preferences = random_preferences(FINAL_PREFERENCES, m, rng)
        parts.append((task, preferences, U[best_for(F, preferences)]))
    return _joined(parts)


def _choose(F: np.ndarray) -> np.ndarray:
    """Return the best `CHOICES` rows by rank. A larger front is thinned evenly, so that no part is left out."""
    rank = ranks(F)
    front = np.flatnonzero(rank == rank.min())
    if len(front) > CHOICES:
        return front[by_crowding(F[front], CHOICES)]
    return np.argsort(rank, kind="stable")[:CHOICES]
