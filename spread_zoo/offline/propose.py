"""`propose`: fit surrogates to a table, search them, and report how far the result can be trusted."""

import copy
import numbers
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import torch

from spread_zoo.constraints.region import Texts, read_texts
from spread_zoo.errors import SpreadZooError, flag, unknown, whole
from spread_zoo.evaluation.library import read_candidates
from spread_zoo.offline.data import read_data
from spread_zoo.offline.distinct import alternatives, without_twins
from spread_zoo.offline.fitting import fit_surrogate
from spread_zoo.offline.limits import limits_of, without_limits
from spread_zoo.offline.methods.auto import auto
from spread_zoo.offline.methods.domoo import domoo
from spread_zoo.offline.methods.spread import spread
from spread_zoo.offline.proposed import ProposedFront
from spread_zoo.offline.relations.discovery import discover
from spread_zoo.offline.relations.types import Limits, Relation, relations_to_lift
from spread_zoo.offline.scope import Scope, merge_bounds, table_region
from spread_zoo.offline.screening import covering_bounds, screen, untried_rows, with_meanings
from spread_zoo.offline.surrogate import TableSurrogate
from spread_zoo.pareto.dominance import nondominated
from spread_zoo.problems.library import Library
from spread_zoo.problems.objectives import Objectives, Target
from spread_zoo.results.front import PerObjective
from spread_zoo.spaces.names import find
from spread_zoo.spaces.variables import Choice, describe
from spread_zoo.tables.meanings import Meanings, Replacements
from spread_zoo.tables.read import read_limited
from spread_zoo.utils.spelling import option
from spread_zoo.utils.threads import single_threaded
from spread_zoo.zoo.pretrained import Pretrained
from spread_zoo.zoo.surrogate import Surrogate

