"""What the rows of a sheet add to a study, or change in it."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.spaces.variables import Real
from spread_zoo.study.definition import ID
from spread_zoo.study.layout import held_as
from spread_zoo.study.log import DONE, PARTIAL, PENDING, Entry, Log, state_of
from spread_zoo.study.scales import sheet_units
from spread_zoo.study.sheet import MAX_RESULTS, Sheet
from spread_zoo.tables.rounding import rounding_errors

FAR = 0.25  # of a variable's range: a setting this far from the one asked for gets a warning
ROUNDING = 1e-4  # of a variable's range: a row with no id answers a pending design that lies this near


@dataclass
class Receipt:
    """The ids of the experiments that a `tell` touched, by what happened to them.

    Attributes:
        added: Got new values.
        corrected: Had a value replaced.
        failed, cancelled: Were marked so.
        unchanged: Were known already.
        waiting: Have no result yet.
    """

    added: list[int] = field(default_factory=list)
    corrected: list[int] = field(default_factory=list)
    failed: list[int] = field(default_factory=list)
    cancelled: list[int] = field(default_factory=list)
    unchanged: list[int] = field(default_factory=list)
    waiting: list[int] = field(default_factory=list)

    def __str__(self) -> str:
        return (", ".join(f"{len(ids):,} {what}" for what, ids in vars(self).items() if ids) or "no rows") + "."


def _same(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Spreadsheets keep 15 digits."""
    return (np.abs(a - b) <= 1e-13 * np.abs(a)) | (np.isnan(a) & np.isnan(b))


