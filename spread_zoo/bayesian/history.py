"""A study's finished experiments, laid out as a run's history is."""

from pathlib import Path

import numpy as np

from spread_zoo import database
from spread_zoo.bayesian.definition import ID
from spread_zoo.bayesian.log import DONE, FAILED, Log
from spread_zoo.bayesian.store import MIGRATIONS, Transaction
from spread_zoo.results.history import Evaluations


def outcomes_of(log: Log, rows: np.ndarray) -> dict[str, np.ndarray]:
    """What was measured besides the objectives."""
    definition = log.definition
    return dict(zip(definition.outcomes, log.Y[rows, len(definition.objectives) :].T, strict=True))


def finished(log: Log) -> Evaluations:
    space, objectives = log.definition.space, log.definition.objectives
    rows = np.flatnonzero(log.having(DONE, FAILED))
    F = log.Y[rows, : len(objectives)]
    failed = log.having(FAILED)[rows]
    return Evaluations(
        space, objectives, log.X[rows], F, log.G[rows], outcomes_of(log, rows), failed, {ID: log.ids[rows]}
    )


def read_study(path: Path) -> Evaluations:
    """From a study's file, which is not changed."""
    with database.reading(path, database.STUDY) as db, database.transaction(db):
        database.version(db, MIGRATIONS, path)
        data = Transaction(db)
        definition = data.definition()
        assert definition is not None
        return finished(Log(definition, data.entries()))
