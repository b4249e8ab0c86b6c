"""Learning the relations that a table's variables obey."""

import math
from collections.abc import Iterator
from decimal import Decimal
from itertools import combinations

import numpy as np

from spread_zoo.offline.relations.equations import equations
from spread_zoo.offline.relations.types import Never, Relation, Step, Together
from spread_zoo.spaces.space import Space
from spread_zoo.spaces.variables import Choice
from spread_zoo.tables.rounding import FEWEST_ON_A_GRID

FEW_VALUES = 20  # a column of numbers with more can decide another by chance, where experiments are repeated
CHANCE = 1e-4  # columns go together if independent ones would do so less often than this
FEWEST_IN_ORDER = 10  # values of a column that another rises or falls with, before that is no coincidence
EXPECTED = 12  # a pair is excluded if independent columns would have shown it in this many rows, and none does
MOST_PAIRED = 60  # columns among which excluded pairs are looked for


def discover(space: Space, rows: np.ndarray) -> list[Relation]:
    """The most binding come first."""
    X = np.unique(rows, axis=0)
    varying = [j for j in range(len(space)) if np.ptp(X[:, j])]
    numbers = [j for j in varying if not space.labelled[j]]
    codes = {j: np.unique(X[:, j], return_inverse=True)[1] for j in varying}
    groups = _decided(codes, [j for j in varying if space.labelled[j] or codes[j].max() < FEW_VALUES])
    found = equations(X, space.names, numbers)
    taken = {j for group in groups for j in group} | {equation.columns[0] for equation in found}
    groups += _in_order({j: codes[j] for j in numbers if j not in taken})
    return [
        *(together(space.names, group, X) for group in groups),
        *_exclusions(space, X, varying, groups),
        *found,
        *(step for j in numbers if (step := _step(space, j, X[:, j]))),
    ]


def together(names: list[str], group: list[int], X: np.ndarray) -> Together:
    seen = np.unique(X[:, group], axis=0)
    text = f"{', '.join(names[j] for j in group)} only occur in {len(seen):,} combinations"
    return Together(names[group[0]], text, group, seen)


def decides(leader: np.ndarray, follower: np.ndarray) -> bool:
    """Whether rows that agree in one column always agree in another. Both number their distinct values from 0."""
    first = np.unique(leader, return_index=True)[1][leader]
    return bool((follower[first] == follower).all())


def _decided(codes: dict[int, np.ndarray], places: list[int]) -> list[list[int]]:
    """Groups of columns in which one, with few values, decides all the others."""

    def follows(j: int, leader: np.ndarray) -> bool:
        agreement = ((np.bincount(codes[j]) / len(leader)) ** 2).sum()
        return agreement ** (len(leader) - leader.max() - 1) < CHANCE and decides(leader, codes[j])

    free = sorted(places, key=lambda j: -codes[j].max())
    groups = []
    while free:
        leader, *others = free
        followers = [j for j in others if follows(j, codes[leader])]
        free = [j for j in others if j not in followers]
        if followers:
            groups.append(sorted([leader, *followers]))
    return groups


def _in_order(codes: dict[int, np.ndarray]) -> list[list[int]]:
    """Groups of columns that always rise or fall together, as a value and its logarithm do."""
    groups: dict[bytes, list[int]] = {}
    for j, code in codes.items():
        if code.max() + 1 >= FEWEST_IN_ORDER:
            groups.setdefault(min(code.tobytes(), (code.max() - code).tobytes()), []).append(j)
    return [group for group in groups.values() if len(group) > 1]


def _exclusions(space: Space, X: np.ndarray, places: list[int], groups: list[list[int]]) -> Iterator[Never]:
    states = np.where(space.labelled, X, X != 0).astype(int)
    places = [j for j in places if space.labelled[j] or X[:, j].min() == 0]

    def described(j: int, state: int) -> str:
        variable = space.variables[space.names[j]]
        if space.labelled[j] and isinstance(variable, Choice):
            return f"{space.names[j]} = {variable.options[state]}"
        return f"{space.names[j]} {'>' if state else '='} 0"

    for a, b in combinations(places[:MOST_PAIRED], 2):
        counts = np.zeros(states[:, [a, b]].max(0) + 1)
        np.add.at(counts, (states[:, a], states[:, b]), 1)
        excluded = np.argwhere((counts == 0) & (np.outer(counts.sum(1), counts.sum(0)) >= EXPECTED * len(X)))
        if len(excluded) and not any(a in group and b in group for group in groups):
            text = "; ".join(f"never {described(a, one)} with {described(b, other)}" for one, other in excluded)
            yield Never(f"{space.names[a]}+{space.names[b]}", text, [a, b], space.labelled[[a, b]], excluded)


def _step(space: Space, j: int, column: np.ndarray) -> Step | None:
    """The values' greatest common divisor. Of only a few values, their last decimal place."""
    values = [Decimal(f"{value:.12g}").normalize() for value in np.unique(column).tolist()]
    decimals = max(0, *(-int(value.as_tuple().exponent) for value in values))
    size = Decimal(1).scaleb(-decimals)
    if len(values) >= FEWEST_ON_A_GRID:
        size *= math.gcd(*(int(value.scaleb(decimals)) for value in values))
    name = space.names[j]
    step = Step(name, f"{name} goes in steps of {float(size):g}", [j], size)
    variable = space.variables[name]
    return None if size == 1 or step.grid(variable) is variable else step