METHODS: dict[str, Callable[[TableSurrogate, int, np.random.Generator], np.ndarray]] = {
    "auto": auto,
    "spread": spread,
    "domoo": domoo,
}
MAX_DESIGNS = 2000
WEAK_SCORE = 0.5  # a surrogate whose R² and rank correlation are both below this is little better than a guess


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
    replace: Replacements = None,
    fill_down: Iterable[str] | None = None,
) -> ProposedFront:
    """Propose up to `n` designs that are predicted to improve on a table of past results.

    Args:
        table: A CSV, TSV or xlsx file, a DataFrame, or the `surrogate` of an earlier call.
        objectives: Columns and their directions, such as `{"cost": "min", "yield": "max", "ph": Target(7)}`.
        variables: The columns that can be set, by default all the others. A dict also gives each one a range or a
            kind, or None to infer it. If an objective is itself a setting, list it here too.
        method: "auto", "spread" or "domoo".
        seed: The random seed of the fit and the search.
        bounds: For some variables, `(low, high)`, a list of labels, or a `Real`, `Integer` or `Choice`.
        fixed: Fixed values for some variables.
        seen_only: Propose only values that occur in the table, for all variables or for the named ones.
        constraints: Text about variables and predicted objectives, such as `"a + b + c == 100"`.
        ref_point: The worst value of interest for each objective.
        verbose: Print the variables, the relations and the surrogates' errors to standard error.
        max_risk: The highest `risk` that a design may have, above 0 and at most 1.
        lift: Relations found in the table that the designs may break. Give printed names, kinds or columns, or True
            for all.
        candidates: A DataFrame or a file of up to 100,000 designs. Only its rows are proposed.
        replace, fill_down: What cells of the table and of the candidates stand for, as in `read_table`.
    """
    started = time.perf_counter()
    n = whole("n", n, 1, MAX_DESIGNS)
    seed = whole("seed", seed, 0, 2**32)
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    if candidates is not None and method != "auto":
        raise SpreadZooError(f"method={method!r} cannot be combined with candidates, whose rows are all predicted.")
    for what, given in (("bounds", bounds), ("fixed", fixed)):
        if not isinstance(given, Mapping | None):
            raise SpreadZooError(f"{what} must be a dict by variable, not {given!r}.")
    verbose = flag("verbose", verbose)
    if max_risk is not None and not (isinstance(max_risk, numbers.Real) and 0 < max_risk <= 1):
        raise SpreadZooError(f"max_risk must be a number above 0 and at most 1, not {max_risk!r}.")
    declared = variables if isinstance(variables, Mapping) else {}
    bounds, fixed, constraints = merge_bounds(declared, bounds or {}), fixed or {}, read_texts(constraints)
    if isinstance(variables, set | frozenset):  # a set's order differs from one process to the next
        variables = sorted(variables, key=str)
    names = None if variables is None else [variables] if isinstance(variables, str) else list(variables)
    meanings = Meanings(replace, fill_down)

    def read_limits(space: Any, rows: np.ndarray, goals: Objectives) -> tuple[Scope, Library | None, np.ndarray | None]:
        # In a constraint, an objective that is also a setting refers to the variable, which is known exactly.
        outcomes = [f"{name} (objective)" if name in space.names else name for name in goals.names]
        listed = None if candidates is None else with_meanings(read_candidates(candidates, space), meanings)
        wider = {} if listed is None else covering_bounds(listed, space, [*bounds, *fixed])
        scope = Scope(space, rows, outcomes, wider | bounds, fixed, seen_only, constraints)
        library = None if listed is None else untried_rows(listed, scope, goals.names, rows)
        return scope, library, None if ref_point is None else _reference(ref_point, goals, objectives)

    if isinstance(table, Pretrained):
        model = _check_model(table, objectives, names)
        scope, library, ref = read_limits(model.checkpoint.space, model.network.X.numpy(), model.checkpoint.objectives)
    else:
        table = read_limited(table, None, meanings)
        # The fit needs the descriptors of all the table's labels, even those that the bounds exclude.
        described = {name: kind for name, kind in declared.items() if isinstance(kind, Choice) and kind.descriptors}
        data = read_data(table, objectives, names, dict.fromkeys(fixed) | bounds | described)
        scope, library, ref = read_limits(data.space, data.X, data.objectives)  # so that mistakes show before the fit
        if not verbose:
            table.warn()
        elif table.notes:
            print(*table.notes, sep="\n", file=sys.stderr)
        model = fit_surrogate(data, seed, [table.find(name) for name in fixed])
    with single_threaded():
        rows, goals = model.network.X.numpy(), model.checkpoint.objectives
        found = discover(scope.known, rows)
        lifted = relations_to_lift([*found, *limits_of(model)], lift, scope.known.names + goals.names)
        model = without_limits(model, lifted)
        region = table_region(scope, rows, [r for r in found if r not in lifted and library is None])
        relations = [*region.binding, *limits_of(model)]
        if verbose:
            print(*_summary(model, scope, relations), sep="\n", file=sys.stderr)
        _warn_if_weak(model)
        if library is None:
            X, V, F_std, risk = _search(TableSurrogate(model, region, ref, max_risk), method, n, seed)
        else:
            X, V, F_std, risk = screen(library, model, scope, n, ref, max_risk)
        front = ProposedFront.build(
            scope.space,
            goals,
            X,
            goals.minimised(goals.scored(V)),
            scope.excess(X, V),
            outputs=goals.at_targets(V) if library is None else library.beside(X, goals.at_targets(V)),
            seconds=time.perf_counter() - started,
            F_std=F_std,
            risk=risk,
            surrogate=model,
            relations=tuple(f"{relation.name}: {relation.text}" for relation in relations),
        )
    if not front.feasible:
        warnings.warn("No design is predicted to meet the constraints. These violate them least.", stacklevel=2)
    elif not front.beats_table.any():
        warnings.warn(
            "No design can be trusted to beat the table: at the worse end of its intervals, each is no better than "
            "some row. Treat these as experiments to try.",
            stacklevel=2,
        )
    return front


