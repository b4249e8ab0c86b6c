"""Spell an option in a message as the user would type it: as a keyword in Python, and as a flag in a command."""

import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import groupby
from typing import Any

READER_ONLY = ("sheet", "decimal", "encoding", "header", "names", "keep_rows", "skip_rows", "units")
MAX_RUN, MAX_PARTS = 3, 50  # a longer run of row numbers becomes a range, and a longer list is cut short
_FLAGS = {"bounds": "range"}  # the flags that are not named after their keywords
_IN_COMMAND = ContextVar("in_command", default=False)


class Placeholder(str):
    """A value that the user has to fill in. It is printed without quotes."""

    def __repr__(self) -> str:
        return str(self)


NUMBER = Placeholder("NUMBER")


@contextmanager
def as_flags() -> Iterator[None]:
    """Spell options as flags within this block."""
    token = _IN_COMMAND.set(True)
    try:
        yield
    finally:
        _IN_COMMAND.reset(token)


def either(in_python: str, in_command: str) -> str:
    return in_command if _IN_COMMAND.get() else in_python


def option(name: str, value: Any = None) -> str:
    """Spell an option, with its value if there is one, as in `lift=['sum']` or `--lift sum`."""
    if name.endswith("_rows") and value:
        value = _with_ranges(value)
    keyword = f"{name}=..." if value is None else f"{name}={value!r}"
    if name in READER_ONLY:
        keyword = f"read_table(..., {keyword})"
    flag = "--" + _FLAGS.get(name, name).replace("_", "-")
    return either(keyword, flag if value is None else f"{flag} {shlex.join(_words(value))}")


def _with_ranges(rows: list[Any]) -> list[Any]:
    """Write each long run of row numbers as a range."""
    parts: list[Any] = []
    for _, group in groupby(enumerate(rows), lambda item: item[1] - item[0] if isinstance(item[1], int) else object()):
        run = [row for _, row in group]
        long = len(run) > MAX_RUN
        parts += [Placeholder(either(f"*range({run[0]}, {run[-1] + 1})", f"{run[0]}-{run[-1]}"))] if long else run
    return parts if len(parts) <= MAX_PARTS else [*parts[:MAX_PARTS], Placeholder("...")]


def _words(value: Any) -> list[str]:
    if not isinstance(value, Mapping):
        return list(map(str, value)) if isinstance(value, list) else [str(value)]
    words = []
    for name, part in value.items():
        if isinstance(part, Mapping):  # the cells of `replace`
            column = name.replace(":", "\\:")
            words += [f"{column}:{cell}={'' if meant is None else meant}" for cell, meant in part.items()]
        else:
            words.append(f"{name}={','.join(_words(part))}")
    return words
