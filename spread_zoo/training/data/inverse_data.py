"""The DataModules of an inverse model: fronts that the sampler finds on a family's tasks, or those of stored runs."""

from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from spread_zoo.api import solve
from spread_zoo.benchmarks.catalogue import as_family, named_family
from spread_zoo.constraints.projection import project
from spread_zoo.constraints.region import TaskConstraints
from spread_zoo.diffusion.descent import combine
from spread_zoo.errors import SpreadZooError, flag, whole
from spread_zoo.evaluation.explore import Evaluator
from spread_zoo.models.tensors import OVERSHOOT, condition, from_network, to_network
from spread_zoo.pareto.points import Points
from spread_zoo.pareto.scalarisation import best_for, even_preferences, low_discrepancy, random_preferences
from spread_zoo.pareto.scaling import Scale
from spread_zoo.pareto.truncation import truncate
from spread_zoo.problems.family import Family
from spread_zoo.results.front import Front
from spread_zoo.spaces.space import Space
from spread_zoo.surrogates.linear import fitted_jacobian
from spread_zoo.training.data.base import Budget, ExampleData, Samples, ValidationFront, seed_of
from spread_zoo.training.data.run_list import RunList
from spread_zoo.training.data.runs import StoredRun, front_evaluations, widened

# Training designs lie this far inside the constraints, in the unit box. On the boundary, half of a network's errors
# would be infeasible. A wider margin gives more feasible predictions, but less hypervolume.
MARGIN, MAX_MARGIN = 0.01, 0.25
MAX_MOVE = 4.0  # in margins: how far a design may be moved where constraints meet at a sharp angle
TASK_STRETCH = 1.08  # tasks are spread a little beyond their ranges, so that some lie exactly on the bounds
FINETUNING_TASKS, EVALS_PER_TASK = 24, 1500  # `finetune` solves this many tasks, or fewer if each would get less
MIN_FINETUNING_EVALS = 200
MIDDLE_EFFORT = 5  # the middle task gets this many times the steps, since every other task starts from its front
PREFERENCES_PER_DESIGN, N_VALIDATION = 5, 100  # random preferences for training, and evenly spread ones for validation
FRONT_SIZE, N_PREFERENCES = 200, 1000  # the designs that are taken from a stored run, and the examples made of them


