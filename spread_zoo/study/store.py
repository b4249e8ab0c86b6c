"""A study's SQLite file. Entries are only ever appended, so a correction loses nothing."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext, suppress
from datetime import UTC, datetime
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.study.definition import Definition
from spread_zoo.study.layout import entries_in
from spread_zoo.study.log import Entry, Log
from spread_zoo.study.revisions import Revision
from spread_zoo.utils import database
from spread_zoo.utils.files import PathLike, make_folder, real_path, sync_folder

MIGRATIONS = (
    (
        "CREATE TABLE study (definition TEXT NOT NULL, memory BLOB)",
        # x and y are JSON arrays. The last entry with an id is what holds for that experiment.
        "CREATE TABLE entries (id INTEGER NOT NULL, state TEXT NOT NULL, x TEXT NOT NULL, y TEXT NOT NULL,"
        " repeats INTEGER, time TEXT NOT NULL)",
    ),
    (
        # Each change, with the definition that it replaced. The first has the number 0.
        "CREATE TABLE changes (number INTEGER PRIMARY KEY, time TEXT NOT NULL, last_id INTEGER NOT NULL,"
        " before TEXT NOT NULL)",
        # How many changes there had been. An entry is laid out by the definition of its time, and never rewritten.
        "ALTER TABLE entries ADD COLUMN revision INTEGER NOT NULL DEFAULT 0",
        "ALTER TABLE entries ADD COLUMN errors TEXT",
    ),
)


class Transaction:
    """Reads a file of any format as it is. The first write migrates it.

    Args:
        parsed: Definitions by their text. While a study is unchanged, `definition` is thus the same object.
    """

    def __init__(self, db: sqlite3.Connection, parsed: dict[str, Definition] | None = None) -> None:
        self._db = db
        self._parsed = {} if parsed is None else parsed

    def _parse(self, text: str) -> Definition:
        if text not in self._parsed:
            self._parsed[text] = Definition.from_json(text)
        return self._parsed[text]

    def _has(self, table: str) -> bool:
        return bool(self._db.execute("SELECT count(*) FROM sqlite_master WHERE name = ?", [table]).fetchone()[0])

    def _migrate(self) -> None:
        database.migrate(self._db, database.STUDY, MIGRATIONS)

    def is_empty(self) -> bool:
        return not self._db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]

    def definition(self) -> Definition:
        return self._parse(self._db.execute("SELECT definition FROM study").fetchone()[0])

    def create(self, definition: Definition) -> None:
        self._migrate()
        self._db.execute("INSERT INTO study VALUES (?, NULL)", [definition.to_json()])

    def redefine(self, definition: Definition) -> None:
        """For settings that leave the entries' layout and the models as they are."""
        self._migrate()
        self._db.execute("UPDATE study SET definition = ?", [definition.to_json()])

    def change(self, definition: Definition) -> None:
        """Keep the old definition, and forget what the models learnt under it."""
        self._migrate()
        self._db.execute(
            "INSERT INTO changes SELECT ?, ?, (SELECT coalesce(max(id), 0) FROM entries), definition FROM study",
            [self._n_changes(), _now()],
        )
        self._db.execute("UPDATE study SET definition = ?, memory = NULL", [definition.to_json()])

    def _n_changes(self) -> int:
        return self._db.execute("SELECT count(*) FROM changes").fetchone()[0]

    def revisions(self) -> list[Revision]:
        if not self._has("changes"):
            return []
        rows = self._db.execute("SELECT time, last_id, before FROM changes ORDER BY number").fetchall()
        definitions = [*(self._parse(before) for _, _, before in rows), self.definition()]
        return [Revision(time, last_id, *definitions[i : i + 2]) for i, (time, last_id, _) in enumerate(rows)]

    def log(self) -> Log:
        """Every entry, laid out by today's definition."""
        today = self.definition()
        layouts = [*(revision.before for revision in self.revisions()), today]
        later = "revision, errors" if self._has("changes") else "0, NULL"
        rows = self._db.execute(f"SELECT id, state, x, y, repeats, {later} FROM entries ORDER BY rowid")
        entries = []
        for revision, group in groupby(rows, key=lambda row: row[5]):
            written = [
                Entry(i, state, _array(x), _array(y), repeats, errors and _array(errors))
                for i, state, x, y, repeats, _, errors in group
            ]
            entries += entries_in(written, layouts[revision], today)
        return Log(today, entries)

    def n_experiments(self) -> int:
        return self._db.execute("SELECT count(DISTINCT id) FROM entries").fetchone()[0]

    def append(self, entries: list[Entry]) -> None:
        """Entries of today's definition."""
        if not entries:
            return
        self._migrate()
        now, revision = _now(), self._n_changes()
        rows = (
            (e.id, e.state, _json(e.x), _json(e.y), e.repeats, now, revision, None if e.e is None else _json(e.e))
            for e in entries
        )
        self._db.executemany("INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?, ?, ?)", rows)

    def units(self) -> dict[str, str]:
        """The unit in which sheets have given each column. The table is made when it is first needed."""
        return dict(self._db.execute("SELECT name, unit FROM units")) if self._has("units") else {}

    def set_units(self, units: dict[str, str]) -> None:
        self._db.execute("CREATE TABLE IF NOT EXISTS units (name TEXT PRIMARY KEY, unit TEXT NOT NULL)")
        self._db.executemany("REPLACE INTO units VALUES (?, ?)", units.items())

    def memory(self) -> bytes | None:
        """Where the models left off. It only saves time, and a study is whole without it."""
        return self._db.execute("SELECT memory FROM study").fetchone()[0]

    def remember(self, memory: bytes | None) -> None:
        self._db.execute("UPDATE study SET memory = ?", [memory])


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def _array(text: str) -> np.ndarray:
    return np.array(json.loads(text), float)


