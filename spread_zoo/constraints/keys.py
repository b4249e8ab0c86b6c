"""Telling which constraint of one variant of a problem is which of another, although their limits differ."""

from collections import Counter
from collections.abc import Collection, Sequence

from spread_zoo.constraints.formulas import clauses, names_in
from spread_zoo.constraints.syntax import Syntax

FUNCTION = "function"  # in place of the text of a constraint that has none, as in a run's state


def relations(text: str) -> list[str]:
    """Each column of a constraint: "<", ">", "==" or "?". A function has none that can be known."""
    return [] if text == FUNCTION else [relation for part in clauses([text]) for relation in Syntax(part).relations()]


def constraint_keys(texts: Sequence[str], tasks: Collection[str] = ()) -> list[str] | None:
    """A key for each inequality's column, from its names and its direction. None if a function hides the columns."""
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
    return [f"g{j}" for j in range(1, count + 1)]
