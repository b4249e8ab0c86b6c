"""From a constraint's syntax to its conditions, given the variables' kinds and labels."""

import ast
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from spread_zoo.constraints.arithmetic import Expression, as_float, called
from spread_zoo.constraints.conditions import (
    Comparison,
    Condition,
    Count,
    Junction,
    Member,
    SameLabel,
    Settled,
    Test,
)
from spread_zoo.constraints.syntax import CONSTANTS, Syntax, refusal, unescaped
from spread_zoo.constraints.tolerance import DefaultTolerance, default_for
from spread_zoo.errors import SpreadZooError, unknown
from spread_zoo.spaces.names import tidy

DEEPEST = 30  # levels of `and` and `or`
_RELATIONS = {ast.LtE: "<=", ast.Lt: "<", ast.GtE: ">=", ast.Gt: ">", ast.Eq: "==", ast.NotEq: "!="}
_OPPOSITE = {"<=": ">", "<": ">=", ">=": "<", ">": "<=", "==": "!=", "!=": "=="}
_MIRRORED = {"<=": ">=", "<": ">", ">=": "<=", ">": "<", "==": "==", "!=": "!="}


class Kinds(NamedTuple):
    """What is known of the variables, by their names as typed. Any other name is an outcome's."""

    labels: Mapping[str, Sequence[Any]] = {}  # in the order of their indices
    discrete: Collection[str] = ()  # whole numbers, steps, and choices of numbers
    continuous: Collection[str] = ()

    def holds_numbers(self, name: str) -> bool:
        return name in self.discrete or name in self.continuous

    def is_variable(self, name: str) -> bool:
        return name in self.labels or self.holds_numbers(name)


class _Literal(NamedTuple):
    value: Any
    typed: str | None = None  # before its escapes were read
    checked: bool = True  # whether the variable must have it; label('x') need not be one of its labels

    def place(self, options: Sequence[Any]) -> int | None:
        """Its index. Failing an equal label, one that reads the same serves, as '304' does for 304."""
        for value in (self.value, self.typed or self.value):
            if value in options:
                return options.index(value)
        alike = [i for i, option in enumerate(options) if tidy(str(option)) == tidy(str(self.value))]
        return alike[0] if len(alike) == 1 else None


