"""The SQLite set-up that a run's state and a study share: which kind a file is, connections, versions and errors."""

import json
import os
import shutil
import sqlite3
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path, PurePath
from urllib.parse import quote

from spread_zoo.errors import SpreadZooError
from spread_zoo.utils.files import real_path

PATIENCE = 120.0  # seconds to wait for another process's transaction
ERRORS = (sqlite3.Error, OSError, json.JSONDecodeError)  # what a damaged file or a failing disk raises
_GLANCE = 0.001  # seconds between a reader's tries. At SQLite's own 0.1, it misses a busy writer's short pauses.
_MAGIC = b"SQLite format 3\0"
_PAGE_SIZE, _PAGE_COUNT, _APPLICATION_ID = slice(16, 18), slice(28, 32), slice(68, 72)  # places in a file's header
# Closing any handle on a file drops all of the process's POSIX locks on it, so threads take turns.
TURN = threading.RLock()

Migrations = Sequence[Sequence[str]]  # item i holds the statements that lead from format i to i + 1; 0 is an empty file


@dataclass(frozen=True)
class Kind:
    application_id: bytes
    title: str


STUDY = Kind(b"SZST", "a study")
RUN = Kind(b"SZRN", "the saved state of a run")


def _header(path: Path) -> bytes:
    with TURN, path.open("rb") as file:  # not through SQLite, which may write to a database that it only opens
        return file.read(_APPLICATION_ID.stop)


def kind_of(path: Path) -> Kind | None:
    """Which of this package's databases the file is, if any."""
    header = _header(path)
    kinds = {kind.application_id: kind for kind in (STUDY, RUN)}
    return kinds.get(header[_APPLICATION_ID]) if header.startswith(_MAGIC) else None


def connect(path: Path, kind: Kind, read_only: bool = False, patience: float = PATIENCE) -> sqlite3.Connection:
    """Open a file of this kind, an empty one or a new one. Any other is refused untouched."""
    if path.exists() and (header := _header(path)) and kind_of(path) != kind:
        detail = "" if header.startswith(_MAGIC) else ": the file is not a database"
        raise SpreadZooError(f"{path} is not {kind.title}{detail}.")
    return _connect(path, "ro" if read_only else "rwc", patience)


def _connect(path: Path, mode: str, patience: float) -> sqlite3.Connection:
    address = f"{_uri(real_path(path))}?mode={mode}"
    db = sqlite3.connect(address, uri=True, isolation_level=None, timeout=patience, check_same_thread=False)
    configure(db, "fullfsync = ON")  # on macOS, a plain fsync leaves the data in the drive's cache
    return db


def configure(db: sqlite3.Connection, setting: str) -> None:
    """Set a pragma on a new connection. A damaged file is left for `checked_transaction` to explain."""
    try:
        db.execute(f"PRAGMA {setting}")
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode != sqlite3.SQLITE_CORRUPT:
            raise


def _uri(path: PurePath) -> str:
    r"""Return a file's URI as SQLite takes it. It refuses a host, so `\\server\share` is `file:////server/share`."""
    name = path.as_posix()
    for extended, plain in (("//?/UNC/", "//"), ("//?/", "")):  # how Windows spells a long path
        if name.startswith(extended):
            name = plain + name.removeprefix(extended)
    return "file://" + quote(os.fsencode(name if name.startswith("/") else f"/{name}"), safe="/:")


@contextmanager
def transaction(db: sqlite3.Connection, write: bool = False) -> Iterator[None]:
    """All that the block does is on the disk when it ends, or none of it."""
    with TURN, db:
        db.execute("BEGIN IMMEDIATE" if write else "BEGIN")
        if not write:
            _wait_to_read(db)
        yield


@contextmanager
def checked_transaction(db: sqlite3.Connection, path: Path, write: bool = False) -> Iterator[None]:
    """Begin a transaction, and refuse a damaged file. By then SQLite has undone what a killed writer left."""
    with ExitStack() as stack:
        try:
            stack.enter_context(transaction(db, write))
            sound = db.execute("PRAGMA quick_check(1)").fetchone()[0] == "ok"
        except sqlite3.DatabaseError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_CORRUPT:
                raise
            sound = False
        size = path.stat().st_size
        if not sound or size % db.execute("PRAGMA page_size").fetchone()[0]:  # SQLite reads a lost end as zeros
            header = _header(path)
            expected = int.from_bytes(header[_PAGE_SIZE]) * int.from_bytes(header[_PAGE_COUNT])
            fault = f"is cut short, with {size:,} of its {expected:,} bytes" if size < expected else "is damaged"
            raise SpreadZooError(
                f"Cannot read {path}: it {fault}, as after a broken copy. Copy it again from its source."
            )
        yield


def _wait_to_read(db: sqlite3.Connection) -> None:
    deadline = time.monotonic() + PATIENCE
    while True:
        try:
            db.execute("PRAGMA user_version").fetchall()
            return
        except sqlite3.Error as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
        time.sleep(_GLANCE)


def version(db: sqlite3.Connection, migrations: Migrations, path: Path | None) -> int:
    """The file's format, unless it is one from the future."""
    found = db.execute("PRAGMA user_version").fetchone()[0]
    if found > len(migrations):
        raise SpreadZooError(f"{path} was written by a newer spread_zoo: upgrade the package.")
    return found


def migrate(db: sqlite3.Connection, kind: Kind, migrations: Migrations) -> None:
    """Bring an empty or older file to the latest format, within the caller's transaction."""
    assert db.in_transaction
    pending = migrations[db.execute("PRAGMA user_version").fetchone()[0] :]
    for statements in pending:
        for statement in statements:
            db.execute(statement)
    if pending:
        db.execute(f"PRAGMA application_id = {int.from_bytes(kind.application_id)}")
        db.execute(f"PRAGMA user_version = {len(migrations)}")


@contextmanager
def reading(path: Path, kind: Kind) -> Iterator[sqlite3.Connection]:
    """A connection that changes nothing. What a killed writer left half done is undone in a copy."""
    with ExitStack() as stack:
        db = stack.enter_context(closing(connect(path, kind, read_only=True, patience=0)))
        try:
            with checked_transaction(db, path):
                pass
        except sqlite3.Error as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_READONLY_ROLLBACK:
                raise
            copy = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "copy"
            with TURN:
                for ending in ("-journal", ""):
                    shutil.copyfile(f"{real_path(path)}{ending}", f"{copy}{ending}")
            db = stack.enter_context(closing(connect(copy, kind)))
        yield db


@contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """Keep other writers from a file, but not readers, by a lock on an empty file beside it.

    The lock is SQLite's own: it works wherever the database does, ends with its process however that ends, and
    does not pass to the programs which that process started.
    """
    lock = Path(f"{real_path(path)}-lock")
    with closing(_connect(lock, "rwc", patience=0.2)) as db:
        opened = lock.stat()
        db.execute("PRAGMA journal_mode = MEMORY")
        db.execute("BEGIN EXCLUSIVE")
        if lock.stat().st_ino != opened.st_ino:  # its last holder removed it, and a third has made it anew
            raise sqlite3.OperationalError("database is locked")
        try:
            yield
        finally:
            if not opened.st_size:
                with suppress(OSError):
                    lock.unlink()
