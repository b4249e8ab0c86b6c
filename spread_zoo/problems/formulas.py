"""Constraints written as text, such as "cost <= 5" or "a + b == 1". They are parsed, never executed."""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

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
_NAME = re.compile(r"`([^`]*)`|(?<![\w.])([^\W\d]\w*)\b(?!\s*\()")
_LONGEST = 2000
_ROUNDING = 2.0**-46  # 64 units in the last place: room for values that np.arange made, and for their sums
_MOST_ROUNDING = 0.5  # whole numbers stay apart, however large they are
_LEAST_MISS = 1e-30  # by which 0 < 0 is missed; float32 can hold it


class _Term(NamedTuple):
    value: Any
    size: Any  # what its rounding error is in proportion to: more than the value, where terms cancel

    @classmethod
    def of(cls, value: Any) -> "_Term":
        return cls(value, abs(_constant(value)))


class Formula:
    """A comparison, or a chain of them. A name that is not one word goes between backticks."""

    def __init__(self, text: str) -> None:
        if len(text) > _LONGEST:
            raise SpreadZooError(f"A constraint has at most {_LONGEST} characters; use a function instead.")
        self.text = text
        self._names: dict[str, str] = {}
        source = _NAME.sub(self._alias, text.strip())
        try:
            tree = ast.parse(source.replace("^", "**"), mode="eval").body
        except (SyntaxError, ValueError, RecursionError):
            raise self._refusal() from None
        if not isinstance(tree, ast.Compare) or not self._names or not all(map(self._allowed, ast.walk(tree))):
            raise self._refusal()
        self._tree = tree
        self.names = list(dict.fromkeys(self._names.values()))
        self.strict = [isinstance(op, ast.Lt | ast.Gt) for op in tree.ops]
        self.is_equality = all(isinstance(op, ast.Eq) for op in tree.ops)

    def given(self, values: Mapping[str, float]) -> str:
        """The text, with these values in place of their names."""

        def written(match: re.Match[str]) -> str:
            name = match[1] if match[2] is None else match[2]
            return f"({values[name]!r})" if name in values else match[0]

        return _NAME.sub(written, self.text)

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
        results = []
        for op, strict, left, right in zip(self._tree.ops, self.strict, sides, sides[1:], strict=False):
            excess = _SIGNS[type(op)] * (left.value - right.value)
            equal = isinstance(op, ast.Eq)
            results.append((excess if equal else _settle_ties(excess, left.size + right.size, strict, xp), equal))
        return results

    def _value(self, node: Any, columns: Mapping[str, Any], xp: Any, zero: Any) -> _Term:
        if isinstance(node, ast.Constant):
            return _Term.of(zero + float(node.value))  # type: ignore[arg-type]
        if isinstance(node, ast.Name):
            return _Term.of(columns[self._names[node.id]])
        if isinstance(node, ast.Call):
            name = node.func.id  # type: ignore[attr-defined]
            inner = self._value(node.args[0], columns, xp, zero)
            value = getattr(xp, name)(inner.value)
            return _Term(value, inner.size) if name == "abs" else _Term.of(value)
        operate = _ARITHMETIC[type(node.op)]
        if isinstance(node, ast.UnaryOp):
            inner = self._value(node.operand, columns, xp, zero)
            return _Term(operate(inner.value), inner.size)
        left, right = (self._value(operand, columns, xp, zero) for operand in (node.left, node.right))
        value = operate(left.value, right.value)
        if isinstance(node.op, ast.Add | ast.Sub):
            return _Term(value, left.size + right.size)
        if isinstance(node.op, ast.Mult):
            return _Term(value, left.size * abs(_constant(right.value)) + right.size * abs(_constant(left.value)))
        if isinstance(node.op, ast.Div):
            return _Term(value, left.size / abs(_constant(right.value)))
        return _Term.of(value)


def _constant(column: Any) -> Any:
    return column.detach() if hasattr(column, "detach") else column


def _settle_ties(excess: Any, size: Any, strict: bool, xp: Any) -> Any:
    """Sides that differ only by rounding are equal, which meets <= and misses <. Gradients are unchanged."""
    plain = _constant(excess)
    rounding = xp.clip(_ROUNDING * size, 0, _MOST_ROUNDING)
    tied = abs(plain) <= rounding
    if strict:
        return excess - xp.where(tied, plain, 0) + xp.where(tied, rounding + _LEAST_MISS, 0)
    return excess - xp.where(tied & (plain > 0), plain, 0)
