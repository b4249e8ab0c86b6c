"""Compile the syntax tree of a constraint into conditions, given the kinds of the variables."""

import ast
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from spread_zoo.constraints.conditions import Comparison, Condition, Count, Expression, Junction, Membership, as_float
from spread_zoo.constraints.syntax import CONSTANTS, SyntaxTree, function_name, parse_error, unescaped
from spread_zoo.constraints.tolerance import DefaultTolerance, default_for
from spread_zoo.errors import SpreadZooError, unknown
from spread_zoo.spaces.names import tidy

MAX_DEPTH = 30  # of nested `and` and `or`
_RELATIONS = {ast.LtE: "<=", ast.Lt: "<", ast.GtE: ">=", ast.Gt: ">", ast.Eq: "==", ast.NotEq: "!="}
_OPPOSITE = {"<=": ">", "<": ">=", ">=": "<", ">": "<=", "==": "!=", "!=": "=="}
_MIRRORED = {"<=": ">=", "<": ">", ">=": "<=", ">": "<", "==": "==", "!=": "!="}

DISCRETE, CONTINUOUS = "discrete", "continuous"
# For each variable, by its name as typed: DISCRETE, CONTINUOUS or a tuple of its labels. Other names are outcomes.
Kinds = Mapping[Any, str | tuple[Any, ...]]


class _Literal(NamedTuple):
    value: Any
    typed: str | None = None  # a quoted label before its escapes were decoded
    checked: bool = True  # whether it must be one of the variable's labels, which label('x') need not be

    def index_in(self, options: Sequence[Any]) -> int | None:
        """Return the index of the equal option, or else of the only one that reads the same, as 304 and '304' do."""
        for value in (self.value, self.typed or self.value):
            if value in options:
                return options.index(value)
        alike = [i for i, option in enumerate(options) if tidy(str(option)) == tidy(str(self.value))]
        return alike[0] if len(alike) == 1 else None


