"""An inverse model's training data, from stored runs on several tasks."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from spread_zoo.constraints.task_constraints import TaskConstraints
from spread_zoo.errors import SpreadZooError
from spread_zoo.models.box import to_network
from spread_zoo.models.generation import condition
from spread_zoo.pareto.scalarisation import best_for, random_preferences
from spread_zoo.pareto.scaling import Scale
from spread_zoo.pareto.truncation import truncate
from spread_zoo.spaces.space import Space
from spread_zoo.training.data.base import Samples
from spread_zoo.training.data.margin import MARGIN, backed_off, read_margin
from spread_zoo.training.data.matching import covering
from spread_zoo.training.data.run_list_data import RunListData
from spread_zoo.training.data.runs import Run

FRONT_SIZE = 200
PREFERENCES = 1000  # for each run


class TaskRunData(RunListData):
    """The fronts of runs on several tasks. With no function to call, validation reports the loss alone.

    Args:
        runs: As for `RunData`. A state of `family.at(task)` or of `solve_family` knows its tasks, and so does a table
            that has a column for each of `tasks`.
        tasks: The ranges of the task's parameters, as for `Family`. By default the states', or those of the values.
        task_values: For each run its task, as a dict by name or a sequence; or None if it knows.
        variables: As for `RunData`.
        objectives: Likewise.
        constraints: Likewise. Those on variables and tasks alone are kept in the checkpoint.
        evals: Likewise.
        margin: How far inside the constraints the taught designs lie, as a share of the variables' ranges.
        batch_size: Examples in a batch, on each rank.
        steps_per_epoch: Batches between validations, and between saves.
        seed: For the runs and the batches.
    """

    for_families = True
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
        described = (variables, objectives, constraints, evals, tasks, task_values)
        super().__init__(runs, described, batch_size, steps_per_epoch, seed)
        self.margin = read_margin(margin)
        self.tasks = self._task_space()
        if shared := set(self.tasks.names) & {*self.space.names, *self.objectives.names}:
            raise SpreadZooError(f"{min(shared)!r} names both a task's parameter and a variable or an objective.")
        self.constraints = TaskConstraints(self.space, self.tasks, self.runs.constraints).known
        self.record = self.runs.record | {"taught_by": f"the fronts of {len(self.runs.outlines)} runs"}

    def _task(self, run: Run) -> np.ndarray:
        """A run's task, in the order and with the labels of all."""
        tasks = self.runs.tasks
        if run.task is None:
            raise SpreadZooError(f"{run.name} does not say what its task is. Give task_values, one for each run.")
        if tasks is None or run.tasks is None:
            return run.task
        if set(run.tasks.names) != set(tasks.names):
            raise SpreadZooError(f"{run.name} has the task parameters {run.tasks.names}, not {tasks.names}.")
        return tasks.from_columns(run.tasks.columns(run.task[None]))[0]

    def _task_space(self) -> Space:
        values = [self._task(run) for run in self.runs.outlines]
        names = self.runs.task_names or [f"t{j}" for j in range(1, len(values[0]) + 1)]
        for run, task in zip(self.runs.outlines, values, strict=True):
            if len(task) != len(names):
                raise SpreadZooError(f"The task of {run.name} has {len(task)} number(s), for {', '.join(names)}.")
        T = np.array(values, float)
        return covering(self.runs.tasks or Space(dict(zip(names, zip(T[0], T[0], strict=True), strict=True))), T)

    def examples(self, samples: list[Samples]) -> tuple[Tensor, ...]:
        rng = np.random.default_rng(self.seed)
        m = len(self.objectives)
        designs, conditions = [], []
        for run in self.runs.runs(samples):
            if not run.feasible.any():
                continue
            front = run[run.front]
            F = self.objectives.minimised(front.F)
            rows = truncate(Scale.of(F, F)(F), FRONT_SIZE, np.full(m, 2.0))[0]
            U = backed_off(self.space.encode(front.X[rows]), front.G[rows], run, self.margin)
            preferences = random_preferences(PREFERENCES, m, rng)
            task = self.tasks.encode(self._task(run)[None].astype(float))
            designs.append(to_network(U[best_for(F[rows], preferences)]))
            conditions.append(condition(task.repeat(PREFERENCES, 0), preferences))
            if run.G.shape[1] > len(self.constraints):
                self.record["unchecked_constraints"] = True
        return torch.cat(designs), torch.cat(conditions)
