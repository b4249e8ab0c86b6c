"""The list that a user trains on: stored runs, which are read, and problems, which are solved."""

import os
import sys
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from spread_zoo.api import solve
from spread_zoo.benchmarks.catalogue import FAMILIES, get_family
from spread_zoo.benchmarks.resolve import as_problem, load_object
from spread_zoo.constraints.formulas import clauses, names_in, with_values
from spread_zoo.constraints.keys import FUNCTION, constraint_keys
from spread_zoo.constraints.region import read_texts
from spread_zoo.errors import SpreadZooError, whole
from spread_zoo.evaluation.identity import Identity
from spread_zoo.pareto.scalarisation import low_discrepancy
from spread_zoo.problems.family import Family, read_tasks
from spread_zoo.problems.objectives import Objectives
from spread_zoo.problems.problem import Problem
from spread_zoo.results.front import Front
from spread_zoo.spaces.space import Space
from spread_zoo.spaces.variables import from_record
from spread_zoo.tables.read import read_table
from spread_zoo.tables.table import Table
from spread_zoo.training.data.base import Samples
from spread_zoo.training.data.matching import covering, in_terms_of, shared_objectives, united
from spread_zoo.training.data.runs import Run, from_file, from_table, values_of
from spread_zoo.utils import database

EVALS_PER_VARIABLE = 100  # that a problem is solved with
FAMILY_TASKS = 6  # on which a family in the list is solved


def is_stored(given: Any) -> bool:
    """Whether this is anything but one problem or family: a list, a file, a front or a table."""
    if isinstance(given, str):
        return not _names_code(given) and (bool(Path(given).suffix) or (os.sep in given) or _is_database(given))
    studies = sys.modules.get("spread_zoo.study.study")
    kinds = (list, tuple, os.PathLike, Front, Table, Mapping, studies.Study if studies else ())
    return isinstance(given, kinds) or hasattr(given, "columns")


def _names_code(text: str) -> bool:
    return text.endswith(".py") or (":" in text and text.rpartition(":")[2].isidentifier())


def _is_database(path: Any) -> bool:
    file = Path(path).expanduser()
    try:
        return file.is_file() and database.kind_of(file) is not None
    except database.ERRORS as error:
        raise SpreadZooError(f"Cannot read {path}: {error}.") from None


def read_space(given: Any, prefix: str = "x") -> Space | None:
    """As `Space`; a variable may also be a record of config.json, which is how YAML says that it is whole."""
    if given is None or isinstance(given, Space):
        return given
    if isinstance(given, Mapping):
        try:
            given = {name: from_record(v) if isinstance(v, Mapping) else v for name, v in given.items()}
        except (KeyError, TypeError):
            raise SpreadZooError(f"Write a variable as in {{type: integer, low: 1, high: 4}}; got {given}.") from None
    return Space(given, prefix)


