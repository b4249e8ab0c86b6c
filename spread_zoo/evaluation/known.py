"""Read `known=`: results from earlier runs, which are judged under today's constraints and cost no evaluations."""

import os
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from spread_zoo.constraints.formulas import numbered
from spread_zoo.errors import SpreadZooError, unknown
from spread_zoo.evaluation.identity import BUILT_IN, Identity
from spread_zoo.evaluation.journal import read_state, stored_definition
from spread_zoo.problems.functions import Values
from spread_zoo.problems.outputs import read_outputs
from spread_zoo.problems.problem import Problem
from spread_zoo.results.estimated import EstimatedFront
from spread_zoo.results.front import Front
from spread_zoo.results.history import StoredError
from spread_zoo.spaces.arrays import fields, floats, is_missing
from spread_zoo.spaces.names import matches
from spread_zoo.spaces.space import Space
from spread_zoo.spaces.variables import Choice
from spread_zoo.utils import database
from spread_zoo.utils.files import PathLike

STEP = -1  # of known results, in a run's history
_BOOKKEEPING = ("status", "step", "error", "id")  # a history's own columns

Call = tuple[int, np.ndarray, Values | Exception]  # a step, designs, and their outcome


def read_known(given: Any, problem: Problem, state: PathLike | None = None) -> list[Call]:
    """Return the results in a state file, a frame or a front, or in a list of those."""
    calls: list[Call] = []
    for source in [] if given is None else given if isinstance(given, list | tuple) else [given]:
        if isinstance(source, str | os.PathLike):
            calls += _judged(_read_file(Path(source).expanduser(), problem, state), problem, os.fspath(source))
        else:
            calls += _judged(_read_object(source), problem, "known")
    return calls


def _read_file(path: Path, problem: Problem, state: PathLike | None) -> Mapping[str, Any]:
    if not path.is_file():
        raise SpreadZooError(f"There is no file at {path}.")
    if state is not None and Path(state).expanduser().exists() and path.samefile(Path(state).expanduser()):
        raise SpreadZooError(f"{path} is both known and state. Name a new file for state.")
    try:
        if database.kind_of(path) != database.RUN:
            raise SpreadZooError(
                f"{path} is not a run's state. Pass a table as a DataFrame, and a study as read_history(path)."
            )
        columns = read_state(path).snapshot().evaluations().columns()
        with database.reading(path, database.RUN) as db, database.transaction(db):
            stored = stored_definition(db).get("identity", {})
    except database.ERRORS as error:
        raise SpreadZooError(f"Cannot read {path}: {error}.") from None
    ours = Identity.of(problem)
    if None not in (ours.task, stored.get("task")) and ours.task != stored["task"]:
        raise SpreadZooError(f"{path} holds results for the task {stored['task']}, not for {ours.task}.")
    if ours.origin == stored.get("origin") == BUILT_IN and ours.name != stored["name"]:
        raise SpreadZooError(f"{path} holds results of {stored['name']!r}, not of {ours.name!r}.")
    return columns


def _read_object(given: Any) -> Mapping[str, Any]:
    if isinstance(given, Front):
        if type(given) not in (Front, EstimatedFront):
            raise SpreadZooError("known takes results, and this front holds predictions. Pass it as start=.")
        try:
            given = given.history()
        except SpreadZooError:  # it has none
            given = given.to_frame()
    parts = list(given.items()) if isinstance(given, Mapping) else fields(given)
    if not parts or len({np.shape(column)[:1] for _, column in parts} - {()}) != 1 or not np.ndim(parts[0][1]):
        raise SpreadZooError(f"known must be a state file, a DataFrame, a Front or a list of those, not {given!r:.60}.")
    for name, times in Counter(str(name) for name, _ in parts).most_common(1):
        if times > 1:
            raise SpreadZooError(f"known has two columns named {name!r}.")
    return {str(name): np.array(column, dtype=None if hasattr(column, "dtype") else object) for name, column in parts}


def _header(columns: Mapping[str, Any], name: str, what: str) -> str:
    found = [name] if name in columns else matches(name, columns)
    if len(found) != 1:
        error = unknown("column", name, columns)
        raise SpreadZooError(f"{what} must hold every variable, objective and constrained output. {error}")
    return found[0]


def _numbers(columns: Mapping[str, Any], name: str, what: str) -> np.ndarray:
    column = np.asarray(columns[_header(columns, name, what)])
    try:
        return floats([np.nan if is_missing(cell) else cell for cell in column] if column.dtype == object else column)
    except (TypeError, ValueError) as error:
        raise SpreadZooError(f"In {what}, {name!r} must hold numbers: {error}.") from None


def _designs(columns: Mapping[str, Any], space: Space, what: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the designs, and a mask of those that today's variables can take."""
    found = []
    for name, variable in space.variables.items():
        if isinstance(variable, Choice) and not variable.numeric:
            index = {option: i for i, option in enumerate(variable.options)}
            labels = columns[_header(columns, name, what)]
            found.append(np.array([index.get(None if is_missing(label) else label, np.nan) for label in labels], float))
        else:
            found.append(_numbers(columns, name, what))
    X, slack = np.column_stack(found), 1e-12 * (space.high - space.low)
    valid = ((space.low - slack <= X) & (space.high + slack >= X)).all(1)
    valid[valid] = ~space.between_levels(X[valid]).any(1)
    return X.clip(space.low, space.high), valid


def _judged(columns: Mapping[str, Any], problem: Problem, what: str) -> Iterator[Call]:
    """Yield the rows that have all the results needed, and then those that failed. Warn of any others."""
    function, recipe = problem.function, problem.function.recipe
    X, valid = _designs(columns, problem.space, what)
    needed = {name: _numbers(columns, name, what) for name in recipe.measured}
    used = {_header(columns, name, what) for name in [*problem.space.names, *needed]}
    for name in function.limits.outputs:
        elements = [] if name in columns else numbered(name, columns)
        needed[name] = np.column_stack([_numbers(columns, one, what) for one in elements or [name]])
        used.update(elements or [_header(columns, name, what)])
    table = np.column_stack([X[:, :0], *needed.values()])
    status = np.asarray(columns.get("status", np.full(len(X), "")), dtype=str)
    failed, complete = status == "failed", np.isfinite(table).all(1)
    if "status" not in columns:
        failed = ~np.isfinite(table[:, : len(recipe.measured)]).all(1)
    reasons = {"lie outside today's variables": ~valid, "lack a result that is needed": valid & ~failed & ~complete}
    if notes := [f"{mask.sum():,} {reason}" for reason, mask in reasons.items() if mask.any()]:
        warnings.warn(f"Some of the {len(X):,} rows of {what} are not used: {', and '.join(notes)}.", stacklevel=5)
    if (rows := valid & complete & ~failed).any():
        values = function.replayed(X[rows], {name: column[rows] for name, column in needed.items()})
        own = {*used, *_BOOKKEEPING, *recipe.objectives.columns, *(f"g{j}" for j in range(1, len(columns)))}
        further, _ = read_outputs({n: np.asarray(c)[rows] for n, c in columns.items() if n not in own}, int(rows.sum()))
        yield STEP, X[rows], values._replace(outputs={**(values.outputs or {}), **further})
    for x in X[valid & failed]:
        yield STEP, x[None], StoredError("It failed in an earlier run.")
