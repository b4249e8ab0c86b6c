"""A study's experiments as a DataFrame, as a `Front`, and as the `Evaluations` of a run."""

import warnings
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.problems.outputs import free_name
from spread_zoo.results.display import to_frame
from spread_zoo.results.front import Front
from spread_zoo.results.history import Evaluations
from spread_zoo.study.definition import ID, REPEATS, STATUS
from spread_zoo.study.log import DONE, FAILED, PARTIAL, WHY_NOT, Log
from spread_zoo.study.store import MIGRATIONS, Transaction
from spread_zoo.tables.cells import to_text
from spread_zoo.utils import database

if TYPE_CHECKING:
    import pandas as pd


def table_of(log: Log, explain: bool = False) -> "pd.DataFrame":
    """Return the table of `Study.to_frame`."""
    definition = log.definition
    results = dict(zip(definition.recorded, log.recorded.T, strict=True))
    columns: dict[str, Any] = {ID: log.ids, **definition.domain.columns(log.X)}
    columns |= {name: results[name] for name in definition.measured} | {STATUS: log.states} | results
    for name, errors in zip(definition.recorded, log.errors.T, strict=True):
        if not np.isnan(errors).all():
            columns[free_name(f"{name}_sem", columns)] = errors
    for name, cells in log.remarks().items():
        if name not in columns:  # otherwise the study has since begun to model that column
            columns[name] = _as_numbers(cells)
    if explain:
        columns[free_name(WHY_NOT, columns)] = why_not_on_front(log)
    return to_frame(columns, definition.domain)


def _as_numbers(cells: list[str]) -> Any:
    """Return remarks as numbers if that loses nothing, as it would for "007"."""
    with suppress(ValueError):
        values = [float(cell or "nan") for cell in cells]
        if all(cell in (to_text(value), repr(value)) for cell, value in zip(cells, values, strict=True)):
            return values
    return cells


def why_not_on_front(log: Log) -> list[str]:
    """Return, for each experiment, why it is not on the front, or "" if it is."""
    definition, front = log.definition, log.front
    on_front, front_F = set(log.group[front].tolist()), log.F[front]
    texts, is_inside = np.array(definition.domain_region.column_texts, object), log.inside[log.done].any()

    def reason(row: int) -> str:
        if log.states[row] not in (DONE, PARTIAL):
            return f"it is {log.states[row]}" if log.states[row] != FAILED else "it failed"
        if lacking := [name for name, y in zip(definition.measured, log.Y[row], strict=True) if np.isnan(y)]:
            return f"it has no {', '.join(lacking)}"
        if log.group[row] in on_front:
            return ""
        if is_inside and not log.inside[row]:
            outside = np.array(definition.space.names)[log.outside_bounds(log.X[[row]])[0]]
            return f"it is outside the bounds of {', '.join(outside)}"
        if len(broken := texts[~(log.G[row] <= 0)]):
            return f"it breaks {'; '.join(dict.fromkeys(broken))}"
        better = front[(front_F <= log.F[row]).all(1)][0]
        averaged = f", with its {log.n_repeats[row]} repeats averaged" if log.n_repeats[row] > 1 else ""
        return f"id {log.ids[better]} is at least as good in every objective{averaged}"

    return list(map(reason, range(len(log.ids))))


def _outputs(log: Log, Y: np.ndarray) -> dict[str, np.ndarray]:
    """Return the columns of Y that F does not hold: the outcomes, and the quantities that have targets."""
    named = zip(log.definition.recorded, Y.T, strict=False)
    return {name: values for name, values in named if name not in log.definition.objectives.columns}


def front_of(log: Log) -> Front:
    definition = log.definition
    if not len(log.done):
        lacking = [name for name, y in zip(definition.measured, log.Y.T, strict=True) if np.isnan(y).all()]
        detail = f" No experiment has {', '.join(lacking)}: tell the values by id."
        detail = detail if lacking and log.having(DONE).any() else ""
        raise SpreadZooError(f"The study has no complete result yet.{detail}")
    rows = log.front
    if not log.inside[rows].all():
        warnings.warn("No result lies within the current bounds yet, so the front shows results outside.", stacklevel=3)
    outputs = _outputs(log, log.means[rows]) | {ID: log.ids[rows]}
    if (log.n_repeats > 1).any():
        outputs[free_name(REPEATS, outputs)] = log.n_repeats[rows]
    return Front.build(
        definition.domain,
        definition.objectives,
        log.X[rows],
        log.F[rows],
        log.G[rows],
        outputs=outputs,
        history=_evaluations(log),
        n_evals=int(log.having(DONE, FAILED).sum()),
        n_failed=int(log.having(FAILED).sum()),
    )


def _evaluations(log: Log) -> Evaluations:
    """Return the finished experiments as they were told, with each repeat in its own row."""
    definition = log.definition
    rows = np.flatnonzero(log.having(DONE, FAILED))
    X, Y = log.X[rows], log.Y[rows]
    F = definition.objectives.as_given(definition.objective_values(X, Y))
    G = definition.domain_region.excess(X, Y, log.asked[rows])
    outputs, failed = _outputs(log, log.recorded[rows]), log.having(FAILED)[rows]
    details = {ID: log.ids[rows]} | {name: np.array(cells, object) for name, cells in log.remarks(rows).items()}
    return Evaluations(definition.domain, definition.objectives, X, F, G, outputs, failed, details)


def read_study(path: Path) -> Evaluations:
    """Return the finished experiments in a study's file, without changing the file."""
    with database.reading(path, database.STUDY) as db, database.transaction(db):
        database.version(db, MIGRATIONS, path)
        return _evaluations(Transaction(db).log())
