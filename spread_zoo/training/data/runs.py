"""Read state files, studies, tables and fronts into one form, `StoredRun`, and match several such runs by name."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from spread_zoo.constraints.formulas import by_position, constraint_keys, names_in, read_loosely, relations
from spread_zoo.constraints.tolerance import DefaultTolerance, excess
from spread_zoo.errors import SpreadZooError
from spread_zoo.pareto.dominance import nondominated
from spread_zoo.problems.objectives import Objectives
from spread_zoo.problems.outputs import free_name
from spread_zoo.problems.problem import Problem
from spread_zoo.results.front import Front
from spread_zoo.spaces.names import find, matches
from spread_zoo.spaces.space import Space
from spread_zoo.spaces.variables import Choice, Integer, Real, Variable, in_place_of, is_log
from spread_zoo.stored import read_definition, read_evaluations
from spread_zoo.tables.table import Table


@dataclass(frozen=True, eq=False)
class StoredRun:
    """Evaluations in the user's units. F and G hold NaN where a design failed.

    Attributes:
        G: The values of the inequality constraints.
        keys: The keys that identify G's columns across runs, or None if the columns are matched by position.
        texts: The constraints as they were written, or None if the run does not record them.
        task, tasks: The values of the task parameters and their ranges, if the run records them. If it has ranges
            but no values, the task parameters are among its variables.
        problem: The problem, if the run is on one that is given as code.
    """

    name: str
    space: Space
    objectives: Objectives
    X: np.ndarray
    F: np.ndarray
    G: np.ndarray
    feasible: np.ndarray
    keys: list[str] | None = None
    texts: list[str] | None = None
    task: np.ndarray | None = None
    tasks: Space | None = None
    problem: Problem | None = None

    def __getitem__(self, rows: np.ndarray) -> "StoredRun":
        return replace(self, X=self.X[rows], F=self.F[rows], G=self.G[rows], feasible=self.feasible[rows])

    @property
    def failed(self) -> np.ndarray:
        return np.isnan(self.F).any(1)

    @property
    def front(self) -> np.ndarray:
        """The indices of the rows that are feasible and non-dominated."""
        rows = np.flatnonzero(self.feasible)
        return rows[nondominated(self.objectives.minimised(self.F[rows]))]

    @classmethod
    def of(
        cls, name: str, space: Space, objectives: Objectives, values: np.ndarray, texts: list[str] | None = None
    ) -> "StoredRun":
        """Build a run from the columns of X, F and G side by side. As in a `Front`, G ends with any equalities."""
        X, F, G = np.hsplit(values.copy(), [len(space), len(space) + len(objectives)])
        failed = ~np.isfinite(values).all(1)
        F[failed] = G[failed] = np.nan
        keys = None if texts is None else constraint_keys(texts)
        equalities = sum(relations(text).count("==") for text in texts or ())
        if keys is not None and len(keys) + equalities < G.shape[1]:  # a constraint on an array has many columns
            keys = None
        count = G.shape[1] - equalities if keys is None else len(keys)
        return cls(name, space, objectives, X, F, G[:, :count], ~failed & (G <= 0).all(1), keys, texts)

    @classmethod
    def of_problem(cls, problem: Problem, values: np.ndarray) -> "StoredRun":
        run = cls.of(problem.name, problem.space, problem.objectives, values, problem.function.recipe.texts)
        return replace(run, problem=problem)


def front_evaluations(front: Front) -> np.ndarray:
    """Return X, F and G side by side, for every evaluation in a front's history, or else for the front itself."""
    try:
        frame = front.history()
    except SpreadZooError:
        return np.hstack([front.X, front.F, front.G])
    taken = [*front.space.names, *front.objectives.names]
    names = [*front.objectives.columns, *(free_name(name, taken) for name in by_position(front.G.shape[1]))]
    values = np.hstack([front.space.from_columns(frame), frame[names].to_numpy(float)])
    # A study's old experiments lack the outcomes that were added later. They are left out, not counted as failures.
    return values[~np.isnan(values).any(1) | (frame[free_name("status", taken)] == "failed").to_numpy()]