class FamilyData(ExampleData):
    """The fronts that the sampler finds on many tasks of a family that is cheap to evaluate.

    Args:
        family: A built-in family's name, `file.py:name`, `module:name`, or, in Python, the family itself.
        tasks: The number of tasks to solve.
        n: The number of designs in each front.
        steps: The number of steps of the sampler on each task. The middle task gets five times as many.
        polish: The share of the training, at its end, in which the model's own designs are evaluated and moved
            along the function's gradients towards the fronts' values. The family must be a torch function.
        validate: Whether two more tasks are solved and held out, to report front quality on them.
        batch_size: The number of examples in a batch, on each rank.
        steps_per_epoch: The number of batches between validations, and between saves.
        seed: The seed of the runs and the batches.
        margin: How far inside the constraints the training designs lie, as a share of the variables' ranges.
    """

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
        self.n_training_tasks = whole("tasks", tasks)
        self.n = whole("n", n)
        self.steps = whole("steps", steps)
        self.options: dict[str, Any] = {}  # for `solve`
        held_out = 2 if flag("validate", validate) else 0
        # The first task lies in the middle of the ranges, and the others are spread evenly.
        spread = TASK_STRETCH * (low_discrepancy(self.n_training_tasks + held_out - 1, self.family.n_task) - 0.5) + 0.5
        unit_tasks = self.family.tasks.snap(np.vstack([np.full(self.family.n_task, 0.5), spread]))
        self.unit_tasks = self.family.limits.nearest_tasks(unit_tasks)
        self.n_jobs = len(self.unit_tasks)
        self.constraints = self.family.limits.known
        self.margin = _read_margin(margin)
        taught_by = f"fronts that the sampler found on {self.n_training_tasks} tasks"
        self.polish = Polish(self.family, polish) if polish else None
        if polish:
            taught_by += ", then by the function's gradients towards their values"
        self.record = {"problems": [self.family.name], "taught_by": taught_by}
        if len(self.constraints) < len(self.family.constraints):
            self.record["unchecked_constraints"] = True

    @classmethod
    def for_finetuning(cls, problem: Any, budget: Budget, seed: int) -> Self:
        tasks = FINETUNING_TASKS
        if budget.max_evals is not None:
            if budget.max_evals < MIN_FINETUNING_EVALS:
                raise SpreadZooError(
                    f"A family needs max_evals of {MIN_FINETUNING_EVALS} or more; for fewer, use solve_family."
                )
            tasks = min(tasks, max(2, budget.max_evals // EVALS_PER_TASK))
            repeats = min(budget.ranks, tasks) - 1  # each further rank solves the middle task again, as its start
            budget = budget._replace(max_evals=budget.max_evals * tasks // (tasks + repeats))
        data = cls(as_family(problem), tasks=tasks, n=100, validate=budget.unlimited, seed=seed)
        data.options |= budget.per_job(data.n_jobs)
        return data

    def _problem(self, index: int) -> Any:
        return self.family.at(self.family.tasks.decode(self.unit_tasks[[index]])[0])

    @cached_property
    def _middle(self) -> Front:
        return solve(self._problem(0), self.n, None, seed=self.seed, steps=MIDDLE_EFFORT * self.steps, **self.options)

    def job(self, index: int) -> Samples:
        solves_middle = "_middle" not in vars(self)  # this happens again on each further rank, and after a resume
        problem, front = self._problem(index), self._middle
        if index:  # starting every task from one front keeps them in one basin, so designs vary smoothly with the task
            options = {"seed": seed_of(self.seed, index), "steps": self.steps, "start": front} | self.options
            front = solve(problem, self.n, None, **options)
        U, F, n_evals, n_grads = Samples.of([front])
        if "unchecked_constraints" in self.record:
            run = StoredRun.of_problem(problem, front_evaluations(front))
            U = _move_inside(U, front.G[:, : run.G.shape[1]], run, self.margin)
        if index and solves_middle:
            n_evals, n_grads = n_evals + self._middle.n_evals, n_grads + self._middle.n_grads
        return Samples(U, F, n_evals, n_grads)

    def examples(self, samples: list[Samples]) -> tuple[Tensor, ...]:
        rng = np.random.default_rng(self.seed)
        m, n_random = len(self.objectives), PREFERENCES_PER_DESIGN * self.n
        parts = []
        for index, (task, part) in enumerate(zip(self.unit_tasks, samples, strict=True)):
            held_out = index >= self.n_training_tasks
            preferences = even_preferences(N_VALIDATION, m) if held_out else random_preferences(n_random, m, rng)
            rows = condition(np.tile(task, (len(preferences), 1)), preferences)
            best = best_for(part.F, preferences)
            if held_out:
                region = self.family.limits.region(self.family.tasks.decode(task[None])[0])
                self.validation_fronts.append(ValidationFront(self._problem(index), rows, part.F[best], region))
            else:
                parts.append((to_network(part.U[best]), rows, *Polish.targets(task, part.F, best)))
        return tuple(map(torch.cat, zip(*parts, strict=True)))


class Polish:
    """The loss for the last `share` of a training.

    Neighbours on a front can have very different designs, and a network that averages them misses the front. Their
    objective values do vary smoothly, so this loss only asks that a design's values match those of its target.
    """

    ROWS = 128  # the rows of each batch that are evaluated
    PAST_TARGET = 0.01  # how far beyond its target a design aims, as a share of the front's span

    def __init__(self, family: Family, share: float) -> None:
        if not 0 < share <= 1:
            raise SpreadZooError(f"polish must be from 0 to 1, not {share}.")
        if family.backend != "torch":
            raise SpreadZooError("polish needs gradients, so the family must be a torch function.")
        if family.constraints:
            raise SpreadZooError("polish follows the objectives alone, so it would break the family's constraints.")
        self.problem = family.joint()
        self.share = share

    @staticmethod
    def targets(task: np.ndarray, front: np.ndarray, rows: np.ndarray) -> list[Tensor]:
        """Return the `tasks`, `values` and `spans` that `__call__` takes, for these rows of one task's front."""
        span = np.ptp(front, axis=0)
        parts = task, front[rows], np.where(span > 0, span, 1.0)
        return [torch.tensor(part, device="cpu").float().expand(len(rows), -1) for part in parts]

    def __call__(self, generated: Tensor, tasks: Tensor, values: Tensor, spans: Tensor) -> Tensor:
        """Return how far the designs' true values fall short of the targets, measured as in IGD+."""
        generated = generated.float()
        task, value, span = (part.cpu().double().numpy() for part in (tasks, values, spans))
        joint = np.hstack([from_network(generated.detach()), task])
        result = Evaluator(self.problem)(joint, jacobian=True, again=True)
        rows = result.rows
        gradient = np.zeros(generated.shape)
        shortfall = np.zeros(1)
        if result.jacobian is not None:
            # Aiming a little past the target keeps a pull towards the front on every objective.
            gaps = np.maximum((result.points.F - value[rows]) / span[rows] + self.PAST_TARGET, 0)
            shortfall = np.linalg.norm(gaps, axis=1, keepdims=True) + 1e-9
            gradient[rows] = combine(gaps / shortfall / span[rows], result.jacobian)[:, : gradient.shape[1]] / 2
            gradient /= np.maximum(np.linalg.norm(gradient, axis=1, keepdims=True), 1)
        pull = torch.from_numpy(gradient).to(generated)
        pull = pull * ((generated.abs() < 1 + OVERSHOOT) | (pull * generated > 0))  # never pull further past a bound
        return (pull * (generated - generated.detach())).sum(1).mean() + float(shortfall.mean())


class TaskRunData(ExampleData):
    """The fronts of stored runs on several tasks. With no function to evaluate, validation reports only the loss.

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
        self.margin = _read_margin(margin)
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
        rng = np.random.default_rng(self.seed)
        m = len(self.objectives)
        designs, conditions = [], []
        for run in self.runs.completed(samples):
            if not run.feasible.any():
                continue
            front = run[run.front]
            F = self.objectives.minimised(front.F)
            rows = truncate(Scale.of(F, F)(F), FRONT_SIZE, np.full(m, 2.0))[0]
            U = _move_inside(self.space.encode(front.X[rows]), front.G[rows], run, self.margin)
            preferences = random_preferences(N_PREFERENCES, m, rng)
            task = self.tasks.encode(self._task(run)[None].astype(float))
            designs.append(to_network(U[best_for(F[rows], preferences)]))
            conditions.append(condition(task.repeat(N_PREFERENCES, 0), preferences))
            if run.G.shape[1] > len(self.constraints):
                self.record["unchecked_constraints"] = True
        return torch.cat(designs), torch.cat(conditions)


def _read_margin(margin: float) -> float:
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