class RunList:
    """The arguments are those of `RunData` and `TaskRunData`. All that is stored is read and matched at once.

    Attributes:
        problems: Those that have to be solved.
        stored: The other runs, each of one task.
        options: For `solve`.
    """

    def __init__(
        self,
        given: Any,
        variables: Any = None,
        objectives: Any = None,
        constraints: Any = None,
        evals: int | None = None,
        tasks: Any = None,
        task_values: Any = None,
    ) -> None:
        entries = list(given) if isinstance(given, list | tuple) else [given]
        if not entries:
            raise SpreadZooError("There is nothing to train on: the list of runs is empty.")
        values = [None] * len(entries) if task_values is None else task_values
        if hasattr(values, "to_dict"):
            values = values.to_dict("records")
        if isinstance(values, Mapping | str) or not hasattr(values, "__len__") or len(values) != len(entries):
            raise SpreadZooError(f"task_values needs a task, or None, for each of the {len(entries)} runs.")
        self.texts = read_texts(constraints)
        self.options: dict[str, Any] = {} if evals is None else {"max_evals": whole("evals", evals)}
        self.problems: list[Problem] = []
        self._unsolved: list[Run] = []  # each problem's run, with no rows yet
        read = {place: self._read(entry, place) for place, entry in enumerate(entries, 1)}
        runs = [run for run in [*self._unsolved, *read.values()] if isinstance(run, Run)]
        ranges = [(run.name, run.tasks) for run in runs if run.tasks]
        self.tasks = read_space(tasks, "t") or (united(ranges, "task parameters") if ranges else None)
        self.task_names = self.tasks.names if self.tasks else _names_in(values)
        runs = [part for run in runs for part in self._by_task(run)]

        spaces = [("variables", space) for space in [read_space(variables)] if space]
        goals = [] if objectives is None else [("objectives", Objectives(objectives))]
        spaces += [(run.name, run.space) for run in runs]
        goals += [(run.name, run.objectives) for run in runs]
        for parts, missing in ((goals, "objectives, with their directions"), (spaces, "variables, with their bounds")):
            if not parts:
                raise SpreadZooError(f"A table does not say what its columns are. Give {missing}.")
        self.space, self.objectives = united(spaces), shared_objectives(goals)
        self._common = _common_texts(runs)
        self._for_tables = self._common if constraints is None else self.texts

        self.stored: list[Run] = []
        for (place, entry), task in zip(read.items(), values, strict=True):
            if isinstance(entry, Table):
                self.stored += self._from_table(entry, place, task)
            elif isinstance(entry, Run):
                self.stored += self._by_task(self._given(entry, task))
            elif task is not None:
                self._unsolved[entry] = self._given(self._unsolved[entry], task)
        self.stored = [in_terms_of(run, self.space, self.objectives) for run in self.stored]
        self.space = covering(self.space, np.vstack([np.empty((0, len(self.space))), *(r.X for r in self.stored)]))
        self.stored = [replace(run, space=self.space) for run in self.stored]

    def _read(self, entry: Any, place: int) -> Run | Table | int:
        """A problem gives its place among the problems."""
        if isinstance(entry, str) and not is_stored(entry):
            entry = load_object(entry) if _names_code(entry) else get_family(entry) if entry in FAMILIES else entry
        if isinstance(entry, Family):
            spread = entry.limits.nearest_tasks(low_discrepancy(FAMILY_TASKS, entry.n_task))
            tasks = np.unique(entry.tasks.decode(entry.tasks.snap(spread)), axis=0)
            return [self._to_solve(entry.at(task)) for task in tasks][-1]
        if not is_stored(entry):
            return self._to_solve(as_problem(entry))
        if hasattr(entry, "tell"):  # a study
            with warnings.catch_warnings(action="ignore"):  # about its front, of which only the history is used
                entry = entry.front()
        if isinstance(entry, Front):
            return Run.of(f"front {place}", entry.space, entry.objectives, values_of(entry))
        if isinstance(entry, str | os.PathLike):
            if not Path(entry).expanduser().is_file():
                raise SpreadZooError(f"There is no file at {entry}.")
            if _is_database(entry):
                return from_file(Path(entry).expanduser())
        return read_table(entry)

    def _to_solve(self, problem: Problem) -> int:
        nothing = np.empty((0, problem.n_var + problem.n_obj))
        run = Run.of(problem.name, problem.space, problem.objectives, nothing, problem.function.recipe.texts)
        identity = Identity.of(problem)
        if identity.family and identity.task is not None:
            tasks = Space.from_records(identity.family["tasks"])
            run = replace(run, task=np.array(identity.task), tasks=tasks, texts=identity.family["constraints"])
        self.problems.append(problem)
        self._unsolved.append(run)
        return len(self.problems) - 1

    def _given(self, run: Run, task: Any) -> Run:
        return run if task is None else replace(run, task=self._task(task, run.name), tasks=self.tasks)

    def _task(self, task: Any, name: str) -> np.ndarray:
        names = self.task_names or [f"t{j}" for j in range(1, np.size(task) + 1)]
        rows = read_tasks(self.tasks or Space(dict.fromkeys(names, (0, 1))), task)[0]
        if len(rows) != 1:
            raise SpreadZooError(f"{name} takes one task, not {len(rows)}.")
        return rows[0]

    def _by_task(self, run: Run) -> list[Run]:
        """A run that has the task's parameters among its variables is several."""
        names = self.task_names
        if run.task is not None or not names or not set(names) < set(run.space.names):
            return [run]
        tasks = Space({name: run.space.variables[name] for name in names})
        space = Space({name: variable for name, variable in run.space.variables.items() if name not in names})
        T, X = (run.X[:, [run.space.names.index(name) for name in part.names]] for part in (tasks, space))
        return [
            replace(run, space=space, X=X, task=task, tasks=tasks)[(task == T).all(1)] for task in np.unique(T, axis=0)
        ]

    def _from_table(self, table: Table, place: int, task: Any) -> list[Run]:
        name = Path(table.source).name if Path(table.source).is_file() else f"table {place}"
        variables = self.space.variables
        if task is None and self.tasks and all(label in table for label in self.tasks.names):
            variables = variables | self.tasks.variables
        texts = [text for text in clauses(self._for_tables) if set(names_in(text)) - set(self.task_names)]
        if task is not None and self.task_names:
            tasks = self.tasks or Space(dict.fromkeys(self.task_names, (0, 1)))
            texts = [with_values(text, tasks, self._task(task, name)) for text in texts]
        run = from_table(table, name, Space(variables), self.objectives, texts)
        keys = None if run.keys is None else constraint_keys(texts, self.task_names)
        return self._by_task(self._given(replace(run, keys=keys, texts=None), task))

    @property
    def constraints(self) -> list[str]:
        """The texts that hold for every run."""
        return list(dict.fromkeys([*self.texts, *self._common]))

    @property
    def record(self) -> dict[str, Any]:
        names = list(dict.fromkeys(run.name for run in [*self.stored, *self._unsolved]))
        return {"problems": names, "stored_evaluations": sum(len(run.X) for run in self.stored)}

    @property
    def outlines(self) -> list[Run]:
        """Every run, though those of the problems have no rows yet."""
        return [*self.stored, *self._unsolved]

    def solved(self, index: int, seed: int) -> Samples:
        """Every evaluation of a run on one problem: X in place of U, and F and G side by side."""
        problem = self.problems[index]
        options: dict[str, Any] = {"max_evals": EVALS_PER_VARIABLE * problem.n_var} | self.options
        front = solve(problem, seed=seed, **options)
        if front.interrupted:
            raise KeyboardInterrupt
        X, values = np.hsplit(values_of(front), [problem.n_var])
        return Samples(X, values, front.n_evals, front.n_grads)

    def runs(self, samples: list[Samples]) -> list[Run]:
        """All of them, in the terms of `space` and `objectives`."""
        runs = list(self.stored)
        for problem, outline, part in zip(self.problems, self._unsolved, samples, strict=True):
            run = Run.of(
                problem.name,
                problem.space,
                problem.objectives,
                np.hstack([part.U, part.F]),
                problem.function.recipe.texts,
            )
            runs.append(in_terms_of(replace(run, task=outline.task, tasks=outline.tasks), self.space, self.objectives))
        if not any(run.feasible.any() for run in runs):
            raise SpreadZooError("No run has a feasible design, so there is nothing to train on.")
        return [run for run in runs if not run.failed.all()]


def _names_in(task_values: Any) -> list[str]:
    return next((list(map(str, task)) for task in task_values if isinstance(task, Mapping)), [])


def _common_texts(runs: list[Run]) -> list[str]:
    written = [run.texts for run in runs if run.texts is not None]
    return [text for text in written[0] if text != FUNCTION and all(text in t for t in written)] if written else []
