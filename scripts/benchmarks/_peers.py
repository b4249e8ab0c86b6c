"""pymoo's algorithms, with their default operators."""

import time
from collections.abc import Iterator
from math import comb
from typing import Any

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.algorithms.moo.sms import SMSEMOA
from pymoo.core.problem import Problem
from pymoo.util.ref_dirs import get_reference_directions

import spread_zoo as sz

PEERS = ("NSGA-II", "NSGA-III", "SMS-EMOA")


class Wrapped(Problem):
    """One of our problems, for those that pymoo lacks."""

    def __init__(self, problem: sz.Problem) -> None:
        super().__init__(problem.n_var, problem.n_obj, xl=problem.space.low, xu=problem.space.high)
        self.ours = problem

    def _evaluate(self, X: np.ndarray, out: dict[str, Any]) -> None:
        out["F"] = self.ours.evaluate(X)


def generations(peer: str, problem: Problem, size: int, count: int, seed: int) -> Iterator[tuple[float, np.ndarray]]:
    """After each generation: the seconds so far, and the feasible population's objectives."""
    if peer == "NSGA-III":
        m = problem.n_obj
        partitions = max(p for p in range(1, size) if comb(p + m - 1, p) <= size)
        algorithm = NSGA3(get_reference_directions("das-dennis", m, n_partitions=partitions), pop_size=size)
    else:
        algorithm = (NSGA2 if peer == "NSGA-II" else SMSEMOA)(pop_size=size)
    algorithm.setup(problem, termination=("n_gen", count), seed=seed)
    seconds = 0.0
    while algorithm.has_next():
        started = time.perf_counter()
        algorithm.next()
        seconds += time.perf_counter() - started
        yield (
            seconds,
            np.array([one.F for one in algorithm.pop if not problem.n_constr or one.feas]).reshape(-1, problem.n_obj),
        )


def finished(peer: str, problem: Problem, size: int, count: int, seed: int) -> tuple[float, np.ndarray]:
    *_, last = generations(peer, problem, size, count, seed)
    return last
