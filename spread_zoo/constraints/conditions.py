"""A compiled constraint, in negation normal form: atoms, such as comparisons of expressions, joined by `and` and `or`.

It is evaluated on columns of NumPy or torch. `xp` is one of those two modules, and `zero` is a column of zeros.
"""

from __future__ import annotations

import ast
import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from spread_zoo.constraints.syntax import FUNCTIONS, REDUCTIONS, SyntaxTree, function_name, parse_error

BRANCH_TOLERANCE = 1e-11  # of an equality on variables inside an `or`, as a share of the size of its terms
HUGE = 1e30  # a larger value counts as infinite
ROUNDING = 2.0**-46  # 64 units in the last place, which covers values from np.arange and their sums
MIN_ROUNDING = 2.0**-51  # 2 units in the last place are always allowed, however many digits were typed
SHARE_OF_A_DIGIT = 1e-6  # a difference above this share of the last typed digit is not a rounding error
MAX_ROUNDING = 0.5  # so that different whole numbers never count as equal
_MIN_VIOLATION = 1e-30  # the violation of 0 < 0; float32 can still represent it
_BINARY: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
_UNARY: dict[type, str] = {ast.USub: "negative", ast.UAdd: "positive"}  # as NumPy and torch call them
Columns = Mapping[str, Any]


class Term(NamedTuple):
    value: Any
    size: Any  # the rounding error is proportional to this, which exceeds the value when terms cancel

    @classmethod
    def of(cls, value: Any) -> Term:
        return cls(value, abs(_detached(value)))


class Linear(NamedTuple):
    """A constant plus a sum of columns, each with a factor."""

    terms: list[tuple[str, float]]
    constant: float

    def times(self, factor: float) -> Linear:
        return Linear([(name, factor * value) for name, value in self.terms], factor * self.constant)

    def combined(self, operate: Callable[..., Any], other: Linear) -> Linear | None:
        if operate in (operator.add, operator.sub):
            other = other.times(operate(0.0, 1.0))
            return Linear(self.terms + other.terms, self.constant + other.constant)
        if operate is operator.mul and not (self.terms and other.terms):
            return self.times(other.constant) if self.terms else other.times(self.constant)
        if operate is operator.truediv and not other.terms and other.constant:
            return self.times(1 / other.constant)
        return None


class Expression:
    """One side of a comparison. It is stored in postfix order, so that a long sum needs no recursion.

    Inside a reduction, an array's elements are stacked to (w, n), so that they combine with other columns (n,).

    Attributes:
        extremes: The names of the elements of each array whose minimum or maximum it takes.
    """

    def __init__(self, root: ast.expr, tree: SyntaxTree) -> None:
        self._steps: list[tuple[str, Any]] = []
        self.extremes: list[Sequence[str]] = []
        waiting: list[Any] = [root]
        while waiting:
            node = waiting.pop()
            if (name := tree.token(node, "name")) is not None:
                self._steps.append(("array", tree.arrays[name]) if name in tree.arrays else ("name", name))
            elif isinstance(node, ast.Constant):
                self._steps.append(("number", as_float(node.value, tree.text)))
            elif isinstance(node, ast.BinOp) and type(node.op) in _BINARY:
                self._steps.append(("binary", _BINARY[type(node.op)]))
                waiting += [node.left, node.right]
            elif isinstance(node, ast.UnaryOp) and type(node.op) in _UNARY:
                self._steps.append(("function", _UNARY[type(node.op)]))
                waiting.append(node.operand)
            elif function_name(node) in FUNCTIONS and len(node.args) == 1:
                self._steps.append(("function", function_name(node)))
                waiting += node.args
            elif function_name(node) in REDUCTIONS and node.args:
                self._steps.append(("reduction", (function_name(node), len(node.args))))
                waiting += node.args
                arrays, _ = tree.elementwise(*node.args)
                self.extremes += arrays.values() if function_name(node) in ("min", "max") else ()
            elif function_name(node) == "count":
                raise parse_error(tree.text, "A count stands alone on one side, as in count(a, b, c) <= 2.")
            else:
                raise parse_error(tree.text)
        self._steps.reverse()
        named = (step if kind == "array" else [step] for kind, step in self._steps if kind in ("name", "array"))
        self.names = list(dict.fromkeys(name for names in named for name in names))
        self.last_digit = min((last_digit(step) for kind, step in self._steps if kind == "number"), default=1.0)

    def __call__(self, columns: Columns, xp: Any, zero: Any) -> Term:
        stack: list[Term] = []
        for kind, step in self._steps:
            if kind == "name":
                stack.append(Term.of(columns[step]))
            elif kind == "array":
                stack.append(Term.of(xp.stack([columns[name] for name in step])))
            elif kind == "number":
                stack.append(Term.of(zero + step))
            elif kind == "reduction":
                stack.append(_reduced(step[0], [stack.pop() for _ in range(step[1])], xp))
            elif kind == "binary":
                right = stack.pop()
                stack.append(_combined(step, stack.pop(), right))
            else:
                inner = stack.pop()
                value = getattr(xp, step)(inner.value)
                stack.append(Term(value, inner.size) if step in ("abs", "negative", "positive") else Term.of(value))
        return stack[0]

    @cached_property
    def linear(self) -> Linear | None:
        """It as a linear function of single columns, or None if it is not plainly one."""
        stack: list[Linear] = []
        for kind, step in self._steps:
            if kind in ("name", "number"):
                stack.append(Linear([(step, 1.0)], 0.0) if kind == "name" else Linear([], step))
            elif kind == "function" and step in _UNARY.values():
                stack.append(stack.pop().times(-1.0 if step == "negative" else 1.0))
            elif kind == "binary" and (combined := stack[-2].combined(step, stack[-1])) is not None:
                stack[-2:] = [combined]
            else:
                return None
        return stack[0]


