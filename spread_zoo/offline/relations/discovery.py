"""Finding the relations that a table's variables obey."""

import math
from collections.abc import Iterator
from decimal import Decimal
from itertools import combinations

import numpy as np

from spread_zoo.offline.relations.equations import equations
from spread_zoo.offline.relations.types import Never, Relation, Step, Together
from spread_zoo.spaces.space import Space
from spread_zoo.spaces.variables import Choice
from spread_zoo.utils.rounding import FEWEST_ON_A_GRID

MAX_VALUES = 20  # with repeated experiments, a numeric column with more values can determine another by chance
MAX_CHANCE = 1e-4  # columns go together only if independent columns would look so with less than this probability
MIN_MONOTONIC = 10  # distinct values that two columns need before rising or falling together is significant
MIN_EXPECTED = 12  # a pair that never occurs is excluded if independent columns would show it in this many rows
SIGNIFICANT = 10  # digits of a column's range that count towards its step
MAX_PAIRED = 60  # columns among which excluded pairs are looked for


def discover(space: Space, rows: np.ndarray) -> list[Relation]:
    """Return the relations among the variables, the most restrictive first."""
    X = np.unique(rows, axis=0)
    varying = [j for j in range(len(space)) if np.ptp(X[:, j])]
    numbers = [j for j in varying if not space.labelled[j]]
    codes = value_codes(X, varying)
    groups = dependent_groups({j: code for j, code in codes.items() if space.labelled[j] or code.max() < MAX_VALUES})
    found = equations(X, space.names, numbers)
    taken = {j for group in groups for j in group} | {equation.columns[0] for equation in found}
    groups += _monotonic_groups({j: codes[j] for j in numbers if j not in taken})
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


def value_codes(X: np.ndarray, columns: list[int]) -> dict[int, np.ndarray]:
    """Return these columns with each value replaced by its rank among the column's distinct values."""
    return {j: np.unique(X[:, j], return_inverse=True)[1] for j in columns}


def dependent_groups(codes: dict[int, np.ndarray], max_chance: float = MAX_CHANCE) -> list[list[int]]:
    """Return groups of columns in which the value of one determines all the others (functional dependencies)."""

    def follows(j: int, leader: np.ndarray) -> bool:
        agreement = ((np.bincount(codes[j]) / len(leader)) ** 2).sum()
        if agreement ** (len(leader) - leader.max() - 1) >= max_chance:
            return False
        return np.array_equal(codes[j][np.unique(leader, return_index=True)[1][leader]], codes[j])

    free = sorted(codes, key=lambda j: -codes[j].max())
    groups = []
    while free:
        leader, *others = free
        followers = [j for j in others if follows(j, codes[leader])]
        free = [j for j in others if j not in followers]
        if followers:
            groups.append(sorted([leader, *followers]))
    return groups


def _monotonic_groups(codes: dict[int, np.ndarray]) -> list[list[int]]:
    """Return groups of columns that always rise or fall together, as a value and its logarithm do."""
    groups: dict[bytes, list[int]] = {}
    for j, code in codes.items():
        if code.max() + 1 >= MIN_MONOTONIC:
            groups.setdefault(min(code.tobytes(), (code.max() - code).tobytes()), []).append(j)
    return [group for group in groups.values() if len(group) > 1]


def _exclusions(space: Space, X: np.ndarray, columns: list[int], groups: list[list[int]]) -> Iterator[Never]:
    states = np.where(space.labelled, X, X != 0).astype(int)
    columns = [j for j in columns if space.labelled[j] or X[:, j].min() == 0]

    def described(j: int, state: int) -> str:
        variable = space.variables[space.names[j]]
        if space.labelled[j] and isinstance(variable, Choice):
            return f"{space.names[j]} = {variable.options[state]}"
        return f"{space.names[j]} {'>' if state else '='} 0"

    for a, b in combinations(columns[:MAX_PAIRED], 2):
        counts = np.zeros(states[:, [a, b]].max(0) + 1)
        np.add.at(counts, (states[:, a], states[:, b]), 1)
        excluded = np.argwhere((counts == 0) & (np.outer(counts.sum(1), counts.sum(0)) >= MIN_EXPECTED * len(X)))
        if len(excluded) and not any(a in group and b in group for group in groups):
            text = "; ".join(f"never {described(a, one)} with {described(b, other)}" for one, other in excluded)
            yield Never(f"{space.names[a]}+{space.names[b]}", text, [a, b], space.labelled[[a, b]], excluded)


def _step(space: Space, j: int, column: np.ndarray) -> Step | None:
    """Find a column's step: the greatest common divisor of its values, or their last decimal place if they are few."""
    places = SIGNIFICANT - math.floor(math.log10(np.ptp(column)))  # any further ones hold the noise of arithmetic
    values = [Decimal(f"{round(value, places):.15g}").normalize() for value in np.unique(column).tolist()]
    decimals = max(0, *(-int(value.as_tuple().exponent) for value in values))
    size = Decimal(1).scaleb(-decimals)
    if len(values) >= FEWEST_ON_A_GRID:
        size *= math.gcd(*(int(value.scaleb(decimals)) for value in values))
    name = space.names[j]
    step = Step(name, f"{name} goes in steps of {float(size):g}", [j], size)
    variable = space.variables[name]
    return None if size == 1 or step.grid(variable) is variable else step
