"""Hash what a function computes: its code and the constants that it reads. The hash is the same in every process.

Equal hashes are no proof of equal results. Files and external programs are not seen, and a library's functions are
known only by name.

The code is hashed twice. Its source is the same under every version of Python, and its bytecode is not. But a function
that was typed at a prompt has only bytecode, and the states of release 0.2.0 hold only digests of bytecode.
"""

import ast
import dis
import hashlib
import inspect
import linecache
import os
import random
import sys
import sysconfig
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache, partial
from numbers import Number
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

MAX_DEPTH = 12
MAX_ITEMS = 100_000
_LIBRARIES = (sysconfig.get_path("stdlib"), "<frozen")
_IGNORED_ATTRIBUTES = {"cache", "callback", "elementwise_runner", "__wrapped__"}
_MUTATORS = {"append", "extend", "add", "update", "setdefault", "insert", "pop", "clear"}
_STORES = {"STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR"}
_Definition = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda


class _CodeSummary(NamedTuple):
    """What a function's code does, as read from its source or its bytecode."""

    operations: list[str]
    constants: list[Any]
    globals: list[str]  # the global names that it reads
    attributes: list[str]
    written: set[str]  # the names that it assigns to or fills: its counters, logs and caches


def fingerprint(*things: Any) -> str:
    """Return a digest of the source and one of the bytecode, with a slash between them."""
    return "/".join(_Hasher(read, things).digest.hexdigest()[:16] for read in (_read_source, _read_bytecode))


def same_code(first: str, second: str) -> bool:
    """Return whether two fingerprints share a digest. Those of release 0.2.0 have only the digest of the bytecode."""
    return not set(first.split("/")).isdisjoint(second.split("/"))


def random_generators(*things: Any) -> list[str]:
    """Return the names of the random generators that these functions hold or read."""
    hasher = _Hasher(_read_source, things)
    return [hasher.names.get(id(thing), type(thing).__name__) for thing in hasher.seen.values() if _is_generator(thing)]


def _is_generator(thing: Any) -> bool:
    """Recognise a generator of NumPy, Python or torch, a method of one, or a frozen SciPy distribution."""
    if inspect.isroutine(thing):
        thing = getattr(thing, "__self__", None)
    kinds = (np.random.Generator, np.random.RandomState, random.Random)
    found = isinstance(thing, kinds) or hasattr(type(thing), "manual_seed") or hasattr(type(thing), "rvs")
    return found and not isinstance(thing, random.SystemRandom)


def _is_user_module(module: str | None) -> bool:
    name = module or ""
    package = name.partition(".")[0]
    if package == "spread_zoo" or package in sys.builtin_module_names:
        return False
    path = getattr(sys.modules.get(name), "__file__", None) or ""
    return not (path.startswith(_LIBRARIES) or "site-packages" in path or "dist-packages" in path)


class _Hasher:
    """Hashes some objects and, recursively, everything that they refer to.

    Attributes:
        seen: The visited objects, by id. Holding each one keeps its id from being reused.
        names: The name under which each object was found, by id.
    """

    def __init__(self, read: Callable[[FunctionType], _CodeSummary], things: tuple[Any, ...]) -> None:
        self.digest = hashlib.sha256()
        self.seen: dict[int, Any] = {}
        self.names: dict[int, str] = {}
        self._read = read
        self._items = 0
        for thing in things:
            self.add(thing, 0)

    def _update(self, text: object) -> None:
        self.digest.update(f"{text}\0".encode(errors="backslashreplace"))

    def add(self, thing: Any, depth: int) -> None:
        self._items += 1
        if depth > MAX_DEPTH or self._items > MAX_ITEMS:
            return
        with suppress(Exception):  # an object that cannot be inspected must not stop a run
            for part in self._parts(thing):
                self.add(part, depth + 1)

    def _parts(self, thing: Any) -> list[Any]:
        """Hash the object itself, and return the objects that it refers to."""
        if thing is None or isinstance(thing, Number | str | bytes | np.generic | os.PathLike | range | slice):
            self._update(thing)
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
        if not _is_user_module(function.__module__):
            self._update(function.__name__)
            return [getattr(function, "__wrapped__", None)]
        code = self._read(function)
        for operation in code.operations:
            self._update(operation)
        parts: list[Any] = [function.__defaults__, function.__kwdefaults__, *code.constants]
        scope = {name: function.__globals__.get(name) for name in code.globals}
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # not yet assigned
                scope[name] = cell.cell_contents
        for name, value in scope.items():
            self.names[id(value)] = name
            if isinstance(value, ModuleType) and _is_user_module(value.__name__):
                parts += [vars(value).get(attribute) for attribute in code.attributes if attribute not in code.written]
            elif name not in code.written:
                parts.append(value)
        return parts

    def _class(self, kind: type) -> list[Any]:
        if not _is_user_module(kind.__module__):
            return [kind.__name__]
        members = [value for name, value in vars(kind).items() if callable(value) or not name.startswith("_")]
        return [*(getattr(member, "__func__", member) for member in members), *kind.__bases__]

    def _object(self, thing: Any) -> list[Any]:
        """Return an object's class and attributes, but only the class of a library's pools, loggers and the like."""
        kind = type(thing)
        computes = not {"__call__", "predict", "evaluate"}.isdisjoint(dir(kind))
        if not (computes or _is_user_module(kind.__module__) or kind.__name__.endswith("Namespace")):
            return [kind]
        skipped = set(_IGNORED_ATTRIBUTES)
        for base in kind.__mro__:
            for name, member in vars(base).items() if _is_user_module(base.__module__) else ():
                if isinstance(member, FunctionType) and name not in ("__init__", "__post_init__"):
                    skipped |= self._read(member).written
        settings = {name: value for name, value in getattr(thing, "__dict__", {}).items() if name not in skipped}
        return [kind, getattr(thing, "__wrapped__", None), settings]


