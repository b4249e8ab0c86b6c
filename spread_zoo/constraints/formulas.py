"""Formulas are constraints written as text, such as "cost <= 5" or "a + b == 1". They are parsed, never executed."""

import ast
from collections import Counter
from collections.abc import Collection, Container, Iterable, Mapping, Sequence
from itertools import count, takewhile
from typing import Any

import numpy as np

from spread_zoo.constraints.compile import CONTINUOUS, DISCRETE, Compiler, Kinds
from spread_zoo.constraints.conditions import Atom, Comparison, atoms, is_equality, value_of
from spread_zoo.constraints.syntax import CONSTANTS, SyntaxTree, parse_error
from spread_zoo.constraints.tolerance import size_on_variables
from spread_zoo.errors import unknown
from spread_zoo.spaces.names import matches
from spread_zoo.spaces.space import Space, typical_designs

FUNCTION = "function"  # stands in for the text of a constraint that is a function, as in a state file
Arrays = Mapping[str, Sequence[str]]  # the names of each array's elements
_DIRECTIONS: dict[type, str] = {ast.Lt: "<", ast.LtE: "<", ast.Gt: ">", ast.GtE: ">", ast.Eq: "=="}


class Formula:
    """A compiled constraint on variables and outcomes. Each of its `conditions` gives one column of values.

    A constraint on `arrays` has conditions for every element, and its `names` are those of the elements.
    """

    def __init__(self, text: str, kinds: Kinds, tolerance: float = 0.0, arrays: Arrays | None = None) -> None:
        self.text, self.tolerance = text, tolerance
        tree = SyntaxTree(text, arrays)
        self.conditions = [part for one in tree.by_element() for part in Compiler(one, kinds, tolerance).conditions()]
        used = {name for atom in atoms(*self.conditions) for name in atom.names}
        named = (name for typed in tree.names for name in tree.arrays.get(typed, [typed]))
        self.names = [name for name in dict.fromkeys(named) if name in used]
        self.equalities = [part for part in self.conditions if isinstance(part, Atom) and part.equal]
        if not self.names:
            raise parse_error(text)

    def __call__(self, columns: Mapping[str, Any], xp: Any) -> list[tuple[Any, bool]]:
        """Return each condition's values, and whether they must be 0 instead of <= 0. Labels are given by index."""
        for name in self.names:
            if name not in columns:
                raise unknown(f"name in the constraint {self.text!r}:", name, columns)
        zero = xp.zeros_like(columns[self.names[0]])
        return [(value_of(part, columns, xp, zero), is_equality(part)) for part in self.conditions]

    def equality_sizes(self, space: Space) -> list[float]:
        """Return the size of each equality's quantity, or NaN where only evaluations can show it."""
        sizes = []
        for atom in self.equalities:
            if isinstance(atom, Comparison) and set(atom.names) <= set(space.names):
                typical = atom.typical_size(dict(zip(space.names, typical_designs(space).T, strict=True)))
                discrete = all(space.levels[space.names.index(name)] for name in atom.names)
                sizes.append(size_on_variables(atom.stated_size, typical, discrete))
            else:
                sizes.append(float(np.minimum(atom.stated_size, 1.0)))
        return sizes


def clauses(texts: Iterable[str]) -> list[str]:
    """Split the texts at each outermost `and`, so that every part is a constraint of its own."""
    return [part for tree in map(SyntaxTree, texts) for part in tree.clauses(tree.root)]


def _kinds_of(*spaces: Space) -> dict[str, Any]:
    return {
        name: getattr(variable, "options", ()) if space.labelled[j] else DISCRETE if space.levels[j] else CONTINUOUS
        for space in spaces
        for j, (name, variable) in enumerate(space.variables.items())
    }


def read_formulas(
    texts: Iterable[str], *spaces: Space, tolerance: float = 0.0, outputs: Arrays | None = None
) -> list[Formula]:
    """Compile texts that refer to the variables of these spaces by their exact names. Some `outputs` may be arrays."""
    kinds = _kinds_of(*spaces)
    arrays = dict(outputs or {}) | {name: names for space in spaces for name, names in space.arrays.items()}
    return [Formula(text, kinds, tolerance, arrays) for text in clauses(texts)]


def numbered(name: str, known: Container[str]) -> list[str]:
    """Return those of name_1, name_2, ... that are known, up to the first that is not."""
    return list(takewhile(known.__contains__, (f"{name}_{place}" for place in count(1))))


def read_loosely(
    texts: Iterable[str], space: Space, outcomes: Sequence[str], wider: Space | None = None
) -> list[Formula]:
    """Compile texts in which a name may be typed in another case, or without its unit.

    A name that matches nothing stands for an array, if there are columns with that name and _1, _2 and so on.

    `wider` has the same variables as `space`, with other ranges. A text may use labels that only `wider` has, whose
    indices follow those of `space`. It may also list the values of a variable that is discrete in either space.
    """
    kinds = _kinds_of(space)
    for name, other in _kinds_of(wider or space).items():
        if isinstance(kinds.get(name), tuple) and isinstance(other, tuple):
            kinds[name] = tuple(dict.fromkeys(kinds[name] + other))
        elif (kinds.get(name), other) == (CONTINUOUS, DISCRETE):
            kinds[name] = DISCRETE
    formulas, known = [], dict.fromkeys([*space.names, *outcomes])
    for text in clauses(texts):
        meant = {typed: [typed] if typed in known else matches(typed, known) for typed in SyntaxTree(text).names}
        arrays = {typed: names for typed in meant if not meant[typed] and (names := numbered(typed, known))}
        aliases = {typed: kinds[names[0]] for typed, names in meant.items() if names and names[0] in kinds}
        formulas.append(Formula(text, kinds | aliases, arrays=arrays | space.arrays))
    return formulas


def names_in(text: str) -> list[str]:
    """Return the names in a text. The variables are not known here, so True, False and None count as labels."""
    return [name for name in SyntaxTree(text).names if name not in CONSTANTS]


def with_values(text: str, space: Space, point: np.ndarray) -> str:
    """Return the text with the variables of `space` replaced by their values at `point`."""
    written = {}
    for j, (name, [value]) in enumerate(space.columns(point[None]).items()):
        written[name] = f" label({value!r})" if space.labelled[j] else f"({float(point[j])!r})"
    return SyntaxTree(text).replaced(written)


def relations(text: str) -> list[str]:
    """Return "<", ">" or "==" for each column of a constraint, or "?" for a column of any other condition."""
    found = []
    for clause in [] if text == FUNCTION else clauses([text]):
        root = SyntaxTree(clause).root
        operators = root.ops if isinstance(root, ast.Compare) else [root]
        found += [_DIRECTIONS.get(type(operator), "?") for operator in operators]
    return found


def constraint_keys(texts: Sequence[str], tasks: Collection[str] = ()) -> list[str] | None:
    """Return a key for each column of the inequalities, or None if a constraint is a function.

    A key holds the names and the direction, but not the limit, so it is the same in all variants of a problem.
    """
    if FUNCTION in texts:
        return None
    keys = []
    seen: Counter[str] = Counter()
    for text in clauses(texts):
        names = sorted(name for name in names_in(text) if name not in tasks)
        for relation in relations(text):
            if relation != "==":
                key = f"{', '.join(names)} {relation}"
                seen[key] += 1
                keys.append(key if seen[key] == 1 else f"{key} ({seen[key]})")
    return keys


def by_position(count: int) -> list[str]:
    """Return the keys g1, g2, ... for constraints that are known only by their position."""
    return [f"g{j}" for j in range(1, count + 1)]
