"""A study's experiments in memory, and the arrays that are derived from them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from spread_zoo.pareto.dominance import nondominated, violation
from spread_zoo.results.display import join_first
from spread_zoo.spaces.variables import Choice, Real
from spread_zoo.study.definition import Definition, convert_designs

PENDING, PARTIAL, DONE, FAILED, CANCELLED = STATES = ("pending", "partial", "done", "failed", "cancelled")
SETTING_TOLERANCE = 0.05  # as a share of the range: a setting this close to the intended one is the same design
EQUAL_DIGITS = 12  # the digits to which equal designs still agree after passing through a spreadsheet
MAX_LISTED_IDS = 10
# The remarks that the study writes itself, and the column in which it explains the front.
REASON, EARLIER_ATTEMPT, STATUS_AS_TOLD = "failure_reason", "earlier_attempt", "status_as_told"
WHY_NOT = "why_not_on_front"


@dataclass(frozen=True)
class Entry:
    """What was known of one experiment at one time. Arrays are in the user's units."""

    id: int
    state: str
    x: np.ndarray  # a design of the definition's `domain`
    y: np.ndarray  # the definition's `recorded` results, with NaN for a missing one
    errors: np.ndarray  # the standard errors of y, with NaN for a missing one
    repeat_of: int | None = None  # the id of the original, if a sheet listed that id more than once
    remarks: Mapping[str, str] = field(default_factory=dict)  # what sheets said besides the values, by column

    @classmethod
    def unmeasured(cls, id: int, x: np.ndarray, definition: Definition) -> "Entry":
        missing = np.full(len(definition.recorded), np.nan)
        return cls(id, PENDING, x, missing, missing)

    def implied_state(self, definition: Definition) -> str:
        """Return the state that the values imply. A result that was added after the experiment is not required."""
        missing = np.isnan(self.y)
        if missing.all():
            return PENDING
        gaps = (name for name, gap in zip(definition.measured, missing, strict=False) if gap)
        return PARTIAL if any(definition.since.get(name, 1) <= (self.repeat_of or self.id) for name in gaps) else DONE


def convert_entries(entries: list[Entry], old: Definition, new: Definition) -> list[Entry]:
    """Convert entries to a later definition of the same study."""
    if old is new or not entries:
        return entries
    X = convert_designs(np.array([entry.x for entry in entries]), old.domain, new.domain, new.earlier)
    results = np.full((len(entries), 2, len(new.recorded)), np.nan)
    results[..., [new.recorded.index(name) for name in old.recorded]] = [(entry.y, entry.errors) for entry in entries]
    return [replace(entry, x=x, y=y, errors=errors) for entry, x, (y, errors) in zip(entries, X, results, strict=True)]


def list_ids(ids: Any) -> str:
    return f"id{'s' if len(ids) > 1 else ''} {join_first(list(map(str, ids)), MAX_LISTED_IDS)}"


