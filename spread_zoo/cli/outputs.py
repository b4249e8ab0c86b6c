"""A command's output files. They are checked before the work; a result that then cannot be written goes elsewhere."""

import sys
import tempfile
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import combinations, count
from pathlib import Path
from typing import Any

from spread_zoo.cli import overwrite
from spread_zoo.errors import SpreadZooError
from spread_zoo.results import FORMATS, check_format
from spread_zoo.utils.destinations import can_create, check_replaceable, is_unedited
from spread_zoo.utils.files import PathLike, is_stream, real_path, same_file

Write = Callable[[Any], object]  # takes a path, or None for standard output

_CHECKPOINT_FILES = ("config.json", "model.safetensors", "README.md")


def checkpoint_files(source: str | None) -> list[Path]:
    """Return the files of a model that is given by its folder or its name in the zoo."""
    from spread_zoo.zoo import catalogue

    if source is None:
        return []
    folder = catalogue.FOLDER / source if source in catalogue.list_models() else Path(source)
    return [folder / name for name in _CHECKPOINT_FILES if real_path(folder / name).exists()]


def code_files(reference: str | None) -> list[Path]:
    """Return the file of `file.py:name`, or of `module:name` once that is imported."""
    source = (reference or "").rpartition(":")[0]
    path = source if source.endswith(".py") else getattr(sys.modules.get(source), "__file__", None)
    return [Path(path)] if path else []


