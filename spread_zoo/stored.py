"""Read the evaluations in a state file or a study, without needing the problem."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spread_zoo.errors import SpreadZooError
from spread_zoo.evaluation.journal import read_state, stored_definition
from spread_zoo.results.history import Evaluations
from spread_zoo.study.history import read_study
from spread_zoo.study.store import Transaction
from spread_zoo.utils import database
from spread_zoo.utils.files import PathLike

if TYPE_CHECKING:
    import pandas as pd


def read_history(path: PathLike) -> pd.DataFrame:
    """Return every evaluation in a `state=` file, or every finished experiment of a study.

    The columns are those of `Front.history`. The file is not changed, and its run may still be in progress.
    """
    return read_evaluations(path).to_frame()


def read_evaluations(path: PathLike) -> Evaluations:
    file = Path(path).expanduser()
    if not file.is_file():
        raise SpreadZooError(f"There is no file at {path}.")
    try:
        kind = database.kind_of(file)
        if kind is None:
            raise SpreadZooError(f"{path} is neither {database.RUN.title} nor {database.STUDY.title}.")
        return read_study(file) if kind == database.STUDY else read_state(file).snapshot().evaluations()
    except database.ERRORS as error:
        raise SpreadZooError(f"Cannot read {path}: {error}.") from None


def read_definition(path: Path) -> dict[str, Any]:
    """Return the stored definition of the problem, as JSON data. `read_evaluations` must have accepted the file."""
    kind = database.kind_of(path)
    assert kind is not None
    with database.reading(path, kind) as db, database.transaction(db):
        if kind == database.RUN:
            return stored_definition(db)
        return json.loads(Transaction(db).definition().to_json())
