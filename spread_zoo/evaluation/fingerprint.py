"""A digest of what a function computes: its code and the constants that it reads, the same in every process.

It is a hint and no proof. It sees no file or external program, and knows a library's functions only by name.
"""

import dis
import hashlib
import os
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from numbers import Number
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

MAX_DEPTH = 12
MAX_ITEMS = 100_000
_LIBRARIES = (sysconfig.get_path("stdlib"), "<frozen")
_MUTATORS = {"append", "extend", "add", "update", "setdefault", "insert", "pop", "clear"}
_STORES = {"STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR"}
_BOOKKEEPING = {"cache", "callback", "elementwise_runner", "__wrapped__"}


def fingerprint(*things: Any) -> str:
    walk = _Walk()
    for thing in things:
        walk.add(thing, 0)
    return walk.digest.hexdigest()[:16]


def _is_the_users(module: str | None) -> bool:
    name = module or ""
    package = name.partition(".")[0]
    if package == "spread_zoo" or package in sys.builtin_module_names:
        return False
    path = getattr(sys.modules.get(name), "__file__", None) or ""
    return not (path.startswith(_LIBRARIES) or "site-packages" in path or "dist-packages" in path)


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Those of the code, and of the functions and comprehensions inside it."""
    for instruction in dis.get_instructions(code):
        if isinstance(instruction.argval, CodeType):
            yield from _instructions(instruction.argval)
        elif instruction.opname not in ("NOP", "EXTENDED_ARG"):  # which depend on the layout of the lines
            yield instruction


def _written(function: FunctionType) -> set[str]:
    """The names that a function assigns to or fills: its counters, logs and caches, which are no constants."""
    steps = list(_instructions(function.__code__))
    names = {step.argval for step in steps if step.opname in _STORES}
    for step, second, third in zip(steps, steps[1:], steps[2:], strict=False):
        calls_mutator = second.opname in ("LOAD_ATTR", "LOAD_METHOD") and second.argval in _MUTATORS
        sets_item = second.opname in ("LOAD_CONST", "LOAD_FAST") and third.opname in ("STORE_SUBSCR", "COPY")
        if isinstance(step.argval, str) and (calls_mutator or sets_item):
            names.add(step.argval)
    return names


class _Walk:
    def __init__(self) -> None:
        self.digest = hashlib.sha256()
        self._seen: dict[int, Any] = {}  # holding each object keeps its id from being used again
        self._items = 0

    def _note(self, text: object) -> None:
        self.digest.update(f"{text}\0".encode(errors="backslashreplace"))

    def add(self, thing: Any, depth: int) -> None:
        self._items += 1
        if depth > MAX_DEPTH or self._items > MAX_ITEMS:
            return
        with suppress(Exception):  # an object that cannot be looked into must not stop a run
            for part in self._parts(thing):
                self.add(part, depth + 1)

    def _parts(self, thing: Any) -> list[Any]:
        """Note what the thing is, and return what it is made of."""
        if thing is None or isinstance(thing, Number | str | bytes | np.generic | os.PathLike | range):
            self._note(thing)
            return []
        if isinstance(thing, tuple):
            return list(thing)
        if isinstance(thing, set | frozenset):
            return sorted(str(item) for item in thing if isinstance(item, Number | str))
        if id(thing) in self._seen:
            return []
        self._seen[id(thing)] = thing
        if isinstance(thing, list):
            return thing
        if isinstance(thing, Mapping):
            return [part for item in thing.items() for part in item]
        if isinstance(thing, partial):
            return [thing.func, thing.args, thing.keywords]
        if isinstance(thing, MethodType):
            return [thing.__func__, thing.__self__]
        if isinstance(thing, FunctionType):
            return self._function(thing)
        if isinstance(thing, type):
            return self._class(thing)
        if hasattr(type(thing), "__array__"):
            return self._array(thing)
        return self._object(thing)

    def _array(self, thing: Any) -> list[Any]:
        array = np.asarray(thing.detach().cpu().double() if hasattr(thing, "detach") else thing)
        if array.dtype.hasobject:
            return array.ravel().tolist()
        self.digest.update(array.tobytes())
        return [array.shape]

    def _function(self, function: FunctionType) -> list[Any]:
        if not _is_the_users(function.__module__):
            self._note(function.__name__)
            return [getattr(function, "__wrapped__", None)]
        code, written = function.__code__, _written(function)
        steps = list(_instructions(code))
        parts: list[Any] = [function.__defaults__, function.__kwdefaults__]
        for step in steps:
            self._note(step.opname)
            if step.opcode not in dis.hasjrel:
                parts.append(step.argval)
        scope = {step.argval: function.__globals__.get(step.argval) for step in steps if step.opname == "LOAD_GLOBAL"}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # not yet assigned
                scope[name] = cell.cell_contents
        attributes = [step.argval for step in steps if step.opcode in dis.hasname]
        for name, value in scope.items():
            if isinstance(value, ModuleType) and _is_the_users(value.__name__):
                parts += [vars(value).get(attribute) for attribute in attributes if attribute not in written]
            elif name not in written:
                parts.append(value)
        return parts

    def _class(self, kind: type) -> list[Any]:
        if not _is_the_users(kind.__module__):
            return [kind.__name__]
        members = [value for name, value in vars(kind).items() if callable(value) or not name.startswith("_")]
        return [*(getattr(member, "__func__", member) for member in members), *kind.__bases__]

    def _object(self, thing: Any) -> list[Any]:
        """Of a library's objects, only models and plain records have settings; the rest are pools, logs and such."""
        kind = type(thing)
        computes = not {"__call__", "predict", "evaluate"}.isdisjoint(dir(kind))
        if not (computes or _is_the_users(kind.__module__) or kind.__name__.endswith("Namespace")):
            return [kind]
        skipped = set(_BOOKKEEPING)
        for base in kind.__mro__:
            for name, member in vars(base).items() if _is_the_users(base.__module__) else ():
                if isinstance(member, FunctionType) and name not in ("__init__", "__post_init__"):
                    skipped |= _written(member)
        settings = {name: value for name, value in getattr(thing, "__dict__", {}).items() if name not in skipped}
        return [kind, getattr(thing, "__wrapped__", None), settings]
