"""`propose` on rebuilt tables for the 24 tasks of SPREAD's Table 7, scored by the true functions."""

import sys

import numpy as np
import torch
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from scipy.stats import rankdata

import spread_zoo as sz
from benchmarks._common import in_parallel, kept, show
from benchmarks._peers import Wrapped
from benchmarks._tables import TASKS, best_rows, make, table_of
from spread_zoo.pareto.indicators import hypervolume
from spread_zoo.problems.space import Space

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
def offline_run(name: str, rows: int, seed: int) -> dict[str, np.ndarray]:
    """The true values of each method's designs."""
    problem, table = make(name), table_of(name, rows, seed)
    options = {"variables": problem.space.variables, "n": N, "seed": seed, "verbose": False}
    front = sz.propose(table, problem.objectives.directions, **options)
    designs = {"auto": front.X, "table": best_rows(table.to_numpy(), problem.n_var, N)}
    designs |= {method: sz.propose(front.surrogate, method=method, **options).X for method in METHODS[1:3]}
    designs["NSGA-II"] = nsga2(front.surrogate, problem.space, designs["table"], seed)
    return {method: np.nan_to_num(problem.evaluate(X), nan=1e30, posinf=1e30) for method, X in designs.items()}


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

    whole, median = ratios(lambda F: F), ratios(worse_half)
    by_task = [{"Task": n, **dict(zip(METHODS, row, strict=True))} for n, row in zip(TASKS, whole, strict=True)]
    show(f"Hypervolume over that of the table's best {N} rows, with {rows:,} rows", by_task)
    return [
        {
            "Rows": rows,
            "Method": method,
            "Beats the table": int((whole[:, j] > 1 + 1e-12).sum()),
            "Lowest ratio": f"{whole[:, j].min():.4f}",
            "Mean ratio": f"{whole[:, j].mean():.3f}",
            "Mean rank": f"{rankdata(-whole, axis=1)[:, j].mean():.2f}",
            "Worse half: beats the table's": int((median[:, j] > 1 + 1e-12).sum()),
            "Worse half: mean ratio": f"{median[:, j].mean():.3f}",
        }
        for j, method in enumerate(METHODS)
    ]


if __name__ == "__main__":
    show("All 24 tasks", [row for rows in map(int, sys.argv[1:] or SIZES) for row in report(rows)])
