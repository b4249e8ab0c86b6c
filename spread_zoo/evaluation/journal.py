"""The `state=` file: every evaluation of a run, stored in SQLite so that a killed run can be resumed."""

import json
import sqlite3
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from spread_zoo.constraints.tolerance import ABSOLUTE, DefaultTolerance
from spread_zoo.errors import SpreadZooError
from spread_zoo.evaluation.identity import Identity
from spread_zoo.evaluation.pool import Outcome
from spread_zoo.problems.functions import ConstraintCount, Values
from spread_zoo.problems.objectives import Objectives
from spread_zoo.problems.outputs import column_of
from spread_zoo.problems.problem import Problem
from spread_zoo.results.history import History, StoredError, error_text
from spread_zoo.spaces.space import Space
from spread_zoo.utils import database
from spread_zoo.utils.destinations import can_create, is_read_only
from spread_zoo.utils.files import PathLike, make_folder, real_path, replacing, sync_folder

MIGRATIONS = (
    (
        "CREATE TABLE problem (definition TEXT NOT NULL)",
        # One row for each call. Arrays are little-endian float64, row by row; f, g and h are NULL if the call raised.
        "CREATE TABLE calls (step INTEGER, rows INTEGER, gradients INTEGER, x BLOB, f BLOB, g BLOB, h BLOB)",
    ),
    (
        "ALTER TABLE calls ADD COLUMN outputs TEXT",  # JSON: a list for each name
        "ALTER TABLE calls ADD COLUMN error TEXT",
    ),
)
_CALLS_PER_READ = 2000  # a reader blocks the run only for as long as it takes to fetch this many
_OPEN_SECONDS = 2.0  # enough for a reader to release its lock, which a run of release 0.1.0 never does

StoredCall = tuple[int, np.ndarray, Outcome, bool]  # the step, the designs, their outcome, and whether with gradients


class UnsavedError(SpreadZooError):
    """An evaluation could not be stored. The earlier ones are intact."""


