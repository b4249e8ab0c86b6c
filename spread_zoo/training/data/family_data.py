"""`FamilyData`: the examples that a teacher makes from a family's function."""

import math
import time
import warnings
from collections import Counter
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import torch
from torch.utils.data import DataLoader
from tqdm.auto import tqdm

from spread_zoo.benchmarks.catalogue import as_family
from spread_zoo.diffusion.schedulers import INVERSE
from spread_zoo.domains.domain import Domain
from spread_zoo.errors import SpreadZooError, flag, whole
from spread_zoo.models.inverse import ConditionalDDPM
from spread_zoo.models.layers import GenerativeNetwork, seeded
from spread_zoo.models.tensors import condition, generate
from spread_zoo.pareto.scalarisation import low_discrepancy
from spread_zoo.problems.family import Family
from spread_zoo.teaching import plan as plans
from spread_zoo.teaching.calls import Calls
from spread_zoo.teaching.course import Course
from spread_zoo.teaching.pairs import Pairs
from spread_zoo.teaching.plan import Plan
from spread_zoo.teaching.reference import Sampler
from spread_zoo.training.data.base import MAX_HELD_OUT, Budget, FixedData
from spread_zoo.training.data.family_group import Member, lengthened, read_group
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
        n_var: The number of variables, or a list of sizes that one model should serve, which then share `max_evals`.
            `family` is then a built-in family's name, or a function that returns the family for a given `n_var`.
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
        n_var: int | list[int] | None = None,
    ) -> None:
        super().__init__(batch_size, steps_per_epoch, seed)
        given = read_group(family, n_var)
        self.group = [one.reduced() if isinstance(one, Domain) else one for one in given]
        self.family = family = self.group[-1]
        if state is not None and len(given) > 1:
            raise SpreadZooError("A state file holds one size of a family. Remove state, or give a single n_var.")
        self.space, self.objectives, self.tasks = family.space, family.objectives, family.tasks
        self.constraints = family.limits.known
        if not 0 <= polish <= 1:
            raise SpreadZooError(f"polish must be from 0 to 1, not {polish!r}.")
        self.margin, self.polish = read_margin(margin), max(polish, LEAST_POLISH)
        self.workers, self.state = None if workers is None else whole("workers", workers, 1, 1024), state
        self.max_time = math.inf  # for the teacher
        val_tasks = None if val_tasks is None else whole("val_tasks", val_tasks, 0, 1000)
        self.plan = self._plan(max_evals, tasks, n, steps, val_tasks if flag("validate", validate) else 0)
        self._tasks = [self._tasks_of(number) for number in range(len(given))]
        self.unit_tasks = np.vstack([taught for taught, _ in self._tasks])
        self.record = {"problems": [family.name]}
        if len(self.constraints) < len(family.constraints):
            self.record["unchecked_constraints"] = True
        if len(given) > 1:
            self.record["sizes"] = [one.n_var for one in given]
        if isinstance(given[-1], Domain):
            self.record["domain"] = given[-1].record()
        self.members: list[Member] = []

    def _plan(self, max_evals: int | None, tasks: int, n: int, steps: int, val_tasks: int | None) -> Plan:
        m, per_task = self.family.n_obj, whole("n", n) * whole("steps", steps)
        n_tasks, sized = None if whole("tasks", tasks) == TASKS else int(tasks), (n, steps) != (DESIGNS, STEPS)
        by_gradients = self.workers is None and self.family.backend == "torch"
        if max_evals is not None:
            if sized:
                raise SpreadZooError("max_evals sets the budget, and so do n and steps. Give only max_evals.")
            if (budget := whole("max_evals", max_evals) // len(self.group)) < MIN_EVALS:
                least = MIN_EVALS * len(self.group)
                raise SpreadZooError(f"This family needs max_evals of {least:,} or more; for fewer, use solve_family.")
            return Plan.of(budget, m, by_gradients and budget >= plans.LEAST_FOR_GRADIENTS, n_tasks, val_tasks)
        budget = plans.WITH_GRADIENTS if by_gradients else plans.WITHOUT_GRADIENTS
        if sized:
            n_tasks, budget = int(tasks), int(tasks) * per_task
        # With no limit from the user, the budget grows to what the tasks need.
        least = 2 * plans.least_for_pairs((n_tasks or 0) * (m + 1)) if by_gradients else MIN_EVALS
        least += 10 * plans.least_for_validation(m) * (2 if val_tasks is None else val_tasks)
        return Plan.of(max(budget, least), m, by_gradients, n_tasks, val_tasks)

    def _tasks_of(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the tasks to teach and those to validate on. Each size of a group gets its own.

        The first task lies in the middle of the ranges, and the others are spread evenly.
        """
        t, count, held_out = self.family.n_task, self.plan.n_tasks - 1, self.plan.val_tasks
        spread = TASK_STRETCH * (low_discrepancy((number + 1) * count, t)[number * count :] - 0.5) + 0.5
        unseen = np.random.default_rng(number).random((held_out, t))
        return self._valid(np.vstack([np.full(t, 0.5), spread])), self._valid(unseen)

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
        if self.members:
            return
        if self.trainer is not None and (accept := getattr(self.trainer.lightning_module, "accept", None)):
            accept(self)  # a module that cannot train on this data says so before any teaching
        members: list[Member] = []
        total = len(self.group) * self.plan.teaching
        with tqdm(desc="Making data", total=total, disable=not self.shows_progress) as bar:
            for _ in self.group:
                members.append(self._taught(members, bar))
        self.members = members
        self._report()
        held_out = [(member.lessons.unseen or member.lessons.pairs).examples() for member in members]
        self._validation = tuple(part[:MAX_HELD_OUT] for examples in held_out for part in examples)

    @property
    def validated(self) -> list[Member]:
        """The sizes that have held-out tasks."""
        return [member for member in self.members if member.lessons.held_out is not None]

    def train_dataloader(self) -> DataLoader:
        return self.batches_of(*(member.lessons.pairs.examples() for member in self.members))

    def _taught(self, smaller: list[Member], bar: tqdm) -> Member:
        """Teach the size that follows the smaller ones."""
        trainer, family, before = self.trainer, self.group[len(smaller)], bar.n
        module: Any = trainer and trainer.lightning_module
        start = module and module.starting_point()
        cache = self.cache / f"size-{family.n_var}" if self.cache and len(self.group) > 1 else self.cache
        kept = None if self.plan.by_gradients or cache is None else cache / "calls.state"
        calls = Calls(family, self.workers, kept if self.state is None else self.state)
        calls.deadline = time.monotonic() + self.max_time
        device = trainer.strategy.root_device if trainer else torch.device("cpu")
        plain = Course(calls, self.plan, *self._tasks[len(smaller)], self.margin, self.seed, device, self._share)
        course = replace(
            plain,
            student=self._student(family, start),
            source=self._source(family, start),
            first_answers=lengthened(smaller, family.n_var) if smaller else None,
            cache=cache,
            after_round=lambda n: bar.update(before + n - bar.n),
        )
        with torch.inference_mode(False), full_precision(device):
            lessons = course.lessons()
        calls.deadline = math.inf
        if not lessons.pairs.possible.any():
            raise SpreadZooError("No feasible design was found on any task, so there is nothing to train on.")
        return Member(plain, lessons, plain.sharpening(lessons))

    def _share(self, n: int, work: Callable[[np.ndarray], Any]) -> list[Any]:
        return shared_out(self.trainer, n, work)

    def _student(self, family: Family, start: Checkpoint | None) -> Callable[[], GenerativeNetwork]:
        """Return a function that makes the network whose samples the teacher tries."""
        if start is not None and start.is_for(family.space, family.tasks, family.objectives):
            return lambda: deepcopy(start.network).train().requires_grad_(True)  # type: ignore[return-value]
        with seeded(self.seed):
            network = ConditionalDDPM(family.n_var, family.n_task + family.n_obj, 96, 3, INVERSE)
        return partial(deepcopy, network)

    def _source(self, family: Family, start: Checkpoint | None) -> Sampler | None:
        """Return a function that samples the model that is fine-tuned, if its names are the family's."""
        if start is None or start.tasks is None or len(start.objectives) != family.n_obj:
            return None
        start = start.with_size(family.n_var) if family.n_var in start.sizes else start
        if start.space.names != family.space.names or not start.reads(family.tasks):
            return None
        network, names = deepcopy(start.network).eval(), family.objectives.names
        assert isinstance(network, GenerativeNetwork)
        order = [names.index(name) for name in start.objectives.names if name in names]

        def sample(pairs: Pairs) -> np.ndarray:
            preferences = pairs.preferences[:, order] if len(order) == len(names) else pairs.preferences
            tasks = start.unit_tasks(family.tasks.decode(pairs.T), family.tasks)
            return family.space.encode(start.space.decode(generate(network, condition(tasks, preferences), self.seed)))

        return sample

    def _report(self) -> None:
        """Fill in the record for the model card, and name the tasks that have no feasible design."""
        tasks, taught, members = self.family.tasks, self.unit_tasks, self.members
        possible, counts = np.hstack([member.lessons.pairs.possible for member in members]), Counter[str]()
        for member in members:
            counts.update(member.lessons.counts)
        if len(impossible := tasks.decode(taught[~possible])):
            named = "; ".join(describe_task(tasks, task) for task in impossible[:NAMED_TASKS])
            warnings.warn(
                f"No feasible design was found on {len(impossible)} of {len(taught)} tasks, such as {named}. "
                "They are skipped, and `predict` warns near them.",
                stacklevel=2,
            )
        if failed := counts["failed_evaluations"]:
            error = next(filter(None, (member.course.calls.error for member in members)), None)
            cause = "gave NaN or infinity" if error is None else f"failed, the first with {error!r}"
            warnings.warn(f"{failed:,} of {counts['evaluations']:,} evaluations {cause}.", stacklevel=2)
        how = "the function's gradients" if self.plan.by_gradients else "a surrogate of the function"
        self.record |= dict(counts) | coverage(taught[possible], taught[~possible])
        self.record |= {
            "taught_by": f"{how}, on {int(possible.sum()):,} tasks",
            "examples": sum(len(member.lessons.pairs.usable) for member in members),
            "data_seconds": round(counts["data_seconds"], 1),
        }
        if held_out := [task.tobytes() for member in self.validated for task in member.course.val_tasks]:
            seen = {task.tobytes() for task in taught}
            self.record["held_out_tasks"] = sum(task not in seen for task in held_out)
        if self.family.ref_point is not None:
            self.record["ref_point"] = self.family.ref_point.tolist()
        if unchecked := [c for c in self.family.constraints if isinstance(c, str) and c not in self.constraints]:
            self.record["limits"] = unchecked
