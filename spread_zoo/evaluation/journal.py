"""Every evaluation of a run, in one SQLite file, so that the run can go on after a kill."""

import json
import sqlite3
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.evaluation.identity import Identity
from spread_zoo.files import PathLike, make_folder, real_path, sync_folder
from spread_zoo.problems.functions import Values
from spread_zoo.problems.problem import Problem

APPLICATION_ID = 0x535A524E  # "SZRN"
VERSION = 1
_SMALLEST_DATABASE = 512  # bytes. SQLite may take a shorter file for an empty one, and write over it.
_SCHEMA = (
    "CREATE TABLE problem (definition TEXT NOT NULL)",
    # One row a call. Arrays are little-endian float64, row by row; f, g and h are NULL if the call raised.
    "CREATE TABLE calls (step INTEGER, rows INTEGER, gradients INTEGER, x BLOB, f BLOB, g BLOB, h BLOB)",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {VERSION}",
)


class UnsavedError(SpreadZooError):
    """An evaluation could not be stored. The earlier ones are whole."""


class Journal:
    def __init__(self, path: PathLike, problem: Problem) -> None:
        self.path = Path(path).expanduser()
        if self.path.is_file() and 0 < self.path.stat().st_size < _SMALLEST_DATABASE:
            raise SpreadZooError(f"Cannot use {self.path} as a run's state: file is not a database.")
        make_folder(self.path.parent)
        self._new_definition: str | None = None  # to be stored with this run's first evaluation
        recipe = problem.function.recipe
        definition = {
            "variables": problem.space.to_records(),
            "objectives": list(problem.objectives.directions.items()),
            "constraints": [getattr(c, "text", "function") for c in (*recipe.constraints, *recipe.equalities)],
        }
        try:
            self._db = sqlite3.connect(self.path, isolation_level=None, timeout=0.2)
            try:
                self._open(json.loads(json.dumps(definition)), Identity.of(problem))
            except BaseException:
                self._db.close()
                raise
        except sqlite3.Error as error:
            cause = "another run is using it" if "locked" in str(error) else error
            raise SpreadZooError(f"Cannot use {self.path} as a run's state: {cause}.") from None
        sync_folder(real_path(self.path).parent)

    def _open(self, definition: dict, identity: Identity) -> None:
        db = self._db
        db.execute("PRAGMA locking_mode = EXCLUSIVE")
        db.execute("BEGIN EXCLUSIVE")
        if not db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
            for statement in _SCHEMA:
                db.execute(statement)
            db.execute("INSERT INTO problem VALUES (?)", [json.dumps(definition)])
        if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            raise SpreadZooError(f"{self.path} is not the saved state of a run.")
        if db.execute("PRAGMA user_version").fetchone()[0] > VERSION:
            raise SpreadZooError(f"{self.path} was written by a newer spread_zoo: upgrade the package.")
        stored = json.loads(db.execute("SELECT definition FROM problem").fetchone()[0])
        for part, value in definition.items():
            if stored[part] != value:
                raise SpreadZooError(f"{self.path} belongs to a problem with other {part}. Name another file.")
        if "identity" in stored and db.execute("SELECT 1 FROM calls LIMIT 1").fetchone():
            identity = self._continued(Identity.from_record(stored["identity"]), identity)
        if stored.get("identity") != asdict(identity):
            self._new_definition = json.dumps(stored | {"identity": asdict(identity)})
        db.execute("COMMIT")

    def _continued(self, stored: Identity, given: Identity) -> Identity:
        """The file's identity once the given problem has added to it."""
        if conflict := given.conflict(stored):
            raise SpreadZooError(f"{self.path} belongs to {conflict}")
        if given.fingerprints != stored.fingerprints:
            warnings.warn(
                f"{self.path} holds evaluations from a function with other code or constants, and they are used as "
                "they are. If this one gives other values, name another file.",
                stacklevel=7,
            )
        return replace(stored, fingerprints=sorted({*stored.fingerprints, *given.fingerprints}))

    def append(self, step: int, X: np.ndarray, values: Values | None, gradients: bool) -> None:
        blobs = [None] * 3 if values is None else [array.astype("<f8").tobytes() for array in values[:3]]
        row = [step, len(X), gradients, X.astype("<f8").tobytes(), *blobs]
        try:
            if self._new_definition:
                self._db.execute("UPDATE problem SET definition = ?", [self._new_definition])
                self._new_definition = None
            self._db.execute("INSERT INTO calls VALUES (?, ?, ?, ?, ?, ?, ?)", row)
        except sqlite3.Error as error:
            raise UnsavedError(f"Cannot write to {self.path}, whose disk may be full ({error}).") from None

    def __iter__(self) -> Iterator[tuple[int, np.ndarray, Values | None, bool]]:
        for step, rows, gradients, *blobs in self._db.execute("SELECT * FROM calls ORDER BY rowid"):
            X, *values = (np.frombuffer(b, "<f8").reshape(rows, -1) for b in blobs if b is not None)
            yield step, X, Values(*values) if values else None, bool(gradients)

    def forget_failures(self) -> None:
        """For when nothing has worked yet: once the function is mended, those designs deserve a new try."""
        with suppress(sqlite3.Error):  # a full disk must not hide the function's own error
            self._db.execute("DELETE FROM calls")

    def close(self) -> None:
        self._db.close()