class Telling:
    """Works out the `entries` to append, and the `units` to remember. It raises before anything is written."""

    def __init__(self, log: Log, sheet: Sheet, units: Mapping[str, str]) -> None:
        self.log = log
        self.sheet = sheet
        self.space = log.definition.domain
        self.entries: list[Entry] = []
        self.receipt = Receipt()
        self.notes = list(sheet.notes)
        self._next_id = int(log.ids.max(initial=0)) + 1
        self._met: Counter[int] = Counter()  # how often the sheet has spoken of each experiment
        self._repeats: dict[int | None, list[Entry]] = defaultdict(list)
        for entry in log.latest.values():
            self._repeats[entry.repeats].append(entry)
        self._past_X = np.array([entry.x for entry in log.entries]).reshape(-1, len(self.space))
        self._asked = {entry.id: entry.x for entry in reversed(log.entries)}
        self.units = sheet_units(sheet.table, sheet.columns, units, self._known())
        anonymous = np.isnan(sheet.ids) | self._from_another_front()
        for row in np.argsort(anonymous, kind="stable").tolist():  # rows with an id have first claim
            if anonymous[row]:
                self._take(row, self._by_design(row))
            elif sheet.averaged is not None and sheet.averaged[row]:  # a mean must not overwrite its first repeat
                self.receipt.unchanged.append(int(sheet.ids[row]))
            else:
                self._take(row, self._by_id(row))
        if self._next_id > MAX_RESULTS + 1:
            raise SpreadZooError(f"A study holds at most {MAX_RESULTS:,} experiments. Use `propose` for more.")

    def _from_another_front(self) -> np.ndarray:
        """Mask of the rows of another study's front, whose ids mean nothing here."""
        sheet, log = self.sheet, self.log
        if sheet.averaged is None:
            return np.zeros(len(sheet.ids), bool)
        foreign = ~np.isnan(sheet.X).any(1)
        known = np.isin(sheet.ids, log.ids)
        rows = np.searchsorted(log.ids, sheet.ids[known])
        foreign[known] &= ~log.near(sheet.X[known], log.X[rows]) & ~log.near(sheet.X[known], log.asked[rows])
        if (foreign & known).any():
            self.notes.append(
                "The table ends with its ids, as a front does, and some have other settings here: "
                "those rows were taken as results from elsewhere. To correct settings, put the ids first."
            )
        return foreign

    def _known(self) -> dict[str, np.ndarray]:
        """The values so far of each column of numbers. Settings count once they have been told."""
        log, space = self.log, self.space
        settings = zip(space.names, log.X[~log.having(PENDING)].T, space.labelled, strict=True)
        known = {name: values for name, values, labelled in settings if not labelled}
        return known | dict(zip(log.definition.recorded, log.recorded.T, strict=True))

    def _new(self, x: np.ndarray, repeats: int | None = None) -> Entry:
        self._next_id += 1
        return Entry(self._next_id - 1, "", x, np.full(self.log.recorded.shape[1], np.nan), repeats)

    def _by_id(self, row: int) -> Entry:
        """An id that the sheet holds again is a further run of that design."""
        number = self.sheet.ids[row]
        if number not in self.log.latest:
            problem = f"{number:g} is not an id of this study. Leave the id empty for a result from elsewhere"
            raise self.sheet.table.error(row, ID, problem)
        runs = [self.log.latest[int(number)], *self._repeats[int(number)]]
        turn = self._met[runs[0].id]
        if turn and np.isnan(self.sheet.Y[row]).all() and not self.sheet.verdicts[row]:
            return runs[0]
        self._met[runs[0].id] += 1
        return runs[turn] if turn < len(runs) else self._new(runs[0].x, runs[0].id)

    def _by_design(self, row: int) -> Entry | None:
        """The experiment that the row continues, or a new one. None if it has been told before."""
        x, y, verdict = self._design(row), self.sheet.Y[row], self.sheet.verdicts[row]
        errors = np.where(np.isnan(y), np.nan, self.sheet.E[row])
        self._require_all(row, x)
        near = np.arange(len(self._past_X))
        reach = ROUNDING * (self.space.high - self.space.low) * (self.space.levels == 0)
        reach = np.fmax(np.minimum(reach, 0.01 * np.abs(x) + 1e-3 * reach), self.sheet.rounding[row])
        for j in range(len(x)):
            near = near[np.abs(self._past_X[near, j] - x[j]) <= reach[j]]
        offsets = np.abs(self._past_X[near] - x) / np.where(reach > 0, reach, 1)
        near = near[np.argsort(offsets.sum(1), kind="stable")]
        past = [self.log.entries[i] for i in near if not self._met[self.log.entries[i].id]]
        for entry in (*past, *(self.log.latest[entry.id] for entry in past)):
            known = (_same(y, entry.y) | np.isnan(y)) & (_same(errors, entry.errors) | np.isnan(errors))
            if known.all() and verdict in (None, entry.state):
                self._met[entry.id] += 1
                (self.receipt.waiting if self.log.latest[entry.id].state == PENDING else self.receipt.unchanged).append(
                    entry.id
                )
                return None
        for entry in (self.log.latest[entry.id] for entry in past):
            open_to_it = entry.state in (PENDING, PARTIAL) or (entry.state == DONE and not verdict)
            if open_to_it and (_same(y, entry.y) | np.isnan(y + entry.y)).all():
                self._met[entry.id] += 1
                return entry
        self._require_all(row, self.sheet.X[row])
        return self._new(x)

    def _design(self, row: int) -> np.ndarray:
        """A sheet from before a variable was added has no column for it, and speaks of designs of that time."""
        x = self.sheet.X[row].copy()
        for name, value in self.log.definition.earlier.items():
            if name not in self.sheet.columns:
                x[self.space.names.index(name)] = held_as(value, self.space.variables[name])
        return x

    def _require_all(self, row: int, x: np.ndarray) -> None:
        for j in np.flatnonzero(np.isnan(x))[:1]:
            raise self.sheet.table.error(row, self.space.names[j], "a row with no id needs every variable")

    def _take(self, row: int, old: Entry | None) -> None:
        if old is None:
            return
        x, y, verdict = self.sheet.X[row], self.sheet.Y[row], self.sheet.verdicts[row]
        if np.isnan(y).all() and np.isnan(self.sheet.E[row] + old.y).all() and not verdict and old.state:
            (self.receipt.waiting if old.state == PENDING else self.receipt.unchanged).append(old.id)
            return
        x = np.where(np.isnan(x) | _same(x, old.x) | self._only_rounded(row, old), old.x, x)
        y = np.where(np.isnan(y) | _same(y, old.y), old.y, y)
        errors = self._errors(row, old, y)
        new = replace(old, x=x, y=y, e=None if np.isnan(errors).all() else errors)
        state = verdict or state_of(new, self.log.definition)
        if state == old.state and _same(x, old.x).all() and _same(y, old.y).all() and _same(errors, old.errors).all():
            self.receipt.unchanged.append(old.id)
            return
        self.entries.append(replace(new, state=state))
        changes = self._changes(old, x, y)
        if changes:
            self.notes.append(f"id {old.id}: {', '.join(changes)}.")
        corrected = changes and old.state not in ("", PENDING)
        getattr(
            self.receipt, verdict or ("corrected" if corrected else "waiting" if state == PENDING else "added")
        ).append(old.id)

    def _errors(self, row: int, old: Entry, y: np.ndarray) -> np.ndarray:
        """An error belongs to its value, and goes when that is corrected."""
        told = self.sheet.E[row]
        kept = np.where(y == old.y, old.errors, np.nan)
        return np.where(np.isnan(told + y), kept, told)

    def _only_rounded(self, row: int, old: Entry) -> np.ndarray:
        """Mask of the row's settings that are those asked for, written with fewer digits, and so correct nothing.

        The first answer to an ask says how the experiment was set up, so its digits stand; but a choice stays one.
        """
        if not old.state:
            return np.zeros(len(old.x), bool)
        asked = self._asked[old.id]
        as_asked = (np.abs(self.sheet.X[row] - asked) <= self.sheet.rounding[row]) | _same(self.sheet.X[row], asked)
        if old.state == PENDING:
            return as_asked & [not isinstance(variable, Real) for variable in self.space.variables.values()]
        # A setting that was changed, and not just rounded, may be changed back.
        return as_asked & (np.abs(old.x - asked) <= self._known_rounding[np.searchsorted(self.log.ids, old.id)])

    @cached_property
    def _known_rounding(self) -> np.ndarray:
        """How coarsely the settings that differ from those asked for were written. It is 0 for the others."""
        changed = [self._asked[i] for i in self.log.latest] != self.log.X
        errors = np.column_stack([rounding_errors(column) for column in np.where(changed, self.log.X, np.nan).T])
        return np.nan_to_num(errors)

    def _changes(self, old: Entry, x: np.ndarray, y: np.ndarray) -> list[str]:
        """Values that are overwritten, and settings far from those asked for."""
        space = self.space
        far = (np.abs(np.diff(space.encode(np.stack([x, old.x])), axis=0))[0] > FAR) | (space.labelled & (x != old.x))
        outside = (x < space.low) | (x > space.high)  # `encode` would move it to the bound
        far |= outside & (np.abs(x - old.x) > FAR * (space.high - space.low))
        moved = far if old.state in ("", PENDING) else x != old.x
        settings = space.columns(np.stack([old.x, x])) if moved.any() else {}
        changes = [(space.names[j], *settings[space.names[j]]) for j in np.flatnonzero(moved)]
        changes += [(n, a, b) for n, a, b in zip(self.log.definition.recorded, old.y, y, strict=True) if a == a != b]
        return [f"{name} was {before} and is now {after}" for name, before, after in changes]
