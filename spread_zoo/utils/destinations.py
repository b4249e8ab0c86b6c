"""Which files a result may replace, and knowing later that one is as it was written."""

import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from spread_zoo.errors import SpreadZooError
from spread_zoo.utils.database import kind_of
from spread_zoo.utils.files import PathLike, is_stream, real_path, replacing

_CHECKSUM = "user.spread_zoo.sha256"  # an extended attribute


def is_read_only(path: Path) -> bool:
    """The mode counts even for root, whom it does not bind: it says what the owner wants."""
    return path.exists() and not (os.access(path, os.W_OK) and path.stat().st_mode & 0o222)


def can_create(path: Path) -> bool:
    """Whether the nearest existing place above `path` is a folder that takes new files."""
    folder = next((place for place in real_path(path).parents if place.exists()), None)  # a drive may be missing
    return folder is not None and folder.is_dir() and os.access(folder, os.W_OK)


def check_replaceable(path: PathLike) -> None:
    """Refuse a study, a run's state and a read-only file, whatever their names."""
    target = real_path(path)
    if target.is_dir():
        raise SpreadZooError(f"{path} is a folder. Name a file.")
    if is_stream(path) or not target.exists():
        return
    if kind := kind_of(target):
        raise SpreadZooError(f"{path} is {kind.title}, which is never replaced. Name another file.")
    if is_read_only(target):
        raise SpreadZooError(f"{path} is read-only. Name another file, or make it writable.")


def _checksum(path: Path) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest().encode()


def record_checksum(path: Path) -> None:
    """Note what the file holds, for `is_unedited`, where the file system has a place for that."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.setxattr(path, _CHECKSUM, _checksum(path))


def is_unedited(path: Path) -> bool | None:
    """Whether the file is as this package wrote it, or None if it carries no checksum."""
    if sys.platform == "linux":
        with suppress(OSError):
            return os.getxattr(path, _CHECKSUM) == _checksum(path)
    return None


@contextmanager
def writing_result(path: PathLike) -> Iterator[Path]:
    """As `replacing`, for a name that the user gave."""
    check_replaceable(path)
    with replacing(path) as draft:
        yield draft
        if not is_stream(path):
            record_checksum(draft)