class Reader:
    """`tolerance` is how far an equality may miss that cannot be met before the call."""

    def __init__(self, syntax: Syntax, kinds: Kinds, tolerance: float) -> None:
        self.syntax, self.kinds, self.tolerance = syntax, kinds, tolerance
        self.text = syntax.text

    def columns(self) -> list[Condition]:
        """One for each comparison of a chain, or else one for the whole."""
        tree = self.syntax.tree
        if not isinstance(tree, ast.Compare):
            return [self._condition(tree, True, 0)]
        return [self._alone(*link) for link in _links(tree)]

    def _alone(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> Condition:
        """An == that stands alone is an equality, whatever it compares. No tolerance lets another label pass."""
        if not isinstance(op, ast.Eq):
            return self._link(left, op, right, True)
        if not any(self._is_label(side) or called(side) == "count" for side in (left, right)):
            return Comparison(self._expression(left), "==", self._expression(right))
        atom = self._link(left, op, right, True)
        assert isinstance(atom, Test | Count)
        atom.equal = True
        atom.weight = max(1.0, 2 * self.tolerance)
        return atom

    def _condition(self, node: ast.expr, wanted: bool, depth: int) -> Condition:
        if depth > DEEPEST:
            raise refusal(self.text, f"It nests and and or more than {DEEPEST} deep.")
        while isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            node = node.operand
            wanted = not wanted
        if isinstance(node, ast.BoolOp):
            parts = [self._condition(value, wanted, depth + 1) for value in node.values]
            return Junction(isinstance(node.op, ast.Or) == wanted, parts)
        if isinstance(node, ast.Compare):
            return Junction(not wanted, [self._link(*link, wanted) for link in _links(node)])
        labels = self._labels(node)
        if called(node) == "label" or (labels and all(str(label) in ("True", "False") for label in labels)):
            return self._member(node, [_Literal(True, checked=False)], wanted)
        raise refusal(self.text)

    def _link(self, left: ast.expr, op: ast.cmpop, right: ast.expr, wanted: bool) -> Condition:
        if isinstance(op, ast.In | ast.NotIn):
            items = right.elts if isinstance(right, ast.Tuple | ast.List | ast.Set) else [right]
            return self._member(left, [self._required(item, left) for item in items], isinstance(op, ast.In) == wanted)
        relation = _RELATIONS[type(op)] if wanted else _OPPOSITE[_RELATIONS[type(op)]]
        if self._rank(right) > self._rank(left):
            left, relation, right = right, _MIRRORED[relation], left
        if called(left) == "count":
            counted, limit = self._counted(left), self._expression(right)
            if relation == "!=":
                return Junction(True, [Count(counted, side, limit) for side in "<>"])
            return Count(counted, relation, limit)
        if relation in ("==", "!="):
            return self._equality(left, right, relation == "==")
        return Comparison(self._expression(left), relation, self._expression(right))

    def _rank(self, node: ast.expr) -> int:
        """The side that says more about the kind of comparison goes on the left."""
        name = self.syntax.token(node, "name")
        if called(node) == "count":
            return 4
        if name in self.kinds.labels:
            return 3
        if called(node) == "label":
            return 2
        return int(name is not None and self.kinds.is_variable(name))

    def _equality(self, left: ast.expr, right: ast.expr, wanted: bool) -> Condition:
        labels = self.kinds.labels
        name, other = self.syntax.token(left, "name"), self.syntax.token(right, "name")
        if name is not None and other is not None and name in labels and other in labels:
            places = {label: j for j, label in enumerate(labels[other])}
            pairs = [(i, places[label]) for i, label in enumerate(labels[name]) if label in places]
            return SameLabel(name, other, pairs, wanted)
        number = _number(right)
        if self._is_label(left) or (name in self.kinds.discrete and number is not None):
            return self._member(left, [self._required(right, left)], wanted)
        if name is not None and name in self.kinds.continuous and number == 0:
            return Count([name], "<=", 0.0) if wanted else Count([name], ">=", 1.0)
        first, second = self._expression(left), self._expression(right)
        names = first.names + second.names
        if wanted:
            equality = Comparison(first, "==", second, 0.0)
            if not all(map(self.kinds.is_variable, names)):
                scaled = isinstance(self.tolerance, DefaultTolerance)
                equality.tolerance = float(default_for(min(equality.stated_size, 1.0))) if scaled else self.tolerance
            return equality
        for name in names:
            if name in self.kinds.continuous:
                raise refusal(self.text, f"{name!r} is continuous, so != would rule out next to nothing. Use < or >.")
        return Junction(True, [Comparison(first, side, second) for side in "<>"])

    def _member(self, node: ast.expr, literals: list[_Literal], wanted: bool) -> Test:
        name = self.syntax.token(node, "name")
        if name is None:
            constant = self._required(node, node)
            return Settled(wanted == any(literal.place([constant.value]) is not None for literal in literals))
        if name in self.kinds.labels:
            options = self.kinds.labels[name]
            places = [literal.place(options) for literal in literals]
            for literal, place in zip(literals, places, strict=True):
                if place is None and literal.checked:
                    raise unknown(f"label of {name!r} in {self.text!r}:", literal.value, map(str, options))
            return Member(name, [place for place in places if place is not None], wanted)
        if any(literal.value is None or isinstance(literal.value, str) for literal in literals):
            raise self._no_labels(name)
        if name not in self.kinds.discrete:
            raise refusal(
                self.text,
                f"`in` lists values of whole numbers, steps and choices, and {name!r} is none of those. "
                "Write a range as 1 <= a <= 2.",
            )
        return Member(name, [as_float(literal.value, self.text) for literal in literals], wanted)

    def _no_labels(self, name: str) -> SpreadZooError:
        if self.kinds.labels and not self.kinds.is_variable(name):
            return unknown(f"variable with labels in {self.text!r}:", name, self.kinds.labels)
        return refusal(self.text, f"It compares {name!r} with a label, but only a Choice of labels has those.")

    def _labels(self, node: ast.expr) -> Sequence[Any]:
        """Those of the variable that the node names, if it has any."""
        name = self.syntax.token(node, "name")
        return () if name is None else self.kinds.labels.get(name, ())

    def _is_label(self, node: ast.expr) -> bool:
        quoted = self.syntax.token(node, "label") is not None
        return quoted or called(node) == "label" or bool(self._labels(node))

    def _literal(self, node: Any) -> _Literal | None:
        if (typed := self.syntax.token(node, "label")) is not None:
            return _Literal(unescaped(typed), typed)
        name = self.syntax.token(node, "name")
        if name in CONSTANTS and not self.kinds.is_variable(name):
            return _Literal(CONSTANTS[name])
        if called(node) == "label" and len(node.args) == 1 and not called(node.args[0]):
            inner = self._literal(node.args[0])
            return None if inner is None else inner._replace(checked=False)
        return None if (number := _number(node)) is None else _Literal(number)

    def _required(self, node: ast.expr, compared: ast.expr) -> _Literal:
        if (literal := self._literal(node)) is not None:
            return literal
        word = self.syntax.token(node, "name")
        if self._labels(compared) and word is not None and not self.kinds.is_variable(word):
            listed = ", ".join(map(repr, self._labels(compared)[:40]))
            raise refusal(self.text, f"Write a label as it is listed here, with its quotes: {listed}.")
        self._expression(compared)
        if word is not None and self._is_label(compared):
            raise self._no_labels(word)
        raise refusal(self.text)

    def _expression(self, node: ast.expr) -> Expression:
        if self.syntax.token(node, "label") is not None:
            for name in self.syntax.names:
                if not self.kinds.is_variable(name) and name not in CONSTANTS:
                    raise self._no_labels(name)
            raise refusal(self.text, "A label can only be compared with a Choice of labels, by ==, != or in.")
        expression = Expression(node, self.syntax)
        for name in expression.names:
            if name in self.kinds.labels:
                raise SpreadZooError(f"{self.text!r} does arithmetic on {name!r}, which holds labels.")
        return expression

    def _counted(self, call: Any) -> list[str]:
        names = [self.syntax.token(argument, "name") for argument in call.args]
        counted = [name for name in dict.fromkeys(names) if name is not None]
        if not counted or len(counted) < len(names):
            raise refusal(self.text, "count takes the names of variables, each once.")
        for name in counted:
            if name in self.kinds.labels:
                raise SpreadZooError(f"{self.text!r} counts {name!r}, which holds labels.")
            if not self.kinds.holds_numbers(name):
                raise unknown(f"variable in {self.text!r}:", name, [*self.kinds.continuous, *self.kinds.discrete])
        return counted


def _links(chain: ast.Compare) -> list[tuple[ast.expr, ast.cmpop, ast.expr]]:
    return list(zip([chain.left, *chain.comparators], chain.ops, chain.comparators, strict=False))


def _number(node: ast.expr) -> Any:
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub) and isinstance(node.operand, ast.Constant):
        return -node.operand.value  # type: ignore[operator]
    return node.value if isinstance(node, ast.Constant) else None
