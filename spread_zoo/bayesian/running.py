"""A study's loop for a function."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from spread_zoo.bayesian.definition import Definition
from spread_zoo.bayesian.log import CANCELLED, DONE, FAILED, PENDING, Entry, Log
from spread_zoo.bayesian.store import Store
from spread_zoo.errors import SpreadZooError
from spread_zoo.evaluation.options import Options
from spread_zoo.evaluation.pool import Outcome
from spread_zoo.problems.functions import Function
from spread_zoo.problems.problem import Problem
from spread_zoo.problems.variables import Choice, Integer, Real, Variable, describe
from spread_zoo.results.front import Front

HOPELESS = 10  # failures in a study with no result, after which the function's own error is raised


@dataclass(frozen=True)
class _Experiments:
    entries: list[Entry]
    X: np.ndarray
    jacobian: bool = False
    step: int = 0


class Campaign:
    """The driver's client for a study. Each result is stored as it comes.

    Args:
        plan: Gives up to so many new pending entries.
        front: Gives the study's front, for the callback.
    """

    def __init__(
        self,
        store: Store,
        log: Log,
        plan: Callable[[int], list[Entry]],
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
        self.driver = options.driver(_function(fn, log.definition))
        self.left = options.max_evals or 0
        self.backlog: list[Entry] = []
        self.unfinished: dict[int, Entry] = {}
        self._reported = 0  # evaluations when the callback was last called

    def run(self, resume: bool) -> bool:
        """Returns whether it was interrupted. Designs that it asked for and did not evaluate are cancelled."""
        driver = self.driver
        self.backlog = [entry for entry in self.log.latest.values() if resume and entry.state == PENDING]
        with tqdm(total=self.left, disable=not self.options.progress) as bar:
            driver.on_progress = lambda: bar.update(driver.n_evals - bar.n)
            try:
                driver.run(self)
            finally:
                self._record([replace(entry, state=CANCELLED) for entry in self.unfinished.values()])
        if not self._works:
            driver.give_up()
        if not driver.interrupted:
            self._report()
        for note in driver.notes():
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
        entries = self.backlog[:size] or self.plan(size)
        self.backlog = self.backlog[size:]
        self.left = self.left - len(entries) if entries else 0
        self.unfinished.update((entry.id, entry) for entry in entries)
        return _Experiments(entries, np.array([entry.x for entry in entries]))

    def tell(self, request: _Experiments, rows: np.ndarray, outcome: Outcome) -> None:
        entries = [request.entries[row] for row in rows]
        F = np.full((len(rows), 1), np.nan) if isinstance(outcome, Exception) else outcome.F
        pairs = zip(entries, F, strict=True)
        self._record(
            [replace(e, state=DONE, y=y) if np.isfinite(y).all() else replace(e, state=FAILED) for e, y in pairs]
        )

    def _record(self, entries: list[Entry]) -> None:
        with self.store.transaction(write=True) as data:
            data.append(entries)
        for entry in entries:
            del self.unfinished[entry.id]


def _function(fn: Any, definition: Definition) -> Function:
    if not isinstance(fn, Problem):
        return Problem.from_function(fn, definition.space.variables, dict.fromkeys(definition.measured, "min")).function
    recipe = fn.function.recipe
    if (fn.space.names, fn.objectives.names) != (definition.space.names, definition.measured):
        raise SpreadZooError(f"{fn.name} does not have the study's variables and objectives.")
    if any(getattr(c, "text", None) not in definition.constraints for c in (*recipe.constraints, *recipe.equalities)):
        raise SpreadZooError(f"{fn.name} has constraints that the study lacks. Give them to the study, as text.")
    for name, ours in definition.space.variables.items():
        if not _reads_alike(ours, fn.space.variables[name]):
            raise SpreadZooError(
                f"{name!r} is {describe(ours)} in the study, but {describe(fn.space.variables[name])} in {fn.name}."
            )
    for name, way in definition.objectives.directions.items():
        if fn.objectives.directions[name] != way:
            warnings.warn(f"{fn.name} and the study disagree on {name!r}: the study's {way!r} holds.", stacklevel=4)
    return fn.function


def _reads_alike(ours: Variable, theirs: Variable) -> bool:
    """Whether a number in the study's arrays means the same to the problem. A label is held as its index."""
    labels, known = (list(v.options) if isinstance(v, Choice) and not v.numeric else [] for v in (ours, theirs))
    if labels and known:
        return labels == known[: len(labels)]
    return not (isinstance(ours, Real) and ours.low < ours.high and (known or isinstance(theirs, Integer)))