def run_from_file(path: Path) -> StoredRun:
    """Read a state file or a study."""
    found, definition = read_evaluations(path), read_definition(path)
    if not len(found.X):
        raise SpreadZooError(f"{path} holds no finished evaluation.")
    space, objectives, texts = found.space, found.objectives, definition["constraints"]
    if "outcomes" in definition:  # a study, whose G has another order and allows some slack for measured settings
        columns = {name: np.asarray(column) for name, column in found.columns().items()}
        F = np.where(found.failed[:, None], np.nan, found.F)
        G = _constraint_values(texts, space, found.X, columns)
        run = StoredRun.of(path.name, space, objectives, np.hstack([found.X, F, G]), texts)
        run = replace(run, feasible=~run.failed & (found.G <= 0).all(1))
        return run[found.failed | ~run.failed]  # the other rows lack an outcome that was added later
    run = StoredRun.of(path.name, space, objectives, np.hstack([found.X, found.F, found.G]), texts)
    identity = definition.get("identity", {})
    if identity.get("task") is not None:
        run = replace(run, task=np.array(identity["task"]))
    if family := identity.get("family"):
        run = replace(run, tasks=Space.from_records(family["tasks"]), texts=family["constraints"])
        if run.task is None:
            run = replace(run, keys=constraint_keys(texts, [task["name"] for task in family["tasks"]]))
    return run


def run_from_table(table: Table, name: str, space: Space, objectives: Objectives, texts: Sequence[str]) -> StoredRun:
    """Read a table. The constraints are its columns g1, g2, ... if it has them, or else computed from `texts`."""
    try:
        X = np.column_stack([table.values(label, variable) for label, variable in space.variables.items()])
        F = objectives.scored(np.column_stack([table.numbers(label) for label in objectives.names]))
        taken = [*space.names, *objectives.names]
        numbered = [key for key in by_position(len(table.names)) if key in table.names and key not in taken]
        if numbered:
            G = np.column_stack([table.numbers(key) for key in numbered])
        else:
            labels = [name for name, labelled in zip(space.names, space.labelled, strict=True) if labelled]
            named = [label for text in texts for label in names_in(text) if not matches(label, labels)]
            G = _constraint_values(texts, space, X, {label: table.numbers(label) for label in named})
    except SpreadZooError as error:
        raise SpreadZooError(f"In {name}: {error}") from None
    values = np.hstack([X, F, G])
    failed = np.array(table.texts("status")) == "failed" if "status" in table.names else False
    table.warn(stacklevel=5)
    # A row with an empty cell was not measured, unless the table says that it failed.
    rows = np.isfinite(values).all(1) | (failed & np.isfinite(X).all(1))
    return StoredRun.of(name, space, objectives, values[rows], None if numbered or not texts else list(texts))


def _constraint_values(texts: Sequence[str], space: Space, X: np.ndarray, columns: Mapping[str, Any]) -> np.ndarray:
    """Return the values of the inequalities, followed by how far each equality exceeds its tolerance."""
    columns = {**columns, **dict(zip(space.names, X.T, strict=True))}
    sides, sizes = [], []
    with np.errstate(all="ignore"):
        for formula in read_loosely(texts, space, [name for name in columns if not matches(name, space.names)]):
            named = {name: columns[find(name, columns, "name in a constraint")].astype(float) for name in formula.names}
            sides += formula(named, np)
            sizes += formula.equality_sizes(space)
    inequalities = [value for value, equal in sides if not equal]
    equalities = np.column_stack([X[:, :0], *(value for value, equal in sides if equal)])
    return np.column_stack([X[:, :0], *inequalities, excess(DefaultTolerance(sizes), equalities)])


def _check_same_names(kind: str, first: str, names: Sequence[str], other: str, others: Sequence[str]) -> None:
    lacking = [f"{other} lacks {name!r}" for name in names if name not in others][:3]
    lacking += [f"{first} lacks {name!r}" for name in others if name not in names][:3]
    if lacking:
        raise SpreadZooError(f"The runs must have the same {kind}, by name: {'; '.join(lacking)}.")


