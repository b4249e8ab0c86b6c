"""A study's SQLite file. Entries are only ever appended, so a correction loses nothing."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext, suppress
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from spread_zoo import database
from spread_zoo.bayesian.definition import Definition
from spread_zoo.bayesian.log import Entry
from spread_zoo.errors import SpreadZooError
from spread_zoo.files import PathLike, make_folder, real_path, sync_folder

MIGRATIONS = (
    (
        "CREATE TABLE study (definition TEXT NOT NULL, memory BLOB)",
        # x and y are JSON arrays. The last entry with an id is what holds for that experiment.
        "CREATE TABLE entries (id INTEGER NOT NULL, state TEXT NOT NULL, x TEXT NOT NULL, y TEXT NOT NULL,"
        " repeats INTEGER, time TEXT NOT NULL)",
    ),
)


class Transaction:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def definition(self) -> Definition | None:
        if not self._db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
            return None
        return Definition.from_json(self._db.execute("SELECT definition FROM study").fetchone()[0])

    def create(self, definition: Definition) -> None:
        database.migrate(self._db, database.STUDY, MIGRATIONS)
        self._db.execute("INSERT INTO study VALUES (?, NULL)", [definition.to_json()])

    def redefine(self, definition: Definition) -> None:
        self._db.execute("UPDATE study SET definition = ?", [definition.to_json()])

    def entries(self) -> list[Entry]:
        return [
            Entry(i, state, np.array(json.loads(x), float), np.array(json.loads(y), float), repeats)
            for i, state, x, y, repeats in self._db.execute(
                "SELECT id, state, x, y, repeats FROM entries ORDER BY rowid"
            )
        ]

    def append(self, entries: list[Entry]) -> None:
        now = datetime.now(UTC).isoformat(timespec="seconds")
        rows = ((e.id, e.state, _json(e.x), _json(e.y), e.repeats, now) for e in entries)
        self._db.executemany("INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?)", rows)

    def units(self) -> dict[str, str]:
        """The unit in which sheets have given each column. The table is made when it is first needed."""
        if not self._db.execute("SELECT count(*) FROM sqlite_master WHERE name = 'units'").fetchone()[0]:
            return {}
        return dict(self._db.execute("SELECT name, unit FROM units"))

    def set_units(self, units: dict[str, str]) -> None:
        self._db.execute("CREATE TABLE IF NOT EXISTS units (name TEXT PRIMARY KEY, unit TEXT NOT NULL)")
        self._db.executemany("REPLACE INTO units VALUES (?, ?)", units.items())

    def memory(self) -> bytes | None:
        """Where the models left off. It only saves time, and a study is whole without it."""
        return self._db.execute("SELECT memory FROM study").fetchone()[0]

    def remember(self, memory: bytes | None) -> None:
        self._db.execute("UPDATE study SET memory = ?", [memory])


def _json(values: np.ndarray) -> str:
    return json.dumps([value if value == value else None for value in values.tolist()])


class Store:
    """A file is open only during a transaction, so it can be copied or shared between any two."""

    def __init__(self, path: PathLike | None) -> None:
        self.path = None if path is None else Path(path).expanduser().absolute()
        self._memory = None if self.path else sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)

    @contextmanager
    def transaction(self, write: bool = False, create: bool = False) -> Iterator[Transaction]:
        """All that the block does is on the disk when it ends, or none of it."""
        new_file = real_path(self.path) if create and self.path and not self.path.exists() else None
        try:
            with database.TURN, self._connection(create) as db, database.transaction(db, write):
                database.version(db, MIGRATIONS, self.path)
                yield Transaction(db)
        except database.ERRORS as error:
            with suppress(OSError):
                if new_file and not new_file.stat().st_size:
                    new_file.unlink()
            raise SpreadZooError(f"Cannot use the study {self.path}: {error}. Nothing was changed.") from None
        if new_file:
            sync_folder(new_file.parent)

    def _connection(self, create: bool) -> AbstractContextManager[sqlite3.Connection]:
        return nullcontext(self._memory) if self._memory else closing(self._connect(create))

    def _connect(self, create: bool) -> sqlite3.Connection:
        assert self.path is not None
        if create:
            make_folder(self.path.parent)
        elif not self.path.exists():
            raise SpreadZooError(f"There is no study at {self.path}.")
        elif not self.path.stat().st_size:
            raise SpreadZooError(f"{self.path} is not a study.")
        db = database.connect(self.path, database.STUDY)
        db.execute("PRAGMA synchronous = EXTRA")
        return db
