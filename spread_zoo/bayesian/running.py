"""A study's loop for a function."""

from __future__ import annotations

import math
import time
import warnings
from contextlib import closing
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from tqdm.auto import tqdm

from spread_zoo.bayesian.definition import Definition
from spread_zoo.bayesian.log import CANCELLED, DONE, FAILED, PENDING, Entry
from spread_zoo.errors import SpreadZooError
from spread_zoo.evaluation.calls import Calls
from spread_zoo.evaluation.options import Options
from spread_zoo.problems.functions import Function, Values
from spread_zoo.problems.problem import Problem
from spread_zoo.problems.variables import Choice, Integer, Real, Variable, describe

if TYPE_CHECKING:
    from spread_zoo.bayesian.study import Study


def run(study: Study, fn: Any, batch: int, options: Options, resume: bool) -> bool:
    """Returns whether Ctrl-C ended it. Designs that it asked for and did not evaluate are cancelled."""
    function, log, left = _function(fn, study._definition), study._log(), options.max_evals or 0
    deadline = time.perf_counter() + (options.max_time or math.inf)
    backlog = [entry for entry in log.latest.values() if resume and entry.state == PENDING]
    works, errors, interrupted = bool(len(log.done)), [], False
    unfinished: dict[int, Entry] = {}

    def record(entries: list[Entry]) -> None:
        with study._store.transaction(write=True) as data:
            data.append(entries)
        for entry in entries:
            del unfinished[entry.id]

    with (
        closing(Calls(function, options.executor, options.workers)) as calls,
        tqdm(total=left, disable=not options.progress) as bar,
    ):
        try:
            while left and time.perf_counter() < deadline:
                size = min(batch, left)
                entries, backlog = backlog[:size] or study._ask(size), backlog[size:]
                if not entries:
                    break
                unfinished.update((entry.id, entry) for entry in entries)
                for rows, outcome in calls(np.array([entry.x for entry in entries]), False, deadline):
                    results = _results(entries[rows], outcome)
                    record(results)
                    works |= any(entry.state == DONE for entry in results)
                    errors += [outcome for entry in results if entry.state == FAILED]
                    bar.update(len(results))
                left -= len(entries)
                if not works and errors and (len(errors) >= 10 or not left):
                    raise _hopeless(errors)
                if works and options.callback is not None and options.callback(study.front()):
                    break
        except KeyboardInterrupt:
            if not works:
                raise
            interrupted = True
        finally:
            record([replace(entry, state=CANCELLED) for entry in unfinished.values()])
    if errors:
        cause = f"with {errors[0]!r}" if isinstance(errors[0], Exception) else "by giving NaN or infinity"
        warnings.warn(f"{len(errors):,} evaluations failed, the first {cause}.", stacklevel=3)
    return interrupted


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


def _results(entries: list[Entry], outcome: Values | Exception) -> list[Entry]:
    if isinstance(outcome, Exception):
        return [replace(entry, state=FAILED) for entry in entries]
    pairs = zip(entries, outcome.F, strict=True)
    return [replace(e, state=DONE, y=y) if np.isfinite(y).all() else replace(e, state=FAILED) for e, y in pairs]


def _hopeless(errors: list[Values | Exception]) -> Exception:
    if not isinstance(errors[0], Exception):
        return SpreadZooError(f"All of the first {len(errors)} designs gave NaN or infinity.")
    errors[0].add_note(f"All of the first {len(errors)} designs failed.")
    return errors[0]
