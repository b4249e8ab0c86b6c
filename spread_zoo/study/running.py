"""The loop of `Study.optimize`: ask for designs, evaluate a function, and store each result as it arrives."""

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
from spread_zoo.results.history import error_text
from spread_zoo.spaces.variables import Integer, Real, Variable, describe
from spread_zoo.study.definition import MAX_RESULTS, Definition, convert_designs, has_labels
from spread_zoo.study.history import front_of
from spread_zoo.study.log import CANCELLED, DONE, FAILED, PENDING, REASON, Entry, Log, convert_entries, list_ids
from spread_zoo.study.store import Store

MAX_FAILURES = 10  # if a study has no result after this many failures, the function's own error is raised


@dataclass(frozen=True)
class _Request:
    batch: Log
    X: np.ndarray  # the batch's designs in the function's own space
    jacobian: bool = False
    step: int = 0


class StudyRunner:
    """The client through which a `Driver` evaluates a study's designs.

    Args:
        plan: A function that adds up to n pending entries to the study, and returns a log of only those.
    """

    def __init__(self, store: Store, plan: Callable[[int], Log], fn: Any, batch_size: int, options: Options) -> None:
        self.store = store
        self.plan = plan
        self.batch_size = batch_size
        self.options = options
        self.initial = self.log = store.log()
        function = _as_function(fn, self.initial.definition)
        self.recipe = function.recipe
        self.driver = options.driver(function)
        self.evals_left = options.max_evals or 0
        self.backlog: list[int] = []  # the ids of designs that were pending at the start
        self.unfinished: dict[int, Log] = {}  # for the id of each design that is being evaluated, its batch
        self.notes: list[str] = []
        self._evals_reported = 0

    def run(self, resume: bool) -> bool:
        """Run the loop, and return whether it was interrupted. Designs that are left unevaluated are cancelled."""
        driver, log = self.driver, self.initial
        waiting = log.having(PENDING) & resume
        self.backlog = log.ids[waiting & log.allowed].tolist()
        room = MAX_RESULTS - len(log.ids) + len(self.backlog)
        if self.evals_left > room:
            warnings.warn(
                f"max_evals is {self.evals_left:,}, but a study holds at most {MAX_RESULTS:,} experiments, so this run "
                f"stops after {room:,}. For more evaluations, use `solve`.",
                stacklevel=3,
            )
            self.evals_left = room
        if len(ids := log.ids[waiting & ~log.allowed]):
            self.notes.append(f"Not evaluated, as outside the current bounds, steps or constraints: {list_ids(ids)}.")
        with tqdm(total=self.evals_left, disable=not self.options.progress) as bar:
            driver.on_progress = lambda: bar.update(driver.n_evals - bar.n)
            try:
                driver.run(self)
            finally:
                for batch in set(self.unfinished.values()):
                    entries = [replace(e, state=CANCELLED) for e in batch.entries if e.id in self.unfinished]
                    self._record(entries, batch.definition)
        if not self._has_result:
            driver.give_up()
        if not driver.interrupted:
            self._call_back()
        for note in [*driver.notes(), *self.notes]:
            warnings.warn(note, stacklevel=3)
        return driver.interrupted

    @property
    def _has_result(self) -> bool:
        return self.driver.has_result or bool(len(self.initial.done))

    def _call_back(self) -> None:
        callback = self.options.callback
        has_news = self.driver.n_evals > self._evals_reported
        self._evals_reported = self.driver.n_evals
        if has_news and self._has_result and callback is not None and callback(front_of(self.store.log())):
            self.evals_left = 0
            self.driver.stop()

    def ask(self) -> _Request | None:
        if not self._has_result and self.driver.n_failed >= MAX_FAILURES:
            self.driver.give_up()
        self._call_back()
        size = min(self.batch_size, self.evals_left)
        if not size or (self._has_result and self.driver.seconds >= self.driver.max_time):
            return None
        batch = self._next_batch(size)
        if batch is None or not batch.entries:
            self.evals_left = 0
            return None
        self.evals_left -= len(batch.entries)
        self.unfinished |= dict.fromkeys(batch.latest, batch)
        return _Request(batch, convert_designs(batch.X, batch.definition.domain, self.recipe.space, {}))

    def _next_batch(self, size: int) -> Log | None:
        """Return designs under the current definition, or None if the function does not suit that definition."""
        with self.store.transaction() as data:
            if data.definition() is not self.log.definition:  # another process has changed the study
                self.log = data.log()
                self.backlog = [i for i in self.backlog if self.log.allowed[self.log.rows_of(i)]]
        if self._suits(self.log.definition):
            ids, self.backlog = self.backlog[:size], self.backlog[size:]
            batch = Log(self.log.definition, [self.log.latest[i] for i in ids]) if ids else self.plan(size)
            if self._suits(batch.definition):
                return batch
        self.notes.append("The study has changed so that the function may no longer suit it. Call optimize again.")
        return None

    def _suits(self, current: Definition) -> bool:
        """Check that the function, as it was set up at the start, takes every design and gives every result."""
        initial = self.initial.definition
        if (current.space.names, current.measured) != (initial.space.names, initial.measured):
            return False
        pairs = zip(current.space.variables.values(), initial.space.variables.values(), strict=True)
        return all(type(a) is type(b) and set(_labels(a)) <= set(getattr(b, "options", ())) for a, b in pairs)

    def tell(self, request: _Request, rows: np.ndarray, outcome: Outcome) -> None:
        definition = request.batch.definition
        Y = np.full((len(rows), len(definition.recorded)), np.nan)
        if not isinstance(outcome, Exception):
            for j, name in enumerate(definition.recorded):
                Y[:, j] = self._column(name, outcome)
        Y[~np.isfinite(Y)] = np.nan
        k = len(definition.measured)
        reason = {REASON: error_text(outcome)} if isinstance(outcome, Exception) else {}
        entries = [
            replace(entry, state=DONE, y=y)
            if np.isfinite(y[:k]).all()
            else replace(entry, state=FAILED, remarks={**entry.remarks, **reason})
            for entry, y in zip((request.batch.entries[row] for row in rows), Y, strict=True)
        ]
        self._record(entries, definition)

    def _column(self, name: str, values: Values) -> np.ndarray | float:
        """Return one result, or NaN if the function does not give it. It may be one that the study has dropped."""
        objectives = self.recipe.objectives
        if name in objectives.columns:
            return values.F[:, objectives.columns.index(name)]
        column = (values.outputs or {}).get(name)
        return column if column is not None and column.dtype.kind in "fiu" else np.nan

    def _record(self, entries: list[Entry], definition: Definition) -> None:
        with self.store.transaction(write=True) as data:
            data.append(convert_entries(entries, definition, data.definition()))
        for entry in entries:
            del self.unfinished[entry.id]


def _labels(variable: Variable) -> tuple[Any, ...]:
    return variable.options if has_labels(variable) else ()


def _as_function(fn: Any, definition: Definition) -> Function:
    """Wrap a plain function, or check that a `Problem` matches the study."""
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
        theirs = fn.space.variables[name]
        if not _compatible(ours, theirs, changed=definition.widest is not None):
            raise SpreadZooError(f"{name!r} is {describe(ours)} in the study, but {describe(theirs)} in {fn.name}.")
    for name, aim in definition.objectives.spec.items():
        if fn.objectives.spec.get(name, aim) != aim:
            warnings.warn(f"{fn.name} and the study disagree on {name!r}: the study's {aim!r} is used.", stacklevel=4)
    return fn.function


def _compatible(ours: Variable, theirs: Variable, changed: bool) -> bool:
    """Check that the study's values mean the same to the problem. Labels may be reordered only in a changed study."""
    labels, known = _labels(ours), _labels(theirs)
    if labels and known:
        return set(labels) <= set(known) if changed else labels == known[: len(labels)]
    return not (isinstance(ours, Real) and ours.low < ours.high and (known or isinstance(theirs, Integer)))
