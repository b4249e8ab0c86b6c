"""Every evaluation of a run, in one SQLite file, so that the run can go on after a kill."""

import json
import sqlite3
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from spread_zoo.constraints.tolerance import ABSOLUTE, DefaultTolerance
from spread_zoo.errors import SpreadZooError
from spread_zoo.evaluation.identity import Identity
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
        # One row a call. Arrays are little-endian float64, row by row; f, g and h are NULL if the call raised.
        "CREATE TABLE calls (step INTEGER, rows INTEGER, gradients INTEGER, x BLOB, f BLOB, g BLOB, h BLOB)",
    ),
    (
        "ALTER TABLE calls ADD COLUMN outputs TEXT",  # JSON: a list for each name
        "ALTER TABLE calls ADD COLUMN error TEXT",
    ),
)
_CALLS_PER_READ = 2000  # a reader holds up the run only while it fetches so many
_OPENING_PATIENCE = 2.0  # seconds: enough for a reader to let go, which a run of release 0.1.0 never does

Call = tuple[int, np.ndarray, Values | Exception, bool]  # the step, the designs, their outcome, whether with gradients


class UnsavedError(SpreadZooError):
    """An evaluation could not be stored. The earlier ones are whole."""


class Journal:
    """A state file as one run holds it. Others may read it meanwhile, but no other run may use it.

    Attributes:
        tolerance: The problem's, with the sizes that an earlier run has measured. It is stored with the next call.
    """

    def __init__(self, path: PathLike, problem: Problem, library: str | None = None) -> None:
        self.path = Path(path).expanduser()
        self.tolerance = problem.tolerance
        self._file = real_path(self.path)  # the function may change the working folder
        self._library = library  # the digest of the candidates, if the run keeps to some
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
        db = stack.enter_context(closing(database.connect(self.path, database.RUN, read_only, _OPENING_PATIENCE)))
        self._db = db
        with database.checked_transaction(db, self.path, write=not read_only):
            if not database.version(db, MIGRATIONS, self.path):
                database.migrate(db, database.RUN, MIGRATIONS)
                db.execute("INSERT INTO problem VALUES (?)", [json.dumps(_definition(problem))])
            self._check(problem)
        db.execute(f"PRAGMA busy_timeout = {database.PATIENCE * 1000:.0f}")
        if read_only:
            return
        _prepare_for_appending(db, stack)
        # If the disk is full, the run still gives the front so far, and its first evaluation reports the cause.
        with suppress(sqlite3.Error), database.transaction(db, write=True):
            database.migrate(db, database.RUN, MIGRATIONS)

    def _check(self, problem: Problem) -> None:
        """Refuse another problem's file."""
        stored = stored_definition(self._db)
        for part, value in _definition(problem).items():
            if stored[part] != value:
                raise SpreadZooError(f"{self.path} belongs to a problem with other {part}. Name another file.")
        used = self._last_earlier_call = self._db.execute("SELECT max(rowid) FROM calls").fetchone()[0] or 0
        if (theirs := stored.pop("library", None)) != self._library and used:
            which = "no" if theirs is None else "a library of" if self._library is None else "other"
            raise SpreadZooError(f"{self.path} belongs to a run with {which} candidates. Name another file.")
        if self._library is not None:
            stored["library"] = self._library
        identity = Identity.of(problem)
        if "identity" in stored and used:
            identity = self._continued(Identity.from_record(stored["identity"]), identity)
        self._definition = stored | {"identity": asdict(identity)}
        if used and isinstance(self.tolerance, DefaultTolerance) and stored.get("equality_sizes"):
            self.tolerance = _tolerance(stored)

    def _continued(self, stored: Identity, given: Identity) -> Identity:
        """The file's identity once the given problem has added to it."""
        if conflict := given.conflict(stored):
            raise SpreadZooError(f"{self.path} belongs to {conflict}")
        if others := given.other_versions(stored):
            warnings.warn(
                f"{self.path} holds evaluations from a function with other code or constants, and they are used as "
                "they are. If this one gives other values, name another file.",
                stacklevel=7,
            )
        return replace(stored, fingerprints=sorted([*others, *given.fingerprints]))

    def append(self, step: int, X: np.ndarray, outcome: Values | Exception, gradients: bool) -> None:
        row = [int(step), len(X), bool(gradients), _blob(X), *_cells(outcome)]
        try:
            self._restore_if_deleted()
            with database.transaction(self._db, write=True):
                if self._stored_tolerance is not self.tolerance:
                    database.migrate(self._db, database.RUN, MIGRATIONS)
                    definition = self._definition | _tolerance_record(self.tolerance)
                    self._db.execute("UPDATE problem SET definition = ?", [json.dumps(definition)])
                self._db.execute("INSERT INTO calls VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", row)
        except (sqlite3.Error, OSError) as error:
            raise UnsavedError(f"Cannot write to {self.path}, {_why_unwritable(error)}") from None
        self._stored_tolerance = self.tolerance

    def _restore_if_deleted(self) -> None:
        """Write the file anew if it was deleted or moved. The open connection can still read all that it held."""
        if self._file.exists():
            return
        Path(f"{self._file}-journal").unlink(missing_ok=True)  # SQLite fails on one that has lost its database
        with database.TURN, replacing(self._file) as draft:
            with closing(database.connect(draft, database.RUN)) as copy:
                self._db.backup(copy)
            self._resources.close()
        self._resources.enter_context(database.sole_writer(self._file))
        self._db = self._resources.enter_context(closing(database.connect(self._file, database.RUN)))
        _prepare_for_appending(self._db, self._resources)

    def __iter__(self) -> Iterator[Call]:
        return _calls(self._db)

    def forget_failures(self) -> None:
        """Remove every call, when none has worked. Once the function is mended, those designs deserve a new try."""
        self._forget_calls_after(0)

    def forget_this_run(self) -> None:
        """Remove the calls that were added since the file was opened, when none of those has worked."""
        self._forget_calls_after(self._last_earlier_call)

    def _forget_calls_after(self, number: int) -> None:
        # A full disk must not hide the function's own error.
        with suppress(sqlite3.Error), database.transaction(self._db, write=True):
            self._db.execute("DELETE FROM calls WHERE rowid > ?", [number])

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
    """Read all that a state of any format holds by now, with no limit on memory."""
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


