"""What a function's code says, read from its source or, where there is none, from its bytecode.

The source is the same under every version of Python, and bytecode is not. A function that was typed at a prompt
has only bytecode, and release 0.2.0 stored digests of nothing else.
"""

import ast
import dis
import linecache
import warnings
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType, FunctionType
from typing import Any, NamedTuple

_MUTATORS = {"append", "extend", "add", "update", "setdefault", "insert", "pop", "clear"}
_STORES = {"STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR"}
_Definition = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda


class Code(NamedTuple):
    operations: list[str]
    constants: list[Any]
    globals: list[str]  # the names of those that it reads
    attributes: list[str]
    written: set[str]  # the names that it assigns to or fills: its counters, logs and caches


def from_source(function: FunctionType) -> Code:
    """Read the source if it is still what was compiled, and otherwise the bytecode."""
    definition = _definition(function)
    if definition is None:
        return from_bytecode(function)
    statements: list[Any] = [definition.body] if isinstance(definition, ast.Lambda) else definition.body
    if not isinstance(definition, ast.Lambda) and ast.get_docstring(definition) is not None:
        statements = statements[1:]
    nodes = [node for statement in statements for node in ast.walk(statement)]
    not_local = {name for code in _nested(function.__code__) for name in code.co_names}
    changed: list[ast.AST] = [node for node in nodes if isinstance(getattr(node, "ctx", None), ast.Store)]
    changed += [node.value for node in nodes if isinstance(node, ast.Attribute) and node.attr in _MUTATORS]
    return Code(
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


def from_bytecode(function: FunctionType) -> Code:
    steps = list(_instructions(function.__code__))
    written = {step.argval for step in steps if step.opname in _STORES}
    for step, second, third in zip(steps, steps[1:], steps[2:], strict=False):
        calls_mutator = second.opname in ("LOAD_ATTR", "LOAD_METHOD") and second.argval in _MUTATORS
        loads_index = second.opname.startswith(("LOAD_CONST", "LOAD_FAST", "LOAD_SMALL_INT"))
        sets_item = loads_index and third.opname in ("STORE_SUBSCR", "COPY")
        if isinstance(step.argval, str) and (calls_mutator or sets_item):
            written.add(step.argval)
    return Code(
        [step.opname for step in steps],
        [step.argval for step in steps if step.opcode not in dis.hasjrel],
        [step.argval for step in steps if step.opname == "LOAD_GLOBAL"],
        [step.argval for step in steps if step.opcode in dis.hasname],
        written,
    )


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Yield those of the code, and of the functions and comprehensions inside it."""
    for instruction in dis.get_instructions(code):
        if isinstance(instruction.argval, CodeType):
            yield from _instructions(instruction.argval)
        elif instruction.opname not in ("NOP", "EXTENDED_ARG"):  # which depend on the layout of the lines
            yield instruction