def _read_source(function: FunctionType) -> _CodeSummary:
    """Read the source if it is still what was compiled, and otherwise the bytecode."""
    definition = _definition(function)
    if definition is None:
        return _read_bytecode(function)
    statements: list[Any] = [definition.body] if isinstance(definition, ast.Lambda) else definition.body
    if not isinstance(definition, ast.Lambda) and ast.get_docstring(definition) is not None:
        statements = statements[1:]
    nodes = [node for statement in statements for node in ast.walk(statement)]
    not_local = {name for code in _nested(function.__code__) for name in code.co_names}
    changed: list[ast.AST] = [node for node in nodes if isinstance(getattr(node, "ctx", None), ast.Store)]
    changed += [node.value for node in nodes if isinstance(node, ast.Attribute) and node.attr in _MUTATORS]
    return _CodeSummary(
        [ast.unparse(statement) for statement in statements],
        [],
        sorted({node.id for node in nodes if isinstance(node, ast.Name)} & not_local),
        sorted({node.attr for node in nodes if isinstance(node, ast.Attribute)}),
        set(map(_name_of, changed)),
    )


def _name_of(node: ast.AST) -> str:
    """Return "calls" for `calls`, `self.calls` and `calls[0]`."""
    while isinstance(node, ast.Subscript):
        node = node.value
    return getattr(node, "id", None) or getattr(node, "attr", "")


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


@lru_cache(maxsize=16)
def _parsed(text: str) -> tuple[list[_Definition], list[CodeType]]:
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text)
            compiled = compile(tree, "", "exec", dont_inherit=True)
    except (SyntaxError, ValueError):
        return [], []
    return [node for node in ast.walk(tree) if isinstance(node, _Definition)], list(_nested(compiled))


def _definition(function: FunctionType) -> _Definition | None:
    code = function.__code__
    definitions, compiled = _parsed("".join(linecache.getlines(code.co_filename, function.__globals__)))
    found = [
        node
        for node in definitions
        if min(part.lineno for part in [node, *getattr(node, "decorator_list", ())]) == code.co_firstlineno
        and getattr(node, "name", "<lambda>") == code.co_name
    ]
    if len(found) > 1:  # several lambdas on one line
        spans = set(code.co_positions())
        found = [node for node in found if isinstance(node, ast.Lambda) and _span(node.body) in spans]
    return found[0] if len(found) == 1 and code in compiled else None


def _span(node: ast.expr) -> tuple[int | None, ...]:
    return node.lineno, node.end_lineno, node.col_offset, node.end_col_offset


def _read_bytecode(function: FunctionType) -> _CodeSummary:
    steps = list(_instructions(function.__code__))
    written = {step.argval for step in steps if step.opname in _STORES}
    for step, second, third in zip(steps, steps[1:], steps[2:], strict=False):
        calls_mutator = second.opname in ("LOAD_ATTR", "LOAD_METHOD") and second.argval in _MUTATORS
        loads_index = second.opname.startswith(("LOAD_CONST", "LOAD_FAST", "LOAD_SMALL_INT"))
        sets_item = loads_index and third.opname in ("STORE_SUBSCR", "COPY")
        if isinstance(step.argval, str) and (calls_mutator or sets_item):
            written.add(step.argval)
    return _CodeSummary(
        [step.opname for step in steps],
        [step.argval for step in steps if step.opcode not in dis.hasjrel],
        [step.argval for step in steps if step.opname == "LOAD_GLOBAL"],
        [step.argval for step in steps if step.opcode in dis.hasname],
        written,
    )


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Yield the instructions of the code, and of the functions and comprehensions inside it."""
    for instruction in dis.get_instructions(code):
        if isinstance(instruction.argval, CodeType):
            yield from _instructions(instruction.argval)
        elif instruction.opname not in ("NOP", "EXTENDED_ARG"):  # these depend on the layout of the lines
            yield instruction
