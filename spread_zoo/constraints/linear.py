"""Evaluate many linear inequalities in a few array operations, instead of several for each of their terms."""

import operator
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from spread_zoo.constraints.conditions import Columns, Comparison, Linear, Term, signed_violation
from spread_zoo.utils.array_api import beside

MANY = 16  # fewer are evaluated one by one, exactly as they were written


def _as_linear(condition: Any) -> Linear | None:
    """Return a function that is <= 0 where the condition holds, if it is a linear <= or >=."""
    if not isinstance(condition, Comparison) or condition.relation not in ("<=", ">="):
        return None
    left, right = condition.left.linear, condition.right.linear
    difference = left and right and left.combined(operator.sub, right)
    return difference.times(1.0 if condition.relation == "<=" else -1.0) if difference and difference.terms else None


class LinearInequalities:
    """The linear inequalities among some conditions, as a sparse matrix. If there are few, it takes none.

    Attributes:
        places: The index of each among the conditions.
        names: The names of the matrix's columns.
    """

    def __init__(self, conditions: Sequence[Any]) -> None:
        found = {place: linear for place, condition in enumerate(conditions) if (linear := _as_linear(condition))}
        by_length = defaultdict(list)  # rows of equal length make a dense block
        for place, linear in found.items() if len(found) >= MANY else ():
            by_length[len(linear.terms)].append(place)
        self.places = [place for places in by_length.values() for place in places]
        self.names = list(dict.fromkeys(name for place in self.places for name, _ in found[place].terms))
        column = {name: j for j, name in enumerate(self.names)}
        blocks = ([[(column[n], factor) for n, factor in found[p].terms] for p in ps] for ps in by_length.values())
        self._blocks = [(block[..., 0].astype(int), block[..., 1]) for block in map(np.array, blocks)]
        self._constants = np.array([found[place].constant for place in self.places])
        sides = [(conditions[place].left, conditions[place].right) for place in self.places]
        self._digits = np.array([min(left.last_digit, right.last_digit) for left, right in sides])

    def __call__(self, columns: Columns, xp: Any) -> Any:
        """Return the values (n, len(places)), with the same allowance for rounding errors as a single comparison."""
        table = xp.stack([columns[name] for name in self.names], 1)
        plain = abs(table.detach() if hasattr(table, "detach") else table)
        sums = [
            xp.hstack([xp.einsum("nat,at->na", part[:, which], beside(table, sign(f))) for which, f in self._blocks])
            for part, sign in ((table, np.positive), (plain, np.abs))
        ]
        limits = Term.of(beside(table, -self._constants))
        return signed_violation(Term(sums[0], 2 * sums[1]), "<=", limits, xp, beside(table, self._digits))

    def matrix(self) -> np.ndarray:
        """Return the factors as a dense array (len(places), len(names))."""
        matrix, first = np.zeros((len(self.places), len(self.names))), 0
        for which, factors in self._blocks:
            np.add.at(matrix, (first + np.arange(len(which))[:, None], which), factors)
            first += len(which)
        return matrix
