"""Relations that a table's rows obey, and that proposed designs should too. X holds designs in the model's space."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import ClassVar

import numpy as np

from spread_zoo.errors import flag, unknown
from spread_zoo.spaces.names import matches
from spread_zoo.spaces.variables import Choice, Integer, Real, Variable

MAX_STEPS = 20_000  # across a variable's range; a finer grid counts as continuous


@dataclass(frozen=True, eq=False)
class Relation:
    subject: str  # together with the kind, it identifies the relation
    text: str
    columns: list[int]  # indices into the variables followed by the objectives

    kind: ClassVar[str]

    @property
    def name(self) -> str:
        return f"{self.kind}:{self.subject}"


class Limits(Relation):
    """The limits of an objective, which the model itself enforces."""

    kind = "limits"


@dataclass(frozen=True, eq=False)
class Step(Relation):
    size: Decimal

    kind = "step"

    def grid(self, variable: Variable) -> Variable:
        """Return a choice of the step's multiples in the variable's range, or the variable if too few or too many."""
        if isinstance(variable, Choice) or (isinstance(variable, Real) and (variable.log or variable.step)):
            return variable
        first = math.ceil(Decimal(f"{variable.low:.15g}") / self.size)
        last = math.floor(Decimal(f"{variable.high:.15g}") / self.size)
        whole = isinstance(variable, Integer)
        if not 0 < last - first <= MAX_STEPS or (whole and self.size % 1):
            return variable
        number = int if whole else float
        return Choice([number(count * self.size) for count in range(first, last + 1)])


@dataclass(frozen=True, eq=False)
class Equation(Relation, ABC):
    """A relation in which the first column is determined by the others."""

    formula: str  # the relation as a constraint, with as much slack as the rows need

    @abstractmethod
    def solve(self, X: np.ndarray) -> np.ndarray:
        """Return the values of the first column."""


@dataclass(frozen=True, eq=False)
class Sum(Equation):
    weights: np.ndarray
    total: float

    kind = "sum"

    def solve(self, X: np.ndarray) -> np.ndarray:
        return (self.total - X[:, self.columns[1:]] @ self.weights[1:]) / self.weights[0]


@dataclass(frozen=True, eq=False)
class Product(Equation):
    factor: float
    powers: np.ndarray  # of the other columns

    kind = "product"

    def solve(self, X: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = self.factor * (X[:, self.columns[1:]] ** self.powers).prod(1)
        return np.where(np.isfinite(values), values, X[:, self.columns[0]])


class Pattern(Relation, ABC):
    """A rule on which values occur together. A design that breaks it takes these columns from the nearest row."""

    @abstractmethod
    def holds(self, X: np.ndarray) -> np.ndarray:
        """Return a mask of the designs that obey the rule."""


@dataclass(frozen=True, eq=False)
class Together(Pattern):
    combinations: np.ndarray

    kind = "together"

    def holds(self, X: np.ndarray) -> np.ndarray:
        seen = set(map(tuple, self.combinations.tolist()))
        return np.array([tuple(row) in seen for row in X[:, self.columns].tolist()], dtype=bool)


@dataclass(frozen=True, eq=False)
class Never(Pattern):
    """States of two columns that never occur together. A state is a label, or whether a number is non-zero."""

    labelled: np.ndarray  # (2,)
    excluded: np.ndarray  # (k, 2) pairs of states

    kind = "never"

    def holds(self, X: np.ndarray) -> np.ndarray:
        states = np.where(self.labelled, X[:, self.columns], X[:, self.columns] != 0)
        return ~np.any(np.all(states[:, None] == self.excluded, axis=2), axis=1)


KINDS = [kind.kind for kind in (Sum, Product, Together, Never, Step, Limits)]


def relations_to_lift(relations: Sequence[Relation], lift: bool | Iterable[str], columns: list[str]) -> list[Relation]:
    """Return the relations that `lift` selects by name, by kind, or by one of their columns."""
    if not isinstance(lift, Iterable):
        return list(relations) if flag("lift", lift) else []
    names = [relation.name for relation in relations]
    found = []
    for word in [lift] if isinstance(lift, str) else lift:
        if own := matches(word, names):
            found += [relation for relation in relations if relation.name in own]
        elif about := matches(word, columns):
            found += [relation for relation in relations if any(columns[j] in about for j in relation.columns)]
        elif word in KINDS:
            found += [relation for relation in relations if relation.kind == word]
        else:
            raise unknown("relation to lift:", word, [*names, *KINDS])
    return found
