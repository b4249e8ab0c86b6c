"""Where a command's results go: checked before the work, and written after it, elsewhere if need be."""

import sys
import tempfile
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from itertools import combinations, count
from pathlib import Path
from typing import Any

from spread_zoo.cli import overwrite
from spread_zoo.errors import SpreadZooError
from spread_zoo.results import FORMATS, check_format
from spread_zoo.utils import files
from spread_zoo.utils.destinations import can_create, check_replaceable, is_unedited

Write = Callable[[Any], object]

_CHECKPOINT_FILES = ("config.json", "model.safetensors", "README.md")


def checkpoint_files(source: str | None) -> list[Path]:
    """The files of a model that is named by its folder or its name in the zoo."""
    from spread_zoo.zoo import catalogue

    if source is None:
        return []
    folder = catalogue.FOLDER / source if source in catalogue.list_models() else Path(source)
    return [folder / name for name in _CHECKPOINT_FILES if files.real_path(folder / name).exists()]


def code_files(reference: str | None) -> list[Path]:
    """The file behind `file.py:name` or `module:name`, once that is loaded."""
    source = (reference or "").rpartition(":")[0]
    path = source if source.endswith(".py") else getattr(sys.modules.get(source), "__file__", None)
    return [Path(path)] if path else []


class Outputs:
    """The files that `--out`, `--plot`, `--save` and `--state` name.

    `folder` is the flag that takes a checkpoint, and `picture` the one that takes one of the `formats`. With
    `workbooks`, a table may be an xlsx file.
    """

    def __init__(
        self,
        arguments: Namespace,
        formats: tuple[str, ...] = FORMATS,
        folder: str = "save",
        picture: str = "plot",
        workbooks: bool = False,
    ) -> None:
        given = {flag: getattr(arguments, flag, None) for flag in ("out", "plot", "save", "state")}
        self._names: dict[str, str] = {flag: name for flag, name in given.items() if name is not None}
        self._folder = folder
        self._picture = picture
        self._overwrite = getattr(arguments, "overwrite", False)
        self._found: dict[str, tuple[int, int] | None] = {}
        self._closed_pipe: BrokenPipeError | None = None
        self._failed = False
        for flag, name in self._names.items():
            if not name:
                raise SpreadZooError(f"--{flag} needs a name.")
            if flag == picture:
                check_format(name, formats)
            elif flag == "out" and flag != folder:
                _check_table_name(name, workbooks)
            if flag != folder:
                _check_place(name)

    def check(self, inputs: Iterable[files.PathLike | None], table: overwrite.Check | None = None) -> None:
        """Refuse outputs that would replace an input, one another, or the user's work. `table` judges `--out`."""
        places = [(flag, path) for flag in self._names for path in self._places(flag)]
        for source in filter(None, inputs):
            for flag, path in places:
                if files.same_file(path, source):
                    raise SpreadZooError(f"--{flag} would overwrite {source}, which this command reads. Name another.")
        for (flag, path), (other, other_path) in combinations(places, 2):
            if flag != other and _collide(path, other_path):
                raise SpreadZooError(f"--{flag} and --{other} both need {self._names[flag]}. Give each its own name.")
        if self._folder in self._names:
            from spread_zoo.zoo.storage import check_destination

            check_destination(self._names[self._folder])
        for flag, judge in (("out", table), (self._picture, overwrite.picture)):
            if judge and flag in self._names and not files.is_stream(self._names[flag]):
                self._check_contents(flag, judge)

    def _places(self, flag: str) -> list[Path]:
        path = files.real_path(self._names[flag])
        if flag == self._folder:
            return [path / name for name in _CHECKPOINT_FILES]
        if flag == "state":
            return [path, path.with_name(f"{path.name}-journal")]  # SQLite's
        return [] if files.is_stream(self._names[flag]) else [path]

    def _check_contents(self, flag: str, judge: overwrite.Check) -> None:
        name = self._names[flag]
        check_replaceable(name)
        path = files.real_path(name)
        self._found[flag] = _version(path)
        if self._found[flag] and not self._overwrite and (reason := judge(path)):
            raise SpreadZooError(f"{name} {reason}. Name another file, or pass --overwrite to replace it.")

    def table(self, write: Write, judge: overwrite.Check | None = None) -> None:
        """`write` takes a path, or None for standard output. `judge` knows more than `check` could before the work."""
        name = self._names.get("out")

        def write_if_ours(place: str | None) -> None:
            replaces = place == name and self._found.get("out") and not self._overwrite
            if judge and place and replaces and files.real_path(place).exists() and judge(files.real_path(place)):
                raise SpreadZooError("it holds a column that this run did not give, so it needs --overwrite")
            write(place)

        self._deliver("out", write_if_ours, [name, *_beside(name), *([None] if name else [])], "results.csv")

    def plot(self, write: Write) -> None:
        if name := self._names.get(self._picture):
            self._deliver(self._picture, write, [name, *_beside(name)], Path(name).name)

    def checkpoint(self, write: Write) -> None:
        if name := self._names.get(self._folder):
            self._deliver(self._folder, write, [name, *_beside(name)], "checkpoint")

    def _deliver(self, flag: str, write: Write, places: list[str | None], spare_name: str) -> None:
        """Write to the first of the places that takes it, or else to a temporary folder."""
        cause = None
        for place in _then_temporary(places, spare_name):
            try:
                if cause is None:
                    self._check_unchanged(flag)
                write(place)
            except BrokenPipeError as error:
                self._closed_pipe = error
                return
            except (OSError, SpreadZooError) as error:
                if hasattr(error, "__notes__"):  # from the user's own function
                    raise
                cause = cause or str(getattr(error, "strerror", None) or error).rstrip(".")
            else:
                if cause:
                    self._report(places[0], cause, f"It went to {place or 'standard output'} instead.")
                return
        self._report(places[0], cause, "No other place took it either.")

    def _check_unchanged(self, flag: str) -> None:
        if flag in self._found:
            path = files.real_path(self._names[flag])
            if _version(path) not in (None, self._found[flag]) and not is_unedited(path):
                raise SpreadZooError("it was changed while the command ran")

    def _report(self, name: str | None, cause: str | None, outcome: str) -> None:
        self._failed = True
        print(f"error: Could not write {name or 'to standard output'}: {cause}. {outcome}", file=sys.stderr)

    def status(self) -> int:
        """The exit status: 2 if a result is not where it was asked for, so that no script reads a stale file."""
        if self._closed_pipe and not self._failed:
            raise self._closed_pipe
        return 2 if self._failed else 0


