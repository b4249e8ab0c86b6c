"""Runs that a user has stored, in one form: from state files, studies, tables and fronts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from spread_zoo.constraints.formulas import names_in, read_loosely
from spread_zoo.constraints.keys import by_position, constraint_keys, relations
from spread_zoo.constraints.tolerance import DefaultTolerance, excess
from spread_zoo.errors import SpreadZooError
from spread_zoo.pareto.dominance import nondominated
from spread_zoo.problems.objectives import Objectives
from spread_zoo.problems.outputs import free_name
from spread_zoo.results.front import Front
from spread_zoo.spaces.names import find, matches
from spread_zoo.spaces.space import Space
from spread_zoo.stored import read_definition, read_evaluations
from spread_zoo.tables.table import Table


@dataclass(frozen=True, eq=False)
class Run:
    """Evaluations in the user's units. F and G hold NaN where a design failed.

    Attributes:
        G: The inequalities.
        keys: Of G's columns, or None if they go by position.
        texts: The constraints as they were written, or None if the run does not say.
        task, tasks: Its task's values, and their ranges, as far as it says. With ranges and no values, the task's
            parameters are among its variables.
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

    def __getitem__(self, rows: np.ndarray) -> "Run":
        return replace(self, X=self.X[rows], F=self.F[rows], G=self.G[rows], feasible=self.feasible[rows])

    @property
    def failed(self) -> np.ndarray:
        return np.isnan(self.F).any(1)

    @property
    def front(self) -> np.ndarray:
        """The rows that are feasible and non-dominated."""
        rows = np.flatnonzero(self.feasible)
        return rows[nondominated(self.objectives.minimised(self.F[rows]))]

    @classmethod
    def of(
        cls, name: str, space: Space, objectives: Objectives, values: np.ndarray, texts: list[str] | None = None
    ) -> "Run":
        """From X, F and G side by side, where G ends with any equalities, as in a `Front`."""
        X, F, G = np.hsplit(values.copy(), [len(space), len(space) + len(objectives)])
        failed = ~np.isfinite(values).all(1)
        F[failed] = G[failed] = np.nan
        keys = None if texts is None else constraint_keys(texts)
        equalities = sum(relations(text).count("==") for text in texts or ())
        count = G.shape[1] - equalities if keys is None else len(keys)
        return cls(name, space, objectives, X, F, G[:, :count], ~failed & (G <= 0).all(1), keys, texts)


def values_of(front: Front) -> np.ndarray:
    """X, F and G of every evaluation that led to a front, or of the front alone if it has no history."""
    try:
        frame = front.history()
    except SpreadZooError:
        return np.hstack([front.X, front.F, front.G])
    taken = [*front.space.names, *front.objectives.names]
    names = [*front.objectives.columns, *(free_name(name, taken) for name in by_position(front.G.shape[1]))]
    values = np.hstack([front.space.from_columns(frame), frame[names].to_numpy(float)])
    # A study's experiment that lacks a result which was added later has not failed.
    return values[~np.isnan(values).any(1) | (frame[free_name("status", taken)] == "failed").to_numpy()]


def from_file(path: Path) -> Run:
    """A run's state or a study."""
    found, definition = read_evaluations(path), read_definition(path)
    if not len(found.X):
        raise SpreadZooError(f"{path} holds no finished evaluation.")
    space, objectives, texts = found.space, found.objectives, definition["constraints"]
    if "outcomes" in definition:  # a study, whose own G has another order, and some slack for measured settings
        columns = {name: np.asarray(column) for name, column in found.columns().items()}
        F = np.where(found.failed[:, None], np.nan, found.F)
        G = _computed(texts, space, found.X, columns)
        run = Run.of(path.name, space, objectives, np.hstack([found.X, F, G]), texts)
        run = replace(run, feasible=~run.failed & (found.G <= 0).all(1))
        return run[found.failed | ~run.failed]  # the others lack a result that was added later
    run = Run.of(path.name, space, objectives, np.hstack([found.X, found.F, found.G]), texts)
    identity = definition.get("identity", {})
    if identity.get("task") is not None:
        run = replace(run, task=np.array(identity["task"]))
    if family := identity.get("family"):
        run = replace(run, tasks=Space.from_records(family["tasks"]), texts=family["constraints"])
        if run.task is None:
            run = replace(run, keys=constraint_keys(texts, [task["name"] for task in family["tasks"]]))
    return run


def from_table(table: Table, name: str, space: Space, objectives: Objectives, texts: Sequence[str]) -> Run:
    """Constraints are its columns g1, g2, ... if it has them, as a history does; or else `texts`."""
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
            G = _computed(texts, space, X, {label: table.numbers(label) for label in named})
    except SpreadZooError as error:
        raise SpreadZooError(f"In {name}: {error}") from None
    values = np.hstack([X, F, G])
    failed = np.array(table.texts("status")) == "failed" if "status" in table.names else False
    table.warn(stacklevel=5)
    # A row with an empty cell was not measured, unless the table says that it failed.
    rows = np.isfinite(values).all(1) | (failed & np.isfinite(X).all(1))
    return Run.of(name, space, objectives, values[rows], None if numbered or not texts else list(texts))


def _computed(texts: Sequence[str], space: Space, X: np.ndarray, columns: Mapping[str, Any]) -> np.ndarray:
    """The inequalities, and then how far each equality is outside its tolerance."""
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
