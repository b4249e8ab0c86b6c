"""An inverse model's training data, from a family that is cheap to evaluate."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from spread_zoo.api import solve
from spread_zoo.benchmarks.resolve import as_family, named_family
from spread_zoo.errors import flag, whole
from spread_zoo.models.box import to_network
from spread_zoo.models.generation import condition
from spread_zoo.pareto.scalarisation import best_for, even_preferences, low_discrepancy, random_preferences
from spread_zoo.results.front import Front
from spread_zoo.training.data.base import ExampleData, Samples, Trial, seed_of
from spread_zoo.training.data.margin import MARGIN, backed_off, read_margin
from spread_zoo.training.data.polish import Polish
from spread_zoo.training.data.runs import Run, values_of


class FamilyData(ExampleData):
    """The fronts that the sampler finds on many tasks.

    Args:
        family: A built-in family's name, `file.py:name`, `module:name`, or in Python the family itself.
        tasks: How many tasks to solve.
        n: Points in each front.
        steps: Steps of the sampler on each task. The middle task gets five times as many.
        polish: The last share of the training, in which the model's own designs are evaluated and moved by
            the function's gradients towards the fronts' values. Needs a torch family.
        validate: Whether two more tasks are solved and held out, to report front quality on them.
        batch_size: Examples in a batch, on each rank.
        steps_per_epoch: Batches between validations, and between saves.
        seed: For the runs and the batches.
        margin: How far inside the constraints the taught designs lie, as a share of the variables' ranges.
    """

    for_families = True

    def __init__(
        self,
        family: Any,
        tasks: int = 48,
        n: int = 200,
        steps: int = 30,
        polish: float = 0.0,
        validate: bool = True,
        batch_size: int = 512,
        steps_per_epoch: int = 500,
        seed: int = 0,
        margin: float = MARGIN,
    ) -> None:
        super().__init__(batch_size, steps_per_epoch, seed)
        self.family = named_family(family) if isinstance(family, str) else as_family(family)
        self.space = self.family.space
        self.objectives = self.family.objectives
        self.tasks = self.family.tasks
        self.n_taught = whole("tasks", tasks)
        self.n = whole("n", n)
        self.steps = whole("steps", steps)
        self.options: dict[str, Any] = {}  # for `solve`
        held_out = 2 if flag("validate", validate) else 0
        # The first task is the middle one. The spread is stretched a little, so that some lie on the bounds.
        spread = 1.08 * (low_discrepancy(self.n_taught + held_out - 1, self.family.n_task) - 0.5) + 0.5
        unit_tasks = self.family.tasks.snap(np.vstack([np.full(self.family.n_task, 0.5), spread]))
        self.unit_tasks = self.family.limits.nearest_tasks(unit_tasks)
        self.constraints = self.family.limits.known
        self.margin = read_margin(margin)
        taught_by = f"fronts that the sampler found on {self.n_taught} tasks"
        if polish:
            self.polish = Polish(self.family, polish)
            taught_by += ", then by the function's gradients towards their values"
        self.record = {"problems": [self.family.name], "taught_by": taught_by}
        if len(self.constraints) < len(self.family.constraints):
            self.record["unchecked_constraints"] = True

    @property
    def n_jobs(self) -> int:
        return len(self.unit_tasks)

    def _problem(self, index: int) -> Any:
        return self.family.at(self.family.tasks.decode(self.unit_tasks[[index]])[0])

    @cached_property
    def _middle(self) -> Front:
        return solve(self._problem(0), self.n, None, seed=self.seed, steps=5 * self.steps, **self.options)

    def job(self, index: int) -> Samples:
        if index == 0:
            return self._samples(self._middle, index)
        solved_again = "_middle" not in vars(self)  # on another rank, or after a resume; that counts too
        # Starting all tasks from one front keeps them in one basin, so that designs vary smoothly with the task.
        options = {
            "seed": seed_of(self.seed, index),
            "steps": self.steps,
            "start": self._middle,
            **self.options,
        }
        own = self._samples(solve(self._problem(index), self.n, None, **options), index)
        extra = self._middle
        if solved_again:
            return replace(own, n_evals=own.n_evals + extra.n_evals, n_grads=own.n_grads + extra.n_grads)
        return own

    def _samples(self, front: Front, index: int) -> Samples:
        samples = Samples.of([front])
        if "unchecked_constraints" not in self.record:
            return samples
        run = Run.of("", self.space, self.objectives, values_of(front), self._problem(index).function.recipe.texts)
        return replace(samples, U=backed_off(samples.U, front.G[:, : run.G.shape[1]], run, self.margin))

    def examples(self, samples: list[Samples]) -> tuple[Tensor, ...]:
        rng = np.random.default_rng(self.seed)
        m = len(self.objectives)
        parts = []
        for index, (task, part) in enumerate(zip(self.unit_tasks, samples, strict=True)):
            held_out = index >= self.n_taught
            preferences = even_preferences(100, m) if held_out else random_preferences(5 * self.n, m, rng)
            rows = condition(np.tile(task, (len(preferences), 1)), preferences)
            best = best_for(part.F, preferences)
            if held_out:
                region = self.family.limits.region(self.family.tasks.decode(task[None])[0])
                self.trials.append(Trial(self._problem(index), rows, part.F[best], region))
            else:
                parts.append((to_network(part.U[best]), rows, *Polish.targets(task, part.F, best)))
        return tuple(map(torch.cat, zip(*parts, strict=True)))
