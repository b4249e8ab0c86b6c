"""`FamilyData`: the examples that a teacher makes from a family's function."""

import math
import time
import warnings
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import torch
from tqdm.auto import tqdm

from spread_zoo.benchmarks.catalogue import as_family, named_family
from spread_zoo.diffusion.schedulers import INVERSE
from spread_zoo.errors import SpreadZooError, flag, whole
from spread_zoo.models.inverse import ConditionalDDPM
from spread_zoo.models.layers import GenerativeNetwork, seeded
from spread_zoo.models.tensors import condition, generate
from spread_zoo.pareto.scalarisation import low_discrepancy
from spread_zoo.teaching import plan as plans
from spread_zoo.teaching.calls import Calls
from spread_zoo.teaching.course import Course, Lessons
from spread_zoo.teaching.pairs import Pairs
from spread_zoo.teaching.plan import Plan
from spread_zoo.teaching.reference import Sampler
from spread_zoo.teaching.sharpening import Sharpening
from spread_zoo.training.data.base import MAX_HELD_OUT, Budget, FixedData
from spread_zoo.training.data.task_run_data import MARGIN, read_margin
from spread_zoo.training.distributed.stopping import shared_out
from spread_zoo.utils.devices import full_precision
from spread_zoo.zoo.checkpoint import Checkpoint
from spread_zoo.zoo.coverage import coverage, describe_task

TASK_STRETCH = 1.08  # tasks are spread a little beyond their ranges, so that some lie exactly on the bounds
LEAST_POLISH = 0.5
MIN_EVALS = 200
TASKS, DESIGNS, STEPS = 48, 200, 30  # the defaults of `tasks`, `n` and `steps`, which leave the choice to the plan
NAMED_TASKS = 3  # in the warning about impossible tasks


