"""A study's loop for a function."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from spread_zoo.errors import SpreadZooError
from spread_zoo.evaluation.options import Options
from spread_zoo.evaluation.pool import Outcome
from spread_zoo.problems.functions import Function, Values
from spread_zoo.problems.problem import Problem
from spread_zoo.results.front import Front
from spread_zoo.spaces.variables import Choice, Integer, Real, Variable, describe
from spread_zoo.study.changing import list_ids
from spread_zoo.study.definition import Definition
from spread_zoo.study.layout import designs_in, entries_in, has_labels
from spread_zoo.study.log import CANCELLED, DONE, FAILED, PENDING, Entry, Log
from spread_zoo.study.sheet import MAX_RESULTS
from spread_zoo.study.store import Store

HOPELESS = 10  # failures in a study with no result, after which the function's own error is raised


@dataclass(frozen=True)
class _Experiments:
    entries: list[Entry]
    X: np.ndarray
    layout: Definition  # of the entries
    jacobian: bool = False
    step: int = 0


class Campaign:
    """The driver's client for a study. Each result is stored as it comes.

    Args:
        plan: Gives up to so many new pending entries, as a log of their own.
        front: Gives the study's front, for the callback.
    """

    def __init__(
        self,
        store: Store,
        log: Log,
        plan: Callable[[int], Log],
        front: Callable[[], Front],
        fn: Any,
        batch: int,
        options: Options,
    ) -> None:
        self.store = store
        self.log = log
        self.plan = plan
        self.front = front
        self.batch = batch
        self.options = options
        function = _function(fn, log.definition)
        self.recipe = function.recipe
        self.driver = options.driver(function)
        self.left = options.max_evals or 0
        self.backlog: list[Entry] = []
        self.unfinished: dict[int, Entry] = {}
        self.layout = log.definition  # of the backlog and the unfinished entries
        self.notes: list[str] = []
        self._reported = 0  # evaluations when the callback was last called

    def run(self, resume: bool) -> bool:
        """Returns whether it was interrupted. Designs that it asked for and did not evaluate are cancelled."""
        driver = self.driver
        log = self.log
        waiting = log.having(PENDING) & resume
        self.backlog = [log.latest[i] for i in log.ids[waiting & log.allowed].tolist()]
        room = MAX_RESULTS - len(log.ids) + len(self.backlog)
        if self.left > room:
            warnings.warn(
                f"max_evals is {self.left:,}, but a study holds at most {MAX_RESULTS:,} experiments, so this run "
                f"stops after {room:,}. For more evaluations, use `solve`.",
                stacklevel=3,
            )
            self.left = room
        if len(stranded := log.ids[waiting & ~log.allowed]):
            self.notes.append(
                f"Not evaluated, since outside today's bounds, steps or constraints: {list_ids(stranded)}."
            )
        with tqdm(total=self.left, disable=not self.options.progress) as bar:
            driver.on_progress = lambda: bar.update(driver.n_evals - bar.n)
            try:
                driver.run(self)
            finally:
                self._record([replace(entry, state=CANCELLED) for entry in self.unfinished.values()], self.layout)
        if not self._works:
            driver.give_up()
        if not driver.interrupted:
            self._report()
        for note in [*driver.notes(), *self.notes]:
            warnings.warn(note, stacklevel=3)
        return driver.interrupted

    @property
    def _works(self) -> bool:
        return self.driver.has_result or bool(len(self.log.done))

    def _report(self) -> None:
        callback = self.options.callback
        fresh = self.driver.n_evals > self._reported
        self._reported = self.driver.n_evals
        if fresh and self._works and callback is not None and callback(self.front()):
            self.left = 0
            self.driver.stop()

    def ask(self) -> _Experiments | None:
        if not self._works and self.driver.n_failed >= HOPELESS:
            self.driver.give_up()
        self._report()
        size = min(self.batch, self.left)
        if not size or (self._works and self.driver.seconds >= self.driver.max_time):
            return None
        entries = self._next(size)
        self.left = self.left - len(entries) if entries else 0
        if not entries:
            return None
        self.unfinished.update((entry.id, entry) for entry in entries)
        X = designs_in(np.array([entry.x for entry in entries]), self.layout.domain, self.recipe.space, {})
        return _Experiments(entries, X, self.layout)

    def _next(self, size: int) -> list[Entry]:
        """Under the study's definition of the moment, for as long as the function suits that."""
        with self.store.transaction() as data:
            if data.definition() is not self.layout:
                self._follow(data.log())
        if not self._suits(self.layout):
            self.notes.append("The study has changed so that the function may no longer suit it. Call optimize again.")
            return []
        entries, self.backlog = self.backlog[:size], self.backlog[size:]
        if entries:
            return entries
        asked = self.plan(size)
        self._follow(asked)
        return asked.entries if self._suits(self.layout) else self._next(size)

    def _follow(self, log: Log) -> None:
        allowed = log.ids[log.allowed]
        self.backlog = [log.latest[entry.id] for entry in self.backlog if entry.id in allowed]
        self.unfinished = {e.id: e for e in entries_in(list(self.unfinished.values()), self.layout, log.definition)}
        self.layout = log.definition

    def _suits(self, now: Definition) -> bool:
        """Whether the function, which was set up at the start, can still take every design and give every result."""
        start = self.log.definition
        if (now.space.names, now.measured) != (start.space.names, start.measured):
            return False
        pairs = zip(now.space.variables.values(), start.space.variables.values(), strict=True)
        return all(type(a) is type(b) and (not has_labels(a) or _labels(a) <= _labels(b)) for a, b in pairs)

    def tell(self, request: _Experiments, rows: np.ndarray, outcome: Outcome) -> None:
        Y = np.full((len(rows), len(request.layout.recorded)), np.nan)
        k = len(request.layout.measured)
        if not isinstance(outcome, Exception):
            for j, name in enumerate(request.layout.recorded):
                Y[:, j] = self._values_of(name, outcome)
        Y[~np.isfinite(Y)] = np.nan
        entries = [
            replace(entry, state=DONE, y=y) if np.isfinite(y[:k]).all() else replace(entry, state=FAILED)
            for entry, y in zip((request.entries[row] for row in rows), Y, strict=True)
        ]
        self._record(entries, request.layout)

    def _values_of(self, name: str, outcome: Values) -> np.ndarray | float:
        """As measured. A result that the study has dropped is kept if the function still gives it."""
        objectives = self.recipe.objectives
        if name in objectives.columns:
            return outcome.F[:, objectives.columns.index(name)]
        column = (outcome.outputs or {}).get(name)
        return column if column is not None and column.dtype.kind in "fiu" else np.nan

    def _record(self, entries: list[Entry], layout: Definition) -> None:
        with self.store.transaction(write=True) as data:
            data.append(entries_in(entries, layout, data.definition()))
        for entry in entries:
            del self.unfinished[entry.id]