class Journal:
    """A state file that is open for one run. Other processes may read it meanwhile, but no other run may use it.

    Attributes:
        tolerance: The tolerance of equalities, with the sizes that an earlier run has measured. A new value is stored
            with the next call.
    """

    def __init__(self, path: PathLike, problem: Problem, library: str | None = None) -> None:
        self.path = Path(path).expanduser()
        self.tolerance = problem.tolerance
        self._file = real_path(self.path)  # the function may change the working folder
        self._library = library  # the digest of the candidates, if the run is limited to some
        self._stored_tolerance: float | None = None  # None until this run has stored its definition
        try:
            make_folder(self.path.parent)
            with ExitStack() as stack:
                self._open(problem, stack)
                self._resources = stack.pop_all()
        except database.ERRORS as error:
            cause = "another run is using it" if "is locked" in str(error) else error
            raise SpreadZooError(f"Cannot use {self.path} as a run's state: {cause}.") from None
        sync_folder(self._file.parent)

    def _open(self, problem: Problem, stack: ExitStack) -> None:
        read_only = self.path.exists() and (is_read_only(self.path) or not can_create(self.path))
        if not read_only:
            stack.enter_context(database.sole_writer(self.path))
        self._db = stack.enter_context(closing(database.connect(self.path, database.RUN, read_only, _OPEN_SECONDS)))
        with database.checked_transaction(self._db, self.path, write=not read_only):
            if not database.version(self._db, MIGRATIONS, self.path):
                database.migrate(self._db, database.RUN, MIGRATIONS)
                self._db.execute("INSERT INTO problem VALUES (?)", [json.dumps(_definition(problem))])
            self._check(problem)
        self._db.execute(f"PRAGMA busy_timeout = {database.BUSY_SECONDS * 1000:.0f}")
        if not read_only:
            _prepare_for_appending(self._db, stack)
            # If the disk is full, the run still gives the front so far, and its first evaluation reports the cause.
            with suppress(sqlite3.Error), database.transaction(self._db, write=True):
                database.migrate(self._db, database.RUN, MIGRATIONS)

    def _check(self, problem: Problem) -> None:
        """Check that the file belongs to this problem, and prepare the definition to store with the next call."""
        stored = stored_definition(self._db)
        for part, value in _definition(problem).items():
            if stored[part] != value:
                reuse = "" if part == "objectives" else " To reuse its results, pass this one as known=."
                raise SpreadZooError(f"{self.path} belongs to a problem with other {part}. Name another file.{reuse}")
        used = self._last_earlier_call = _last_call(self._db)
        if (theirs := stored.pop("library", None)) != self._library and used:
            which = "no" if theirs is None else "a library of" if self._library is None else "other"
            raise SpreadZooError(f"{self.path} belongs to a run with {which} candidates. Name another file.")
        if self._library is not None:
            stored["library"] = self._library
        identity = Identity.of(problem)
        if "identity" in stored and used:
            identity = identity.resuming(stored["identity"], self.path)
        self._definition = stored | {"identity": asdict(identity)}
        if used and isinstance(self.tolerance, DefaultTolerance) and stored.get("equality_sizes"):
            self.tolerance = _tolerance(stored)

    def append(self, step: int, X: np.ndarray, outcome: Outcome, gradients: bool) -> None:
        row = [int(step), len(X), bool(gradients), _blob(X), *_cells(outcome)]
        try:
            self._restore_if_deleted()
            with database.transaction(self._db, write=True):
                if self._stored_tolerance is not self.tolerance:
                    database.migrate(self._db, database.RUN, MIGRATIONS)
                    sizes = getattr(self.tolerance, "sizes", None)
                    definition = self._definition | {"tolerance": float(self.tolerance), "equality_sizes": sizes}
                    self._db.execute("UPDATE problem SET definition = ?", [json.dumps(definition)])
                self._db.execute("INSERT INTO calls VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", row)
        except (sqlite3.Error, OSError) as error:
            raise UnsavedError(f"Cannot write to {self.path}, {_why_unwritable(error)}") from None
        self._stored_tolerance = self.tolerance

    def _restore_if_deleted(self) -> None:
        """Write the file again if it was deleted or moved. The open connection can still read all its contents."""
        if self._file.exists():
            return
        Path(f"{self._file}-journal").unlink(missing_ok=True)  # SQLite fails on a journal without its database
        with database.LOCK, replacing(self._file) as draft:
            with closing(database.connect(draft, database.RUN)) as copy:
                self._db.backup(copy)
            self._resources.close()
        self._resources.enter_context(database.sole_writer(self._file))
        self._db = self._resources.enter_context(closing(database.connect(self._file, database.RUN)))
        _prepare_for_appending(self._db, self._resources)

    def __iter__(self) -> Iterator[StoredCall]:
        return _calls(self._db)

    def remove_calls(self, keep_earlier_runs: bool) -> None:
        """Remove calls of which none has succeeded, so that their designs are tried again with a fixed function."""
        with suppress(sqlite3.Error), database.transaction(self._db, write=True):  # the function's error matters more
            self._db.execute("DELETE FROM calls WHERE rowid > ?", [self._last_earlier_call if keep_earlier_runs else 0])

    def close(self) -> None:
        with suppress(sqlite3.Error, OSError):
            self._restore_if_deleted()
        self._resources.close()


def _prepare_for_appending(db: sqlite3.Connection, stack: ExitStack) -> None:
    def remove_rollback_file() -> None:
        with suppress(sqlite3.Error):
            db.execute("PRAGMA journal_mode = DELETE")

    db.execute("PRAGMA journal_mode = PERSIST")  # much faster than making and removing a file for each call
    db.execute("PRAGMA synchronous = NORMAL")  # a call is still on the disk when `append` returns
    stack.callback(remove_rollback_file)