class Compiler:
    """Compiles one constraint. `tolerance` applies to equalities on outcomes, which projection cannot satisfy.

    In its methods, `wanted` is False for a part that stands under a `not`.
    """

    def __init__(self, tree: SyntaxTree, kinds: Kinds, tolerance: float) -> None:
        self.tree, self.kinds, self.tolerance = tree, kinds, tolerance
        self.text = tree.text

    def conditions(self) -> list[Condition]:
        """Return one condition for each link of a chain such as `1 <= a <= 2`, or else one for the whole text."""
        if not isinstance(self.tree.root, ast.Compare):
            return [self._condition(self.tree.root, True, 0)]
        return [self._top_level_link(*link) for link in _links(self.tree.root)]

    def _top_level_link(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> Condition:
        """Compile a link. At the top level, == gives an equality, whatever it compares."""
        if not isinstance(op, ast.Eq):
            return self._link(left, op, right, True)
        if not any(self._is_label(side) or function_name(side) == "count" for side in (left, right)):
            return Comparison(self._expression(left), "==", self._expression(right))
        atom = self._link(left, op, right, True)
        assert isinstance(atom, Membership | Count)
        atom.equal = True
        atom.weight = max(1.0, 2 * self.tolerance)  # so that no tolerance lets a wrong label or count pass
        return atom

    def _condition(self, node: ast.expr, wanted: bool, depth: int) -> Condition:
        if depth > MAX_DEPTH:
            raise parse_error(self.text, f"It nests `and` and `or` more than {MAX_DEPTH} levels deep.")
        while isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            node = node.operand
            wanted = not wanted
        if isinstance(node, ast.BoolOp):
            parts = [self._condition(value, wanted, depth + 1) for value in node.values]
            return Junction(isinstance(node.op, ast.Or) == wanted, parts)
        if isinstance(node, ast.Compare):
            return Junction(not wanted, [self._link(*link, wanted) for link in _links(node)])
        labels = self._labels(self.tree.token(node, "name"))
        if function_name(node) == "label" or (labels and all(str(label) in ("True", "False") for label in labels)):
            return self._membership(node, [_Literal(True, checked=False)], wanted)
        raise parse_error(self.text)

    def _link(self, left: ast.expr, op: ast.cmpop, right: ast.expr, wanted: bool) -> Condition:
        if isinstance(op, ast.In | ast.NotIn):
            items = right.elts if isinstance(right, ast.Tuple | ast.List | ast.Set) else [right]
            literals = [self._required_literal(item, left) for item in items]
            return self._membership(left, literals, isinstance(op, ast.In) == wanted)
        relation = _RELATIONS[type(op)] if wanted else _OPPOSITE[_RELATIONS[type(op)]]
        if self._rank(right) > self._rank(left):
            left, relation, right = right, _MIRRORED[relation], left
        if function_name(left) == "count":
            counted, limit = self._counted(left), self._expression(right)
            if relation == "!=":
                return Junction(True, [Count(counted, side, limit) for side in "<>"])
            return Count(counted, relation, limit)
        if relation in ("==", "!="):
            return self._equality(left, right, relation == "==")
        return Comparison(self._expression(left), relation, self._expression(right))

    def _rank(self, node: ast.expr) -> tuple[bool, ...]:
        """Rank a side by how much it says about the kind of comparison. The higher one is put on the left."""
        name, function = self.tree.token(node, "name"), function_name(node)
        return function == "count", bool(self._labels(name)), function == "label", name in self.kinds

    def _equality(self, left: ast.expr, right: ast.expr, wanted: bool) -> Condition:
        name, other = self.tree.token(left, "name"), self.tree.token(right, "name")
        if name is not None and other is not None and self._labels(name) and self._labels(other):
            index = {label: j for j, label in enumerate(self._labels(other))}
            pairs = [(i, index[label]) for i, label in enumerate(self._labels(name)) if label in index]
            return Membership([name, other], pairs, wanted)
        kind, number = self.kinds.get(name), _number(right)
        if self._is_label(left) or (kind == DISCRETE and number is not None):
            return self._membership(left, [self._required_literal(right, left)], wanted)
        if name is not None and kind == CONTINUOUS and number == 0:
            return Count([name], "<=", 0.0) if wanted else Count([name], ">=", 1.0)
        first, second = self._expression(left), self._expression(right)
        if wanted:
            equality = Comparison(first, "==", second, 0.0)
            if not all(name in self.kinds for name in equality.names):
                scaled = isinstance(self.tolerance, DefaultTolerance)
                equality.tolerance = float(default_for(min(equality.stated_size, 1.0))) if scaled else self.tolerance
            return equality
        for name in first.names + second.names:
            if self.kinds.get(name) == CONTINUOUS:
                raise parse_error(self.text, f"{name!r} is continuous, so != would exclude almost nothing. Use < or >.")
        return Junction(True, [Comparison(first, side, second) for side in "<>"])

    def _membership(self, node: ast.expr, literals: list[_Literal], wanted: bool) -> Membership:
        name = self.tree.token(node, "name")
        if name is None:  # a constant, such as a task's label after its value has been filled in
            constant = self._required_literal(node, node)
            found = any(literal.index_in([constant.value]) is not None for literal in literals)
            return Membership([], [()] if found else [], wanted)
        if options := self._labels(name):
            indices = [literal.index_in(options) for literal in literals]
            for literal, index in zip(literals, indices, strict=True):
                if index is None and literal.checked:
                    raise unknown(f"label of {name!r} in {self.text!r}:", literal.value, map(str, options))
            return Membership([name], [(index,) for index in indices if index is not None], wanted)
        if any(literal.value is None or isinstance(literal.value, str) for literal in literals):
            raise self._no_labels(name)
        if self.kinds.get(name) != DISCRETE:
            raise parse_error(self.text, f"`in` needs a discrete variable, not {name!r}. Write a range as 1 <= a <= 2.")
        numbers = [(as_float(literal.value, self.text),) for literal in literals]
        return Membership([name], numbers, wanted, numeric=True)

    def _no_labels(self, name: str) -> SpreadZooError:
        if name not in self.kinds and (labelled := list(filter(self._labels, self.kinds))):
            return unknown(f"variable with labels in {self.text!r}:", name, labelled)
        return parse_error(self.text, f"It compares {name!r} with a label, but only a Choice of labels has those.")

    def _labels(self, name: str | None) -> tuple[Any, ...]:
        kind = self.kinds.get(name)
        return kind if isinstance(kind, tuple) else ()

    def _is_label(self, node: ast.expr) -> bool:
        quoted = self.tree.token(node, "label") is not None
        return quoted or function_name(node) == "label" or bool(self._labels(self.tree.token(node, "name")))

    def _literal(self, node: Any) -> _Literal | None:
        if (typed := self.tree.token(node, "label")) is not None:
            return _Literal(unescaped(typed), typed)
        name = self.tree.token(node, "name")
        if name in CONSTANTS and name not in self.kinds:
            return _Literal(CONSTANTS[name])
        if function_name(node) == "label" and len(node.args) == 1 and not function_name(node.args[0]):
            inner = self._literal(node.args[0])
            return None if inner is None else inner._replace(checked=False)
        return None if (number := _number(node)) is None else _Literal(number)

    def _required_literal(self, node: ast.expr, compared: ast.expr) -> _Literal:
        """Return the node as a literal, or raise the most helpful error for its comparison with `compared`."""
        if (literal := self._literal(node)) is not None:
            return literal
        word, labels = self.tree.token(node, "name"), self._labels(self.tree.token(compared, "name"))
        if labels and word is not None and word not in self.kinds:
            listed = ", ".join(map(repr, labels[:40]))
            raise parse_error(self.text, f"Write a label as it is listed here, with its quotes: {listed}.")
        self._expression(compared)
        if word is not None and self._is_label(compared):
            raise self._no_labels(word)
        raise parse_error(self.text)

    def _expression(self, node: ast.expr) -> Expression:
        if self.tree.token(node, "label") is not None:
            for name in self.tree.names:
                if name not in self.kinds and name not in CONSTANTS:
                    raise self._no_labels(name)
            raise parse_error(self.text, "A label can only be compared with a Choice of labels, by ==, != or in.")
        expression = Expression(node, self.tree)
        for name in filter(self._labels, expression.names):
            raise SpreadZooError(f"{self.text!r} does arithmetic on {name!r}, which holds labels.")
        return expression

    def _counted(self, call: Any) -> list[str]:
        typed = [self.tree.token(argument, "name") for argument in call.args]
        names = [name for one in typed for name in self.tree.arrays.get(one or "", [one])]
        counted = [name for name in dict.fromkeys(names) if name is not None]
        if not counted or len(counted) < len(names):
            raise parse_error(self.text, "count takes the names of variables, each once.")
        for name in counted:
            if self._labels(name):
                raise SpreadZooError(f"{self.text!r} counts {name!r}, which holds labels.")
            if name not in self.kinds:
                raise unknown(f"variable in {self.text!r}:", name, [n for n in self.kinds if not self._labels(n)])
        return counted


def _links(chain: ast.Compare) -> list[tuple[ast.expr, ast.cmpop, ast.expr]]:
    return list(zip([chain.left, *chain.comparators], chain.ops, chain.comparators, strict=False))


def _number(node: ast.expr) -> Any:
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub) and isinstance(node.operand, ast.Constant):
        return -node.operand.value  # type: ignore[operator]
    return node.value if isinstance(node, ast.Constant) else None
