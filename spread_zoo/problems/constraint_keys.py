"""Telling which constraint of one variant of a problem is which of another, although their limits differ."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

from spread_zoo.problems.formulas import Formula

FUNCTION = "function"  # in place of the text of a constraint that has none, as in a run's state


def relations(text: str) -> list[str]:
    """Each comparison of a constraint: "<", ">" or "==". A function has none that can be known."""
    return re.findall(r"<|>|==", re.sub(r"`[^`]*`", "", text))


def constraint_keys(texts: Sequence[str], tasks: Collection[str] = ()) -> list[str] | None:
    """A key for each inequality's column, from its names and its direction. None if a function hides the columns."""
    if FUNCTION in texts:
        return None
    keys = []
    seen: Counter[str] = Counter()
    for text in texts:
        names = sorted(name for name in Formula(text).names if name not in tasks)
        for relation in relations(text):
            if relation != "==":
                key = f"{', '.join(names)} {relation}"
                seen[key] += 1
                keys.append(key if seen[key] == 1 else f"{key} ({seen[key]})")
    return keys


def by_position(count: int) -> list[str]:
    return [f"g{j}" for j in range(1, count + 1)]
