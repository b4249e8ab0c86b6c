"""`RunList`: the stored runs that a user trains on, and any problems among them that must be solved first."""

import os
import sys
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from spread_zoo.api import solve
from spread_zoo.benchmarks.catalogue import DOMAINS, FAMILIES, as_problem, get_family, load_object
from spread_zoo.constraints.formulas import FUNCTION, clauses, constraint_keys, names_in, with_values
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
from spread_zoo.training.data.base import Budget, Samples, seed_of
from spread_zoo.training.data.runs import (
    StoredRun,
    aligned,
    front_evaluations,
    run_from_file,
    run_from_table,
    shared_objectives,
    union_of_spaces,
    widened,
)
from spread_zoo.utils import database

EVALS_PER_VARIABLE = 100  # the default budget for a problem in the list
FAMILY_TASKS = 6  # the number of tasks on which a family in the list is solved


def is_stored(given: Any) -> bool:
    """Return whether this is a list, a file, a front, a study or a table, rather than one problem or family."""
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


def _read_space(given: Any, prefix: str = "x") -> Space | None:
    """Build a `Space`. A variable may also be a record as in config.json, which lets YAML declare an integer."""
    if given is None or isinstance(given, Space):
        return given
    if isinstance(given, Mapping):
        try:
            given = {name: from_record(v) if isinstance(v, Mapping) else v for name, v in given.items()}
        except (KeyError, TypeError):
            raise SpreadZooError(f"Write a variable as in {{type: integer, low: 1, high: 4}}; got {given}.") from None
    return Space(given, prefix)