def as_float(number: Any, text: str) -> float:
    try:
        return float(number)
    except OverflowError:
        raise parse_error(text, "A number in it is too large.") from None


def _combined(operate: Callable[..., Any], left: Term, right: Term) -> Term:
    value = operate(left.value, right.value)
    if operate in (operator.add, operator.sub):
        return Term(value, left.size + right.size)
    if operate is operator.mul:
        return Term(value, left.size * abs(_detached(right.value)) + right.size * abs(_detached(left.value)))
    if operate is operator.truediv:
        return Term(value, left.size / abs(_detached(right.value)))
    return Term.of(value)


def _reduced(name: str, terms: list[Term], xp: Any) -> Term:
    """Apply a reduction to the elements of one term, or else across several terms, element by element."""
    if len(terms) > 1:
        zero = sum(xp.zeros_like(term.value) for term in terms)
        terms = [Term(*(xp.stack([part + zero for part in parts]) for parts in zip(*terms, strict=True)))]
    elif terms[0].value.ndim < 2:
        return terms[0]
    values, sizes = terms[0]
    if name in ("sum", "mean"):
        return Term(getattr(values, name)(0), getattr(sizes, name)(0))
    return Term.of((xp.amax if name == "max" else xp.amin)(values, 0))


def _detached(column: Any) -> Any:
    return column.detach() if hasattr(column, "detach") else column


def last_digit(number: float) -> float:
    """Return the place value of a number's last decimal digit: 0.01 for 2.75, and 1 for any whole number."""
    exponent = Decimal(repr(float(number))).normalize().as_tuple().exponent
    return 10.0 ** min(exponent, 0) if isinstance(exponent, int) else 1.0


def _rounding_error(size: Any, digit: Any, xp: Any) -> Any:
    """Return the largest difference that counts as rounding, for terms of this size that were typed to `digit`."""
    generous = xp.clip(ROUNDING * size, None, SHARE_OF_A_DIGIT * digit)
    return xp.clip(xp.maximum(generous, MIN_ROUNDING * size), 0, MAX_ROUNDING)


def signed_violation(left: Term, relation: str, right: Term, xp: Any, digit: Any = 1.0) -> Any:
    """Return a value that is <= 0 where an inequality holds, or 0 where an equality holds.

    The sides of an inequality count as equal if they differ only by rounding. That does not change the gradient.
    """
    if relation == "==":
        return left.value - right.value
    value = (1 if relation in ("<", "<=") else -1) * (left.value - right.value)
    plain, rounding = _detached(value), _rounding_error(left.size + right.size, digit, xp)
    tied = abs(plain) <= rounding
    if relation in ("<", ">"):
        return value - xp.where(tied, plain, 0) + xp.where(tied, rounding + _MIN_VIOLATION, 0)
    return value - xp.where(tied & (plain > 0), plain, 0)


class Atom(ABC):
    """A condition without `and` or `or`. It holds where its value is <= 0, or, if `equal` is set, where it is 0."""

    names: list[str]
    equal = False
    strict = False
    smooth = False  # whether its gradient shows how to satisfy it
    weight = 1.0  # scales the value of an equality that is not smooth
    stated_size = 1.0  # the size of an equality's quantity as its text shows it, or NaN if it does not

    @abstractmethod
    def value(self, columns: Columns, xp: Any, zero: Any) -> Any: ...