def union_of_spaces(spaces: Sequence[tuple[str, Space]], kind: str = "variables") -> Space:
    """Return the smallest space that contains all of these. Each comes with its run's name, for error messages."""
    first, space = spaces[0]
    for other, theirs in spaces:
        _check_same_names(kind, first, space.names, other, theirs.names)
        for name, labelled in zip(theirs.names, theirs.labelled, strict=True):
            if labelled != space.labelled[space.names.index(name)]:
                raise SpreadZooError(f"{name!r} holds labels in one of {first} and {other}, and numbers in the other.")
    widest = {name: _widest([part.variables[name] for _, part in spaces]) for name in space.names}
    return Space({name: in_place_of(space.variables[name], variable) for name, variable in widest.items()})


def _widest(variables: list[Variable]) -> Variable:
    choices = [variable for variable in variables if isinstance(variable, Choice)]
    if len(choices) == len(variables):
        return Choice(list(dict.fromkeys(option for choice in choices for option in choice.options)))
    ends = [end for v in variables for end in (v.options if isinstance(v, Choice) else (v.low, v.high))]
    if all(isinstance(variable, Integer) for variable in variables):
        return Integer(int(min(ends)), int(max(ends)), log=all(map(is_log, variables)))
    reals = [variable for variable in variables if isinstance(variable, Real)]
    only_reals = len(reals) == len(variables)
    if only_reals and reals[0].step and all(real.step == reals[0].step for real in reals):
        with suppress(SpreadZooError):  # the grids may be shifted, or reach below a log scale
            widest = reals[0].between(min(ends), max(ends))
            if widest.grid is not None and widest.grid.holds(np.array(ends)).all():
                return widest
    return Real(min(ends), max(ends), only_reals and all(real.log for real in reals))


def widened(space: Space, X: np.ndarray) -> Space:
    """Widen a space to contain these designs. A table or a study may have some beyond the bounds."""
    variables = dict(space.variables)
    for j, (name, variable) in enumerate(space.variables.items()):
        outside = X[(X[:, j] < space.low[j]) | (X[:, j] > space.high[j]), j]
        if len(outside):
            log = is_log(variable) and outside.min() > 0
            whole = isinstance(variable, Integer) and not (outside % 1).any()
            low, high = outside.min(), outside.max()
            beyond = Integer(int(low), int(high), log=log) if whole else Real(low, high, log)
            variables[name] = in_place_of(variable, _widest([variable, beyond]))
    return Space(variables)


def shared_objectives(objectives: Sequence[tuple[str, Objectives]]) -> Objectives:
    """Check that all runs have the same objectives, and return those of the first."""
    first, ours = objectives[0]
    for other, theirs in objectives:
        _check_same_names("objectives", first, ours.names, other, theirs.names)
        for name, way in theirs.directions.items():
            if theirs.targets.get(name) != ours.targets.get(name):
                raise SpreadZooError(f"{name!r} does not have the same target in {first} and in {other}.")
            if way != ours.directions[name]:
                raise SpreadZooError(f"{name!r} is to be {ours.directions[name]}imised in {first}, but not in {other}.")
    return ours


def aligned(run: StoredRun, space: Space, objectives: Objectives) -> StoredRun:
    """Reorder a run's columns, and renumber its labels, to match this space and these objectives."""
    X = run.X[:, [run.space.names.index(name) for name in space.names]]
    if space.labelled.any():
        X[:, space.labelled] = space.from_columns(run.space.columns(run.X))[:, space.labelled]
    F = run.F[:, [run.objectives.names.index(name) for name in objectives.names]]
    return replace(run, space=space, objectives=objectives, X=X, F=F)


def shared_constraints(runs: Sequence[StoredRun]) -> tuple[list[str], list[np.ndarray]]:
    """Return the keys of all constraints, and each run's values (n, keys), with NaN for constraints that it lacks."""
    numbered = [run for run in runs if run.keys is None and run.G.shape[1]]
    keys = list(dict.fromkeys(key for run in runs for key in run.keys or ()))
    if numbered:
        keys = keys or by_position(numbered[0].G.shape[1])
    for run in numbered:
        if run.G.shape[1] != len(keys):
            raise SpreadZooError(
                f"{run.name} has {run.G.shape[1]} constraint(s) and the other runs have {len(keys)}. Without text "
                "to name them they are matched by position, so their numbers must agree."
            )
    tables = []
    for run in runs:
        table = np.full((len(run.G), len(keys)), np.nan)
        table[:, [keys.index(key) for key in run.keys or keys[: run.G.shape[1]]]] = run.G
        tables.append(table)
    return keys, tables
