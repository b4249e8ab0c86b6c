"""The SQLite code that state files and studies share: connections, transactions, locks and migrations."""

import json
import os
import shutil
import sqlite3
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path, PurePath
from typing import NamedTuple
from urllib.parse import quote

from spread_zoo.errors import SpreadZooError
from spread_zoo.utils.files import real_path

BUSY_SECONDS = 120.0  # how long to wait for another process's transaction
ERRORS = (sqlite3.Error, OSError, json.JSONDecodeError)  # what a damaged file or a failing disk raises
_RETRY_SECONDS = 0.001  # between a reader's tries; at SQLite's own 0.1, it misses a busy writer's short pauses
_MAGIC = b"SQLite format 3\0"
_PAGE_SIZE, _PAGE_COUNT, _APPLICATION_ID = slice(16, 18), slice(28, 32), slice(68, 72)  # in a file's header
# Closing any handle on a file drops all of the process's POSIX locks on it, so one thread at a time may use a file.
LOCK = threading.RLock()

Migrations = Sequence[Sequence[str]]  # item i holds the statements that lead from format i to i + 1; 0 is an empty file


class FileKind(NamedTuple):
    application_id: bytes
    title: str


STUDY = FileKind(b"SZST", "a study")
RUN = FileKind(b"SZRN", "the saved state of a run")


def _header(path: Path) -> bytes:
    with LOCK, path.open("rb") as file:  # not through SQLite, which may write to a database that it only opens
        return file.read(_APPLICATION_ID.stop)


def kind_of(path: Path) -> FileKind | None:
    """Return which of this package's databases the file is, if any."""
    header = _header(path)
    kinds = {kind.application_id: kind for kind in (STUDY, RUN)}
    return kinds.get(header[_APPLICATION_ID]) if header.startswith(_MAGIC) else None


def connect(path: Path, kind: FileKind, read_only: bool = False, timeout: float = BUSY_SECONDS) -> sqlite3.Connection:
    """Open a file of this kind, an empty file or a new one. Any other file is refused and left unchanged."""
    if path.exists() and (header := _header(path)) and kind_of(path) != kind:
        detail = "" if header.startswith(_MAGIC) else ": the file is not a database"
        raise SpreadZooError(f"{path} is not {kind.title}{detail}.")
    return _connect(path, "ro" if read_only else "rwc", timeout)


def _connect(path: Path, mode: str, timeout: float) -> sqlite3.Connection:
    address = f"{_uri(real_path(path))}?mode={mode}"
    db = sqlite3.connect(address, uri=True, isolation_level=None, timeout=timeout, check_same_thread=False)
    configure(db, "fullfsync = ON")  # on macOS, a plain fsync leaves the data in the drive's cache
    return db


@contextmanager
def _ignoring(code: int) -> Iterator[None]:
    """Suppress SQLite's errors with this code."""
    try:
        yield
    except sqlite3.Error as error:
        if getattr(error, "sqlite_errorcode", None) != code:
            raise


def configure(db: sqlite3.Connection, setting: str) -> None:
    """Set a pragma on a new connection. A damaged file is left for `checked_transaction` to report."""
    with _ignoring(sqlite3.SQLITE_CORRUPT):
        db.execute(f"PRAGMA {setting}")


def _uri(path: PurePath) -> str:
    r"""Return a file's URI as SQLite takes it. It refuses a host, so `\\server\share` is `file:////server/share`."""
    name = path.as_posix()
    for extended, plain in (("//?/UNC/", "//"), ("//?/", "")):  # how Windows spells a long path
        if name.startswith(extended):
            name = plain + name.removeprefix(extended)
    return "file://" + quote(os.fsencode(name if name.startswith("/") else f"/{name}"), safe="/:")


@contextmanager
def transaction(db: sqlite3.Connection, write: bool = False) -> Iterator[None]:
    """Run a block as one transaction. When it ends, either all of its changes are on the disk, or none."""
    with LOCK, db:
        db.execute("BEGIN IMMEDIATE" if write else "BEGIN")
        if not write:
            _wait_to_read(db)
        yield


@contextmanager
def checked_transaction(db: sqlite3.Connection, path: Path, write: bool = False) -> Iterator[None]:
    """Begin a transaction, and refuse a damaged file. SQLite first rolls back a killed writer's changes."""
    with ExitStack() as stack:
        intact = False
        with _ignoring(sqlite3.SQLITE_CORRUPT):
            stack.enter_context(transaction(db, write))
            intact = db.execute("PRAGMA quick_check(1)").fetchone()[0] == "ok"
        size = path.stat().st_size
        if not intact or size % db.execute("PRAGMA page_size").fetchone()[0]:  # SQLite reads a lost end as zeros
            header = _header(path)
            expected = int.from_bytes(header[_PAGE_SIZE]) * int.from_bytes(header[_PAGE_COUNT])
            fault = f"is cut short, with {size:,} of its {expected:,} bytes" if size < expected else "is damaged"
            raise SpreadZooError(
                f"Cannot read {path}: it {fault}, as after a broken copy. Copy it again from its source."
            )
        yield


def _wait_to_read(db: sqlite3.Connection) -> None:
    deadline = time.monotonic() + BUSY_SECONDS
    while time.monotonic() < deadline:
        with _ignoring(sqlite3.SQLITE_BUSY):
            db.execute("PRAGMA user_version").fetchall()
            return
        time.sleep(_RETRY_SECONDS)
    raise sqlite3.OperationalError("database is locked")


def version(db: sqlite3.Connection, migrations: Migrations, path: Path | None) -> int:
    """Return the file's format version. Refuse a version that is newer than this package."""
    found = db.execute("PRAGMA user_version").fetchone()[0]
    if found > len(migrations):
        raise SpreadZooError(f"{path} was written by a newer spread_zoo: upgrade the package.")
    return found


def migrate(db: sqlite3.Connection, kind: FileKind, migrations: Migrations) -> None:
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
def reading(path: Path, kind: FileKind) -> Iterator[sqlite3.Connection]:
    """Open a file without changing it. A killed writer's unfinished changes are rolled back in a temporary copy."""
    with ExitStack() as stack:
        db = stack.enter_context(closing(connect(path, kind, read_only=True, timeout=0)))
        needs_rollback = True
        with _ignoring(sqlite3.SQLITE_READONLY_ROLLBACK), checked_transaction(db, path):
            needs_rollback = False
        if needs_rollback:
            copy = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "copy"
            with LOCK:
                for ending in ("-journal", ""):
                    shutil.copyfile(f"{real_path(path)}{ending}", f"{copy}{ending}")
            db = stack.enter_context(closing(connect(copy, kind)))
        yield db


@contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """Exclude other writers of a file, but not readers, by locking an empty file beside it.

    The lock is SQLite's own: it works wherever the database does, is released when its process ends for any
    reason, and is not inherited by child processes.
    """
    lock = Path(f"{real_path(path)}-lock")
    with closing(_connect(lock, "rwc", timeout=0.2)) as db:
        opened = lock.stat()
        db.execute("PRAGMA journal_mode = MEMORY")
        db.execute("BEGIN EXCLUSIVE")
        if lock.stat().st_ino != opened.st_ino:  # its last holder removed it, and a third process has made a new one
            raise sqlite3.OperationalError("database is locked")
        try:
            yield
        finally:
            if not opened.st_size:
                with suppress(OSError):
                    lock.unlink()