class Comparison(Atom):
    """A comparison of two expressions. Only an equality inside an `or` has a `tolerance` of its own."""

    smooth = True

    def __init__(self, left: Expression, relation: str, right: Expression, tolerance: float | None = None) -> None:
        self.left, self.relation, self.right, self.tolerance = left, relation, right, tolerance
        self.names = left.names + right.names
        self.equal = relation == "=="
        self.strict = relation in ("<", ">")
        if self.equal:
            with np.errstate(all="ignore"):
                constants = [abs(side({}, np, np.zeros(())).value) for side in (left, right) if not side.names]
            self.stated_size = float(max(constants, default=0)) or math.nan

    def typical_size(self, sample: Columns) -> float:
        """Return the median of the absolute value over a sample of designs."""
        with np.errstate(all="ignore"):
            sizes = np.abs(self.value(sample, np, np.zeros_like(next(iter(sample.values())))))
        return float(np.median(np.where(sizes < HUGE, sizes, 0)))

    def value(self, columns: Columns, xp: Any, zero: Any) -> Any:
        left, right = self.left(columns, xp, zero), self.right(columns, xp, zero)
        digit, size = min(self.left.last_digit, self.right.last_digit), left.size + right.size
        value = signed_violation(left, self.relation, right, xp, digit)
        if self.tolerance is None:
            return value
        plain = _detached(value)
        if self.tolerance:
            allowed = _rounding_error(size, digit, xp) + self.tolerance
        else:  # designs are projected onto it, which leaves a little more than a rounding error
            allowed = xp.clip(BRANCH_TOLERANCE * size, 0, MAX_ROUNDING)
        return value - xp.where(abs(plain) <= allowed, plain, 0)


class Count(Atom):
    """A cardinality constraint, which compares the number of non-zero variables with a limit."""

    def __init__(self, counted: list[str], relation: str, limit: Expression | float) -> None:
        self.counted, self.relation, self.limit = counted, relation, limit
        self.names = counted + getattr(limit, "names", [])
        self.equal = relation == "=="

    def value(self, columns: Columns, xp: Any, zero: Any) -> Any:
        count = sum((columns[name] != 0 for name in self.counted), zero)
        return self.value_at(count, columns, xp, zero)

    def value_at(self, count: Any, columns: Columns, xp: Any, zero: Any) -> Any:
        limit = self.limit(columns, xp, zero) if isinstance(self.limit, Expression) else Term.of(zero + self.limit)
        return self.weight * signed_violation(Term.of(count), self.relation, limit, xp)


class Membership(Atom):
    """A test of whether some variables take one of the listed `combinations` of values. A label is its index.

    It holds if the answer is `wanted`. Its value is -1 or 1 as an inequality, and 0 or `weight` as an equality.
    Values that are `numeric` may differ by a rounding error.
    """

    def __init__(self, names: list[str], combinations: Sequence[tuple], wanted: bool, numeric: bool = False) -> None:
        self.names, self.combinations, self.wanted = names, combinations, wanted
        numbers = [number for (number,) in combinations] if numeric else []
        self._rounding = {number: float(_rounding_error(2 * abs(number), last_digit(number), np)) for number in numbers}

    def value(self, columns: Columns, xp: Any, zero: Any) -> Any:
        def matches(name: str, value: float) -> Any:
            return abs(columns[name] - value) <= self._rounding[value] if self._rounding else columns[name] == value

        found = zero != 0
        for combination in self.combinations:
            found = found | (reduce(operator.and_, map(matches, self.names, combination)) if self.names else True)
        violated = zero + (found != self.wanted)
        return self.weight * violated if self.equal else 2 * violated - 1


class Junction(NamedTuple):
    """The `or` of its parts if `either` is set, and otherwise their `and`."""

    either: bool
    parts: list[Condition]


Condition = Atom | Junction


def atoms(*conditions: Condition) -> list[Atom]:
    """Return all the atoms of these conditions, from left to right."""
    return [atom for part in conditions for atom in ([part] if isinstance(part, Atom) else atoms(*part.parts))]


def is_equality(condition: Condition) -> bool:
    return isinstance(condition, Atom) and condition.equal


def value_of(condition: Condition, columns: Columns, xp: Any, zero: Any) -> Any:
    """Return a condition's column, which holds at <= 0, or at 0 for an equality."""

    def violation(atom: Atom) -> Any:
        value = atom.value(columns, xp, zero)
        return abs(value) if atom.equal else value

    return joined(condition, violation, xp) if isinstance(condition, Junction) else condition.value(columns, xp, zero)


def joined(root: Condition, violation: Callable[[Atom], Any], xp: Any) -> Any:
    """Combine the atoms' violations into one column, by the minimum for `or` and the maximum for `and`.

    An atom that is not smooth counts as infinitely far from its limit, so that it does not hide another's gradient.
    Where such an atom decides, the result is -1 or 1. An `or` holds if one branch does, even if another is NaN.
    """

    def least(first: Any, second: Any) -> Any:
        first = xp.where(xp.isnan(first) & (second <= 0), second, first)
        second = xp.where(xp.isnan(second) & (first <= 0), first, second)
        return xp.minimum(first, second)

    def column(condition: Condition) -> Any:
        if isinstance(condition, Junction):
            return reduce(least if condition.either else xp.maximum, map(column, condition.parts))
        value = violation(condition)
        if condition.smooth:
            return value
        far = xp.full_like(value, math.inf)
        return xp.where(value <= 0, -far, far)

    if isinstance(root, Atom):
        return violation(root)
    result = column(root)
    return xp.where(xp.isinf(result), xp.sign(result), result)
