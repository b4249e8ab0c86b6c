"""Read the YAML files of `fit` and `finetune`, with errors that name the file and the key."""

import inspect
import typing
from argparse import ArgumentError
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

import jsonargparse
import yaml
from pytorch_lightning import Trainer
from pytorch_lightning.cli import LightningArgumentParser

from spread_zoo.errors import SpreadZooError
from spread_zoo.utils.files import PathLike


def read_text(path: Path) -> str:
    """Read a config as UTF-8, whatever the system's own encoding is."""
    try:
        return path.read_text("utf-8-sig")
    except UnicodeDecodeError:
        raise SpreadZooError(f"The config {path} is not in UTF-8. Save it again with that encoding.") from None


def root_message(error: BaseException) -> str:
    """Return the message of our own error, if the parser has wrapped one, or else the parser's."""
    cause: BaseException | None = error
    while cause is not None and not isinstance(cause, SpreadZooError):
        cause = cause.__cause__
    return " ".join(str(cause or error).split())


def read_finetuning_config(path: PathLike) -> dict[str, Any]:
    """Return the settings that a config of `finetune` gives, with its callbacks and loggers built."""
    parser, files = LightningArgumentParser(exit_on_error=False), ConfigFiles()
    parser.add_argument("--config", action=jsonargparse.ActionConfigFile)
    parser.add_lightning_class_args(Trainer, "trainer")
    for name, kind in (("lr", float), ("averaging", float), ("patience", int)):
        parser.add_argument(f"--{name}", type=kind)
    try:
        with files.reading():
            given = parser.parse_args([f"--config={Path(path).expanduser()}"], defaults=False)
        settings = parser.instantiate_classes(given).as_dict()
    except (ArgumentError, ValueError) as error:
        raise SpreadZooError(root_message(error)) from None
    settings.pop("config", None)
    files.require_values(settings)
    files.require_values(settings.get("trainer", {}), Trainer)
    return settings


class ConfigFiles:
    """Checks each file that jsonargparse opens, including files that another config refers to."""

    def __init__(self) -> None:
        self._empty: dict[str, str] = {}  # the file and line of each key that has no value
        self._names: list[str] = []
        self._error: SpreadZooError | None = None

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Take over jsonargparse's reading of files, which has no option for their encoding."""
        name = "read_text" if hasattr(jsonargparse.Path, "read_text") else "get_content"
        original = getattr(jsonargparse.Path, name)

        def read(file: Any, *arguments: Any) -> str:
            path = Path(file.absolute)
            try:
                return self._checked(path, str(file.relative)) if path.is_file() else original(file, *arguments)
            except SpreadZooError as error:
                self._error = error  # the parser would reword it, or drop it
                raise

        try:
            with mock.patch.object(jsonargparse.Path, name, read):
                yield
        except Exception as error:
            if self._error is not None:
                raise self._error from None
            if not (self._names and isinstance(error, ArgumentError)):
                raise
            message = " ".join(str(error).split()).rstrip(".")
            hints = [f"{place}`{key}` has no value." for key, place in self._empty.items() if key in message]
            raise SpreadZooError(" ".join([f"With {' and '.join(self._names)}: {message}.", *hints])) from error

    def _checked(self, path: Path, name: str) -> str:
        text = read_text(path)
        try:
            root = yaml.compose(text, yaml.SafeLoader)
        except yaml.YAMLError as error:
            mark = getattr(error, "problem_mark", None)
            place = f", line {mark.line + 1}, column {mark.column + 1}" if mark else ""
            problem = getattr(error, "problem", None) or getattr(error, "reason", "")
            raise SpreadZooError(f"The config {name} is not valid YAML{place}: {problem}.") from None
        if root is None or isinstance(root, yaml.ScalarNode):
            raise SpreadZooError(f"The config {name} holds no settings. It needs keys such as `trainer:`.")
        if name not in self._names:
            self._names.append(name)
        self._note_empty_keys(root, name, set())
        return text

    def _note_empty_keys(self, node: yaml.Node, name: str, seen: set[int]) -> None:
        if not isinstance(node, yaml.MappingNode) or id(node) in seen:
            return
        seen.add(id(node))
        for key, value in node.value:
            if value.tag == "tag:yaml.org,2002:null":
                self._empty[str(key.value).rpartition(".")[2]] = f"In {name}, line {key.start_mark.line + 1}, "
            self._note_empty_keys(value, name, seen)

    def require_values(self, settings: Mapping[str, Any], owner: type | None = None) -> None:
        """Refuse a setting that is None, unless the annotation of that argument of `owner` allows None."""
        arguments = inspect.signature(owner).parameters if owner else {}
        for key in (key for key, value in settings.items() if value is None):
            if owner is None or (key in arguments and not _allows_none(arguments[key])):
                place = self._empty.get(key, "")
                raise SpreadZooError(f"{place}`{key}` has no value. Give it one, or leave it out.")


def _allows_none(argument: inspect.Parameter) -> bool:
    annotation = argument.annotation
    if argument.default is None or annotation in (Any, bool, "bool", argument.empty):  # for a flag it means False
        return True
    return "None" in annotation if isinstance(annotation, str) else type(None) in typing.get_args(annotation)
