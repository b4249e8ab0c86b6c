"""`TaskRunData`: the examples of an inverse model, from stored runs and tables."""

import warnings
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from spread_zoo.constraints.projection import project
from spread_zoo.constraints.region import TaskConstraints
from spread_zoo.errors import SpreadZooError
from spread_zoo.models.tensors import condition, from_network, to_network
from spread_zoo.pareto.dominance import nondominated
from spread_zoo.pareto.greedy import farthest
from spread_zoo.pareto.neighbours import nearest
from spread_zoo.pareto.points import Points
from spread_zoo.pareto.scalarisation import best_for, random_preferences
from spread_zoo.pareto.scaling import Scale
from spread_zoo.pareto.truncation import truncate
from spread_zoo.spaces.space import Space
from spread_zoo.surrogates.linear import fitted_jacobian
from spread_zoo.training.data.base import Budget, ExampleData, Samples
from spread_zoo.training.data.run_list import RunList
from spread_zoo.training.data.runs import StoredRun, widened
from spread_zoo.zoo.coverage import coverage, describe_task

# Training designs lie this far inside the constraints, in the unit box. On the boundary, half of a network's errors
# would be infeasible. A wider margin gives more feasible predictions, but less hypervolume.
MARGIN, MAX_MARGIN = 0.01, 0.25
MAX_MOVE = 4.0  # in margins: how far a design may be moved where constraints meet at a sharp angle
POOL_BELOW, MOST_POOLS = 10, 200  # tasks with fewer rows than the first are pooled, around at most so many centres
MOST_EXAMPLES, FEWEST_PREFERENCES = 100_000, 20  # with many fronts, each gives fewer examples
FEWEST_TO_HOLD_OUT, HOLD_OUT_EVERY = 8, 7  # with so many tasks, one in so many is held out
FRONT_SIZE, N_PREFERENCES = 200, 1000  # the designs that are taken from a stored run, and the examples made of them

TaskFront = tuple[np.ndarray, np.ndarray, np.ndarray]  # designs, their minimised objectives, and their tasks


