"""What a table always obeys, and its designs therefore should. Arrays hold whole designs, as the model knows them."""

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

MOST_STEPS = 20_000  # across a variable's range; a finer grid counts as continuous


@dataclass(frozen=True, eq=False)
class Relation:
    subject: str  # with the kind, it tells this relation from all others
    text: str
    columns: list[int]  # places among the variables, and then the objectives

    kind: ClassVar[str]

    @property
    def name(self) -> str:
        return f"{self.kind}:{self.subject}"


@dataclass(frozen=True, eq=False)
class Limits(Relation):
    """Of an objective. The model keeps to them."""

    kind = "limits"


@dataclass(frozen=True, eq=False)
class Step(Relation):
    size: Decimal

    kind = "step"

    def grid(self, variable: Variable) -> Variable:
        """The multiples of the step within the variable's range, or the variable if there are too few or many."""
        if isinstance(variable, Choice) or (isinstance(variable, Real) and (variable.log or variable.step)):
            return variable
        first = math.ceil(Decimal(f"{variable.low:.15g}") / self.size)
        last = math.floor(Decimal(f"{variable.high:.15g}") / self.size)
        whole = isinstance(variable, Integer)
        if not 0 < last - first <= MOST_STEPS or (whole and self.size % 1):
            return variable
        number = int if whole else float
        return Choice([number(count * self.size) for count in range(first, last + 1)])


@dataclass(frozen=True, eq=False)
class Equation(Relation, ABC):
    """Its first column follows from the others."""

    formula: str  # as a constraint, with as much slack as the rows take

    @abstractmethod
    def solved(self, X: np.ndarray) -> np.ndarray:
        """The values of the first column."""


@dataclass(frozen=True, eq=False)
class Sum(Equation):
    weights: np.ndarray
    total: float

    kind = "sum"

    def solved(self, X: np.ndarray) -> np.ndarray:
        return (self.total - X[:, self.columns[1:]] @ self.weights[1:]) / self.weights[0]


@dataclass(frozen=True, eq=False)
class Product(Equation):
    factor: float
    powers: np.ndarray  # of the other columns

    kind = "product"

    def solved(self, X: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = self.factor * (X[:, self.columns[1:]] ** self.powers).prod(1)
        return np.where(np.isfinite(values), values, X[:, self.columns[0]])


class Pattern(Relation, ABC):
    """A rule on which values go together. A design that breaks it takes these columns from a row."""

    @abstractmethod
    def holds(self, X: np.ndarray) -> np.ndarray:
        """Mask of the designs that keep to it."""


@dataclass(frozen=True, eq=False)
class Together(Pattern):
    combinations: np.ndarray

    kind = "together"

    def holds(self, X: np.ndarray) -> np.ndarray:
        seen = set(map(tuple, self.combinations.tolist()))
        return np.array([tuple(row) in seen for row in X[:, self.columns].tolist()], dtype=bool)


@dataclass(frozen=True, eq=False)
class Never(Pattern):
    """Of two columns. A column's state is its label, or else whether its number is other than 0."""

    labelled: np.ndarray  # (2,)
    excluded: np.ndarray  # (k, 2) pairs of states

    kind = "never"

    def holds(self, X: np.ndarray) -> np.ndarray:
        states = np.where(self.labelled, X[:, self.columns], X[:, self.columns] != 0)
        return ~np.any(np.all(states[:, None] == self.excluded, axis=2), axis=1)


KINDS = [kind.kind for kind in (Sum, Product, Together, Never, Step, Limits)]


def lifted(relations: Sequence[Relation], lift: bool | Iterable[str], columns: list[str]) -> list[Relation]:
    """The relations that the user names: each by its own name, by its kind, or by one of its columns."""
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
