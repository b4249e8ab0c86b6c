"""The sides of a comparison, computed on columns of NumPy or torch, with a bound on their rounding errors."""

import ast
import operator
from collections.abc import Callable, Mapping
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple

from spread_zoo.constraints.syntax import FUNCTIONS, Syntax, refusal

_BINARY: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
_UNARY: dict[type, Callable[..., Any]] = {ast.USub: operator.neg, ast.UAdd: operator.pos}
ROUNDING = 2.0**-46  # 64 units in the last place: room for values that np.arange made, and for their sums
LEAST_ROUNDING = 2.0**-51  # 2 units in the last place: what a few operations leave, however many digits were typed
SHARE_OF_A_DIGIT = 1e-6  # of the last digit that was typed: a larger difference is not put down to rounding
MOST_ROUNDING = 0.5  # whole numbers stay apart, however large they are
_LEAST_MISS = 1e-30  # by which 0 < 0 is missed; float32 can hold it


class Term(NamedTuple):
    value: Any
    size: Any  # what its rounding error is in proportion to: more than the value, where terms cancel

    @classmethod
    def of(cls, value: Any) -> "Term":
        return cls(value, abs(detached(value)))


def called(node: ast.AST) -> str | None:
    """The function's name, if the node is a call."""
    return getattr(node.func, "id", None) if isinstance(node, ast.Call) and not node.keywords else None


class Expression:
    """Held in postfix order, so that a long sum needs no recursion."""

    def __init__(self, tree: ast.expr, syntax: Syntax) -> None:
        self._steps: list[tuple[str, Any]] = []
        waiting: list[Any] = [tree]
        while waiting:
            node = waiting.pop()
            if (name := syntax.token(node, "name")) is not None:
                self._steps.append(("name", name))
            elif isinstance(node, ast.Constant):
                self._steps.append(("number", as_float(node.value, syntax.text)))
            elif isinstance(node, ast.BinOp) and type(node.op) in _BINARY:
                self._steps.append(("binary", _BINARY[type(node.op)]))
                waiting += [node.left, node.right]
            elif isinstance(node, ast.UnaryOp) and type(node.op) in _UNARY:
                self._steps.append(("unary", _UNARY[type(node.op)]))
                waiting.append(node.operand)
            elif called(node) in FUNCTIONS and len(node.args) == 1:
                self._steps.append(("function", called(node)))
                waiting += node.args
            elif called(node) == "count":
                raise refusal(syntax.text, "One count stands alone on one side, as in count(a, b, c) <= 2.")
            else:
                raise refusal(syntax.text)
        self._steps.reverse()
        self.names = list(dict.fromkeys(name for kind, name in self._steps if kind == "name"))

    @cached_property
    def last_digit(self) -> float:
        """The place value of the finest digit among its numbers, or 1 if they are whole."""
        return min((last_digit(step) for kind, step in self._steps if kind == "number"), default=1.0)

    def __call__(self, columns: Mapping[str, Any], xp: Any, zero: Any) -> Term:
        stack: list[Term] = []
        for kind, step in self._steps:
            if kind == "name":
                stack.append(Term.of(columns[step]))
            elif kind == "number":
                stack.append(Term.of(zero + step))
            elif kind == "binary":
                right = stack.pop()
                stack.append(_combined(step, stack.pop(), right))
            else:
                inner = stack.pop()
                value = step(inner.value) if kind == "unary" else getattr(xp, step)(inner.value)
                stack.append(Term(value, inner.size) if kind == "unary" or step == "abs" else Term.of(value))
        return stack[0]


def as_float(number: Any, text: str) -> float:
    try:
        return float(number)
    except OverflowError:
        raise refusal(text, "A number in it is too large.") from None


def _combined(operate: Callable[..., Any], left: Term, right: Term) -> Term:
    value = operate(left.value, right.value)
    if operate in (operator.add, operator.sub):
        return Term(value, left.size + right.size)
    if operate is operator.mul:
        return Term(value, left.size * abs(detached(right.value)) + right.size * abs(detached(left.value)))
    if operate is operator.truediv:
        return Term(value, left.size / abs(detached(right.value)))
    return Term.of(value)


def detached(column: Any) -> Any:
    return column.detach() if hasattr(column, "detach") else column


def last_digit(number: float) -> float:
    """Return the place value of a number's last decimal digit: 0.01 for 2.75, and 1 for any whole number."""
    exponent = Decimal(repr(float(number))).normalize().as_tuple().exponent
    return 10.0 ** min(exponent, 0) if isinstance(exponent, int) else 1.0


def rounding_error(size: Any, digit: float, xp: Any) -> Any:
    """Return the largest difference that counts as rounding, for terms of this size that were typed to `digit`."""
    generous = xp.clip(ROUNDING * size, 0, SHARE_OF_A_DIGIT * digit)
    return xp.clip(xp.maximum(generous, LEAST_ROUNDING * size), 0, MOST_ROUNDING)


def settle_ties(excess: Any, rounding: Any, strict: bool, xp: Any) -> Any:
    """Sides that differ only by rounding are equal, which meets <= and misses <. Gradients are unchanged."""
    plain = detached(excess)
    tied = abs(plain) <= rounding
    if strict:
        return excess - xp.where(tied, plain, 0) + xp.where(tied, rounding + _LEAST_MISS, 0)
    return excess - xp.where(tied & (plain > 0), plain, 0)