class Log:
    """The experiments of a study. Each array has one row for each experiment, in the order of the ids.

    Attributes:
        entries: Every version of every experiment, oldest first. The arrays hold only the latest versions.
        X: The designs, which may lie outside the definition's `space`.
        Y, E: The `measured` results as they were told, and their standard errors, with NaN for a missing one.
        recorded, errors: Y and E, followed by the dropped results.
    """

    def __init__(self, definition: Definition, entries: list[Entry]) -> None:
        self.definition = definition
        self.entries = entries
        self.latest = {entry.id: entry for entry in entries}
        rows = self.latest.values()
        self.ids = np.array(list(self.latest), int)
        self.next_id = int(self.ids.max(initial=0)) + 1
        self.states = np.array([entry.state for entry in rows], str)
        self.X = self.designs_of(rows)
        self.recorded = np.array([entry.y for entry in rows]).reshape(-1, len(definition.recorded))
        self.errors = np.array([entry.errors for entry in rows]).reshape(self.recorded.shape)
        self.Y = self.recorded[:, : len(definition.measured)]
        self.E = self.errors[:, : len(definition.measured)]

    def converted(self, definition: Definition) -> "Log":
        return Log(definition, convert_entries(self.entries, self.definition, definition))

    def designs_of(self, entries: Iterable[Entry]) -> np.ndarray:
        return np.array([entry.x for entry in entries]).reshape(-1, len(self.definition.space))

    def rows_of(self, ids: Any) -> np.ndarray:
        return np.searchsorted(self.ids, ids)

    def remarks(self, rows: Any = slice(None)) -> dict[str, list[str]]:
        """Return the remarks of some rows as columns, with "" where a row has none."""
        found = [self.latest[i].remarks for i in self.ids[rows].tolist()]
        names = dict.fromkeys(name for remarks in found for name in remarks)
        return {name: [remarks.get(name, "") for remarks in found] for name in names}

    def having(self, *states: str) -> np.ndarray:
        """Return a mask of the rows that are in any of these states."""
        return np.isin(self.states, states)

    @cached_property
    def observed(self) -> np.ndarray:
        """A mask of the values of Y that the models learn from."""
        return ~np.isnan(self.Y) & self.having(DONE, PARTIAL)[:, None]

    @cached_property
    def asked(self) -> np.ndarray:
        """Each row's design as it was first recorded."""
        first = {entry.id: entry for entry in reversed(self.entries)}
        return self.designs_of(first[i] for i in self.latest)

    def near(self, A: np.ndarray, B: np.ndarray) -> np.ndarray:
        """Return a mask of the rows in which two arrays of designs agree within `SETTING_TOLERANCE`."""
        domain = self.definition.domain
        is_real = [isinstance(variable, Real) for variable in domain.variables.values()]
        return (np.abs(A - B) <= SETTING_TOLERANCE * np.abs(domain.slope(B)) * is_real).all(1)

    def _within_bounds(self, X: np.ndarray) -> np.ndarray:
        return np.asarray(~self.outside_bounds(X).any(1))

    def outside_bounds(self, X: np.ndarray) -> np.ndarray:
        """Return a mask of the settings past a bound that a change narrowed. A told one may lie past the others."""
        space, domain = self.definition.space, self.definition.domain
        slack = 1e-9 * (domain.high - domain.low)
        below = (space.low - slack > X) & (domain.low < space.low)
        above = (space.high + slack < X) & (domain.high > space.high)
        outside = below | above
        for j, (name, variable) in enumerate(space.variables.items()):
            if isinstance(variable, Choice) and variable.numeric and variable != domain.variables[name]:
                outside[:, j] = ~np.isclose(X[:, [j]], variable.options, rtol=1e-9, atol=0).any(1)
        return outside

    def _off_grid(self, X: np.ndarray) -> np.ndarray:
        """Return a mask of the designs that lie between the steps or whole numbers that a change introduced."""
        space, domain = self.definition.space, self.definition.domain
        changed = [variable != domain.variables[name] for name, variable in space.variables.items()]
        return np.asarray(space.between_levels(X)[:, changed].any(1))

    @cached_property
    def inside(self) -> np.ndarray:
        """A mask of the rows within the current bounds and options. They may lie between the current steps."""
        return self._within_bounds(self.X) | (self._within_bounds(self.asked) & self.near(self.X, self.asked))

    @cached_property
    def allowed(self) -> np.ndarray:
        """A mask of the rows that meet the current bounds, steps and constraints on variables."""
        on_variables = self.G[:, : self.G.shape[1] - self.definition.domain_region.n_predicted]
        return self.inside & ~self._off_grid(self.X) & (on_variables <= 0).all(1)

    @cached_property
    def group(self) -> np.ndarray:
        """For each row, a number that it shares with its repeats: equal designs, and those told under its id."""
        originals = self.X[self.rows_of([entry.repeat_of or entry.id for entry in self.latest.values()])]
        X = np.where(self.near(self.X, originals)[:, None], originals, self.X)
        mantissa, exponent = np.frexp(X)
        keys = np.ldexp(mantissa.round(EQUAL_DIGITS), exponent) + 0.0
        return np.unique(keys, axis=0, return_inverse=True)[1].reshape(-1)

    @cached_property
    def n_repeats(self) -> np.ndarray:
        """For each row, the number of completed experiments in its group."""
        return np.bincount(self.group, self.having(DONE))[self.group].astype(int)

    @cached_property
    def means(self) -> np.ndarray:
        """Y, with the values of each completed row replaced by the means of its group."""
        counted = self.having(DONE)[:, None] & ~np.isnan(self.Y)
        counts, sums = np.zeros((2, *self.Y.shape))
        np.add.at(counts, self.group, counted)
        np.add.at(sums, self.group, np.where(counted, self.Y, 0))
        return np.where(counted, (sums / np.maximum(counts, 1))[self.group], self.Y)

    @cached_property
    def F(self) -> np.ndarray:
        """The minimised objectives, computed from `means`."""
        return self.definition.objective_values(self.X, self.means)

    @cached_property
    def G(self) -> np.ndarray:
        """The constraint values, computed from `means`."""
        return self.definition.domain_region.excess(self.X, self.means, self.asked)

    @cached_property
    def done(self) -> np.ndarray:
        """The indices of the rows that have every `measured` result, in the order in which they were completed."""
        first = dict.fromkeys(entry.id for entry in self.entries if entry.state == DONE)
        rows = self.rows_of([i for i in first if self.latest[i].state == DONE])
        return rows[~np.isnan(self.Y[rows]).any(1)]

    @cached_property
    def feasible(self) -> np.ndarray:
        """The rows of `done` that are `inside` and meet the constraints."""
        return self.done[(violation(self.G[self.done]) == 0) & self.inside[self.done]]

    @cached_property
    def front(self) -> np.ndarray:
        """One row for each non-dominated design among the feasible ones, or else among the least violating.

        Results outside the current bounds count only if there is none inside them.
        """
        rows = self.done[self.inside[self.done]] if self.inside[self.done].any() else self.done
        excess = violation(np.nan_to_num(self.G[rows], nan=1e300))
        rows = rows[excess == excess.min(initial=np.inf)]
        rows = rows[np.sort(np.unique(self.group[rows], return_index=True)[1])]
        return rows[nondominated(self.F[rows])]

    @cached_property
    def taken(self) -> np.ndarray:
        """Every design of the current space that was ever asked for or told, in the unit box."""
        X = self.designs_of(self.entries)
        return np.unique(self.definition.space.encode(X[self._within_bounds(X) & ~self._off_grid(X)]), axis=0)
