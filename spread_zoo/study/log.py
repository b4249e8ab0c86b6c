"""A study's experiments in memory."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spread_zoo.pareto.dominance import nondominated, violation
from spread_zoo.spaces.variables import Choice, Real
from spread_zoo.study.definition import Definition

PENDING, PARTIAL, DONE, FAILED, CANCELLED = STATES = ("pending", "partial", "done", "failed", "cancelled")
NEAR = 0.05  # of a variable's range: a setting this near to the one intended stands for the same design
DIGITS = 12  # to which equal designs agree, after a trip through a spreadsheet


@dataclass(frozen=True)
class Entry:
    """What was known of one experiment at one time. Arrays are in the user's units."""

    id: int
    state: str
    x: np.ndarray  # in the definition's `domain`
    y: np.ndarray  # by the definition's `recorded`; NaN where nothing is measured
    repeats: int | None = None  # the id under which this one was told a further time
    e: np.ndarray | None = None  # the standard errors of y, if it has any

    @property
    def errors(self) -> np.ndarray:
        return np.full(len(self.y), np.nan) if self.e is None else self.e


def state_of(entry: Entry, definition: Definition) -> str:
    """By its values. An experiment does not wait for a result that was added to the study after it."""
    missing = np.isnan(entry.y)
    if missing.all():
        return PENDING
    number = entry.repeats or entry.id
    gaps = (name for name, gap in zip(definition.measured, missing, strict=False) if gap)
    return PARTIAL if any(definition.since.get(name, 1) <= number for name in gaps) else DONE