def _json(values: np.ndarray) -> str:
    return json.dumps([value if value == value else None for value in values.tolist()])


class Store:
    """A file is open only during a transaction, so it can be copied or shared between any two."""

    def __init__(self, path: PathLike | None) -> None:
        self.path = None if path is None else Path(path).expanduser().absolute()
        self._memory = None if self.path else sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
        self._parsed: dict[str, Definition] = {}

    def copied(self) -> "Store":
        """An independent store in memory."""
        copy = Store(None)
        assert copy._memory is not None
        with self.transaction() as data:
            data._db.backup(copy._memory)
        return copy

    def __getstate__(self) -> dict[str, Any]:
        """A file's path, or else the whole database."""
        with database.TURN:
            return {"path": self.path and str(self.path), "content": self._memory and self._memory.serialize()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(Store(state["path"])))
        if self._memory:
            self._memory.deserialize(state["content"])

    @contextmanager
    def transaction(self, write: bool = False, create: bool = False) -> Iterator[Transaction]:
        """All that the block does is on the disk when it ends, or none of it."""
        new_file = real_path(self.path) if create and self.path and not self.path.exists() else None
        try:
            with database.TURN, self._connection(create) as db, self._begin(db, write):
                database.version(db, MIGRATIONS, self.path)
                data = Transaction(db, self._parsed)
                if not create and data.is_empty():
                    raise SpreadZooError(f"{self.path} is not a study.")
                yield data
        except database.ERRORS as error:
            with suppress(OSError):
                if new_file and not new_file.stat().st_size:
                    new_file.unlink()
            raise SpreadZooError(f"Cannot use the study {self.path}: {error}. Nothing was changed.") from None
        if new_file:
            sync_folder(new_file.parent)

    def _begin(self, db: sqlite3.Connection, write: bool) -> AbstractContextManager[None]:
        """Check a file each time, since a copy may have taken its place."""
        return database.checked_transaction(db, self.path, write) if self.path else database.transaction(db, write)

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
        database.configure(db, "synchronous = EXTRA")
        return db
