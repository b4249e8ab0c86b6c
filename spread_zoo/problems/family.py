"""`Family`: problems that differ by a task, such as the operating conditions."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from spread_zoo.constraints.formulas import Formula, with_values
from spread_zoo.constraints.region import TaskConstraints
from spread_zoo.errors import SpreadZooError, unknown
from spread_zoo.moved import StandIn
from spread_zoo.problems.calling import awaited
from spread_zoo.problems.functions import Constraints, read_constraints
from spread_zoo.problems.objectives import Objectives, ObjectiveSpec
from spread_zoo.problems.problem import Problem, check_keywords
from spread_zoo.spaces.arrays import fields
from spread_zoo.spaces.space import Space
from spread_zoo.spaces.variables import Variables


class Family:
    """A family of problems, defined by one function of a design and a task.

    Args:
        fn: Maps designs (n, d) and tasks (n, t), row by row, to objectives (n, m), in torch or NumPy.
        variables, objectives: As for `Problem`.
        tasks: The ranges of the task's parameters, in the form of `variables`; unnamed ones are t1, t2, ...
        constraints: As for `Problem`. A function is called like `fn`, and text may name the task's parameters too.
        backend: "torch" or "numpy". By default `fn` gets tensors, and arrays if it cannot take those.
        name, ref_point: As for `Problem`.
    """

    _by_keywords = False  # whether `fn` takes one design and its task as keyword arguments

    def __init__(
        self,
        fn: Callable[[Any, Any], Any],
        variables: Variables,
        tasks: Variables,
        objectives: ObjectiveSpec,
        constraints: Constraints = None,
        *,
        backend: str | None = None,
        name: str | None = None,
        ref_point: Sequence[float] | None = None,
    ) -> None:
        if not callable(fn):
            raise SpreadZooError(f"fn must be a function, not {type(fn).__name__}.")
        if backend not in (None, "torch", "numpy"):
            raise unknown("backend", backend, ["torch", "numpy"])
        if not self._by_keywords:
            _check_batched(fn)
        self.fn, self._backend = fn, backend
        self.space = Space(variables)
        self.tasks = Space(tasks, prefix="t")
        for array in self.tasks.arrays:
            raise SpreadZooError(f"A task's parameter is one number, so {array!r} cannot have a shape.")
        self.objectives = Objectives(objectives)
        if set(self.tasks.names) & {*self.space.names, *self.objectives.names, *self.objectives.columns}:
            raise SpreadZooError("Tasks must have different names from variables and objectives.")
        self.objectives.settings(self.space)  # checks the objectives that are also variables
        self.name = name or str(getattr(fn, "__name__", "family")).replace("<lambda>", "family")
        self.ref_point = None if ref_point is None else self.objectives.vector(ref_point, "ref_point")
        limits = read_constraints(constraints, self.space, self.tasks)
        self.constraints = [c.text if isinstance(c, Formula) else c for c in limits]
        self.limits = TaskConstraints(self.space, self.tasks, [c for c in self.constraints if isinstance(c, str)])

    @classmethod
    def from_function(
        cls,
        fn: Callable[..., Any],
        variables: Variables,
        tasks: Variables,
        objectives: ObjectiveSpec,
        constraints: Constraints = None,
        *,
        name: str | None = None,
        ref_point: Sequence[float] | None = None,
    ) -> Family:
        """Create a family from a function of one design and its task, `fn(**design, **task)`.

        The function returns m numbers, or a dict by name. A constraint function is called in the same way.
        """
        family = cls.__new__(cls)
        family._by_keywords = True
        Family.__init__(
            family, fn, variables, tasks, objectives, constraints, backend="numpy", name=name, ref_point=ref_point
        )
        for function in filter(callable, [fn, *family.constraints]):
            check_keywords(function, [*family.space.keyword_names, *family.tasks.names])
        return family

    @property
    def n_var(self) -> int:
        """The number of variables."""
        return len(self.space)

    @property
    def n_obj(self) -> int:
        """The number of objectives."""
        return len(self.objectives)

    @property
    def n_task(self) -> int:
        """The number of a task's parameters."""
        return len(self.tasks)

    @property
    def backend(self) -> str:
        """Either "torch" or "numpy". If it was not given, it is found by calling `fn` with no rows."""
        if self._backend is None:
            self._backend = "torch" if self._takes_tensors() else "numpy"
        return self._backend

    def _takes_tensors(self) -> bool:
        import torch

        for dtype in (torch.float64, torch.float32):
            x, task = (torch.zeros(0, size, dtype=dtype, requires_grad=True) for size in (self.n_var, self.n_task))
            with suppress(Exception):
                out = awaited(self.fn(x, task))
                break
        else:
            # NumPy code fails on a tensor with a graph; torch code may fail on an empty one.
            code = getattr(self.fn, "__code__", None)
            return isinstance(self.fn, torch.nn.Module) or (code is not None and "torch" in code.co_names)
        parts = out.values() if isinstance(out, Mapping) else out if isinstance(out, list | tuple) else [out]
        return any(isinstance(part, torch.Tensor) for part in parts)

    def at(self, task: Any) -> Problem:
        """Return the problem of one task, which is given as a sequence of its parameters or as a dict by name."""
        rows, _ = read_tasks(self.tasks, task)
        if len(rows) != 1:
            raise SpreadZooError(f"`at` takes one task, not {len(rows)}.")
        row = rows[0]
        self.limits.check(row)
        named = {name: value for name, [value] in self.tasks.columns(rows).items()} if self._by_keywords else None
        limits = [
            with_values(c, self.tasks, row) if isinstance(c, str) else _AtTask(c, row, None, named)
            for c in self._limits()
        ]
        fn, name = _AtTask(self.fn, row, self._record(), named), f"{self.name}({', '.join(f'{v:g}' for v in row)})"
        return self._problem(fn, self.space.variables, limits, name=name, ref_point=copy(self.ref_point))

    def joint(self) -> Problem:
        """Return the whole family as one problem, whose variables are the design's and then the task's."""
        limits = [c if isinstance(c, str) else _Joint(c, self.n_var) for c in self._limits()]
        fn = _Joint(self.fn, self.n_var, self._record())
        return self._problem(fn, self.space.variables | self.tasks.variables, limits)

    def _limits(self) -> list[Any]:
        """Return the constraints on designs, without those that only say which tasks exist."""
        return [constraint for constraint in self.constraints if constraint not in self.limits.on_tasks]

    def _record(self) -> dict[str, Any]:
        """Return what a state file stores about the family, so that an inverse model can be trained on its runs."""
        return {"tasks": self.tasks.to_records(descriptors=False), "constraints": self.limits.texts}

    def _problem(self, fn: Callable[[Any], Any], variables: Variables, limits: list[Any], **options: Any) -> Problem:
        make = Problem if self.backend == "torch" else Problem.from_numpy
        make = Problem.from_function if self._by_keywords else make
        return make(fn, variables, self.objectives.spec, limits, **options)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Compile the text constraints again if release 0.2.0 pickled them, since their compiled form is gone."""
        vars(self).update(state)
        if isinstance(self.limits, StandIn):
            self.limits = TaskConstraints(self.space, self.tasks, self.limits.texts)

    def __repr__(self) -> str:
        return f"Family({self.name!r}, n_var={self.n_var}, n_task={self.n_task}, n_obj={self.n_obj})"


@dataclass(frozen=True)
class _AtTask:
    fn: Callable[..., Any]
    task: np.ndarray
    family: dict[str, Any] | None = None
    named: dict[str, Any] | None = None  # the task as keyword arguments, for a function of one design

    def __call__(self, X: Any = None, /, **design: Any) -> Any:
        if self.named is not None:
            return self.fn(**design, **self.named)
        tasks = np.tile(self.task, (len(X), 1))
        return self.fn(X, tasks if isinstance(X, np.ndarray) else X.new_tensor(tasks))


@dataclass(frozen=True)
class _Joint:
    fn: Callable[..., Any]
    n_var: int
    family: dict[str, Any] | None = None

    def __call__(self, Z: Any = None, /, **named: Any) -> Any:
        return self.fn(**named) if named else self.fn(Z[:, : self.n_var], Z[:, self.n_var :])


def _check_batched(fn: Callable[..., Any]) -> None:
    try:
        inspect.signature(fn).bind("designs", "tasks")
    except ValueError:  # compiled functions may have no signature
        return
    except TypeError:
        raise SpreadZooError(
            "A family's function is called as fn(X, T), with arrays of designs and of tasks. For a function of one "
            "design and its task by name, use Family.from_function."
        ) from None


def without_known_constraints(family: Family) -> Family:
    """Return a family that leaves the constraints on variables and tasks to its caller, who projects onto them."""
    reduced = copy(family)
    reduced.constraints = [limit for limit in family.constraints if limit not in family.limits.known]
    return reduced


def task_of(problem: Problem) -> dict[str, Any] | None:
    """Return the task by name, if the problem comes from `Family.at`."""
    fn = problem.function.recipe.fn
    if not isinstance(fn, _AtTask) or fn.family is None:
        return None
    return {name: value for name, [value] in Space.from_records(fn.family["tasks"]).columns(fn.task[None]).items()}


def read_tasks(space: Space, given: Any) -> tuple[np.ndarray, bool]:
    """Return the user's tasks as an array (k, t), and whether a single task was given."""
    if isinstance(given, Mapping):
        for name in given.keys() - set(space.names):
            raise unknown("task parameter", name, space.names)
        if missing := [name for name in space.names if name not in given]:
            raise SpreadZooError(f"The task lacks {', '.join(missing)}.")
        return space.array(space.from_columns({name: [value] for name, value in given.items()}), "The task"), True
    try:
        shape = np.shape(given)
    except ValueError:
        shape = (len(given), -1)
    single = len(shape) < 2
    if fields(given) is not None:
        rows = space.array(given, "The task")
        return rows, single and len(rows) == 1
    if (shape[-1] if shape else 1) != len(space):
        raise SpreadZooError(
            f"A task has {len(space)} number(s): {', '.join(space.names)}. Got shape {shape}; "
            "give many tasks as one row each."
        )
    return space.array(given if shape else [given], "The task"), single
