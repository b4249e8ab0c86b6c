"""`propose` on rebuilt tables for the 24 tasks of SPREAD's Table 7, scored by the true functions."""

import sys
from typing import Any

import numpy as np
import torch
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from scipy.stats import rankdata

import spread_zoo as sz
from benchmarks._cache import kept
from benchmarks._common import in_parallel, show
from benchmarks._peers import Wrapped
from benchmarks._tables import TASKS, best_rows, make, table_of
from benchmarks._verdicts import VOLUME_MARGIN, tally, tally_title
from spread_zoo.offline.data import read_data
from spread_zoo.offline.fitting import fit_surrogate
from spread_zoo.pareto.indicators import hypervolume
from spread_zoo.spaces.space import Space
from spread_zoo.tables.read import read_table

N, SEEDS, SIZES = 256, range(3), (60_000, 2000, 200)
METHODS = ("auto", "spread", "domoo", "NSGA-II")


def nsga2(model, space: Space, start: np.ndarray, seed: int) -> np.ndarray:
    """pymoo's, for 50 generations from the table's best rows, on the same surrogates."""

    def predicted(U: np.ndarray) -> np.ndarray:
        with torch.no_grad():
            return model.network.unscaled(model.network.moments(model.features(space.decode(U)))[0]).numpy()

    problem = Wrapped(sz.Problem.from_numpy(predicted, [(0, 1)] * len(space), len(model.errors)))
    return space.decode(minimize(problem, NSGA2(N, space.encode(start)), ("n_gen", 50), seed=seed).pop.get("X"))


@kept
def fitted(name: str, rows: int, seed: int) -> tuple[Any, np.ndarray]:
    """The surrogates that all methods share, and the table's best designs."""
    problem, table = make(name), table_of(name, rows, seed)
    space = problem.space
    data = read_data(read_table(table), problem.objectives.directions, space.names, space.variables)
    return fit_surrogate(data, seed), best_rows(table.to_numpy(), problem.n_var, N)


@kept
def true_values(method: str, name: str, rows: int, seed: int) -> np.ndarray:
    problem, (model, X) = make(name), fitted(name, rows, seed)
    if method == "NSGA-II":
        X = nsga2(model, problem.space, X, seed)
    elif method != "table":
        X = sz.propose(model, None, problem.space.variables, N, method, seed, verbose=False).X
    return np.nan_to_num(problem.evaluate(X), nan=1e30, posinf=1e30)


def offline_run(name: str, rows: int, seed: int) -> dict[str, np.ndarray]:
    return {method: true_values(method, name, rows, seed) for method in ("table", *METHODS)}


def worse_half(F: np.ndarray) -> np.ndarray:
    """The papers' 50th percentile: what is left when the better half by rank and crowding is taken away."""
    return best_rows(F, 0, len(F), values=True)[len(F) // 2 :]


def report(rows: int) -> list[dict]:
    runs = in_parallel(offline_run, [(name, rows, seed) for seed in SEEDS for name in TASKS])

    def ratios(part) -> np.ndarray:
        """Mean hypervolumes over the table's, (tasks, methods)."""
        volumes = [
            [
                np.mean([hypervolume(part(runs[name, rows, seed][m]), make(name).ref_point) for seed in SEEDS])
                for m in ("table", *METHODS)
            ]
            for name in TASKS
        ]
        return np.array(volumes)[:, 1:] / np.array(volumes)[:, :1]

    whole, halves = ratios(lambda F: F), ratios(worse_half)
    by_task = [{"Task": n, **dict(zip(METHODS, row, strict=True))} for n, row in zip(TASKS, whole, strict=True)]
    show(f"Hypervolume over that of the table's best {N} rows, with {rows:,} rows", by_task)
    return [
        {
            "Rows": rows,
            "Method": method,
            "Against the table": tally(whole[:, j], VOLUME_MARGIN),
            "Against NSGA-II": tally(whole[:, j] / whole[:, METHODS.index("NSGA-II")], VOLUME_MARGIN),
            "Lowest ratio": f"{whole[:, j].min():.4f}",
            "Median ratio": f"{np.median(whole[:, j]):.3f}",
            "Mean ratio": f"{whole[:, j].mean():.3f}",
            "Mean rank": f"{rankdata(-whole, axis=1)[:, j].mean():.2f}",
            "Worse half: against the table's": tally(halves[:, j], VOLUME_MARGIN),
            "Worse half: median ratio": f"{np.median(halves[:, j]):.3f}",
            "Worse half: mean ratio": f"{halves[:, j].mean():.3f}",
        }
        for j, method in enumerate(METHODS)
    ]


if __name__ == "__main__":
    title = f"All 24 tasks, on whose first seed `auto` was tuned. {tally_title(VOLUME_MARGIN)}"
    show(title, [row for rows in map(int, sys.argv[1:] or SIZES) for row in report(rows)])
