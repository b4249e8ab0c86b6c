"""The entries that `Study.tell` and `Study.retry` append to a study."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from spread_zoo.errors import SpreadZooError, whole
from spread_zoo.spaces.variables import Real
from spread_zoo.study.definition import ID, MAX_RESULTS, encode_value
from spread_zoo.study.log import (
    CANCELLED,
    DONE,
    EARLIER_ATTEMPT,
    FAILED,
    PARTIAL,
    PENDING,
    REASON,
    Entry,
    Log,
    list_ids,
)
from spread_zoo.study.sheet import Sheet
from spread_zoo.tables.raw import VOID
from spread_zoo.utils.rounding import rounding_errors

NEW = ""  # the state of an entry for a row that matches no known experiment
WARNING_DISTANCE = 0.25  # as a share of the range: a setting this far from the one asked for causes a warning
MATCH_DISTANCE = 1e-4  # as a share of the range: a row without an id matches a known design this close to it


@dataclass
class Receipt:
    """The ids of the experiments in a call to `tell`, grouped by what happened to them.

    Attributes:
        added: Experiments that received new values.
        corrected: Experiments in which a value was replaced.
        failed, cancelled: Experiments that were marked as such.
        unchanged: Experiments whose values were already known.
        waiting: Experiments that have no result yet.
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
    """Compare values to the 15 digits that a spreadsheet keeps. Two NaNs are equal."""
    return (np.abs(a - b) <= 1e-13 * np.abs(a)) | (np.isnan(a) & np.isnan(b))


