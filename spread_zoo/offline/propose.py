"""`propose`: fit surrogates to a table, search them, and say how far to trust the result."""

import copy
import numbers
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from spread_zoo.constraints.region import Texts, read_texts
from spread_zoo.errors import SpreadZooError, flag, unknown, whole
from spread_zoo.offline import report
from spread_zoo.offline.data import read_data
from spread_zoo.offline.fitting import SMALL, fit_surrogate
from spread_zoo.offline.limits import limits_of, without_limits
from spread_zoo.offline.methods.auto import auto
from spread_zoo.offline.methods.domoo import domoo
from spread_zoo.offline.methods.risk_tiers import ladder
from spread_zoo.offline.methods.spread import spread
from spread_zoo.offline.proposed import ProposedFront
from spread_zoo.offline.region import table_region
from spread_zoo.offline.relations.discovery import discover
from spread_zoo.offline.relations.types import Limits, Relation, lifted
from spread_zoo.offline.scope import Scope, narrowed
from spread_zoo.offline.screening import covering_bounds, screened, untried
from spread_zoo.offline.surrogate import TableSurrogate
from spread_zoo.pareto.dominance import nondominated
from spread_zoo.problems.library import Library
from spread_zoo.problems.objectives import Objectives, Target
from spread_zoo.results.front import PerObjective
from spread_zoo.spaces.names import find, matches
from spread_zoo.spaces.variables import Choice, Integer, Real, Variable, as_variable
from spread_zoo.tables.library import as_columns, library_table
from spread_zoo.tables.read import read_table
from spread_zoo.utils.threads import own_threads
from spread_zoo.zoo.pretrained import Pretrained
from spread_zoo.zoo.surrogate import Surrogate


def _is_small(model: Surrogate) -> bool:
    return len(model.network.X) <= SMALL


def _by_size(surrogate: TableSurrogate, n: int, rng: np.random.Generator) -> np.ndarray:
    return (ladder if _is_small(surrogate.model) else auto)(surrogate, n, rng)


METHODS: dict[str, Callable[[TableSurrogate, int, np.random.Generator], np.ndarray]] = {
    "auto": _by_size,
    "spread": spread,
    "domoo": domoo,
}
MAX_DESIGNS = 2000


def propose(
    table: Any,
    objectives: Mapping[str, str | Target] | None = None,
    variables: Iterable[str] | Mapping[str, Any] | None = None,
    n: int = 256,
    method: str = "auto",
    seed: int = 0,
    *,
    bounds: Mapping[str, Any] | None = None,
    fixed: Mapping[str, Any] | None = None,
    seen_only: bool | Iterable[str] = False,
    constraints: Texts = None,
    ref_point: PerObjective | None = None,
    verbose: bool = True,
    max_risk: float | None = None,
    lift: bool | Iterable[str] = False,
    candidates: Any = None,
) -> ProposedFront:
    """Up to `n` designs that should beat a table of past results.

    Args:
        table: A CSV, TSV or xlsx file, a DataFrame, or the `surrogate` of an earlier call.
        objectives: Columns and their directions, such as `{"cost": "min", "yield": "max", "ph": Target(7)}`.
        variables: The columns that can be set; by default all others. As a dict, it also gives each a range
            or a kind, or None to infer it. An objective that is a setting is listed here too.
        method: "auto", "spread" or "domoo".
        seed: For the surrogates' fit and the search.
        bounds: For some variables: `(low, high)`, a list of labels, or a `Real`, `Integer` or `Choice`.
        fixed: A value for some variables.
        seen_only: Propose only values that the table holds, for all variables or for those named.
        constraints: Text about variables and predicted objectives, such as `"a + b + c == 100"`.
        ref_point: The worst values of interest.
        verbose: Print the variables, the relations and the surrogates' errors to standard error.
        max_risk: The highest risk of a design, above 0 and at most 1.
        lift: Relations of the table that designs need not keep to: by printed name, kind or column, or True for all.
        candidates: A frame or a file of up to 100,000 designs. The best of its rows are proposed, and no others.
    """
    started = time.perf_counter()
    n = whole("n", n, 1, MAX_DESIGNS)
    seed = whole("seed", seed, 0, 2**32)
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    if candidates is not None and method != "auto":
        raise SpreadZooError(f"method={method!r} searches between designs. With candidates, every row is predicted.")
    for what, given in (("bounds", bounds), ("fixed", fixed)):
        if not isinstance(given, Mapping | None):
            raise SpreadZooError(f"{what} must be a dict by variable, not {given!r}.")
    verbose = flag("verbose", verbose)
    if max_risk is not None and not (isinstance(max_risk, numbers.Real) and 0 < max_risk <= 1):
        raise SpreadZooError(f"max_risk must be a number above 0 and at most 1, not {max_risk!r}.")
    declared = variables if isinstance(variables, Mapping) else {}
    # Bounds may leave out labels that the table holds, and the fit needs their descriptors all the same.
    described = {name: kind for name, kind in declared.items() if isinstance(kind, Choice) and kind.descriptors}
    bounds = _merged(declared, bounds or {})
    if isinstance(variables, set | frozenset):  # a set's order differs from one process to the next
        variables = sorted(variables, key=str)
    fixed = fixed or {}
    constraints = read_texts(constraints)
    names = None if variables is None else [variables] if isinstance(variables, str) else list(variables)

    def scope_of(space: Any, rows: np.ndarray, goals: Objectives) -> tuple[Scope, np.ndarray | None, Library | None]:
        # In a constraint, an objective that is a setting means the variable, which is known exactly.
        outcomes = [f"{name} (objective)" if name in space.names else name for name in goals.names]
        listed = None if candidates is None else library_table(as_columns(candidates, space))
        wider = {} if listed is None else covering_bounds(listed, space, [*bounds, *fixed])
        scope = Scope(space, rows, outcomes, wider | bounds, fixed, seen_only, constraints)
        library = None if listed is None else untried(listed, scope, goals.names, rows)
        return scope, None if ref_point is None else _reference(goals, ref_point), library

    if isinstance(table, Pretrained):
        model = _reused(table, objectives, names)
        if objectives is not None and ref_point is not None:  # it follows the order of this call, not the model's
            asked = Objectives(objectives)
            if not isinstance(ref_point, Mapping):
                ref_point = dict(zip(asked.names, asked.vector(ref_point, "ref_point"), strict=True))
        scope, ref, library = scope_of(model.checkpoint.space, model.network.X.numpy(), model.checkpoint.objectives)
    else:
        table = read_table(table)
        data = read_data(table, objectives, names, dict.fromkeys(fixed) | bounds | described)
        scope, ref, library = scope_of(data.space, data.X, data.objectives)  # a mistake in it shows before the fit
        if not verbose:
            table.warn()
        elif table.notes:
            print(*table.notes, sep="\n", file=sys.stderr)
        model = fit_surrogate(data, seed)
    with own_threads():
        rows = model.network.X.numpy()
        relations = [*discover(scope.known, rows), *limits_of(model)]
        dropped = lifted(relations, lift, scope.known.names + model.checkpoint.objectives.names)
        model = without_limits(model, dropped)
        kept = [r for r in relations if r not in dropped and not isinstance(r, Limits) and library is None]
        region = table_region(scope, rows, kept)
        relations = [*region.binding, *limits_of(model)]
        if verbose:
            print(*report.summary(model, scope, relations), sep="\n", file=sys.stderr)
        report.warn_if_weak(model)
        if library is not None:
            front = screened(library, model, scope, n, ref, max_risk)
            front = replace(front, seconds=time.perf_counter() - started, relations=_listed(relations))
        else:
            surrogate = TableSurrogate(model, region, ref, max_risk)
            with torch.inference_mode(False), torch.enable_grad():
                U = METHODS[method](surrogate, n, np.random.default_rng(seed))
            front = _front(surrogate, scope, relations, U, method == "auto" and _is_small(model), started)
    report.warn_if_disappointing(front)
    return front


