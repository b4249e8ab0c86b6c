"""ZDT1 with added noise: the hypervolume that is reported, and the true one of the same designs."""

import sys
from typing import Any

import numpy as np

import spread_zoo as sz
from benchmarks._common import SEEDS, show
from spread_zoo.pareto.indicators import hypervolume

REF_POINT = np.array([1.1, 1.1])
POSSIBLE = 1.21 - 1 / 3


def zdt1(X: np.ndarray) -> np.ndarray:
    g = 1 + 9 * X[:, 1:].mean(1)
    return np.column_stack([X[:, 0], g - np.sqrt(X[:, 0] * g)])


def volumes(d: int, std: float, budget: int, seed: int, noise: Any) -> np.ndarray:
    """Reported and true, as shares of what is possible."""
    rng = np.random.default_rng([seed, 1])
    problem = sz.Problem.from_numpy(lambda X: zdt1(X) + rng.normal(0, std, (len(X), 2)), [(0, 1)] * d, 2)
    front = sz.solve(problem, max_evals=budget, seed=seed, noise=noise)
    return np.array([front.hypervolume(REF_POINT), hypervolume(zdt1(front.X), REF_POINT)]) / POSSIBLE


def row(d: int, std: float, budget: int, seeds: range) -> dict[str, Any]:
    cells: dict[str, Any] = {"Variables": d, "Noise": str(std), "Evaluations": f"{budget:,}"}
    for noise in (False, True):
        reported, true = np.median([volumes(d, std, budget, seed, noise) for seed in seeds], axis=0)
        cells |= {f"`noise={noise}`: reported": f"{reported:.2f}", f"`noise={noise}`: true": f"{true:.2f}"}
    return cells


if __name__ == "__main__":
    seeds = range(int(sys.argv[1])) if sys.argv[1:] else SEEDS
    rows = [row(d, std, budget, seeds) for d in (10, 30) for std in (0.1, 0.02) for budget in (500, 5000)]
    show(f"Hypervolume at (1.1, 1.1), as a share of the true front's; medians of {len(seeds)} seeds", rows)
