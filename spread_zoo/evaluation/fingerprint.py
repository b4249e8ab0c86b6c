"""A digest of what a function computes: its code and the constants that it reads, the same in every process.

It is a hint and no proof. It sees no file or external program, and knows a library's functions only by name.
"""

import hashlib
import inspect
import os
import random
import sys
import sysconfig
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from numbers import Number
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from spread_zoo.evaluation.function_code import Code, from_bytecode, from_source

MAX_DEPTH = 12
MAX_ITEMS = 100_000
_LIBRARIES = (sysconfig.get_path("stdlib"), "<frozen")
_BOOKKEEPING = {"cache", "callback", "elementwise_runner", "__wrapped__"}


def fingerprint(*things: Any) -> str:
    """Return a digest of the source and one of the bytecode, with a slash between them."""
    return "/".join(_Walk(read, things).digest.hexdigest()[:16] for read in (from_source, from_bytecode))


def same_code(first: str, second: str) -> bool:
    """Whether two fingerprints share a digest. One from release 0.2.0 has only that of the bytecode."""
    return not set(first.split("/")).isdisjoint(second.split("/"))


def random_generators(*things: Any) -> list[str]:
    """Return the names of the random generators that these functions hold or read."""
    walk = _Walk(from_source, things)
    return [walk.names.get(id(thing), type(thing).__name__) for thing in walk.seen.values() if _is_generator(thing)]


def _is_generator(thing: Any) -> bool:
    """Of NumPy, Python or torch. Its methods count too, and so does a frozen distribution of SciPy, which holds one."""
    if inspect.isroutine(thing):
        thing = getattr(thing, "__self__", None)
    kinds = (np.random.Generator, np.random.RandomState, random.Random)
    found = isinstance(thing, kinds) or hasattr(type(thing), "manual_seed") or hasattr(type(thing), "rvs")
    return found and not isinstance(thing, random.SystemRandom)


def _is_the_users(module: str | None) -> bool:
    name = module or ""
    package = name.partition(".")[0]
    if package == "spread_zoo" or package in sys.builtin_module_names:
        return False
    path = getattr(sys.modules.get(name), "__file__", None) or ""
    return not (path.startswith(_LIBRARIES) or "site-packages" in path or "dist-packages" in path)


class _Walk:
    """Visits all that some things are made of.

    Attributes:
        seen: The objects, by id. Holding each one keeps its id from being used again.
        names: By id, the name under which an object was found.
    """

    def __init__(self, read: Callable[[FunctionType], Code], things: tuple[Any, ...]) -> None:
        self.digest = hashlib.sha256()
        self.seen: dict[int, Any] = {}
        self.names: dict[int, str] = {}
        self._read = read
        self._items = 0
        for thing in things:
            self.add(thing, 0)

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
        if thing is None or isinstance(thing, Number | str | bytes | np.generic | os.PathLike | range | slice):
            self._note(thing)
            return []
        if isinstance(thing, tuple):
            return list(thing)
        if isinstance(thing, set | frozenset):
            return sorted(str(item) for item in thing if isinstance(item, Number | str))
        if id(thing) in self.seen:
            return []
        self.seen[id(thing)] = thing
        if isinstance(thing, list):
            return thing
        if isinstance(thing, Mapping):
            self.names |= {id(value): key for key, value in thing.items() if isinstance(key, str)}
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
        code = self._read(function)
        for operation in code.operations:
            self._note(operation)
        parts: list[Any] = [function.__defaults__, function.__kwdefaults__, *code.constants]
        scope = {name: function.__globals__.get(name) for name in code.globals}
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # not yet assigned
                scope[name] = cell.cell_contents
        for name, value in scope.items():
            self.names[id(value)] = name
            if isinstance(value, ModuleType) and _is_the_users(value.__name__):
                parts += [vars(value).get(attribute) for attribute in code.attributes if attribute not in code.written]
            elif name not in code.written:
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
                    skipped |= self._read(member).written
        settings = {name: value for name, value in getattr(thing, "__dict__", {}).items() if name not in skipped}
        return [kind, getattr(thing, "__wrapped__", None), settings]