class Log:
    """`entries` is every version of every experiment, oldest first. The arrays hold the latest of each, by id.

    Attributes:
        X: The designs, which may lie outside the definition's `space`.
        Y, E: What is measured today, as it was told, and its standard errors. NaN where there is none.
        recorded, errors: Y and E, and then the results that are no longer measured.
    """

    def __init__(self, definition: Definition, entries: list[Entry]) -> None:
        self.definition = definition
        self.entries = entries
        self.latest = {entry.id: entry for entry in entries}
        rows = self.latest.values()
        self.ids = np.array(list(self.latest), int)
        self.states = np.array([entry.state for entry in rows], str)
        self.X = self._designs(rows)
        self.recorded = np.array([entry.y for entry in rows]).reshape(-1, len(definition.recorded))
        self.errors = np.array([entry.errors for entry in rows]).reshape(self.recorded.shape)
        self.Y = self.recorded[:, : len(definition.measured)]
        self.E = self.errors[:, : len(definition.measured)]

    def _designs(self, entries: Iterable[Entry]) -> np.ndarray:
        return np.array([entry.x for entry in entries]).reshape(-1, len(self.definition.space))

    def having(self, *states: str) -> np.ndarray:
        return np.isin(self.states, states)

    @cached_property
    def asked(self) -> np.ndarray:
        """Each row's design as it was first written down."""
        first = {entry.id: entry for entry in reversed(self.entries)}
        return self._designs(first[i] for i in self.latest)

    def near(self, A: np.ndarray, B: np.ndarray) -> np.ndarray:
        """Mask of the rows in which two arrays differ by no more than a setting may miss its mark."""
        domain = self.definition.domain
        reach = NEAR * np.abs(domain.slope(B)) * [isinstance(v, Real) for v in domain.variables.values()]
        return (np.abs(A - B) <= reach).all(1)

    def _within(self, X: np.ndarray) -> np.ndarray:
        """Only a change puts a design outside: a setting that was told a little past its bounds is not."""
        space, domain = self.definition.space, self.definition.domain
        slack = 1e-9 * (domain.high - domain.low)
        below = (space.low - slack > X) & (domain.low < space.low)
        above = (space.high + slack < X) & (domain.high > space.high)
        outside = below | above
        for j, (name, variable) in enumerate(space.variables.items()):
            if isinstance(variable, Choice) and variable.numeric and variable != domain.variables[name]:
                outside[:, j] = ~np.isclose(X[:, [j]], variable.options, rtol=1e-9, atol=0).any(1)
        return ~outside.any(1)

    @cached_property
    def inside(self) -> np.ndarray:
        """Mask of the rows within today's bounds and options. They may lie between today's steps."""
        return self._within(self.X) | (self._within(self.asked) & self.near(self.X, self.asked))

    def _between_levels(self, X: np.ndarray) -> np.ndarray:
        """Mask of the designs that miss a step or a whole number which a change brought in."""
        space, domain = self.definition.space, self.definition.domain
        changed = [variable != domain.variables[name] for name, variable in space.variables.items()]
        return np.asarray(space.between_levels(X)[:, changed].any(1))

    @cached_property
    def allowed(self) -> np.ndarray:
        """Mask of the rows that could be asked for today: inside, on the steps, and within the known constraints."""
        known = self.G[:, : self.G.shape[1] - self.definition.domain_region.n_predicted]
        return self.inside & ~self._between_levels(self.X) & (known <= 0).all(1)

    @cached_property
    def design(self) -> np.ndarray:
        """For each row, a number that it shares with its repeats: those told under its id, and equal designs."""
        originals = self.X[np.searchsorted(self.ids, [entry.repeats or entry.id for entry in self.latest.values()])]
        X = np.where(self.near(self.X, originals)[:, None], originals, self.X)
        mantissa, exponent = np.frexp(X)
        keys = np.ldexp(mantissa.round(DIGITS), exponent) + 0.0
        return np.unique(keys, axis=0, return_inverse=True)[1].reshape(-1)

    @cached_property
    def n_repeats(self) -> np.ndarray:
        """For each row, how many experiments of its design are done."""
        return np.bincount(self.design, self.having(DONE))[self.design].astype(int)

    @cached_property
    def means(self) -> np.ndarray:
        """Y, with each value of a row that is done replaced by the mean of its repeats."""
        counted = self.having(DONE)[:, None] & ~np.isnan(self.Y)
        counts, means = np.zeros((2, *self.Y.shape))
        np.add.at(counts, self.design, counted)
        np.add.at(means, self.design, np.where(counted, self.Y, 0))
        return np.where(counted, (means / np.maximum(counts, 1))[self.design], self.Y)

    @cached_property
    def F(self) -> np.ndarray:
        """The minimised objectives, by the means."""
        return self.definition.objective_values(self.X, self.means)

    @cached_property
    def G(self) -> np.ndarray:
        """The constraints, by the means."""
        return self.definition.domain_region.excess(self.X, self.means, as_measured=True)

    @cached_property
    def done(self) -> np.ndarray:
        """The rows that have all of today's values, in the order in which they were finished."""
        first = dict.fromkeys(entry.id for entry in self.entries if entry.state == DONE)
        rows = np.searchsorted(self.ids, [i for i in first if self.latest[i].state == DONE]).astype(int)
        return rows[~np.isnan(self.Y[rows]).any(1)]

    @cached_property
    def feasible(self) -> np.ndarray:
        """Those of `done` that lie inside and meet the constraints."""
        return self.done[(violation(self.G[self.done]) == 0) & self.inside[self.done]]

    @cached_property
    def front(self) -> np.ndarray:
        """A row for each non-dominated design: among the feasible, or else among the least violating.

        Results outside the space count only while there is none inside it.
        """
        rows = self.done[self.inside[self.done]] if self.inside[self.done].any() else self.done
        excess = violation(np.nan_to_num(self.G[rows], nan=1e300))
        rows = rows[excess == excess.min(initial=np.inf)]
        rows = rows[np.sort(np.unique(self.design[rows], return_index=True)[1])]
        return rows[nondominated(self.F[rows])]

    @cached_property
    def taken(self) -> np.ndarray:
        """Every design of the space that was ever asked for or told, in the unit box."""
        X = self._designs(self.entries)
        return np.unique(self.definition.space.encode(X[self._within(X) & ~self._between_levels(X)]), axis=0)
