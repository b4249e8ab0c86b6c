"""A study's SQLite file. Entries are only ever appended, so a correction does not erase the earlier value."""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.study.definition import Definition
from spread_zoo.study.log import Entry, Log, convert_entries
from spread_zoo.study.revisions import Revision
from spread_zoo.utils import database
from spread_zoo.utils.files import PathLike, make_folder, real_path, sync_folder

MIGRATIONS = (
    (
        "CREATE TABLE study (definition TEXT NOT NULL, memory BLOB)",
        # x and y are JSON arrays. The last entry with a given id is the current version of that experiment.
        "CREATE TABLE entries (id INTEGER NOT NULL, state TEXT NOT NULL, x TEXT NOT NULL, y TEXT NOT NULL,"
        " repeats INTEGER, time TEXT NOT NULL)",
    ),
    (
        # One row for each change, numbered from 0, with the definition that it replaced.
        "CREATE TABLE changes (number INTEGER PRIMARY KEY, time TEXT NOT NULL, last_id INTEGER NOT NULL,"
        " before TEXT NOT NULL)",
        # The number of changes before the entry. Its arrays follow the definition of that time.
        "ALTER TABLE entries ADD COLUMN revision INTEGER NOT NULL DEFAULT 0",
        "ALTER TABLE entries ADD COLUMN errors TEXT",
    ),
    (
        "ALTER TABLE entries ADD COLUMN remarks TEXT",  # a JSON object of texts, by column
        "CREATE TABLE library_columns (name TEXT PRIMARY KEY)",  # those that `ask` has copied from a library
    ),
)


class Transaction:
    """Access to a study's tables. An older format is read as it is, and migrated by the first write.

    Args:
        parsed: A cache of definitions by their JSON. With it, `definition` returns one object until the study changes.
    """

    def __init__(self, db: sqlite3.Connection, parsed: dict[str, Definition] | None = None) -> None:
        self._db = db
        self._parsed = {} if parsed is None else parsed

    def _value(self, query: str, *parameters: Any) -> Any:
        return self._db.execute(query, parameters).fetchone()[0]

    def _write(self, statement: str, *parameters: Any) -> None:
        database.migrate(self._db, database.STUDY, MIGRATIONS)
        self._db.execute(statement, parameters)

    def _parse(self, text: str) -> Definition:
        if text not in self._parsed:
            self._parsed[text] = Definition.from_json(text)
        return self._parsed[text]

    def _has(self, table: str) -> bool:
        return bool(self._value("SELECT count(*) FROM sqlite_master WHERE name = ?", table))

    def is_empty(self) -> bool:
        return not self._value("SELECT count(*) FROM sqlite_master")

    def definition(self) -> Definition:
        return self._parse(self._value("SELECT definition FROM study"))

    def create(self, definition: Definition) -> None:
        self._write("INSERT INTO study VALUES (?, NULL)", definition.to_json())

    def update_settings(self, definition: Definition) -> None:
        """Replace the definition with one that affects neither the entries nor the models."""
        self._write("UPDATE study SET definition = ?", definition.to_json())

    def change(self, definition: Definition) -> None:
        """Replace the definition, record the old one, and discard the models' warm start."""
        self._write(
            "INSERT INTO changes SELECT (SELECT count(*) FROM changes), ?,"
            " (SELECT coalesce(max(id), 0) FROM entries), definition FROM study",
            _now(),
        )
        self._write("UPDATE study SET definition = ?, memory = NULL", definition.to_json())

    def revisions(self) -> list[Revision]:
        if not self._has("changes"):
            return []
        rows = self._db.execute("SELECT time, last_id, before FROM changes ORDER BY number").fetchall()
        definitions = [*(self._parse(before) for _, _, before in rows), self.definition()]
        return [Revision(time, last_id, *definitions[i : i + 2]) for i, (time, last_id, _) in enumerate(rows)]

    def log(self) -> Log:
        """Return every entry, converted to the current definition."""
        definitions = [*(revision.before for revision in self.revisions()), self.definition()]
        newer_columns = "revision, errors" if self._has("changes") else "0, NULL"
        newer_columns += ", remarks" if self._has("library_columns") else ", NULL"
        rows = self._db.execute(f"SELECT id, state, x, y, repeats, {newer_columns} FROM entries ORDER BY rowid")
        entries = []
        for revision, group in groupby(rows, key=lambda row: row[5]):
            no_errors = np.full(len(definitions[revision].recorded), np.nan)
            stored = [
                Entry(
                    i, state, _array(x), _array(y), _array(e) if e else no_errors, of, json.loads(said) if said else {}
                )
                for i, state, x, y, of, _, e, said in group
            ]
            entries += convert_entries(stored, definitions[revision], definitions[-1])
        return Log(definitions[-1], entries)

    def n_experiments(self) -> int:
        return self._value("SELECT count(DISTINCT id) FROM entries")

    def append(self, entries: list[Entry]) -> None:
        """Append entries that follow the current definition."""
        if not entries:
            return
        database.migrate(self._db, database.STUDY, MIGRATIONS)
        now, revision = _now(), self._value("SELECT count(*) FROM changes")
        has_errors = ~np.all(np.isnan([entry.errors for entry in entries]), axis=1)
        errors = (_json(e.errors) if has else None for e, has in zip(entries, has_errors, strict=True))
        remarks = (json.dumps(e.remarks) if e.remarks else None for e in entries)
        rows = (
            (e.id, e.state, _json(e.x), _json(e.y), e.repeat_of, now, revision, *optional)
            for e, *optional in zip(entries, errors, remarks, strict=True)
        )
        self._db.executemany("INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", rows)

    def units(self) -> dict[str, str]:
        """Return the unit in which earlier sheets gave each column."""
        return dict(self._db.execute("SELECT name, unit FROM units")) if self._has("units") else {}

    def set_units(self, units: dict[str, str]) -> None:
        self._db.execute("CREATE TABLE IF NOT EXISTS units (name TEXT PRIMARY KEY, unit TEXT NOT NULL)")
        self._db.executemany("REPLACE INTO units VALUES (?, ?)", units.items())

    def library_columns(self) -> list[str]:
        rows = self._db.execute("SELECT name FROM library_columns") if self._has("library_columns") else ()
        return [name for (name,) in rows]

    def add_library_columns(self, names: Iterable[str]) -> None:
        for name in names:
            self._write("REPLACE INTO library_columns VALUES (?)", name)

    def warm_start(self) -> bytes | None:
        """Return the models' last hyperparameters. They only save time, and the study works without them."""
        return self._value("SELECT memory FROM study")

    def set_warm_start(self, state: bytes | None) -> None:
        self._db.execute("UPDATE study SET memory = ?", [state])


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def _array(text: str) -> np.ndarray:
    return np.array(json.loads(text), float)


