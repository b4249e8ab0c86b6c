"""Constraints written as text, such as "cost <= 5" or "a + b == 1". They are parsed, never executed."""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

from spread_zoo.errors import SpreadZooError, unknown

_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS = ("abs", "sqrt", "exp", "log", "sin", "cos")
_SIGNS = {ast.LtE: 1, ast.Lt: 1, ast.GtE: -1, ast.Gt: -1, ast.Eq: 1}
_LONGEST = 2000


class Formula:
    """A comparison, or a chain of them. A name that is not one word goes between backticks."""

    def __init__(self, text: str) -> None:
        if len(text) > _LONGEST:
            raise SpreadZooError(f"A constraint has at most {_LONGEST} characters; use a function instead.")
        self.text = text
        self._names: dict[str, str] = {}
        source = re.sub(r"`([^`]*)`|(?<![\w.])([^\W\d]\w*)\b(?!\s*\()", self._alias, text.strip())
        try:
            tree = ast.parse(source.replace("^", "**"), mode="eval").body
        except (SyntaxError, ValueError, RecursionError):
            raise self._refusal() from None
        if not isinstance(tree, ast.Compare) or not self._names or not all(map(self._allowed, ast.walk(tree))):
            raise self._refusal()
        self._tree = tree
        self.names = list(dict.fromkeys(self._names.values()))

    def _alias(self, match: re.Match[str]) -> str:
        """Stand-ins let any name through the parser, keywords such as `yield` too."""
        alias = f"_{len(self._names)}"
        self._names[alias] = match[1] if match[2] is None else match[2]
        return alias

    def _allowed(self, node: ast.AST) -> bool:
        if isinstance(node, ast.Call):
            return getattr(node.func, "id", "") in _FUNCTIONS and len(node.args) == 1
        if isinstance(node, ast.Constant):
            return type(node.value) in (int, float)
        if isinstance(node, ast.Compare):
            return not any(isinstance(n, ast.Compare) for n in ast.walk(node) if n is not node)
        return isinstance(node, (ast.BinOp, ast.UnaryOp, ast.Name, ast.Load, *_ARITHMETIC, *_SIGNS))

    def _refusal(self) -> SpreadZooError:
        return SpreadZooError(
            f"Cannot read the constraint {self.text!r}. Compare with <=, >= or ==, using names, numbers, "
            f"+ - * / ** and {', '.join(_FUNCTIONS)}. Put a name with spaces between backticks."
        )

    def __call__(self, columns: Mapping[str, Any], xp: Any) -> list[tuple[Any, bool]]:
        """For each comparison, a column that must be <= 0, or 0 if the flag is set. `xp` is numpy or torch."""
        for name in self.names:
            if name not in columns:
                raise unknown(f"name in the constraint {self.text!r}:", name, columns)
        zero = xp.zeros_like(columns[self.names[0]])
        sides = [self._value(node, columns, xp, zero) for node in (self._tree.left, *self._tree.comparators)]
        return [
            (_SIGNS[type(op)] * (left - right), isinstance(op, ast.Eq))
            for op, left, right in zip(self._tree.ops, sides, sides[1:], strict=False)
        ]

    def _value(self, node: Any, columns: Mapping[str, Any], xp: Any, zero: Any) -> Any:
        if isinstance(node, ast.Constant):
            return zero + float(node.value)  # type: ignore[arg-type]
        if isinstance(node, ast.Name):
            return columns[self._names[node.id]]
        if isinstance(node, ast.Call):
            return getattr(xp, node.func.id)(self._value(node.args[0], columns, xp, zero))  # type: ignore[attr-defined]
        operands = [node.left, node.right] if isinstance(node, ast.BinOp) else [node.operand]
        return _ARITHMETIC[type(node.op)](*(self._value(operand, columns, xp, zero) for operand in operands))