class FamilyData(FixedData):
    """Good designs for many tasks and preferences of a family, found by a teacher within a budget.

    A torch family is taught through its gradients. Any other is taught through a surrogate of its function, and so is
    one that has `workers`, or `max_evals` below 20,000.

    Args:
        family: A built-in family's name, `file.py:name`, `module:name`, or, in Python, the family itself.
        tasks: The number of tasks to teach. If it is left at its default, the budget decides.
        n: Together with `steps`, another way to set the budget, which is then `tasks` × `n` × `steps`.
        steps: See `n`.
        polish: The share of the training, at its end, in which the model's own designs are sharpened through the
            function or its surrogate. At least the last half is always used.
        validate: Whether to score the model on held-out tasks.
        batch_size: The number of examples in a batch, on each rank.
        steps_per_epoch: The number of batches between validations, and between saves.
        seed: The seed of the teacher and the batches.
        margin: How far inside the constraints the training designs lie, as a share of the variables' ranges.
        max_evals: The most designs to evaluate in the whole training, validation included. The default is 150,000
            with gradients, and 6,000 without.
        val_tasks: The number of held-out tasks. By default it follows from the budget, up to 16.
        workers: The number of local processes to evaluate on.
        state: A file that keeps every evaluation. Those that it already holds count towards `max_evals`, and are not
            repeated.
    """

    def __init__(
        self,
        family: Any,
        tasks: int = TASKS,
        n: int = DESIGNS,
        steps: int = STEPS,
        polish: float = 0.0,
        validate: bool = True,
        batch_size: int = 512,
        steps_per_epoch: int = 500,
        seed: int = 0,
        margin: float = MARGIN,
        *,
        max_evals: int | None = None,
        val_tasks: int | None = None,
        workers: int | None = None,
        state: Any = None,
    ) -> None:
        super().__init__(batch_size, steps_per_epoch, seed)
        self.family = family = named_family(family) if isinstance(family, str) else as_family(family)
        self.space, self.objectives, self.tasks = family.space, family.objectives, family.tasks
        self.constraints = family.limits.known
        if not 0 <= polish <= 1:
            raise SpreadZooError(f"polish must be from 0 to 1, not {polish!r}.")
        self.margin, self.polish = read_margin(margin), max(polish, LEAST_POLISH)
        self.workers, self.state = None if workers is None else whole("workers", workers, 1, 1024), state
        self.max_time = math.inf  # for the teacher
        val_tasks = None if val_tasks is None else whole("val_tasks", val_tasks, 0, 1000)
        self.plan = self._plan(max_evals, tasks, n, steps, val_tasks if flag("validate", validate) else 0)
        # The first task lies in the middle of the ranges, and the others are spread evenly.
        spread = TASK_STRETCH * (low_discrepancy(self.plan.n_tasks - 1, family.n_task) - 0.5) + 0.5
        self.unit_tasks = self._valid(np.vstack([np.full(family.n_task, 0.5), spread]))
        self.val_tasks = self._valid(np.random.default_rng(0).random((self.plan.val_tasks, family.n_task)))
        self.record = {"problems": [family.name]}
        if len(self.constraints) < len(family.constraints):
            self.record["unchecked_constraints"] = True
        self.course: Course
        self.lessons: Lessons
        self.sharpening: Sharpening

    def _plan(self, max_evals: int | None, tasks: int, n: int, steps: int, val_tasks: int | None) -> Plan:
        m, per_task = self.family.n_obj, whole("n", n) * whole("steps", steps)
        n_tasks, sized = None if whole("tasks", tasks) == TASKS else int(tasks), (n, steps) != (DESIGNS, STEPS)
        by_gradients = self.workers is None and self.family.backend == "torch"
        if max_evals is not None:
            if sized:
                raise SpreadZooError("max_evals sets the budget, and so do n and steps. Give only max_evals.")
            if (budget := whole("max_evals", max_evals)) < MIN_EVALS:
                raise SpreadZooError(f"A family needs max_evals of {MIN_EVALS} or more; for fewer, use solve_family.")
            return Plan.of(budget, m, by_gradients and budget >= plans.LEAST_FOR_GRADIENTS, n_tasks, val_tasks)
        budget = plans.WITH_GRADIENTS if by_gradients else plans.WITHOUT_GRADIENTS
        if sized:
            n_tasks, budget = int(tasks), int(tasks) * per_task
        # With no limit from the user, the budget grows to what the tasks need.
        least = 2 * plans.least_for_pairs((n_tasks or 0) * (m + 1)) if by_gradients else MIN_EVALS
        least += 10 * plans.least_for_validation(m) * (2 if val_tasks is None else val_tasks)
        return Plan.of(max(budget, least), m, by_gradients, n_tasks, val_tasks)

    def _valid(self, T: np.ndarray) -> np.ndarray:
        """Return the nearest tasks that exist, each once."""
        T = self.family.limits.nearest_tasks(self.family.tasks.snap(T)) if len(T) else T
        return T[np.sort(np.unique(T, axis=0, return_index=True)[1])]

    @classmethod
    def for_finetuning(cls, problem: Any, budget: Budget, seed: int) -> Self:
        data = cls(as_family(problem), max_evals=budget.max_evals, validate=budget.max_time is None, seed=seed)
        data.max_time = budget.max_time or math.inf
        return data

    def setup(self, stage: str = "fit") -> None:
        if self._training:
            return
        started, trainer = time.perf_counter(), self.trainer
        module: Any = trainer and trainer.lightning_module
        start = module and module.starting_point()
        kept = None if self.plan.by_gradients or self.cache is None else self.cache / "calls.state"
        calls = Calls(self.family, self.workers, kept if self.state is None else self.state)
        calls.deadline = time.monotonic() + self.max_time
        device = trainer.strategy.root_device if trainer else torch.device("cpu")
        self.course = Course(
            calls, self.plan, self.unit_tasks, self.val_tasks, self.margin, self.seed, device, self._share
        )
        with tqdm(desc="Making data", total=self.plan.teaching, disable=not self.shows_progress) as bar:
            helpers: dict[str, Any] = {"student": self._student(start), "source": self._source(start)}
            course = replace(self.course, cache=self.cache, after_round=lambda n: bar.update(n - bar.n), **helpers)
            with torch.inference_mode(False), full_precision(device):
                self.lessons = course.lessons()
        calls.deadline = math.inf
        self._report(time.perf_counter() - started)
        self.sharpening = self.course.sharpening(self.lessons)
        self._training = self.lessons.pairs.examples()
        self._validation = tuple(part[:MAX_HELD_OUT] for part in (self.lessons.unseen or self.lessons.pairs).examples())

    def _share(self, n: int, work: Callable[[np.ndarray], Any]) -> list[Any]:
        return shared_out(self.trainer, n, work)

    def _student(self, start: Checkpoint | None) -> Callable[[], GenerativeNetwork]:
        """Return a function that makes the network whose samples the teacher tries."""
        family = self.family
        if start is not None and start.is_for(family.space, family.tasks, family.objectives):
            return lambda: deepcopy(start.network).train().requires_grad_(True)  # type: ignore[return-value]
        with seeded(self.seed):
            network = ConditionalDDPM(family.n_var, family.n_task + family.n_obj, 96, 3, INVERSE)
        return partial(deepcopy, network)

    def _source(self, start: Checkpoint | None) -> Sampler | None:
        """Return a function that samples the model that is fine-tuned, if its names are the family's."""
        family = self.family
        if start is None or start.tasks is None or len(start.objectives) != family.n_obj:
            return None
        if (start.space.names, start.tasks.names) != (family.space.names, family.tasks.names):
            return None
        network, tasks, space = deepcopy(start.network).eval(), start.tasks, start.space
        assert isinstance(network, GenerativeNetwork)
        names = family.objectives.names
        order = [names.index(name) for name in start.objectives.names if name in names]

        def sample(pairs: Pairs) -> np.ndarray:
            preferences = pairs.preferences[:, order] if len(order) == len(names) else pairs.preferences
            U = generate(network, condition(tasks.encode(family.tasks.decode(pairs.T)), preferences), self.seed)
            return family.space.encode(space.decode(U))

        return sample

    def _report(self, seconds: float) -> None:
        """Fill in the record for the model card, and name the tasks that have no feasible design."""
        pairs, tasks = self.lessons.pairs, self.family.tasks
        if not pairs.possible.any():
            raise SpreadZooError("No feasible design was found on any task, so there is nothing to train on.")
        if len(impossible := tasks.decode(pairs.tasks[~pairs.possible])):
            named = "; ".join(describe_task(tasks, task) for task in impossible[:NAMED_TASKS])
            warnings.warn(
                f"No feasible design was found on {len(impossible)} of {len(pairs.tasks)} tasks, such as {named}. "
                "They are skipped, and `predict` warns near them.",
                stacklevel=2,
            )
        if failed := self.lessons.counts.get("failed_evaluations"):
            error = self.course.calls.error
            cause = "gave NaN or infinity" if error is None else f"failed, the first with {error!r}"
            warnings.warn(f"{failed:,} of {self.lessons.counts['evaluations']:,} evaluations {cause}.", stacklevel=2)
        how = "the function's gradients" if self.plan.by_gradients else "a surrogate of the function"
        self.record |= self.lessons.counts | coverage(pairs.tasks[pairs.possible], pairs.tasks[~pairs.possible])
        self.record |= {
            "taught_by": f"{how}, on {int(pairs.possible.sum()):,} tasks",
            "examples": len(pairs.usable),
            "data_seconds": round(seconds, 1),
        }
        if self.lessons.held_out is not None:
            taught = {task.tobytes() for task in self.unit_tasks}
            self.record["held_out_tasks"] = sum(task.tobytes() not in taught for task in self.val_tasks)
        if self.family.ref_point is not None:
            self.record["ref_point"] = self.family.ref_point.tolist()
        if unchecked := [c for c in self.family.constraints if isinstance(c, str) and c not in self.constraints]:
            self.record["limits"] = unchecked