def _json(values: np.ndarray) -> str:
    return json.dumps([value if value == value else None for value in values.tolist()])


class Store:
    """A study's database, in a file or in memory. A file is open only during a transaction, so it can be copied."""

    def __init__(self, path: PathLike | None) -> None:
        self.path = None if path is None else Path(path).expanduser().absolute()
        self._memory = None if self.path else sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
        self._parsed: dict[str, Definition] = {}

    def log(self) -> Log:
        with self.transaction() as data:
            return data.log()

    def copy(self) -> "Store":
        """Return an independent store in memory."""
        copy = Store(None)
        assert copy._memory is not None
        with self.transaction() as data:
            data._db.backup(copy._memory)
        return copy

    def __getstate__(self) -> dict[str, Any]:
        with database.LOCK:
            return {"path": self.path and str(self.path), "content": self._memory and self._memory.serialize()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(Store(state["path"])))
        if self._memory:
            self._memory.deserialize(state["content"])

    @contextmanager
    def transaction(self, write: bool = False, create: bool = False) -> Iterator[Transaction]:
        """Run a block atomically: when it ends, either all of its writes are on disk or none is."""
        new_file = real_path(self.path) if create and self.path and not self.path.exists() else None
        try:
            with database.LOCK, self._begin(write, create) as db:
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

    @contextmanager
    def _begin(self, write: bool, create: bool) -> Iterator[sqlite3.Connection]:
        if self._memory:
            with database.transaction(self._memory, write):
                yield self._memory
            return
        assert self.path is not None
        if create:
            make_folder(self.path.parent)
        elif not self.path.exists():
            raise SpreadZooError(f"There is no study at {self.path}.")
        elif not self.path.stat().st_size:
            raise SpreadZooError(f"{self.path} is not a study.")
        with closing(database.connect(self.path, database.STUDY)) as db:
            database.configure(db, "synchronous = EXTRA")
            with database.checked_transaction(db, self.path, write):  # a damaged copy may have replaced the file
                yield db