def _labels(variable: Variable) -> set[Any]:
    return set(variable.options) if isinstance(variable, Choice) else set()


def _function(fn: Any, definition: Definition) -> Function:
    if not isinstance(fn, Problem):
        results = dict.fromkeys(definition.objectives.names + definition.outcomes, "min")
        return Problem.from_function(fn, definition.space.variables, results).function
    recipe = fn.function.recipe
    gives_all = set(definition.measured) <= set(recipe.measured) <= set(definition.recorded)
    if fn.space.names != definition.space.names or not gives_all:
        raise SpreadZooError(f"{fn.name} does not have the study's variables and objectives.")
    if any(getattr(c, "text", None) not in definition.constraints for c in (*recipe.constraints, *recipe.equalities)):
        raise SpreadZooError(f"{fn.name} has constraints that the study lacks. Give them to the study, as text.")
    for name, ours in definition.space.variables.items():
        if not _reads_alike(ours, fn.space.variables[name], changed=definition.widest is not None):
            raise SpreadZooError(
                f"{name!r} is {describe(ours)} in the study, but {describe(fn.space.variables[name])} in {fn.name}."
            )
    for name, way in definition.objectives.spec.items():
        if fn.objectives.spec.get(name, way) != way:
            warnings.warn(f"{fn.name} and the study disagree on {name!r}: the study's {way!r} holds.", stacklevel=4)
    return fn.function


def _reads_alike(ours: Variable, theirs: Variable, changed: bool) -> bool:
    """Whether the study's values mean the same to the problem. Only a change explains labels in another order."""
    labels, known = (list(v.options) if isinstance(v, Choice) and not v.numeric else [] for v in (ours, theirs))
    if labels and known:
        return set(labels) <= set(known) if changed else labels == known[: len(labels)]
    return not (isinstance(ours, Real) and ours.low < ours.high and (known or isinstance(theirs, Integer)))
