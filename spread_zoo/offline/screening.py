"""`propose` with a library of candidates: predict every row, and choose the best.

The rows already exist, so the table's ranges and relations exclude none of them. The risk shows how unusual each is.
"""

import warnings
from collections.abc import Collection

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.evaluation.library import read_library
from spread_zoo.offline.data import spanning
from spread_zoo.offline.methods.risk_tiers import SCENARIOS
from spread_zoo.offline.proposed import improves_on
from spread_zoo.offline.scope import LabelMap, Scope
from spread_zoo.pareto.dominance import nondominated, violation
from spread_zoo.pareto.greedy import Greedy
from spread_zoo.pareto.scaling import reference_behind
from spread_zoo.problems.library import Library, row_keys
from spread_zoo.spaces.names import find
from spread_zoo.spaces.space import Space
from spread_zoo.spaces.variables import Choice, Real, Variable
from spread_zoo.tables.meanings import Meanings
from spread_zoo.tables.read import read_table
from spread_zoo.tables.table import Table
from spread_zoo.utils.spelling import option
from spread_zoo.zoo.surrogate import Surrogate

MAX_POOL = 4000  # rows that the greedy choice compares, each in every scenario


def with_meanings(library: Table, meanings: Meanings) -> Table:
    """Apply the meanings that were given for the table of results to those columns that the library has too."""
    replace = {name: cells for name, cells in meanings.replace.items() if name in library}
    return read_table(library, replace=replace, fill_down=[name for name in meanings.fill_down if name in library])


def covering_bounds(table: Table, known: Space, limited: Collection[str]) -> dict[str, Variable]:
    """Return ranges that cover the past results and the library, for the numeric variables that are not `limited`."""
    limited = [find(name, known.names, "variable") for name in limited]
    bounds = {}
    for name, column in table.columns_for(known.names).items():
        if name not in limited and not isinstance(variable := known.variables[name], Choice):
            values = table.numbers(column)
            values = values[values > (0 if isinstance(variable, Real) and variable.log else -np.inf)]
            if variable.low == variable.high and (values != variable.low).any():
                warnings.warn(
                    f"{name} is {variable.low:g} in every result, so the effect of the candidates' other values is "
                    f"unknown, and their risk is high. If it is not a setting, leave it out of {option('variables')}.",
                    stacklevel=4,
                )
            bounds[name] = spanning(np.append(values, [variable.low, variable.high]), variable)
    return bounds


def untried_rows(table: Table, scope: Scope, objectives: list[str], tried: np.ndarray) -> Library:
    """Return the rows within the user's limits that have no result yet, or all of them if every one has a result."""
    library = read_library(table, scope.space, objectives, ["risk", "beats_table"]).within(scope)
    known = set(row_keys(tried))
    new = np.array([key not in known for key in row_keys(LabelMap(scope.space, scope.known).to_table(library.X))])
    if not new.any():
        warnings.warn(f"{library.source} has no row that the table lacks, so these have been tried.", stacklevel=4)
    return library[new] if new.any() else library


def screen(
    library: Library, model: Surrogate, scope: Scope, n: int, ref: np.ndarray | None, max_risk: float | None
) -> list[np.ndarray]:
    """Return the best designs of the library, followed by the three arrays of their `Prediction`."""
    X, goals = library.X, model.checkpoint.objectives
    V, F_std, risk = model.predict(LabelMap(scope.space, scope.known).to_table(X), measured=True)
    rows = np.flatnonzero(risk <= (max_risk or 1))
    if not len(rows):
        raise SpreadZooError(
            f"{library.source} has no row with a risk of at most {max_risk:g}. The safest has {risk.min():.3g}."
        )
    excess = violation(scope.excess(X, V)[rows])
    rows = rows[excess == excess.min()]
    F = goals.minimised(goals.scored(V[rows]))
    rows = rows[_choose(F, F_std[rows], goals.scored(model.network.F.numpy()), ref, n)]
    return [array[rows] for array in (X, V, F_std, risk)]


def _choose(F: np.ndarray, F_std: np.ndarray, measured: np.ndarray, ref: np.ndarray | None, n: int) -> list[int]:
    """Choose the rows that add most hypervolume, summed over `SCENARIOS`.

    Any room that is left goes to the next fronts of the rows that are predicted to improve on the table.
    """
    samples = np.stack([F + caution * F_std for caution in SCENARIOS])
    table_front = measured[nondominated(measured)]
    if ref is None or not (ref > F).all(1).any():
        ref = np.maximum(reference_behind(measured, table_front), reference_behind(F, F[nondominated(F)]))
    chosen = _greedy(samples, np.flatnonzero(np.any([nondominated(Y) for Y in samples], axis=0)), ref, n)
    left = improves_on(table_front, F) & (ref > F).all(1)
    left[chosen] = False
    while len(chosen) < n and left.any():
        rows = np.flatnonzero(left)
        rows = rows[np.argsort(F[rows, 0], kind="stable")[:n]] if F.shape[1] == 1 else rows[nondominated(F[rows])]
        left[rows] = False
        room = n - len(chosen)
        chosen += rows[:room].tolist() if F.shape[1] == 1 or len(rows) <= room else _greedy(samples, rows, ref, room)
    return chosen or [int(F.sum(1).argmin())]


def _greedy(samples: np.ndarray, rows: np.ndarray, ref: np.ndarray, n: int) -> list[int]:
    """Choose up to n rows by hypervolume, among the `MAX_POOL` that dominate the largest volumes by themselves."""
    if len(rows) > MAX_POOL:
        rows = rows[np.argsort(-np.maximum(ref - samples[:, rows], 0).prod(2).sum(0), kind="stable")[:MAX_POOL]]
    return rows[Greedy(samples[:, rows], samples[0, :0], ref).choose(n)].tolist()