class TaskRunData(ExampleData):
    """The fronts of stored runs on several tasks. Each row of a table may have a task of its own.

    A task with few rows is pooled with its neighbours. If there are eight tasks or more, some are held out, and
    validation compares the model's designs with the best stored ones.

    Args:
        runs: As for `RunData`. A state file of `family.at(task)` or of `solve_family` records its tasks, and so does
            a table that has a column for each task parameter.
        tasks: The ranges of the task's parameters, as for `Family`. By default they are taken from the runs.
        task_values: Each run's task, as a dict by name or as a sequence. Give None for a run that records its task.
        variables: As for `RunData`.
        objectives: As for `RunData`.
        constraints: As for `RunData`. Those on variables and tasks alone are stored in the checkpoint.
        evals: As for `RunData`.
        margin: How far inside the constraints the training designs lie, as a share of the variables' ranges.
        batch_size: The number of examples in a batch, on each rank.
        steps_per_epoch: The number of batches between validations, and between saves.
        seed: The seed of the runs and the batches.
    """

    tasks: Space

    def __init__(
        self,
        runs: list[Any],
        tasks: Any = None,
        task_values: Any = None,
        variables: Any = None,
        objectives: Any = None,
        constraints: Any = None,
        evals: int | None = None,
        margin: float = MARGIN,
        batch_size: int = 512,
        steps_per_epoch: int = 500,
        seed: int = 0,
    ) -> None:
        super().__init__(batch_size, steps_per_epoch, seed)
        self.runs = RunList.of(runs, variables, objectives, constraints, evals, tasks, task_values)
        self.space, self.objectives, self.n_jobs = self.runs.space, self.runs.objectives, len(self.runs.problems)
        self.margin = read_margin(margin)
        self.tasks = self._task_space()
        if shared := set(self.tasks.names) & {*self.space.names, *self.objectives.names}:
            raise SpreadZooError(f"{min(shared)!r} names both a task's parameter and a variable or an objective.")
        self.constraints = TaskConstraints(self.space, self.tasks, self.runs.constraints).known
        self.record = self.runs.record | {"taught_by": f"the fronts of {len(self.runs.planned)} runs"}

    @classmethod
    def for_finetuning(cls, problem: Any, budget: Budget, seed: int) -> Self:
        return cls(problem.within(budget), seed=seed)

    def job(self, index: int) -> Samples:
        return self.runs.solve(index, self.seed)

    def _task(self, run: StoredRun) -> np.ndarray:
        """Return a run's task, with its parameters ordered and its labels numbered as in the whole list."""
        tasks = self.runs.tasks
        if run.task is None:
            raise SpreadZooError(f"{run.name} does not say what its task is. Give task_values, one for each run.")
        if tasks is None or run.tasks is None:
            return run.task
        if set(run.tasks.names) != set(tasks.names):
            raise SpreadZooError(f"{run.name} has the task parameters {run.tasks.names}, not {tasks.names}.")
        return tasks.from_columns(run.tasks.columns(run.task[None]))[0]

    def _task_space(self) -> Space:
        values = [self._task(run) for run in self.runs.planned]
        names = self.runs.task_names or [f"t{j}" for j in range(1, len(values[0]) + 1)]
        for run, task in zip(self.runs.planned, values, strict=True):
            if len(task) != len(names):
                raise SpreadZooError(f"The task of {run.name} has {len(task)} number(s), for {', '.join(names)}.")
        T = np.array(values, float)
        return widened(self.runs.tasks or Space(dict(zip(names, zip(T[0], T[0], strict=True), strict=True))), T)

    def examples(self, samples: list[Samples]) -> tuple[Tensor, ...]:
        rng, runs = np.random.default_rng(self.seed), self.runs.completed(samples)
        T = self.tasks.encode(np.array([self._task(run) for run in runs], float))
        few = np.array([len(run.X) < POOL_BELOW for run in runs])
        few &= few.sum() >= FEWEST_TO_HOLD_OUT
        fronts = [self._front(run, task, rng) for run, task, pooled in zip(runs, T, few, strict=True) if not pooled]
        impossible = T[~few & [not run.feasible.any() for run in runs]]
        if few.any():
            fronts += self._pooled_fronts([run for run, pooled in zip(runs, few, strict=True) if pooled], T[few], rng)
        if any(run.G.shape[1] > len(self.constraints) for run in runs):
            self.record["unchecked_constraints"] = True
        fronts = [front for front in fronts if len(front[0])]
        count, parts = int(np.clip(MOST_EXAMPLES // len(fronts), FEWEST_PREFERENCES, N_PREFERENCES)), []
        for U, F, tasks in fronts:
            preferences = random_preferences(count, len(self.objectives), rng)
            rows = best_for(F, preferences)
            parts.append((U[rows], tasks[rows], preferences))
        U, tasks, preferences = map(np.vstack, zip(*parts, strict=True))
        self._hold_out(tasks, impossible, rng)
        return to_network(U), condition(tasks, preferences)

    def _front(self, run: StoredRun, task: np.ndarray, rng: np.random.Generator) -> TaskFront:
        feasible = np.flatnonzero(run.feasible)
        F = self.objectives.minimised(run.F[feasible])
        best = _best_rows(F, rng)
        rows = feasible[best]
        U = _move_inside(self.space.encode(run.X[rows]), run.G[rows], run, self.margin)
        return U, F[best], np.tile(task, (len(U), 1))

    def _pooled_fronts(self, runs: list[StoredRun], T: np.ndarray, rng: np.random.Generator) -> list[TaskFront]:
        """Return the fronts of groups of rows with neighbouring tasks. Each design keeps its own task."""
        feasible = [run[run.feasible] for run in runs]
        T = T.repeat([len(run.X) for run in feasible], 0)
        if not len(T):
            return []
        U = self.space.encode(np.vstack([run.X for run in feasible]))
        F, fronts = self.objectives.minimised(np.vstack([run.F for run in feasible])), []
        centres = T[[0, *farthest(T, T[:1], min(len(T), MOST_POOLS) - 1)]]
        for centre, rows in zip(centres, nearest(T, centres, max(int(len(T) ** (2 / 3)), POOL_BELOW))[1], strict=True):
            # Without the trend along the tasks, the rows of the easiest task would win.
            offsets = T[rows] - centre
            terms = np.hstack([offsets, np.ones((len(rows), 1)), U[rows], U[rows] ** 2])
            terms = terms if len(rows) > 2 * terms.shape[1] else terms[:, : len(centre) + 1]
            levelled = F[rows] - offsets @ np.linalg.lstsq(terms, F[rows], rcond=None)[0][: len(centre)]
            best = _best_rows(levelled, rng)
            fronts.append((U[rows[best]], levelled[best], T[rows[best]]))
        return fronts

    def _hold_out(self, tasks: np.ndarray, impossible: np.ndarray, rng: np.random.Generator) -> None:
        """Choose whole tasks to validate on. The outermost are taught, so that the model covers all that it can."""
        distinct, owners = np.unique(tasks, axis=0, return_inverse=True)
        inner = np.setdiff1d(np.arange(len(distinct)), [distinct.argmin(0), distinct.argmax(0)])
        count = max(len(distinct) // HOLD_OUT_EVERY, 2) if len(distinct) >= FEWEST_TO_HOLD_OUT else 0
        chosen = rng.permutation(inner)[:count]
        self._is_held_out = torch.from_numpy(np.isin(owners.ravel(), chosen))
        impossible = np.array([task for task in impossible if not (distinct == task).all(1).any()])
        for task in self.tasks.decode(impossible[:1]) if len(impossible) else ():
            warnings.warn(
                f"{len(impossible)} task(s) have no feasible design, such as {describe_task(self.tasks, task)}. They "
                "are skipped, and `predict` warns near them.",
                stacklevel=2,
            )
        self.record |= coverage(np.delete(distinct, chosen, 0), impossible) | {"held_out_tasks": len(chosen)}

    def held_out(self, order: Tensor) -> Tensor:
        return self._is_held_out[order]

    def scores(self, model: Callable[[Tensor], np.ndarray]) -> dict[str, float]:
        """Return how far the designs of a model, and of a lookup, lie from the best stored ones on held-out tasks."""
        if not self._is_held_out.any():
            return {}
        (designs, conditions), (taught, known) = self._validation, self._training
        lookup = from_network(taught[nearest(known.numpy(), conditions.numpy(), 1)[1][:, 0]])
        owners = np.unique(conditions[:, : len(self.tasks)].numpy(), axis=0, return_inverse=True)[1].ravel()
        scores: dict[str, float] = {}
        for name, U in (("", model(conditions)), ("_lookup", lookup)):
            distances = np.sqrt(((U - from_network(designs)) ** 2).mean(1))
            by_task = np.bincount(owners, distances) / np.bincount(owners)
            scores |= {
                f"val_distance{name}": float(np.median(by_task)),
                f"val_worst_distance{name}": float(by_task.max()),
            }
        return scores


def _best_rows(F: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return up to `FRONT_SIZE` non-dominated rows. A tie is broken at random, so that no mode is left out."""
    rows = rng.permutation(len(F))
    rows = np.sort(rows[nondominated(F[rows])])
    if not len(rows):
        return rows
    return rows[truncate(Scale.of(F[rows], F[rows])(F[rows]), FRONT_SIZE, np.full(F.shape[1], 2.0))[0]]


def read_margin(margin: float) -> float:
    if isinstance(margin, bool) or not isinstance(margin, int | float) or not 0 <= margin <= MAX_MARGIN:
        raise SpreadZooError(f"margin must be from 0 to {MAX_MARGIN}, not {margin!r}.")
    return float(margin)


def _move_inside(U: np.ndarray, G: np.ndarray, run: StoredRun, margin: float) -> np.ndarray:
    """Move designs U, whose inequalities are G, `margin` inside them. The gradients are fitted to the run's values."""
    worked = run[~run.failed]
    if not (G.size and margin) or len(worked.X) <= U.shape[1]:
        return U
    J = fitted_jacobian(_points(U, G), _points(run.space.encode(worked.X), worked.G)) * run.space.continuous
    moves = np.nan_to_num(project(U, U, G + margin * np.linalg.norm(J, axis=2), J) - U)
    return U + moves * np.minimum(1, MAX_MOVE * margin / (np.linalg.norm(moves, axis=1, keepdims=True) + 1e-300))


def _points(U: np.ndarray, G: np.ndarray) -> Points:
    none = np.zeros(len(U), int)
    return Points(U, G[:, :0], G, none, none, none, none)