def _why_unwritable(error: Exception) -> str:
    if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_READONLY_DBMOVED:
        return "since another file took its place during the run."
    if "readonly" in str(error):
        return "which is read-only. Make it writable, and run again to go on."
    return f"whose disk may be full ({error}). Make room, and run again to go on."


def read_state(path: Path) -> History:
    """Read every call that a state file of any format holds so far, with no limit on memory."""
    with database.reading(path, database.RUN) as db:
        with database.transaction(db):
            database.version(db, MIGRATIONS, path)
            stored = stored_definition(db)
        space = Space.from_records(stored["variables"])
        objectives = Objectives.from_records(stored["objectives"])
        history = History(space, objectives, _tolerance(stored), max_bytes=np.inf)
        count, has_equalities = ConstraintCount(), False
        for step, X, outcome, _ in _calls(db):
            history.append(step, X, count.checked(outcome))
            has_equalities |= isinstance(outcome, Values) and outcome.H.size > 0
    if has_equalities and "tolerance" not in stored:
        warnings.warn(
            f"{path} is from release 0.1.0, which did not store the tolerance of equalities, so {ABSOLUTE:g} was "
            "assumed. If the run had another, the status and the last constraint columns differ from the run's. "
            "For those, resume the run and read its front's history().",
            stacklevel=4,
        )
    return history


def _tolerance(stored: dict[str, Any]) -> float:
    sizes = stored.get("equality_sizes")
    return stored.get("tolerance", ABSOLUTE) if sizes is None else DefaultTolerance(sizes)


def _definition(problem: Problem) -> dict[str, Any]:
    """Return what two problems must have in common to share a state file, as it would be read back from JSON."""
    definition = {
        "variables": problem.space.to_records(descriptors=False),
        "objectives": problem.objectives.to_records(),
        "constraints": problem.function.recipe.texts,
    }
    return json.loads(json.dumps(definition))


def stored_definition(db: sqlite3.Connection) -> dict[str, Any]:
    return json.loads(db.execute("SELECT definition FROM problem").fetchone()[0])


def _blob(array: np.ndarray) -> bytes:
    return array.astype("<f8").tobytes()


def _cells(outcome: Outcome) -> list[bytes | str | None]:
    """Return the values of the columns f, g, h, outputs and error."""
    if not isinstance(outcome, Values):
        return [None, None, None, None, error_text(outcome)]
    outputs = {name: column.tolist() for name, column in (outcome.outputs or {}).items()}
    return [_blob(outcome.F), _blob(outcome.G), _blob(outcome.H), json.dumps(outputs) if outputs else None, None]


def _last_call(db: sqlite3.Connection) -> int:
    return db.execute("SELECT max(rowid) FROM calls").fetchone()[0] or 0


def _calls(db: sqlite3.Connection) -> Iterator[StoredCall]:
    """Yield the calls that are stored so far, oldest first."""
    with database.transaction(db):
        last = _last_call(db)
    for first in range(1, last + 1, _CALLS_PER_READ):
        span = (first, min(last, first + _CALLS_PER_READ - 1))
        with database.transaction(db):
            rows = db.execute("SELECT * FROM calls WHERE rowid BETWEEN ? AND ? ORDER BY rowid", span).fetchall()
        for step, n, gradients, x, f, g, h, *added in rows:
            X, *arrays = (np.frombuffer(blob, "<f8").reshape(n, -1) for blob in ([x] if f is None else [x, f, g, h]))
            yield step, X, _outcome(arrays, *added), bool(gradients)


def _outcome(arrays: list[np.ndarray], outputs: str | None = None, error: str | None = None) -> Outcome:
    """Rebuild a call's outcome. Format 1 has neither `outputs` nor `error`."""
    if not arrays:
        return StoredError(error or "an error whose text was not kept")
    F, G, H = arrays
    columns = {name: column_of(cells) for name, cells in json.loads(outputs).items()} if outputs else None
    return Values(F, G, H, outputs=columns)