class Ingestion:
    """Match each row of a sheet to an experiment, and compute the `entries` to append. Nothing is written."""

    def __init__(self, log: Log, sheet: Sheet) -> None:
        self.log = log
        self.sheet = sheet
        self.space = log.definition.domain
        self.entries: list[Entry] = []
        self.receipt = Receipt()
        self.notes: list[str] = []
        self._next_id = log.next_id
        self._n_matched: Counter[int] = Counter()  # for each id, the number of rows that have matched it
        self._repeats: dict[int | None, list[Entry]] = defaultdict(list)
        for entry in log.latest.values():
            self._repeats[entry.repeat_of].append(entry)
        self._remarks: dict[int, dict[str, str]] = defaultdict(dict)  # those of the sheet, by id
        self._past_X = log.designs_of(log.entries)
        has_no_id = np.isnan(sheet.ids) | self._from_another_front()
        for row in np.argsort(has_no_id, kind="stable").tolist():  # rows with an id are matched first
            if not has_no_id[row] and sheet.averaged is not None and sheet.averaged[row]:
                self.receipt.unchanged.append(int(sheet.ids[row]))  # a mean must not overwrite its first repeat
            elif not sheet.counted[row]:
                if not has_no_id[row] and sheet.ids[row] in log.latest:
                    self._report_unchanged(log.latest[int(sheet.ids[row])])
                    self._remarks[int(sheet.ids[row])] |= sheet.remarks[row]
            elif matched := (self._match_by_design if has_no_id[row] else self._match_by_id)(row):
                self._update(matched, row)
                self._remarks[matched.id] |= sheet.remarks[row]
        if self._next_id > MAX_RESULTS + 1:
            raise SpreadZooError(f"A study holds at most {MAX_RESULTS:,} experiments. Use `propose` for more.")
        self._add_remarks()
        self._name_surprises()

    def _add_remarks(self) -> None:
        """Add the sheet's remarks to the new entries, and append an entry where only the remarks are new."""
        places = {entry.id: place for place, entry in enumerate(self.entries)}
        for number, told in self._remarks.items():
            entry = self.entries[places[number]] if number in places else self.log.latest[number]
            remarks = {**entry.remarks, **told}
            if entry.state not in (FAILED, CANCELLED):
                remarks.pop(REASON, None)
            if number in places:
                self.entries[places[number]] = replace(entry, remarks=remarks)
            elif remarks != entry.remarks:
                self.entries.append(replace(entry, remarks=remarks))

    def _name_surprises(self) -> None:
        """Name the results that cannot be on the front because of their settings, and rows that only plan a design."""
        log = self.log
        told = [entry for entry in self.entries if entry.state in (DONE, PARTIAL)]
        ids, X = np.array([entry.id for entry in told], int), log.designs_of(told)
        planned, known = X.copy(), ids < log.next_id
        planned[known] = log.asked[log.rows_of(ids[known])]
        for text, mask in log.definition.domain_region.broken(X, planned).items():
            self.notes.append(f"The front leaves out {list_ids(ids[mask])}, whose settings break {text!r}.")
        if len(log.done) and (_has_void_rows(self.sheet.table.notes) or not self.sheet.counted.all()):
            self.notes.append(
                "A result that was told before still counts if its row is set aside. "
                f"To withdraw it, tell its id with the status {CANCELLED}."
            )
        waiting = [entry.id for entry in self.entries if entry.state == PENDING and entry.id >= log.next_id]
        if waiting and told:
            self.notes.append(
                f"The rows that have no result are now pending as {list_ids(waiting)}, so `ask` will not suggest "
                f"them. To have it choose among such rows, leave them out of the sheet and pass them as candidates."
            )

    def _from_another_front(self) -> np.ndarray:
        """Return a mask of the rows that come from another study's front, whose ids mean nothing here."""
        sheet, log = self.sheet, self.log
        if sheet.averaged is None:
            return np.zeros(len(sheet.ids), bool)
        foreign = ~np.isnan(sheet.X).any(1)
        known = np.isin(sheet.ids, log.ids)
        rows = log.rows_of(sheet.ids[known])
        foreign[known] &= ~log.near(sheet.X[known], log.X[rows]) & ~log.near(sheet.X[known], log.asked[rows])
        if (foreign & known).any():
            self.notes.append(
                "The table has its ids last, as a front does, and some of those ids have other settings in this study. "
                "Their rows were taken as results from elsewhere. To correct settings, put the id column first."
            )
        return foreign

    def _new_entry(self, x: np.ndarray, repeat_of: int | None = None) -> Entry:
        self._next_id += 1
        return replace(Entry.unmeasured(self._next_id - 1, x, self.log.definition), state=NEW, repeat_of=repeat_of)

    def _report_unchanged(self, entry: Entry) -> None:
        (self.receipt.waiting if entry.state == PENDING else self.receipt.unchanged).append(entry.id)

    def _match_by_id(self, row: int) -> Entry:
        """Return the experiment with the row's id. Each further row with the same id is a repeat of it."""
        number = self.sheet.ids[row]
        if number not in self.log.latest:
            problem = f"{number:g} is not an id of this study. Leave the id empty for a result from elsewhere"
            raise self.sheet.table.error(row, ID, problem)
        original = self.log.latest[int(number)]
        runs, count = [original, *self._repeats[original.id]], self._n_matched[original.id]
        if count and np.isnan(self.sheet.Y[row]).all() and not self.sheet.verdicts[row]:
            return original
        self._n_matched[original.id] += 1
        return runs[count] if count < len(runs) else self._new_entry(original.x, original.id)

    def _match_by_design(self, row: int) -> Entry | None:
        """Return the experiment that the row adds to, or a new one, or None if the row has been told before."""
        x, y, verdict = self.sheet.X[row].copy(), self.sheet.Y[row], self.sheet.verdicts[row]
        for name, value in self.log.definition.earlier.items():
            if name not in self.sheet.columns:  # the sheet is from before this variable was added
                x[self.space.names.index(name)] = encode_value(value, self.space.variables[name])
        self._require_complete(row, x)
        errors = np.where(np.isnan(y), np.nan, self.sheet.E[row])
        past = self._unmatched_near(x, self.sheet.rounding[row])
        latest = [self.log.latest[entry.id] for entry in past]
        for entry in past + latest:
            is_known = (_same(y, entry.y) | np.isnan(y)) & (_same(errors, entry.errors) | np.isnan(errors))
            if is_known.all() and verdict in (None, entry.state):
                self._n_matched[entry.id] += 1
                self._report_unchanged(self.log.latest[entry.id])
                self._remarks[entry.id] |= self.sheet.remarks[row]
                return None
        for entry in latest:
            is_open = entry.state in (PENDING, PARTIAL) or (entry.state == DONE and not verdict)
            if is_open and (_same(y, entry.y) | np.isnan(y + entry.y)).all():
                self._n_matched[entry.id] += 1
                return entry
        self._require_complete(row, self.sheet.X[row])
        return self._new_entry(x)

    def _unmatched_near(self, x: np.ndarray, rounding: np.ndarray) -> list[Entry]:
        """Return the entries of any version whose designs equal x up to rounding, nearest first."""
        tolerance = MATCH_DISTANCE * (self.space.high - self.space.low) * (self.space.levels == 0)
        tolerance = np.fmax(np.minimum(tolerance, 0.01 * np.abs(x) + 1e-3 * tolerance), rounding)
        near = np.arange(len(self._past_X))
        for j in range(len(x)):
            near = near[np.abs(self._past_X[near, j] - x[j]) <= tolerance[j]]
        offsets = np.abs(self._past_X[near] - x) / np.where(tolerance > 0, tolerance, 1)
        entries = [self.log.entries[i] for i in near[np.argsort(offsets.sum(1), kind="stable")]]
        return [entry for entry in entries if not self._n_matched[entry.id]]

    def _require_complete(self, row: int, x: np.ndarray) -> None:
        for j in np.flatnonzero(np.isnan(x))[:1]:
            raise self.sheet.table.error(row, self.space.names[j], "a row with no id needs every variable")

    def _update(self, old: Entry, row: int) -> None:
        """Append a new version of the experiment, unless the row adds nothing to it."""
        x, y, errors, verdict = self.sheet.X[row], self.sheet.Y[row], self.sheet.E[row], self.sheet.verdicts[row]
        if np.isnan(y).all() and np.isnan(errors + old.y).all() and not verdict and old.state != NEW:
            self._report_unchanged(old)
            return
        x = np.where(np.isnan(x) | _same(x, old.x) | self._only_rounded(row, old), old.x, x)
        y = np.where(np.isnan(y) | _same(y, old.y), old.y, y)
        old_errors = np.where(y == old.y, old.errors, np.nan)  # correcting a value discards its error
        new = replace(old, x=x, y=y, errors=np.where(np.isnan(errors + y), old_errors, errors))
        state = verdict or new.implied_state(self.log.definition)
        if state == old.state and _same(np.r_[x, y, new.errors], np.r_[old.x, old.y, old.errors]).all():
            self.receipt.unchanged.append(old.id)
            return
        self.entries.append(replace(new, state=state))
        if changes := self._describe_changes(old, new):
            self.notes.append(f"id {old.id}: {', '.join(changes)}.")
        corrected = changes and old.state not in (NEW, PENDING)
        outcome = verdict or ("corrected" if corrected else "waiting" if state == PENDING else "added")
        getattr(self.receipt, outcome).append(old.id)

    def _only_rounded(self, row: int, old: Entry) -> np.ndarray:
        """Return a mask of the row's settings that are the ones asked for, written with fewer digits.

        The first result for a design says how it was really set up, so its real-valued settings are stored as written.
        """
        if old.state == NEW:
            return np.zeros(len(old.x), bool)
        index = self.log.rows_of(old.id)
        told, asked = self.sheet.X[row], self.log.asked[index]
        as_asked = (np.abs(told - asked) <= self.sheet.rounding[row]) | _same(told, asked)
        if old.state == PENDING:
            return as_asked & [not isinstance(variable, Real) for variable in self.space.variables.values()]
        # If the stored setting differs by more than rounding, the row changes it back.
        return as_asked & (np.abs(old.x - asked) <= self._stored_rounding[index])

    @cached_property
    def _stored_rounding(self) -> np.ndarray:
        """The rounding error of each stored setting that differs from the one asked for, and 0 for the others."""
        differing = np.where(self.log.asked != self.log.X, self.log.X, np.nan)
        return np.nan_to_num(np.column_stack([rounding_errors(column) for column in differing.T]))

    def _describe_changes(self, old: Entry, new: Entry) -> list[str]:
        """Describe the values that are overwritten, and the settings that are far from those asked for."""
        space, x, both = self.space, new.x, np.stack([old.x, new.x])
        far = (np.ptp(space.encode(both), axis=0) > WARNING_DISTANCE) | (space.labelled & (x != old.x))
        outside = (x < space.low) | (x > space.high)  # `encode` clips these to the bounds
        far |= outside & (np.abs(x - old.x) > WARNING_DISTANCE * (space.high - space.low))
        moved = far if old.state in (NEW, PENDING) else x != old.x
        settings = space.columns(both) if moved.any() else {}
        changes = [(space.names[j], *settings[space.names[j]]) for j in np.flatnonzero(moved)]
        results = zip(self.log.definition.recorded, old.y, new.y, strict=True)
        changes += [(name, before, after) for name, before, after in results if before == before != after]
        return [f"{name} was {before} and is now {after}" for name, before, after in changes]


