"""What a constraint means: atoms, joined by `and` and `or`. Negations have been moved into the atoms."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from spread_zoo.constraints.arithmetic import (
    MOST_ROUNDING,
    Expression,
    Term,
    detached,
    last_digit,
    rounding_error,
    settle_ties,
)

BRANCH_TOLERANCE = 1e-11  # how far an equality within an `or` may miss, as a share of the size of its terms
Columns = Mapping[str, Any]


class Atom(ABC):
    """Its value must be <= 0, or 0 if it is `equal`."""

    equal = False
    strict = False
    smooth = False  # whether its slope shows how to meet it

    @property
    @abstractmethod
    def names(self) -> list[str]: ...

    @abstractmethod
    def value(self, columns: Columns, xp: Any, zero: Any) -> Any:
        """`zero` is a column of zeros, and `xp` is numpy or torch."""


def _excess(left: Term, relation: str, right: Term, xp: Any, digit: float = 1.0) -> Any:
    if relation == "==":
        return left.value - right.value
    sign = 1 if relation in ("<", "<=") else -1
    rounding = rounding_error(left.size + right.size, digit, xp)
    return settle_ties(sign * (left.value - right.value), rounding, relation in ("<", ">"), xp)


@dataclass(eq=False)
class Comparison(Atom):
    left: Expression
    relation: str
    right: Expression
    tolerance: float | None = None  # of an equality within an `or`; one that stands alone is judged by the caller

    smooth = True

    def __post_init__(self) -> None:
        self.equal = self.relation == "=="
        self.strict = self.relation in ("<", ">")

    @property
    def names(self) -> list[str]:
        return self.left.names + self.right.names

    @property
    def stated_size(self) -> float:
        """The size of a side that is a constant other than 0, or NaN if there is none."""
        with np.errstate(all="ignore"):
            sizes = [abs(side({}, np, np.zeros(())).value) for side in (self.left, self.right) if not side.names]
        return float(max(sizes, default=0)) or math.nan

    def value(self, columns: Columns, xp: Any, zero: Any) -> Any:
        left, right = self.left(columns, xp, zero), self.right(columns, xp, zero)
        digit, size = min(self.left.last_digit, self.right.last_digit), left.size + right.size
        excess = _excess(left, self.relation, right, xp, digit)
        if self.tolerance is None:
            return excess
        plain = detached(excess)
        if self.tolerance:
            allowed = rounding_error(size, digit, xp) + self.tolerance
        else:  # designs are projected onto it, which leaves a little more than rounding
            allowed = xp.clip(BRANCH_TOLERANCE * size, 0, MOST_ROUNDING)
        return excess - xp.where(abs(plain) <= allowed, plain, 0)


@dataclass(eq=False)
class Count(Atom):
    """How many of some variables are not zero, compared with a limit."""

    counted: list[str]
    relation: str
    limit: Expression | float
    weight: float = 1.0  # of a miss by one, for an equality

    def __post_init__(self) -> None:
        self.equal = self.relation == "=="

    @property
    def names(self) -> list[str]:
        return self.counted + getattr(self.limit, "names", [])

    def value(self, columns: Columns, xp: Any, zero: Any) -> Any:
        count = sum((columns[name] != 0 for name in self.counted), zero)
        return self.value_at(count, columns, xp, zero)

    def value_at(self, count: Any, columns: Columns, xp: Any, zero: Any) -> Any:
        limit = self.limit(columns, xp, zero) if isinstance(self.limit, Expression) else Term.of(zero + self.limit)
        excess = _excess(Term.of(count), self.relation, limit, xp)
        return self.weight * excess if self.equal else excess


class Test(Atom):
    """An atom that is only true or false: -1 or 1 as an inequality, 0 or `weight` as an equality."""

    wanted: bool
    weight = 1.0

    @abstractmethod
    def holds(self, columns: Columns, zero: Any) -> Any: ...

    def value(self, columns: Columns, xp: Any, zero: Any) -> Any:
        broken = zero + (self.holds(columns, zero) != self.wanted)
        return self.weight * broken if self.equal else 2 * broken - 1


@dataclass(eq=False)
class Member(Test):
    """Whether a variable has one of some values. For labels, those are indices."""

    name: str
    values: list[float]
    wanted: bool

    @property
    def names(self) -> list[str]:
        return [self.name]

    def holds(self, columns: Columns, zero: Any) -> Any:
        column, found = detached(columns[self.name]), zero != 0
        for value, rounding in zip(self.values, self._rounding, strict=True):
            found = found | (abs(column - value) <= rounding)
        return found

    @cached_property
    def _rounding(self) -> list[float]:
        return [float(rounding_error(2 * abs(value), last_digit(value), np)) for value in self.values]


@dataclass(eq=False)
class SameLabel(Test):
    first: str
    second: str
    pairs: list[tuple[int, int]]  # the indices of each label that both have
    wanted: bool

    @property
    def names(self) -> list[str]:
        return [self.first, self.second]

    def holds(self, columns: Columns, zero: Any) -> Any:
        found = zero != 0
        for i, j in self.pairs:
            found = found | ((columns[self.first] == i) & (columns[self.second] == j))
        return found


@dataclass(eq=False)
class Settled(Test):
    """A test of constants, as one of a task is once the task is chosen."""

    wanted: bool

    @property
    def names(self) -> list[str]:
        return []

    def holds(self, columns: Columns, zero: Any) -> Any:
        return zero == 0


@dataclass(eq=False)
class Junction:
    """An `or` of its parts, or else an `and`."""

    either: bool
    parts: list[Condition]


Condition = Atom | Junction


def atoms(condition: Condition) -> list[Atom]:
    return [condition] if isinstance(condition, Atom) else [atom for part in condition.parts for atom in atoms(part)]


def joined(junction: Junction, miss: Callable[[Atom], Any], xp: Any) -> Any:
    """One column, met at <= 0, from each atom's: the least of an `or`, and the greatest of an `and`.

    An atom with no slope counts as infinitely far from its limit, so that it hides no other's slope. If such atoms
    decide, the column is -1 or 1. A branch with no value, as log(0) or an unmeasured outcome, spoils no other.
    """

    def least(first: Any, second: Any) -> Any:
        first = xp.where(xp.isnan(first) & (second <= 0), second, first)
        second = xp.where(xp.isnan(second) & (first <= 0), first, second)
        return xp.minimum(first, second)

    def column(condition: Condition) -> Any:
        if isinstance(condition, Junction):
            return reduce(least if condition.either else xp.maximum, map(column, condition.parts))
        value = miss(condition)
        if condition.smooth:
            return value
        far = xp.full_like(value, math.inf)
        return xp.where(value <= 0, -far, far)

    result = column(junction)
    return xp.where(xp.isinf(result), xp.sign(result), result)