class OutputFiles:
    """The files that `--out`, `--plot`, `--save` and `--state` name.

    Args:
        formats: The suffixes that a picture may have.
        folder_flag: The flag that names a checkpoint's folder.
        picture_flag: The flag that names a picture.
        workbooks: Whether a table may be an xlsx file.
    """

    def __init__(
        self,
        arguments: Namespace,
        formats: tuple[str, ...] = FORMATS,
        folder_flag: str = "save",
        picture_flag: str = "plot",
        workbooks: bool = False,
    ) -> None:
        given = {flag: getattr(arguments, flag, None) for flag in ("out", "plot", "save", "state")}
        self._names: dict[str, str] = {flag: name for flag, name in given.items() if name is not None}
        self._folder_flag, self._picture_flag = folder_flag, picture_flag
        self._overwrite = getattr(arguments, "overwrite", False)
        self._versions: dict[str, tuple[int, int] | None] = {}  # of the files, by name, when they were checked
        self._closed_pipe: BrokenPipeError | None = None
        self._failed = False
        no_tables = (".xls", ".py", *FORMATS, *([] if workbooks else [".xlsx"]))
        for flag, name in self._names.items():
            if not name:
                raise SpreadZooError(f"--{flag} needs a name.")
            if flag == folder_flag:
                continue
            if flag == picture_flag:
                check_format(name, formats)
            elif flag == "out" and Path(name).suffix.lower() in no_tables:
                kinds = "CSV or xlsx" if workbooks else "CSV"
                raise SpreadZooError(f"--out writes {kinds}, so {name} is the wrong name for it.")
            if not is_stream(name) and (real_path(name).is_dir() or not can_create(real_path(name))):
                raise SpreadZooError(f"Cannot write a file at {name}.")

    def check(self, inputs: Iterable[PathLike | None], check_table: overwrite.Check | None = None) -> None:
        """Refuse outputs that would replace an input, one another, or the user's work."""
        paths = [(flag, path) for flag in self._names for path in self._paths(flag)]
        for source in filter(None, inputs):
            for flag, path in paths:
                if same_file(path, source):
                    raise SpreadZooError(f"--{flag} would overwrite {source}, which this command reads. Name another.")
        for (flag, path), (other_flag, other) in combinations(paths, 2):
            if flag != other_flag and (same_file(path, other) or path in other.parents or other in path.parents):
                raise SpreadZooError(f"--{flag} and --{other_flag} both need {self._names[flag]}. Give each its own.")
        if folder := self._names.get(self._folder_flag):
            from spread_zoo.zoo.storage import check_destination

            check_destination(folder)
        for flag, check in (("out", check_table), (self._picture_flag, overwrite.picture)):
            if check and (name := self._names.get(flag)) and not is_stream(name):
                check_replaceable(name)
                self._versions[name] = _version(name)
                if reason := self._reason_to_keep(name, check):
                    raise SpreadZooError(f"{name} {reason}. Name another file, or pass --overwrite to replace it.")

    def _paths(self, flag: str) -> list[Path]:
        """Return every path that a flag makes the command write to."""
        path = real_path(self._names[flag])
        if flag == self._folder_flag:
            return [path / name for name in _CHECKPOINT_FILES]
        if flag == "state":
            return [path, path.with_name(f"{path.name}-journal")]  # SQLite's rollback journal
        return [] if is_stream(self._names[flag]) else [path]

    def _reason_to_keep(self, name: str | None, check: overwrite.Check | None) -> str | None:
        if name not in self._versions or not (version := _version(name)):
            return None
        if version != self._versions[name] and not is_unedited(real_path(name)):
            return "was changed while the command ran"
        return check(real_path(name)) if check and not self._overwrite else None

    def table(self, write: Write, check: overwrite.Check | None = None) -> None:
        """Write the table. Pass `check` if its columns were not all known before the work."""
        name = self._names.get("out")
        self._write(write, [name, *_free_sibling(name), None] if name else [None], "results.csv", check)

    def plot(self, write: Write) -> None:
        if name := self._names.get(self._picture_flag):
            self._write(write, [name, *_free_sibling(name)], Path(name).name)

    def checkpoint(self, write: Write) -> None:
        if name := self._names.get(self._folder_flag):
            self._write(write, [name, *_free_sibling(name)], "checkpoint")

    def _write(self, write: Write, places: list[Any], spare_name: str, check: overwrite.Check | None = None) -> None:
        """Write to the first of the places that works, or else to `spare_name` in a temporary folder."""
        cause, outcome = None, "It could not be written anywhere else either."
        for place in _then_temporary(places, spare_name):
            try:
                if reason := self._reason_to_keep(place, check):
                    raise SpreadZooError(f"it {reason}")
                write(place)
            except BrokenPipeError as error:
                self._closed_pipe = error
                return
            except (OSError, SpreadZooError) as error:
                if hasattr(error, "__notes__"):  # it comes from the user's own function
                    raise
                cause = cause or str(getattr(error, "strerror", None) or error).rstrip(".")
            else:
                outcome = f"It went to {place or 'standard output'} instead."
                break
        if cause:
            self._failed = True
            print(f"error: Could not write {places[0] or 'to standard output'}: {cause}. {outcome}", file=sys.stderr)

    def status(self) -> int:
        """Return the exit status: 2 if a result is not where it was asked for, so that no script reads a stale file."""
        if self._closed_pipe and not self._failed:
            raise self._closed_pipe
        return 2 if self._failed else 0


def _version(name: str) -> tuple[int, int] | None:
    """Return a file's modification time and size, or None if it is missing or empty."""
    path = real_path(name)
    return (path.stat().st_mtime_ns, path.stat().st_size) if path.is_file() and path.stat().st_size else None


def _free_sibling(name: str) -> list[str]:
    """Return a free name in the same folder, such as front-2.csv. A stream has none."""
    if is_stream(name):
        return []
    path = Path(name).expanduser()
    if path.name in ("", ".."):
        path = real_path(path)
    siblings = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
    return [str(next(sibling for sibling in siblings if not sibling.exists() and not sibling.is_symlink()))]


def _then_temporary(places: list[str | None], name: str) -> Iterator[str | None]:
    yield from places
    with suppress(OSError):
        folder = Path(tempfile.mkdtemp(prefix="spread-zoo-"))
        yield str(folder / name)
        folder.rmdir()  # this is reached only if nothing could be written there
