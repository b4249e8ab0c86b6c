"""The methods that are compared. Each takes a `Simulator`, a number of evaluations and a seed, and returns designs."""

import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import moocore
import numpy as np
from scipy.optimize import NonlinearConstraint, minimize

import spread_zoo as sz
from benchmarks.simulators import Simulator, feasible

PROBE = 0.15
LONGEST = 12  # evaluations for each variable, in one run of SciPy's
PENALTY = 30.0  # on the squared violations in scaled units, for L-BFGS-B
FAILED = 1e3  # what the peers are told of a failed design, in scaled units


def solve(simulator: Simulator, budget: int, seed: int, **options: Any) -> np.ndarray:
    return sz.solve(simulator.problem(), max_evals=budget, seed=seed, **options).X


def nsga2(simulator: Simulator, budget: int, seed: int) -> np.ndarray:
    """pymoo's NSGA-II at its defaults. It returns up to 200 of all the designs that it evaluated."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.problems.static import StaticProblem

    shape = Problem(simulator.n_var, simulator.n_obj, len(simulator.constraints) + 1, xl=0.0, xu=1.0)
    algorithm = NSGA2()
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


class Calls:
    """A peer's view of a simulator: one design of the unit box at a time, and no charge for a repeat."""

    def __init__(self, simulator: Simulator, budget: int) -> None:
        self.simulator, self.budget = simulator, budget
        self.seen: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

    def __call__(self, u: np.ndarray) -> np.ndarray:
        x = self.simulator.designs(u[None])
        if x.tobytes() not in self.seen:
            if len(self.seen) == self.budget:
                raise _Spent
            self.seen[x.tobytes()] = x[0], np.hstack(self.simulator.values(x))[0]
        return self.seen[x.tobytes()][1]

    def so_far(self) -> tuple[np.ndarray, np.ndarray]:
        X, V = zip(*self.seen.values(), strict=True)
        return np.array(X), np.array(V)

    def best(self) -> np.ndarray:
        """Up to 200 of all the designs that were evaluated."""
        (X, V), m = self.so_far(), self.simulator.n_obj
        return X[best_rows(V[:, :m], V[:, m:] / _spread(V[:, m:]), 200)]


def _weighted_sums(simulator: Simulator, budget: int, seed: int, descend: Callable[..., Any]) -> np.ndarray:
    """Run `descend` on one weighted sum after another, each from the best design so far for its weights.

    The weights are equal at first, then lean to each objective, and are random from there on. Probes around the centre
    of the box set the scales.
    """
    d, m, rng, calls = simulator.n_var, simulator.n_obj, np.random.default_rng(seed), Calls(simulator, budget)
    probes = np.array([calls(u) for u in 0.5 + PROBE * np.vstack([np.zeros(d), np.eye(d), -np.eye(d)])])
    spread = _spread(probes)
    centre = np.nan_to_num(np.nanmean(probes, axis=0))
    centre[m:] = 0

    def scaled(V: np.ndarray) -> np.ndarray:
        return np.nan_to_num((V - centre) / spread, nan=FAILED)

    leaning = np.where(np.eye(m)[::-1], 0.9, 0.1 / (m - 1))
    each = min((budget - len(calls.seen)) // (m + 1), LONGEST * d)
    with suppress(_Spent):
        for weights in [np.full(m, 1 / m), *leaning, *rng.dirichlet(np.ones(m), budget // d)]:
            X, V = calls.so_far()
            best = np.lexsort([scaled(V)[:, :m] @ weights, np.maximum(scaled(V)[:, m:], 0).sum(1)])[0]
            descend(
                lambda u, weights=weights: scaled(calls(u))[:m] @ weights,
                lambda u: scaled(calls(u))[m:],
                simulator.unit(X[best]),
                each,
            )
    return calls.best()


def cobyqa(simulator: Simulator, budget: int, seed: int) -> np.ndarray:
    """SciPy's COBYQA on weighted sums."""

    def descend(total: Callable[..., Any], limits: Callable[..., Any], start: np.ndarray, most: int) -> None:
        constraints = [NonlinearConstraint(limits, -np.inf, 0)] if simulator.constraints else []
        options = {"maxfev": most, "initial_tr_radius": PROBE}
        minimize(total, start, method="COBYQA", bounds=[(0, 1)] * len(start), constraints=constraints, options=options)

    return _weighted_sums(simulator, budget, seed, descend)


def lbfgsb(simulator: Simulator, budget: int, seed: int) -> np.ndarray:
    """SciPy's L-BFGS-B on weighted sums, with its own finite differences. Constraints become a penalty."""

    def descend(total: Callable[..., Any], limits: Callable[..., Any], start: np.ndarray, most: int) -> None:
        def penalised(u: np.ndarray) -> float:
            return total(u) + PENALTY * (np.maximum(limits(u) + 0.01, 0) ** 2).sum()

        minimize(penalised, start, method="L-BFGS-B", bounds=[(0, 1)] * len(start), options={"maxfun": most})

    return _weighted_sums(simulator, budget, seed, descend)


def nomad(simulator: Simulator, budget: int, seed: int) -> np.ndarray:
    """NOMAD's DMulti-MADS at its defaults, from the line of d designs across the box that its authors start from."""
    import PyNomad

    d, calls = simulator.n_var, Calls(simulator, budget)

    def evaluate(point: Any) -> int:
        with suppress(_Spent):
            values = calls(np.array([point.get_coord(i) for i in range(d)]))
            point.setBBO(" ".join(map(str, values.tolist())).encode())
            return int(np.isfinite(values).all())
        return 0

    settings = [
        f"BB_OUTPUT_TYPE{' OBJ' * simulator.n_obj}{' PB' * len(simulator.constraints)}",
        f"MAX_BB_EVAL {budget}",
        f"SEED {seed}",
        "DMULTIMADS_OPTIMIZATION yes",
        "DIRECTION_TYPE ORTHO 2N",  # it refuses the default
        "DISPLAY_DEGREE 0",
    ]
    line = [np.full(d, u).round(6) for u in np.linspace(0, 1, d)]
    rng = np.random.default_rng(seed)
    while not any(np.isfinite(calls(u)).all() for u in line):  # it needs a start that works
        line.append(rng.random(d).round(6))
    starts = [f"X0 ( {' '.join(f'{value:.6f}' for value in u)} )" for u in line]
    PyNomad.optimize(evaluate, [], [0.0] * d, [1.0] * d, [f"DIMENSION {d}", *settings, *starts])
    return calls.best()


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