def _tolerance_record(tolerance: float) -> dict[str, Any]:
    return {"tolerance": float(tolerance), "equality_sizes": getattr(tolerance, "sizes", None)}


def _tolerance(stored: dict[str, Any]) -> float:
    sizes = stored.get("equality_sizes")
    return stored.get("tolerance", ABSOLUTE) if sizes is None else DefaultTolerance(sizes)


def _definition(problem: Problem) -> dict[str, Any]:
    """What two problems must have in common to share a state, as JSON gives it back."""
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


def _cells(outcome: Values | Exception) -> list[bytes | str | None]:
    """The columns f, g, h, outputs and error."""
    if not isinstance(outcome, Values):
        return [None, None, None, None, error_text(outcome)]
    outputs = {name: column.tolist() for name, column in (outcome.outputs or {}).items()}
    return [_blob(outcome.F), _blob(outcome.G), _blob(outcome.H), json.dumps(outputs) if outputs else None, None]


def _calls(db: sqlite3.Connection) -> Iterator[Call]:
    """The calls that are stored by now, oldest first."""
    with database.transaction(db):
        last = db.execute("SELECT max(rowid) FROM calls").fetchone()[0] or 0
    for first in range(1, last + 1, _CALLS_PER_READ):
        span = (first, min(last, first + _CALLS_PER_READ - 1))
        with database.transaction(db):
            rows = db.execute("SELECT * FROM calls WHERE rowid BETWEEN ? AND ? ORDER BY rowid", span).fetchall()
        for row in rows:
            yield _call(*row)


def _call(
    step: int, rows: int, gradients: int, x: bytes, f: bytes | None, g: bytes, h: bytes, *added: str | None
) -> Call:
    def table(blob: bytes) -> np.ndarray:
        return np.frombuffer(blob, "<f8").reshape(rows, -1)

    outputs, error = added or (None, None)  # format 1 has neither
    if f is None:
        return step, table(x), StoredError(error or "an error whose text was not kept"), bool(gradients)
    columns = {name: column_of(cells) for name, cells in json.loads(outputs).items()} if outputs else None
    return step, table(x), Values(table(f), table(g), table(h), outputs=columns), bool(gradients)