class RunList:
    """Reads the stored runs at once, and matches them by name. The arguments are those of `TaskRunData`.

    Attributes:
        problems: An empty run for each problem that has to be solved.
        stored: The stored runs, split so that each has one task.
        planned: The runs of both lists.
        constraints: The constraints that hold for every run, as text.
        options: The options of `solve` for the problems.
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
        texts = read_texts(constraints)
        self.options: dict[str, Any] = {} if evals is None else {"max_evals": whole("evals", evals)}
        read = [_read_entry(entry, place) for place, entry in enumerate(entries, 1)]
        runs = [run for part in read if isinstance(part, list) for run in part]
        runs.sort(key=lambda run: run.problem is None)  # a problem sets the order of the columns, if there is one
        ranges = [(run.name, run.tasks) for run in runs if run.tasks]
        self.tasks = _read_space(tasks, "t") or (union_of_spaces(ranges, "task parameters") if ranges else None)
        self.task_names = self.tasks.names if self.tasks else _names_in(values)
        runs = [part for run in runs for part in self._split_by_task(run)]

        spaces = [("variables", space) for space in [_read_space(variables)] if space]
        goals = [] if objectives is None else [("objectives", Objectives(objectives))]
        spaces += [(run.name, run.space) for run in runs]
        goals += [(run.name, run.objectives) for run in runs]
        for parts, missing in ((goals, "objectives, with their directions"), (spaces, "variables, with their bounds")):
            if not parts:
                raise SpreadZooError(f"A table does not say what its columns are. Give {missing}.")
        self.space, self.objectives = union_of_spaces(spaces), shared_objectives(goals)
        common = _common_texts(runs)
        self._for_tables = common if constraints is None else texts

        stored: list[StoredRun] = []
        self.problems: list[StoredRun] = []
        for place, (part, task) in enumerate(zip(read, values, strict=True), 1):
            if not isinstance(part, list):
                stored += self._from_table(part, place, task)
            elif part[0].problem is None:
                stored += self._split_by_task(self._with_task(part[0], task))
            else:
                self.problems += [*part[:-1], self._with_task(part[-1], task)]
        stored = [aligned(run, self.space, self.objectives) for run in stored]
        self.space = widened(self.space, np.vstack([np.empty((0, len(self.space))), *(run.X for run in stored)]))
        self.stored = [replace(run, space=self.space) for run in stored]
        self.planned = [*self.stored, *self.problems]
        self.constraints = list(dict.fromkeys([*texts, *common]))
        names = list(dict.fromkeys(run.name for run in self.planned))
        self.record: dict[str, Any] = {"problems": names, "stored_evaluations": sum(len(run.X) for run in stored)}

    @classmethod
    def of(cls, given: Any, *arguments: Any) -> "RunList":
        return given if isinstance(given, RunList) else cls(given, *arguments)

    def _with_task(self, run: StoredRun, task: Any) -> StoredRun:
        return run if task is None else replace(run, task=self._task(task, run.name), tasks=self.tasks)

    def _task(self, task: Any, name: str) -> np.ndarray:
        names = self.task_names or [f"t{j}" for j in range(1, np.size(task) + 1)]
        rows = read_tasks(self.tasks or Space(dict.fromkeys(names, (0, 1))), task)[0]
        if len(rows) != 1:
            raise SpreadZooError(f"{name} takes one task, not {len(rows)}.")
        return rows[0]

    def _split_by_task(self, run: StoredRun) -> list[StoredRun]:
        """Split a run that has the task parameters among its variables into one run for each task."""
        names = self.task_names
        if run.task is not None or not names or not set(names) < set(run.space.names):
            return [run]
        tasks = Space({name: run.space.variables[name] for name in names})
        space = Space({name: variable for name, variable in run.space.variables.items() if name not in names})
        T, X = (run.X[:, [run.space.names.index(name) for name in part.names]] for part in (tasks, space))
        distinct, owners, counts = np.unique(T, axis=0, return_inverse=True, return_counts=True)
        groups = np.split(np.argsort(owners.ravel(), kind="stable"), np.cumsum(counts)[:-1])
        run = replace(run, space=space, X=X, tasks=tasks)
        return [replace(run[rows], task=task) for task, rows in zip(distinct, groups, strict=False)]

    def _from_table(self, table: Table, place: int, task: Any) -> list[StoredRun]:
        name = Path(table.source).name if Path(table.source).is_file() else f"table {place}"
        variables = self.space.variables
        if task is None and self.tasks and all(label in table for label in self.tasks.names):
            variables = variables | self.tasks.variables
        texts = [text for text in clauses(self._for_tables) if set(names_in(text)) - set(self.task_names)]
        if task is not None and self.task_names:
            tasks = self.tasks or Space(dict.fromkeys(self.task_names, (0, 1)))
            texts = [with_values(text, tasks, self._task(task, name)) for text in texts]
        run = run_from_table(table, name, Space(variables), self.objectives, texts)
        keys = None if run.keys is None else constraint_keys(texts, self.task_names)
        return self._split_by_task(self._with_task(replace(run, keys=keys, texts=None), task))

    def within(self, budget: Budget) -> "RunList":
        """Share a budget evenly among the problems, and return this list."""
        if budget.max_evals is not None and budget.max_evals < len(self.problems):
            raise SpreadZooError(f"max_evals is {budget.max_evals}, for {len(self.problems)} problems to solve.")
        if self.problems:
            self.options |= budget.per_job(len(self.problems))
        return self

    def solve(self, index: int, seed: int) -> Samples:
        """Solve one problem, and return every evaluation: X in place of U, and F and G side by side in place of F."""
        problem = self.problems[index].problem
        assert problem is not None
        options: dict[str, Any] = {"max_evals": EVALS_PER_VARIABLE * problem.n_var} | self.options
        front = solve(problem, seed=seed_of(seed, index), **options)
        if front.interrupted:
            raise KeyboardInterrupt
        X, values = np.hsplit(front_evaluations(front), [problem.n_var])
        return Samples(X, values, front.n_evals, front.n_grads)

    def completed(self, samples: list[Samples]) -> list[StoredRun]:
        """Return the stored runs and the solved ones, with their columns in the order of `space` and `objectives`."""
        runs = list(self.stored)
        for empty, part in zip(self.problems, samples, strict=True):
            assert empty.problem is not None
            run = StoredRun.of_problem(empty.problem, np.hstack([part.U, part.F]))
            runs.append(aligned(replace(run, task=empty.task, tasks=empty.tasks), self.space, self.objectives))
        if not any(run.feasible.any() for run in runs):
            raise SpreadZooError("No run has a feasible design, so there is nothing to train on.")
        return [run for run in runs if not run.failed.all()]


def _read_entry(entry: Any, place: int) -> list[StoredRun] | Table:
    """Read one entry of the list. A table can become runs only once the other entries have given its columns."""
    if isinstance(entry, str) and not is_stored(entry):
        entry = (
            load_object(entry) if _names_code(entry) else get_family(entry) if entry in DOMAINS | FAMILIES else entry
        )
    if isinstance(entry, Family):
        spread = entry.limits.nearest_tasks(low_discrepancy(FAMILY_TASKS, entry.n_task))
        return [_empty_run(entry.at(task)) for task in np.unique(entry.tasks.decode(entry.tasks.snap(spread)), axis=0)]
    if not is_stored(entry):
        return [_empty_run(as_problem(entry))]
    if hasattr(entry, "tell"):  # a study
        with warnings.catch_warnings(action="ignore"):  # they concern its front, and only the history is used
            entry = entry.front()
    if isinstance(entry, Front):
        return [StoredRun.of(f"front {place}", entry.space, entry.objectives, front_evaluations(entry))]
    if isinstance(entry, str | os.PathLike):
        if not Path(entry).expanduser().is_file():
            raise SpreadZooError(f"There is no file at {entry}.")
        if _is_database(entry):
            return [run_from_file(Path(entry).expanduser())]
    return read_table(entry)


def _empty_run(problem: Problem) -> StoredRun:
    run = StoredRun.of_problem(problem, np.empty((0, problem.n_var + problem.n_obj)))
    identity = Identity.of(problem)
    if identity.family and identity.task is not None:
        tasks = Space.from_records(identity.family["tasks"])
        return replace(run, task=np.array(identity.task), tasks=tasks, texts=identity.family["constraints"])
    return run


def _names_in(task_values: Any) -> list[str]:
    return next((list(map(str, task)) for task in task_values if isinstance(task, Mapping)), [])


def _common_texts(runs: list[StoredRun]) -> list[str]:
    written = [run.texts for run in runs if run.texts is not None]
    return [text for text in written[0] if text != FUNCTION and all(text in t for t in written)] if written else []
