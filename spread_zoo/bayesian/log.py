"""A study's experiments in memory."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spread_zoo.bayesian.definition import Definition
from spread_zoo.pareto.dominance import nondominated, violation

PENDING, PARTIAL, DONE, FAILED, CANCELLED = STATES = ("pending", "partial", "done", "failed", "cancelled")


@dataclass(frozen=True)
class Entry:
    """What was known of one experiment at one time. Arrays are in the user's units."""

    id: int
    state: str
    x: np.ndarray
    y: np.ndarray  # NaN where nothing is measured
    repeats: int | None = None  # the id under which this one was told a further time


class Log:
    """`entries` is every version of every experiment, oldest first. The arrays hold the latest of each, by id."""

    def __init__(self, definition: Definition, entries: list[Entry]) -> None:
        self.definition = definition
        self.entries = entries
        self.latest = {entry.id: entry for entry in entries}
        rows = self.latest.values()
        self.ids = np.array(list(self.latest), int)
        self.states = np.array([entry.state for entry in rows], str)
        self.X = np.array([entry.x for entry in rows]).reshape(-1, len(definition.space))
        self.Y = np.array([entry.y for entry in rows]).reshape(-1, len(definition.measured))
        self.F = definition.minimised(self.Y)

    def having(self, *states: str) -> np.ndarray:
        return np.isin(self.states, states)

    @cached_property
    def done(self) -> np.ndarray:
        """The rows that have all their values, in the order in which they got them."""
        first = dict.fromkeys(entry.id for entry in self.entries if entry.state == DONE)
        return np.searchsorted(self.ids, [i for i in first if self.latest[i].state == DONE]).astype(int)

    @cached_property
    def G(self) -> np.ndarray:
        return self.definition.region.excess(self.X, self.Y, as_measured=True)

    @cached_property
    def feasible(self) -> np.ndarray:
        """Those of `done` that meet the constraints."""
        return self.done[violation(self.G[self.done]) == 0]

    @cached_property
    def front(self) -> np.ndarray:
        """The non-dominated among the feasible rows, or else among the least violating."""
        excess = violation(np.nan_to_num(self.G[self.done], nan=1e300))
        rows = self.done[excess == excess.min(initial=np.inf)]
        return rows[nondominated(self.F[rows])]

    @cached_property
    def taken(self) -> np.ndarray:
        """Every design that was ever asked for or told, in the unit box."""
        X = np.array([entry.x for entry in self.entries]).reshape(-1, self.X.shape[1])
        return np.unique(self.definition.space.encode(X), axis=0)
