"""Tables in the shape of Off-MOO-Bench's, for the tasks of SPREAD's Table 7."""

import numpy as np
import pandas as pd

import spread_zoo as sz
from benchmarks._cache import kept
from spread_zoo.engine.variation import mutate, sbx
from spread_zoo.pareto.dominance import ranks
from spread_zoo.pareto.truncation import by_crowding
from spread_zoo.spaces.space import latin_hypercube

TASKS = [f"zdt{i}" for i in (1, 2, 3, 4, 6)] + [f"dtlz{i}" for i in range(1, 8)]
TASKS += [f"re{i}" for i in (21, 22, 25, 31, 32, 33, 35, 36, 37, 41, 42, 61)]
# Where Table 7 differs from the problem's own reference point.
REFERENCE = {
    "zdt1": [1.1, 8.58],
    "zdt2": [1.1, 9.59],
    "zdt3": [1.1, 8.74],
    "dtlz2": [2.77, 2.78, 2.93],
    "dtlz4": [3.03, 2.83, 2.78],
    "dtlz5": [2.65, 2.61, 2.7],
    "dtlz7": [1.1, 1.1, 33.43],
    "re33": [8.01, 8.84, 2343.3],
    "re37": [0.99, 0.96, 0.99],
    "re41": [42.65, 4.43, 13.08, 13.45],
}
RUNS, POPULATION, GENERATIONS, LUCK = 10, 250, 44, 0.2


def make(name: str) -> sz.Problem:
    problem = sz.get_problem(name, n_var=10 if name.startswith("dtlz") and name != "dtlz1" else None)
    problem.ref_point = np.array(REFERENCE.get(name, problem.ref_point))
    return problem


def evolve(problem: sz.Problem, rng: np.random.Generator) -> np.ndarray:
    """Every design of a run of NSGA-II in which a fifth of the survivors are drawn by lot."""
    space, merited = problem.space, int((1 - LUCK) * POPULATION)
    U = space.snap(latin_hypercube(POPULATION, problem.n_var, rng))
    seen = [U]
    for _ in range(GENERATIONS):
        seen.append(space.snap(mutate(sbx(U, rng.permutation(U), rng), rng)))
        U = np.vstack([U, seen[-1]])
        F = np.nan_to_num(problem.evaluate(space.decode(U)), nan=1e30, posinf=1e30)
        order = by_crowding(F, len(F))
        order = order[np.argsort(ranks(F)[order], kind="stable")]
        U = U[np.concatenate([order[:merited], rng.permutation(order[merited:])[: POPULATION - merited]])]
    return space.decode(np.vstack(seen))


@kept
def gathered(name: str, seed: int) -> np.ndarray:
    """100,000 designs and their values, less the best 40 % by non-dominated rank, in random order."""
    problem, rng = make(name), np.random.default_rng(seed)
    X = rng.permutation(np.vstack([evolve(problem, rng) for _ in range(RUNS)]))
    rows = np.hstack([X, problem.evaluate(X)])
    rows = rows[np.isfinite(rows).all(1)][:100_000]
    return rng.permutation(rows[np.argsort(ranks(rows[:, problem.n_var :]), kind="stable")[-60_000:]])


def table_of(name: str, rows: int, seed: int) -> pd.DataFrame:
    problem = make(name)
    return pd.DataFrame(gathered(name, seed)[:rows], columns=[*problem.space.names, *problem.objectives.names])


def best_rows(rows: np.ndarray, d: int, n: int, values: bool = False) -> np.ndarray:
    """The n best by rank and then by crowding, best first: their d variables, or else their values."""
    rank = ranks(rows[:, d:])
    fronts = (rows[rank == level] for level in np.unique(np.sort(rank)[:n]))
    best = np.vstack([front[by_crowding(front[:, d:], len(front))] for front in fronts])[:n]
    return best[:, d:] if values else best[:, :d]