def _merged(declared: Mapping[str, Any], bounds: Mapping[str, Any]) -> dict[str, Any]:
    """What is said of each variable. Bounds set the range of one that was declared, and it keeps its kind."""
    merged = {name: kind for name, kind in declared.items() if kind is not None}
    for name, given in bounds.items():
        if given is None:
            continue
        kind = merged.pop(next(iter(matches(name, merged)), None), None)  # type: ignore[arg-type]
        if isinstance(kind, Real | Integer):
            given = narrowed(name, kind, given)
        elif isinstance(kind, Choice) and kind.numeric and not isinstance(given, Variable):
            ends: Any = as_variable(name, given)
            given = kind.only(option for option in kind.options if ends.low <= option <= ends.high)
        merged[name] = given
    return merged


def _reference(goals: Objectives, given: Any) -> np.ndarray:
    if isinstance(given, Mapping):
        given = {find(name, goals.names, "objective"): value for name, value in given.items()}
    return goals.minimised(goals.vector(given, "ref_point"))


def _reused(model: Pretrained, objectives: Mapping[str, Any] | None, names: list[str] | None) -> Surrogate:
    if not isinstance(model, Surrogate):
        raise model.misused("a table, or a model of one")
    space, goals = model.checkpoint.space, model.checkpoint.objectives
    if objectives is not None:
        asked = {find(name, goals.names, "objective"): way for name, way in Objectives(objectives).spec.items()}
        if asked != goals.spec:
            raise SpreadZooError(f"{model.name} was fitted for the objectives {goals.spec}.")
        if list(asked) != goals.names:
            warnings.warn(f"The objectives come in the model's order: {', '.join(goals.names)}.", stacklevel=3)
    if names is not None and {find(name, space.names, "variable") for name in names} != set(space.names):
        raise SpreadZooError(f"{model.name} was fitted to the variables {', '.join(space.names)}.")
    if names is not None and [find(name, space.names, "variable") for name in names] != space.names:
        warnings.warn(f"The variables come in the model's order: {', '.join(space.names)}.", stacklevel=3)
    # The search is small and mixes with NumPy at every step, so it runs on the CPU.
    return model if model.network.device.type == "cpu" else Surrogate(copy.deepcopy(model.checkpoint), model.name)


def _front(
    surrogate: TableSurrogate, scope: Scope, relations: list[Relation], U: np.ndarray, by_risk: bool, started: float
) -> ProposedFront:
    """With `by_risk`, a design is only dominated by one that is also as safe."""
    model, goals = surrogate.model, surrogate.objectives
    points = surrogate.points(U)
    points, X = surrogate.with_sensible_digits(points[points.violation == points.violation.min()])
    V, F_std, risk = model.predict(surrogate.as_fitted(torch.from_numpy(X)).numpy(), measured=True)
    F = goals.scored(V)
    rows = np.flatnonzero(surrogate.worthwhile(points) if by_risk else nondominated(goals.minimised(F)))
    X, V, F = X[rows], V[rows], F[rows]
    return ProposedFront.build(
        scope.space,
        goals,
        X,
        goals.minimised(F),
        scope.excess(X, V),
        outputs=goals.at_targets(V),
        seconds=time.perf_counter() - started,
        F_std=F_std[rows],
        risk=risk[rows],
        surrogate=model,
        relations=_listed(relations),
    )


def _listed(relations: list[Relation]) -> tuple[str, ...]:
    return tuple(f"{relation.name}: {relation.text}" for relation in relations)
