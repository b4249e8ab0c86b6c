"""Check which files a result may replace, and record checksums that show later whether a result was edited."""

import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from spread_zoo.errors import SpreadZooError
from spread_zoo.utils.database import kind_of
from spread_zoo.utils.files import PathLike, is_stream, real_path, replacing

CREATOR = "The spread_zoo package"  # in the metadata of every picture and page
_CHECKSUM = "user.spread_zoo.sha256"  # an extended attribute


def is_read_only(path: Path) -> bool:
    """Return whether a file is write-protected. Its mode counts even for root, since it shows the owner's wish."""
    return path.exists() and not (os.access(path, os.W_OK) and path.stat().st_mode & 0o222)


def can_create(path: Path) -> bool:
    """Return whether the nearest existing parent of `path` is a folder in which files can be created."""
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
    """Store the file's checksum for `is_unedited`, if the file system has extended attributes."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.setxattr(path, _CHECKSUM, _checksum(path))


def is_unedited(path: Path) -> bool | None:
    """Return whether the file is as this package wrote it, or None if it carries no checksum."""
    if sys.platform == "linux":
        with suppress(OSError):
            return os.getxattr(path, _CHECKSUM) == _checksum(path)
    return None


@contextmanager
def writing_result(path: PathLike) -> Iterator[Path]:
    """Like `replacing`, for a path that the user gave: check the path first, and record the result's checksum."""
    check_replaceable(path)
    with replacing(path) as draft:
        yield draft
        if not is_stream(path):
            record_checksum(draft)
