"""A study's experiments as a DataFrame, as a `Front`, and as the `Evaluations` of a run."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.problems.outputs import free_name
from spread_zoo.results.display import to_frame
from spread_zoo.results.front import Front
from spread_zoo.results.history import Evaluations
from spread_zoo.study.definition import ID, REPEATS, STATUS
from spread_zoo.study.log import DONE, FAILED, Log
from spread_zoo.study.store import MIGRATIONS, Transaction
from spread_zoo.utils import database

if TYPE_CHECKING:
    import pandas as pd


def table_of(log: Log) -> "pd.DataFrame":
    """Return the table of `Study.to_frame`."""
    definition = log.definition
    results = dict(zip(definition.recorded, log.recorded.T, strict=True))
    columns: dict[str, Any] = {ID: log.ids, **definition.domain.columns(log.X)}
    columns |= {name: results[name] for name in definition.measured} | {STATUS: log.states} | results
    for name, errors in zip(definition.recorded, log.errors.T, strict=True):
        if not np.isnan(errors).all():
            columns[free_name(f"{name}_sem", columns)] = errors
    return to_frame(columns, definition.domain)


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
    G = definition.domain_region.excess(X, Y, as_measured=True)
    outputs, failed = _outputs(log, log.recorded[rows]), log.having(FAILED)[rows]
    return Evaluations(definition.domain, definition.objectives, X, F, G, outputs, failed, {ID: log.ids[rows]})


def read_study(path: Path) -> Evaluations:
    """Return the finished experiments in a study's file, without changing the file."""
    with database.reading(path, database.STUDY) as db, database.transaction(db):
        database.version(db, MIGRATIONS, path)
        return _evaluations(Transaction(db).log())
