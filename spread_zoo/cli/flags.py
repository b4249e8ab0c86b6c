"""No flag is dropped in silence: neither one that is repeated, nor one that does not apply."""

import warnings
from argparse import Action, ArgumentParser, Namespace
from typing import Any

from spread_zoo.cli.common import TABLE_OPTIONS
from spread_zoo.errors import SpreadZooError


class Store(Action):
    """In place of argparse's default action. A repeated list grows, and a replaced value gets a warning."""

    seen = False

    def __call__(self, parser: ArgumentParser, namespace: Namespace, values: Any, option: str | None = None) -> None:
        earlier = getattr(namespace, self.dest, None)
        if self.seen and isinstance(values, list):
            values = [*earlier, *values] if earlier and values else []  # a bare flag stands for all
        elif self.seen and values != earlier:
            warnings.warn(f"{option} is given twice: {values} is used, and {earlier} is not.", stacklevel=1)
        self.seen = option is not None
        setattr(namespace, self.dest, values)


def check(arguments: Namespace) -> None:
    """Refuse a flag that cannot be honoured, and warn of one that has nothing to act on."""
    command = arguments.command
    if command in ("solve", "sample") and arguments.model.lower() in ("auto", "none"):
        if arguments.revision is not None:
            raise SpreadZooError('--revision applies to a model on the hub. Name one as "owner/repo".')
        if arguments.device not in (None, "cpu"):
            raise SpreadZooError(f"--device applies to a model that is named, not to {arguments.model!r}. Name one.")
    if command == "predict" and arguments.tasks is None:
        _warn_if_given(arguments, TABLE_OPTIONS, "--tasks")
    if command == "predict" and arguments.plot is None:
        _warn_if_given(arguments, ("family",), "--plot")
    if command == "propose" and arguments.table is None and arguments.candidates is None:
        _warn_if_given(arguments, TABLE_OPTIONS, "a table")
    asks = command == "study" and arguments.action == "ask"
    if (asks or command in ("solve", "sample")) and arguments.candidates is None:
        _warn_if_given(arguments, TABLE_OPTIONS, "--candidates")


def _warn_if_given(arguments: Namespace, names: tuple[str, ...], needed: str) -> None:
    for name in names:
        if getattr(arguments, name) is not None:
            warnings.warn(f"--{name.replace('_', '-')} has no effect without {needed}.", stacklevel=1)