def _has_void_rows(notes: list[str]) -> bool:
    return any(note.startswith(f"Set aside {kind}") for note in notes for kind in VOID)


def retry_entries(log: Log, ids: Any) -> tuple[list[Entry], str | None]:
    """Return entries that make failed or cancelled designs pending again, and a warning if some were skipped."""
    chosen = log.having(FAILED, CANCELLED)
    if ids is not None:
        ids = ids[ID] if hasattr(ids, "columns") and ID in ids.columns else ids
        numbers = [whole("An id", i) for i in (ids if np.iterable(ids) and not isinstance(ids, str) else [ids])]
        if absent := [number for number in numbers if number not in log.latest]:
            raise SpreadZooError(f"The study has no {list_ids(absent)}.")
        for row in np.flatnonzero(np.isin(log.ids, numbers) & log.having(DONE, PARTIAL))[:1]:
            raise SpreadZooError(f"id {log.ids[row]} is {log.states[row]}. Retry only failed or cancelled designs.")
        chosen &= np.isin(log.ids, numbers)
    warning = None
    if len(excluded := log.ids[chosen & ~log.allowed]):
        warning = f"Not retried, as outside the current bounds, steps or constraints: {list_ids(excluded)}."
        if ids is not None:
            raise SpreadZooError(warning)
    return [_retried(log.latest[i], log) for i in log.ids[chosen & log.allowed].tolist()], warning


def _retried(entry: Entry, log: Log) -> Entry:
    """Return the entry as pending, with all that was said about the last attempt in one remark."""
    said = {EARLIER_ATTEMPT: f"{entry.state}: {'; '.join(entry.remarks.values())}"} if entry.remarks else {}
    return replace(Entry.unmeasured(entry.id, entry.x, log.definition), repeat_of=entry.repeat_of, remarks=said)