def _search(surrogate: TableSurrogate, method: str, n: int, seed: int) -> list[np.ndarray]:
    """Run a method, and return its best designs followed by the three arrays of their `Prediction`."""
    rng = np.random.default_rng(seed)
    with torch.inference_mode(False), torch.enable_grad():
        points = surrogate.points(METHODS[method](surrogate, n, rng))
    single = len(surrogate.objectives) == 1
    points, X = surrogate.rounded(alternatives(surrogate, points, n, rng) if single else without_twins(points, n))
    prediction = surrogate.model.predict(surrogate.labels.to_table(X), measured=True)
    if single:
        best = np.ones(len(X), bool)
    elif method == "auto" and surrogate.is_small:
        best = surrogate.nondominated_with_risk(points)
    else:
        best = nondominated(surrogate.objectives.minimised(surrogate.objectives.scored(prediction.F)))
    return [array[best] for array in (X, *prediction)]


def _reference(given: Any, goals: Objectives, objectives: Any) -> np.ndarray:
    """Return the minimised reference point. A list follows the order of `objectives`, which may not be the model's."""
    if objectives is not None and not isinstance(given, Mapping):
        asked = Objectives(objectives)
        given = dict(zip(asked.names, asked.vector(given, "ref_point"), strict=True))
    if isinstance(given, Mapping):
        given = {find(name, goals.names, "objective"): value for name, value in given.items()}
    return goals.minimised(goals.vector(given, "ref_point"))


def _check_model(model: Pretrained, objectives: Mapping[str, Any] | None, names: list[str] | None) -> Surrogate:
    """Check that a fitted model has the given objectives and variables, and return it on the CPU."""
    if not isinstance(model, Surrogate):
        raise model.misused("a table, or a model of one")
    space, goals = model.checkpoint.space, model.checkpoint.objectives
    if objectives is not None:
        asked = {find(name, goals.names, "objective"): aim for name, aim in Objectives(objectives).spec.items()}
        if asked != goals.spec:
            raise SpreadZooError(f"{model.name} was fitted for the objectives {goals.spec}.")
        if list(asked) != goals.names:
            warnings.warn(f"The objectives come in the model's order: {', '.join(goals.names)}.", stacklevel=3)
    if names is not None:
        names = [find(name, space.names, "variable") for name in names]
        if set(names) != set(space.names):
            raise SpreadZooError(f"{model.name} was fitted to the variables {', '.join(space.names)}.")
        if names != space.names:
            warnings.warn(f"The variables come in the model's order: {', '.join(space.names)}.", stacklevel=3)
    # The search is small and passes through NumPy at every step, so an accelerator would not help.
    return model if model.network.device.type == "cpu" else Surrogate(copy.deepcopy(model.checkpoint), model.name)


def _summary(model: Surrogate, scope: Scope, relations: list[Relation]) -> list[str]:
    width = max(map(len, scope.space.names + model.checkpoint.objectives.names))
    lines = [f"Variables, from {model.checkpoint.training['examples']:,} rows:"]
    lines += [f"  {name:{width}}  {describe(variable)}" for name, variable in scope.space.variables.items()]
    if relations:
        lines.append(
            f"The rows suggest these relations, so the designs keep to them. To drop one, use {option('lift')}:"
        )
        longest = max(len(relation.name) for relation in relations)
        for relation in relations:
            guess = " (a guess from the table's values)" if isinstance(relation, Limits) else ""
            lines.append(f"  {relation.name:{longest}}  {relation.text}{guess}")
    lines.append("How well the model predicts recipes that it was not fitted to:")
    return lines + [
        f"  {row['Objective']:{width}}  mean error {row['Mean error']:.3g}, R² {row['R²']:.3f}, "
        f"rank correlation {row['Rank correlation']:.3f} ({row.get('Model', 'networks')})"
        for row in model.errors
    ]


def _warn_if_weak(model: Surrogate) -> None:
    for row in model.errors:
        if row["Rank correlation"] < WEAK_SCORE and row["R²"] < WEAK_SCORE:
            warnings.warn(
                f"The variables say little about {row['Objective']!r}: on held-out recipes R² is {row['R²']:.2f} and "
                f"the rank correlation is {row['Rank correlation']:.2f}. Do not rely on its predictions. "
                f"If it is a setting, list it with {option('variables')} too.",
                stacklevel=3,
            )
