"""The methods that are compared. Each takes a `Simulator`, a number of evaluations and a seed, and returns designs."""

import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import moocore
import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, minimize

import spread_zoo as sz
from benchmarks.simulators import Simulator, feasible

PROBE = 0.15
LONGEST = 12  # evaluations for each variable, in one run of COBYQA
FAILED = 1e3  # what COBYQA and NSGA-II are told of a failed design, in scaled units


def solve(simulator: Simulator, budget: int, seed: int, **options: Any) -> np.ndarray:
    return sz.solve(simulator.problem(), max_evals=budget, seed=seed, **options).X


def nsga2(simulator: Simulator, budget: int, seed: int) -> np.ndarray:
    """With a population of a tenth of the budget, from 20 to 100. It returns up to 200 of all that it evaluated."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.problems.static import StaticProblem

    shape = Problem(simulator.n_var, simulator.n_obj, len(simulator.constraints) + 1, xl=0.0, xu=1.0)
    algorithm = NSGA2(pop_size=int(np.clip(budget // 10, 20, 100)))
    algorithm.setup(shape, termination=("n_eval", budget), seed=seed)
    seen, spread = [], None
    while simulator.n_evals < budget and (asked := algorithm.ask()) is not None:
        asked = asked[: budget - simulator.n_evals]
        X = simulator.designs(asked.get("X"))
        F, G = simulator.values(X)
        seen.append((X, F, G))
        spread = _spread(G) if spread is None else spread
        limits = np.column_stack([np.nan_to_num(G / spread), FAILED * np.isnan(F[:, 0])])
        algorithm.evaluator.eval(StaticProblem(shape, F=np.nan_to_num(F), G=limits), asked)
        algorithm.tell(infills=asked)
    X, F, G = map(np.concatenate, zip(*seen, strict=True))
    return X[best_rows(F, G / spread, 200)]


def _spread(values: np.ndarray) -> np.ndarray:
    spread = np.nanstd(values, axis=0)
    return np.where(spread > 0, spread, 1.0)


def best_rows(F: np.ndarray, G: np.ndarray, count: int) -> np.ndarray:
    """Feasible rows by rank, far apart within the last rank taken, and then the least violating."""
    good = np.flatnonzero(feasible(F, G))
    bad = np.flatnonzero(~feasible(F, G) & np.isfinite(F[:, 0]))
    ranks = moocore.pareto_rank(F[good]) if len(good) else np.zeros(0)
    chosen: list[int] = []
    for rank in np.unique(ranks):
        rows = good[ranks == rank]
        Y = F[rows] / _spread(F[rows])
        distance = 1e9 + (Y[:, 0].max() - Y[:, 0])
        for _ in range(min(len(rows), count - len(chosen))):
            farthest = distance.argmax()
            chosen.append(rows[farthest])
            distance = np.minimum(distance, np.linalg.norm(Y - Y[farthest], axis=1))
            distance[farthest] = -1
    return np.array([*chosen, *bad[np.argsort(np.maximum(G[bad], 0).sum(1))]], int)[:count]


class _Spent(Exception):
    """The budget has been used."""


def cobyqa(simulator: Simulator, budget: int, seed: int) -> np.ndarray:
    """Run SciPy's COBYQA on one weighted sum after another, each from the best design so far for its weights.

    The weights are equal at first, then lean to each objective, and are random from there on. Probes around the centre
    of the box set the scales. The result is up to 200 of all the designs that were evaluated.
    """
    d, m, rng = simulator.n_var, simulator.n_obj, np.random.default_rng(seed)
    seen: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

    def values(u: np.ndarray) -> np.ndarray:
        x = simulator.designs(u[None])
        if x.tobytes() not in seen:
            if len(seen) == budget:
                raise _Spent
            seen[x.tobytes()] = x[0], np.hstack(simulator.values(x))[0]
        return seen[x.tobytes()][1]

    probes = np.array([values(u) for u in 0.5 + PROBE * np.vstack([np.zeros(d), np.eye(d), -np.eye(d)])])
    spread = _spread(probes)
    centre = np.nan_to_num(np.nanmean(probes, axis=0))
    centre[m:] = 0

    def scaled(V: np.ndarray) -> np.ndarray:
        return np.nan_to_num((V - centre) / spread, nan=FAILED)

    limits = [NonlinearConstraint(lambda u: scaled(values(u))[m:], -np.inf, 0)] if simulator.constraints else []
    leaning = np.where(np.eye(m)[::-1], 0.9, 0.1 / (m - 1))
    each = min((budget - len(seen)) // (m + 1), LONGEST * d)
    with suppress(_Spent):
        for weights in [np.full(m, 1 / m), *leaning, *rng.dirichlet(np.ones(m), budget // d)]:
            X, V = map(np.array, zip(*seen.values(), strict=True))
            best = np.lexsort([scaled(V)[:, :m] @ weights, np.maximum(scaled(V)[:, m:], 0).sum(1)])[0]
            minimize(
                lambda u, weights=weights: scaled(values(u))[:m] @ weights,
                simulator.unit(X[best]),
                method="COBYQA",
                bounds=Bounds(np.zeros(d), np.ones(d)),
                constraints=limits,
                options={"maxfev": each, "initial_tr_radius": PROBE},
            )
    X, V = map(np.array, zip(*seen.values(), strict=True))
    return X[best_rows(V[:, :m], V[:, m:] / spread[m:], 200)]


@cache
def _warm_up() -> None:
    sz.solve(Simulator("reactor").problem(), max_evals=60, seed=0)


def run(method: Callable[..., np.ndarray], name: str, budget: int, seed: int, **options: Any) -> dict[str, Any]:
    """The designs `X`, the true objectives `F` of the feasible ones, and the method's own CPU seconds an evaluation."""
    simulator = Simulator(name, seed)
    with warnings.catch_warnings(action="ignore"):
        _warm_up()
        started = time.process_time()
        X = method(simulator, budget, seed, **options)
        seconds = time.process_time() - started - simulator.seconds
    if simulator.n_evals > budget:
        raise RuntimeError(f"{method.__name__} used {simulator.n_evals} evaluations of {budget} on {name}.")
    F, G = Simulator(name).values(X)
    return {"X": X, "F": F[feasible(F, G)] * simulator.signs, "seconds": seconds / simulator.n_evals}
