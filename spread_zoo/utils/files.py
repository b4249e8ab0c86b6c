"""Write files atomically, so that a reader sees either the old contents or the new, and never a part."""

import codecs
import io
import os
import re
import stat
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

PathLike = str | os.PathLike[str]


def _sync(handle: int) -> None:
    os.fsync(handle)
    with suppress(ImportError, KeyError, OSError):  # on macOS, fsync leaves the data in the drive's cache
        import fcntl

        fcntl.fcntl(handle, vars(fcntl)["F_FULLFSYNC"])


def sync_folder(folder: Path) -> None:
    """Flush a folder's entries to the disk, where that is possible. On Windows and some network drives it is not."""
    with suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            _sync(handle)
        finally:
            os.close(handle)


def make_folder(folder: Path) -> None:
    """Create a folder and its parents, so that they survive a power cut."""
    missing = [place for place in (folder, *folder.parents) if not place.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    for place in missing:
        sync_folder(place.parent)


def real_path(path: PathLike) -> Path:
    """Return the path with `~`, `..` and symbolic links resolved."""
    return Path(os.path.realpath(Path(path).expanduser()))


def same_file(first: PathLike, second: PathLike) -> bool:
    """Return whether two names lead to one file, which need not exist yet."""
    one, other = real_path(first), real_path(second)
    return one.samefile(other) if one.exists() and other.exists() else one == other


def descriptor(path: PathLike) -> int | None:
    """Return the file descriptor that a name such as /dev/stdout stands for, if any."""
    name = Path(path).absolute().as_posix()
    if numbered := re.fullmatch(r"/(?:dev|proc/self)/fd/(\d+)", name):
        return int(numbered[1])
    return {"/dev/stdout": 1, "/dev/stderr": 2}.get(name)


def is_stream(path: PathLike) -> bool:
    """Return whether the path is a device, a pipe or a file descriptor. Those are written to, and never replaced."""
    target = Path(path).expanduser()
    return descriptor(path) is not None or (target.exists() and not target.is_file() and not target.is_dir())


def start_draft(draft: Path, target: Path) -> None:
    """Create an empty draft. If it will replace a file, it is private until it gets that file's permissions."""
    draft.unlink(missing_ok=True)
    draft.touch(0o600 if target.exists() else 0o666, exist_ok=False)


def finish_draft(draft: Path, target: Path) -> None:
    """Flush a draft to the disk, and give it the owner, group and permissions of the file that it replaces."""
    with draft.open("rb+") as file:
        _sync(file.fileno())
    if not target.exists():
        return
    old = target.stat()
    if sys.platform != "win32":
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
            with suppress(OSError):
                os.chown(draft, owner, group)
    if sys.platform == "linux":
        with suppress(OSError):
            os.setxattr(draft, "system.posix_acl_access", os.getxattr(target, "system.posix_acl_access"))
    mode = stat.S_IMODE(old.st_mode)
    if draft.stat().st_gid != old.st_gid:  # another group gets no more rights than everyone had
        mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
    with suppress(OSError):  # FAT and some network drives have no modes
        draft.chmod(mode)


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary draft to write to, which replaces `path` if the block ends without an error."""
    if is_stream(path):
        yield Path(path).expanduser()
        return
    target = real_path(path)
    make_folder(target.parent)
    draft = target.with_name(f".{target.stem[:40]}-{uuid.uuid4().hex[:8]}{target.suffix}")
    try:
        start_draft(draft, target)
        yield draft
        finish_draft(draft, target)
        draft.replace(target)
        sync_folder(target.parent)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def unicode_stdout() -> Iterator[None]:
    """Let standard output take any text. Windows would encode output that is redirected in its ANSI code page."""
    stream = sys.stdout
    if not isinstance(stream, io.TextIOWrapper) or codecs.lookup(stream.encoding).name.startswith("utf"):
        yield
        return
    encoding, errors = stream.encoding, stream.errors
    stream.reconfigure(encoding=encoding if stream.isatty() else "utf-8", errors="backslashreplace")
    try:
        yield
    finally:
        stream.reconfigure(encoding=encoding, errors=errors)


def write_arrays(path: Path, arrays: dict[str, Any]) -> None:
    import numpy as np

    with replacing(path) as draft:
        np.savez(draft, **arrays)


def read_arrays(path: Path | None) -> dict[str, Any] | None:
    """Return the arrays of finished work, or None if its file is missing or damaged, so that it is done again."""
    from zipfile import BadZipFile

    import numpy as np

    if path is not None:
        with suppress(FileNotFoundError, BadZipFile, EOFError, ValueError), path.open("rb") as file:
            return dict(np.load(file))
    return None
