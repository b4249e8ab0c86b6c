"""`Optimizer`: the engine with an ask-and-tell interface, for the user's own loop."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from spread_zoo.api import choose_model
from spread_zoo.constraints.formulas import Formula
from spread_zoo.constraints.tolerance import DEFAULT_TOLERANCE
from spread_zoo.engine.open_search import OpenSearch
from spread_zoo.errors import SpreadZooError, unknown, whole
from spread_zoo.evaluation.options import MAX_POINTS, Options
from spread_zoo.evaluation.run import build_search
from spread_zoo.pickling import release_0_2, state
from spread_zoo.problems.functions import Values, holds_booleans
from spread_zoo.problems.objectives import NoiseSpec, ObjectiveSpec
from spread_zoo.problems.problem import Problem
from spread_zoo.results.front import Front, PerObjective
from spread_zoo.spaces.arrays import fields, floats, in_order
from spread_zoo.spaces.variables import Variables, describe


class Optimizer:
    """Ask it for designs, evaluate them however you like, and tell it their values. It can be pickled.

    Results may be told in any order, in part, or for designs that were never asked for.

    Args:
        variables, objectives: As for `Problem`.
        constraints: Text about variables and objectives. Asked designs meet those on variables alone. Constraints
            that you measure need no declaration: tell their values as `G`.
        n, model, seed, ref_point, start, noise, effort, without, candidates: As for `solve`.
        max_evals: The most designs to ask for. Designs that you tell without asking count too.
        tolerance: How far an equality may miss, as for `Problem`.
    """

    def __init__(
        self,
        variables: Variables,
        objectives: ObjectiveSpec,
        constraints: str | Sequence[str] | int | None = None,
        n: int = 200,
        model: Any = "auto",
        seed: int | None = 0,
        max_evals: int | None = None,
        *,
        ref_point: PerObjective | None = None,
        start: Any = None,
        without: Any = (),
        tolerance: float = DEFAULT_TOLERANCE,
        noise: NoiseSpec = None,
        effort: str = "auto",
        candidates: Any = None,
    ) -> None:
        self._n_measured: int | None = None  # columns of G
        if isinstance(constraints, Integral):
            self._n_measured, constraints = whole("The number of constraints", constraints, 0), None
        problem = Problem.from_numpy(state.never_called, variables, objectives, constraints, tolerance=tolerance)  # type: ignore[arg-type]
        self._define(problem)
        options = Options.of(
            n=n,
            seed=seed,
            max_evals=max_evals,
            ref_point=ref_point,
            start=start,
            without=without,
            noise=noise,
            effort=effort,
            candidates=candidates,
        )
        options = replace(options, max_time=math.inf)  # the loop takes as long as it takes
        self._search = OpenSearch(
            build_search(problem, options, *choose_model(problem, model, options), with_noise=True)
        )

    def _define(self, problem: Problem) -> None:
        self.space, self.objectives = problem.space, problem.objectives
        self._function = problem.function
        self._formulas = _readable_formulas(problem)

    def __getstate__(self) -> dict[str, Any]:
        search = state.save(self._search, [formula.text for formula in self._formulas])
        return {"version": state.VERSION, "search": search, "n_measured": self._n_measured}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        if "version" not in saved:
            search = release_0_2.converted(saved["_search"], [formula.text for formula in saved["_formulas"]])
            saved = {"version": 1, "search": search, "n_measured": saved["_n_measured"]}
        state.check_version(saved)
        self._define(state.problem_of(saved["search"]))
        self._search, self._n_measured = state.restore(saved["search"]), saved["n_measured"]

    def __repr__(self) -> str:
        return f"Optimizer(n_var={len(self.space)}, n_obj={len(self.objectives)}, {self.n_evals:,} evaluations)"

    @property
    def n_evals(self) -> int:
        """The number of designs that have been told."""
        return self._search.n_evals

    def ask(self, n: int | None = None) -> np.ndarray:
        """Return n new designs (n, d), with each label as its index. By default, n is the size of `solve`'s next step.

        There are fewer, or none, once `max_evals` is reached or a discrete space or a library is exhausted. With
        `noise`, some are repeats: evaluate each row anew.
        """
        return self._search.ask(None if n is None else whole("n", n, 1, MAX_POINTS))

    def tell(self, X: Any, F: Any, G: Any = None) -> None:
        """Record designs (n, d), their objectives (n, m) and any constraints (n, k), which are feasible at <= 0.

        For a target, tell the measured value. An objective that is a variable may be left out.
        A row with NaN or infinity is a failure. Nothing is recorded if this raises.
        """
        if not np.size(X) and not np.size(F):
            return
        X = self.space.inside(X, "X")
        for row, j in np.argwhere(self.space.between_levels(X))[:1]:
            name = self.space.names[j]
            raise SpreadZooError(
                f"X has {name} = {X[row, j]:.10g} in row {row}, a value that it cannot take. "
                f"It is {describe(self.space.variables[name])}."
            )
        X = np.where(self.space.stepped, self.space.decode(self.space.encode(X)), X)
        F = self._quantities(X, F)
        measured, failed = self._measured(G, F), ~np.isfinite(F).all(1)
        columns = dict(zip(self.space.names, X.T, strict=True)) | dict(zip(self.objectives.names, F.T, strict=True))
        with np.errstate(all="ignore"):
            sides = [side for formula in self._formulas for side in formula(columns, np)]
        inequalities = np.column_stack([measured, *(values for values, equal in sides if not equal)])
        equalities = np.column_stack([F[:, :0], *(values for values, equal in sides if equal)])
        if not failed.all() or G is not None:
            self._n_measured = measured.shape[1]
        outputs = self.objectives.at_targets(F) or None
        self._search.tell(X, Values(self.objectives.scored(F), inequalities, equalities, outputs=outputs))

    def _quantities(self, X: np.ndarray, F: Any) -> np.ndarray:
        """Return the objectives (n, m), including those that are variables."""
        names, measured = self.objectives.names, self._function.recipe.measured
        if isinstance(F, Mapping):
            for name in F.keys() - set(names):
                raise unknown("objective", name, names)
            for name in set(measured) - F.keys():
                raise SpreadZooError(f"F lacks {name!r}. Give a value for every objective.")
            told = [name for name in names if name in F]
            F = np.hstack([_table(f"F[{name!r}]", F[name], len(X), 1) for name in told])
        else:
            whole = measured == names or not measured
            if not whole and fields(F) is None:
                whole = _table("F", F, len(X), None).shape[1] == len(names)
            told = names if whole else measured
            F = in_order(F, told, "F")
        columns = _table("F", F, len(X), len(told)).T
        return self._function.quantities(dict(zip(told, columns, strict=True)), X, np)

    def _measured(self, G: Any, F: np.ndarray) -> np.ndarray:
        if G is not None:
            if holds_booleans(G):
                raise SpreadZooError(
                    "G holds True and False, which could mean met or broken. Tell numbers, met at <= 0."
                )
            return _table("G", G, len(F), self._n_measured)
        if self._n_measured and np.isfinite(F).all(1).any():
            raise SpreadZooError(f"G is missing: each design has {self._n_measured} measured constraint(s).")
        return np.full((len(F), self._n_measured or 0), np.nan)

    def front(self) -> Front:
        """Return the best designs so far."""
        front = self._search.front()
        for note in self._search.search.noise_notes():
            warnings.warn(note, stacklevel=2)
        if not front.feasible:
            hint = self._search.search.tolerance_note()
            warnings.warn(f"No feasible design has been told: these are the least violating.{hint}", stacklevel=2)
        return front


_never_called = state.never_called  # pickles of release 0.2.0 name it


def _readable_formulas(problem: Problem) -> list[Formula]:
    recipe, known = problem.function.recipe, problem.space.names + problem.objectives.names
    if len(recipe.formulas) < len(recipe.constraints):
        raise SpreadZooError("An Optimizer calls no function. Write a constraint as text, or tell its values as G.")
    for formula in recipe.formulas:
        for name in set(formula.names) - set(known):
            raise unknown(f"name in the constraint {formula.text!r}:", name, known)
    return recipe.formulas


def _table(what: str, given: Any, rows: int, width: int | None) -> np.ndarray:
    try:
        table = np.array(floats(given))  # a copy, since a loop may use its buffer again
    except (TypeError, ValueError) as error:
        raise SpreadZooError(f"{what} must hold numbers, one row a design: {error}.") from None
    shape = table.shape
    if table.ndim < 2:
        table = table.reshape(1, -1) if rows == 1 else table.reshape(-1, 1)
    if table.ndim != 2 or len(table) != rows or width not in (None, table.shape[1]):
        raise SpreadZooError(f"{what} has shape {shape}; expected ({rows}, {'k' if width is None else width}).")
    return table
