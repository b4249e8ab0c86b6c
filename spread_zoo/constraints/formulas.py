"""Constraints written as text, such as "cost <= 5" or "a + b == 1". They are parsed, never executed."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from spread_zoo.constraints.compile import Kinds, Reader
from spread_zoo.constraints.conditions import Atom, Comparison, Junction, atoms, joined
from spread_zoo.constraints.syntax import CONSTANTS, Syntax, refusal
from spread_zoo.constraints.tolerance import size_on_variables
from spread_zoo.errors import unknown
from spread_zoo.spaces.names import matches
from spread_zoo.spaces.space import Space, typical_designs


class Formula:
    """A constraint on the variables of `kinds`, and on outcomes. An outermost `and` is for `read_formulas` to split.

    Attributes:
        conditions: One for each column that it gives.
    """

    def __init__(self, text: str, kinds: Kinds, tolerance: float = 0.0) -> None:
        self.text = text
        syntax = Syntax(text)
        self.conditions = Reader(syntax, kinds, tolerance).columns()
        used = {name for condition in self.conditions for atom in atoms(condition) for name in atom.names}
        self.names = [name for name in syntax.names if name in used]
        self.is_equality = all(isinstance(condition, Atom) and condition.equal for condition in self.conditions)
        if not self.names:
            raise refusal(text)

    def __call__(self, columns: Mapping[str, Any], xp: Any) -> list[tuple[Any, bool]]:
        """Columns that must be <= 0, or 0 if their flag is set. `xp` is numpy or torch, and a label is its index."""
        for name in self.names:
            if name not in columns:
                raise unknown(f"name in the constraint {self.text!r}:", name, columns)
        zero = xp.zeros_like(columns[self.names[0]])

        def miss(atom: Atom) -> Any:
            value = atom.value(columns, xp, zero)
            return abs(value) if atom.equal else value

        return [
            (joined(part, miss, xp), False)
            if isinstance(part, Junction)
            else (part.value(columns, xp, zero), part.equal)
            for part in self.conditions
        ]

    def equality_sizes(self, space: Space) -> list[float]:
        """Return the size of each equality's quantity, or NaN where only evaluations can show it."""
        sizes = []
        for part in self.conditions:
            if isinstance(part, Junction) or not part.equal:
                continue
            size = part.stated_size if isinstance(part, Comparison) else 1.0
            if isinstance(part, Comparison) and set(part.names) <= set(space.names):
                sample = typical_designs(space)
                with np.errstate(all="ignore"):
                    misses = part.value(dict(zip(space.names, sample.T, strict=True)), np, np.zeros(len(sample)))
                typical = float(np.median(np.abs(np.nan_to_num(misses, posinf=0, neginf=0))))
                discrete = all(space.levels[space.names.index(name)] for name in part.names)
                sizes.append(size_on_variables(size, typical, discrete))
            else:
                sizes.append(float(np.minimum(size, 1.0)))
        return sizes


def clauses(texts: Iterable[str]) -> list[str]:
    """Constraints that `and` joins, as if they had been listed."""
    return [part for text in texts for part in Syntax(text).parts()]


def read_formulas(texts: Iterable[str], *spaces: Space, tolerance: float = 0.0) -> list[Formula]:
    """About the variables of these spaces, by their exact names."""
    kinds = kinds_of(*spaces)
    return [Formula(text, kinds, tolerance) for text in clauses(texts)]


def read_loosely(
    texts: Iterable[str], space: Space, outcomes: Sequence[str], wider: Space | None = None
) -> list[Formula]:
    """As `read_formulas`, where a name may be typed in another case or without its unit.

    `wider` states the same variables in another way. A text may name the labels that only it has, whose indices follow
    those of `space`, and may list the values of a variable that is discrete in either.
    """
    exact = kinds_of(space)
    other = exact if wider is None else kinds_of(wider)
    labels = {name: list(dict.fromkeys([*own, *other.labels.get(name, ())])) for name, own in exact.labels.items()}
    continuous = {name for name in exact.continuous if name not in other.discrete}
    discrete = set(space.names) - continuous - set(labels)
    formulas = []
    for text in clauses(texts):
        meant = {name: name for name in space.names}
        for typed in Syntax(text).names:
            if found := matches(typed, [*space.names, *outcomes]):
                meant[typed] = found[0]
        kinds = Kinds(
            {typed: labels[name] for typed, name in meant.items() if name in labels},
            dict.fromkeys(typed for typed, name in meant.items() if name in discrete),
            dict.fromkeys(typed for typed, name in meant.items() if name in continuous),
        )
        formulas.append(Formula(text, kinds))
    return formulas


def kinds_of(*spaces: Space) -> Kinds:
    labels: dict[str, Any] = {}
    discrete: dict[str, None] = {}
    continuous: dict[str, None] = {}
    for space in spaces:
        for j, (name, variable) in enumerate(space.variables.items()):
            if space.labelled[j]:
                labels[name] = getattr(variable, "options", ())
            else:
                (discrete if space.levels[j] else continuous)[name] = None
    return Kinds(labels, discrete, continuous)


def names_in(text: str) -> list[str]:
    """As far as can be told without the variables: True, False and None are taken for labels."""
    return [name for name in Syntax(text).names if name not in CONSTANTS]


def with_values(text: str, space: Space, point: np.ndarray) -> str:
    """The text, with the values of a point of the space in place of their names."""
    written = {}
    for j, (name, [value]) in enumerate(space.columns(point[None]).items()):
        written[name] = f" label({value!r})" if space.labelled[j] else f"({float(point[j])!r})"
    return Syntax(text).replaced(written)