def _check_table_name(name: str, workbooks: bool) -> None:
    suffix = Path(name).suffix.lower()
    if suffix in (".xls", ".py", *FORMATS) or (suffix == ".xlsx" and not workbooks):
        formats = "CSV or xlsx" if workbooks else "CSV"
        raise SpreadZooError(f"--out writes {formats}, so {name} is the wrong name for it.")


def _check_place(name: str) -> None:
    path = files.real_path(name)
    if not files.is_stream(name) and (path.is_dir() or not can_create(path)):
        raise SpreadZooError(f"Cannot write a file at {name}.")


def _collide(one: Path, other: Path) -> bool:
    """They are one file, or one would have to be the other's folder."""
    return files.same_file(one, other) or one in other.parents or other in one.parents


def _version(path: Path) -> tuple[int, int] | None:
    """What changes with a file's contents; None if it has none to lose."""
    if not path.is_file() or not path.stat().st_size:
        return None
    return path.stat().st_mtime_ns, path.stat().st_size


def _beside(name: str | None) -> list[str]:
    """A free name in the same folder, such as front-2.csv. A stream has none."""
    if name is None or files.is_stream(name):
        return []
    path = Path(name).expanduser()
    if path.name in ("", ".."):
        path = files.real_path(path)
    siblings = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
    return [str(next(sibling for sibling in siblings if not sibling.exists() and not sibling.is_symlink()))]


def _then_temporary(places: list[str | None], name: str) -> Iterator[str | None]:
    yield from places
    try:
        folder = Path(tempfile.mkdtemp(prefix="spread-zoo-"))
    except OSError:
        return
    yield str(folder / name)
    if not any(folder.iterdir()):
        folder.rmdir()
