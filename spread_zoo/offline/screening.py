"""`propose` from a library: predict every row, and keep the best.

Its rows exist, so neither the table's ranges nor its relations rule any out. The risk says how far off they lie.
"""

import warnings
from collections.abc import Collection

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.offline.methods.risk_tiers import SCENARIOS
from spread_zoo.offline.proposed import ProposedFront
from spread_zoo.offline.region import Labels
from spread_zoo.offline.scope import Scope
from spread_zoo.pareto.dominance import nondominated, violation
from spread_zoo.pareto.greedy import Greedy
from spread_zoo.pareto.scaling import reference_behind
from spread_zoo.problems.library import Library, row_keys
from spread_zoo.spaces.names import find
from spread_zoo.spaces.space import Space
from spread_zoo.spaces.variables import Choice, Integer, Real, Variable
from spread_zoo.tables.library import read_library
from spread_zoo.tables.table import Table
from spread_zoo.zoo.surrogate import Surrogate

POOL = 4000  # rows that the greedy choice compares, each in every scenario
MOST_PAIRS = 2_000_000  # of a row and a point of the table's front, compared at a time


def covering_bounds(table: Table, known: Space, limited: Collection[str]) -> dict[str, Variable]:
    """For the numbers that the user has not `limited`, ranges that hold both the past results and the library."""
    limited = [find(name, known.names, "variable") for name in limited]
    return {
        name: _widened(variable, table.numbers(column))
        for name, column in table.columns_for(known.names).items()
        if name not in limited and not isinstance(variable := known.variables[name], Choice)
    }


def untried(table: Table, scope: Scope, objectives: list[str], tried: np.ndarray) -> Library:
    """The rows within the user's limits, less those that have a result, unless all have one."""
    library = read_library(table, scope.space, objectives, ["risk"]).within(scope)
    known = set(row_keys(tried))
    new = np.array([key not in known for key in row_keys(Labels(scope.space, scope.known).as_fitted(library.X))])
    if not new.any():
        warnings.warn(f"{library.source} has no row that the table lacks, so these have been tried.", stacklevel=4)
    return library[new] if new.any() else library


def screened(
    library: Library, model: Surrogate, scope: Scope, n: int, ref: np.ndarray | None, max_risk: float | None
) -> ProposedFront:
    X, goals = library.X, model.checkpoint.objectives
    V, F_std, risk = model.predict(Labels(scope.space, scope.known).as_fitted(X), measured=True)
    F, G = goals.minimised(goals.scored(V)), scope.excess(X, V)
    rows = np.flatnonzero(risk <= (max_risk or 1))
    if not len(rows):
        raise SpreadZooError(
            f"{library.source} has no row with a risk of at most {max_risk:g}. The safest has {risk.min():.3g}."
        )
    excess = violation(G[rows])
    rows = rows[excess == excess.min()]
    rows = rows[_best(F[rows], F_std[rows], goals.scored(model.network.F.numpy()), ref, n)]
    return ProposedFront.build(
        scope.space,
        goals,
        X[rows],
        F[rows],
        G[rows],
        outputs=library.beside(X[rows], goals.at_targets(V[rows])),
        F_std=F_std[rows],
        risk=risk[rows],
        surrogate=model,
    )


def _widened(variable: Real | Integer, values: np.ndarray) -> Variable:
    log = isinstance(variable, Real) and variable.log
    values = np.append(values[values > (0 if log else -np.inf)], [variable.low, variable.high])
    if isinstance(variable, Integer) and (values % 1 == 0).all() and np.abs(values).max() < 2**50:
        return Integer(values.min(), values.max())
    return Real(values.min(), values.max(), log)


def _best(F: np.ndarray, F_std: np.ndarray, measured: np.ndarray, ref: np.ndarray | None, n: int) -> list[int]:
    """The rows that add most hypervolume, as predicted and if the models err. Then, while there is room, the next
    best of those that are predicted to beat the table, front by front."""
    samples = np.stack([F + caution * F_std for caution in SCENARIOS])
    table_front = measured[nondominated(measured)]
    if ref is None or not (ref > F).all(1).any():
        best = F[nondominated(F)]
        ref = np.maximum(reference_behind(measured, table_front), reference_behind(F, best))
    chosen = _covering(samples, np.flatnonzero(np.any([nondominated(Y) for Y in samples], axis=0)), ref, n)
    left = _ahead_of(table_front, F) & (ref > F).all(1)
    left[chosen] = False
    while len(chosen) < n and left.any():
        rows = np.flatnonzero(left)
        rows = rows[np.argsort(F[rows, 0], kind="stable")[:n]] if F.shape[1] == 1 else rows[nondominated(F[rows])]
        left[rows] = False
        room = n - len(chosen)
        chosen += rows[:room].tolist() if F.shape[1] == 1 or len(rows) <= room else _covering(samples, rows, ref, room)
    return chosen or [int(F.sum(1).argmin())]


def _covering(samples: np.ndarray, rows: np.ndarray, ref: np.ndarray, n: int) -> list[int]:
    """Up to n of the rows, greedily. Of very many, those are compared that cover most by themselves."""
    if len(rows) > POOL:
        rows = rows[np.argsort(-np.maximum(ref - samples[:, rows], 0).prod(2).sum(0), kind="stable")[:POOL]]
    return rows[Greedy(samples[:, rows], samples[0, :0], ref).choose(n)].tolist()


def _ahead_of(front: np.ndarray, F: np.ndarray) -> np.ndarray:
    """Mask of the rows of F that no point of the front matches."""
    blocks = np.array_split(F, len(F) * len(front) // MOST_PAIRS + 1)
    return np.concatenate([~np.any(np.all(front <= block[:, None], axis=2), axis=1) for block in blocks])
