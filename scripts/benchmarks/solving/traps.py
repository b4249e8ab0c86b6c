"""Black boxes that trap a search, and coupled ones that slow it: `solve` beside the release and NSGA-II."""

import argparse
import time
from itertools import product
from typing import Any

import numpy as np
from pymoo.problems import get_problem

import spread_zoo as sz
from benchmarks._common import show
from benchmarks._landscapes import PAIRS, Pair
from benchmarks._peers import finished
from benchmarks._release import RELEASE, workers
from spread_zoo.pareto.dominance import nondominated
from spread_zoo.pareto.indicators import hypervolume

SIZE, BUDGET = 100, 20_000
# A number is a DAS-CMOP's difficulty.
TUNED_ON = ["c1dtlz1", "dtlz1", "dascmop1 1", "dascmop1 8", "dascmop5 8"]
HELD_OUT = ["c1dtlz3", "c3dtlz4", "dtlz3", "zdt4", "dascmop1 4", "dascmop2 8", "mw3", "mw7", "mw12"]
NADIRS = {"c1dtlz1": 0.5, "dtlz1": 0.5, "c1dtlz3": 1.0, "dtlz3": 1.0, "zdt4": 1.0}  # where all runs may be far off
BEHIND = 0.5  # spans from the nadir to the reference point
ESCAPED = 0.9  # of the best run's hypervolume
METHODS = {  # whether each is the release, and its weights
    "Ours": (False, "auto"),
    "Ours, no weights": (False, None),
    RELEASE: (True, "auto"),
    f"{RELEASE}, no weights": (True, None),
}
D, PAIR_BUDGET = 10, 10_000


def make(name: str) -> Any:
    name, *difficulty = name.split()
    return get_problem(name, *map(int, difficulty))


def solved(name: str, model: str | None, seed: int) -> np.ndarray:
    front = sz.solve(make(name), SIZE, model, max_evals=BUDGET, seed=seed)
    return front.F if front.feasible else front.F[:0]


def evolved(name: str, seed: int) -> np.ndarray:
    return finished("NSGA-II", make(name), SIZE, BUDGET // SIZE, seed)[1]


def pair_solved(index: int, model: str | None, seed: int, budget: int) -> tuple[float, np.ndarray]:
    """The seconds, and the front of all that was evaluated. Each seed turns and moves the shapes differently."""
    pair, seen = Pair(*PAIRS[index], D, seed=100 * index + seed), []

    def recorded(X: np.ndarray) -> np.ndarray:
        seen.append(pair(X))
        return seen[-1]

    started = time.process_time()
    sz.solve(sz.Problem.from_numpy(recorded, [(0, 1)] * D, 2), model=model, max_evals=budget, seed=seed)
    seconds, F = time.process_time() - started, np.vstack(seen)
    return seconds, F[nondominated(F)]


def trap_row(name: str, fronts: dict[str, list[np.ndarray]]) -> dict[str, str]:
    row = {"Problem": name if name in TUNED_ON else f"{name} (held out)"}
    F = np.vstack([front for runs in fronts.values() for front in runs])
    if name in NADIRS:
        ref = np.full(F.shape[1], (1 + BEHIND) * NADIRS[name])
    else:
        F = F[nondominated(F)] if len(F) else np.zeros((1, F.shape[1]))
        ref = F.max(0) + BEHIND * np.ptp(F, axis=0)
    volumes = np.array([[hypervolume(front, ref) for front in runs] for runs in fronts.values()])
    for method, shares in zip(fronts, volumes / (volumes.max() or 1), strict=True):
        row[method] = f"{np.median(shares):.3f} ({(shares >= ESCAPED).sum()}/{len(shares)})"
    return row


def traps(names: list[str], seeds: range) -> None:
    fronts: dict[str, dict[str, list[np.ndarray]]] = {name: {} for name in names}
    for method, (released, model) in METHODS.items():
        with workers(released) as pool:
            for name in names:
                fronts[name][method] = [pool.submit(solved, name, model, seed).result() for seed in seeds]
    for name in names:
        fronts[name]["NSGA-II"] = [evolved(name, seed) for seed in seeds]
    title = f"Median hypervolume as a share of the best run's (seeds that reach {ESCAPED} of it), at {BUDGET:,}"
    show(title, [trap_row(name, fronts[name]) for name in names])


def pairs(seeds: range, budget: int) -> None:
    cases = list(product(range(len(PAIRS)), seeds))
    runs = {}
    for method, (released, model) in METHODS.items():
        with workers(released) as pool:
            runs[method] = [pool.submit(pair_solved, index, model, seed, budget).result() for index, seed in cases]
    ref = np.ones(2)
    rows = [{"Pair": f"{first.__name__}, {second.__name__}"} for first, second in PAIRS] + [{"Pair": "Seconds"}]
    for method, results in runs.items():
        volumes = np.reshape([hypervolume(F, ref) for _, F in results], (len(PAIRS), len(seeds)))
        for row, of_pair in zip(rows[:-1], volumes, strict=True):
            row[method] = f"{np.median(of_pair):.4f}"
        rows[-1][method] = f"{np.median([seconds for seconds, _ in results]):.2f}"
    show(f"Median hypervolume of all evaluated points, of at most 1: {D} variables, {budget:,} evaluations", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", default=TUNED_ON + HELD_OUT)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--pair-budget", type=int, default=PAIR_BUDGET)
    given = parser.parse_args()
    traps(given.problems, range(given.seeds))
    pairs(range(given.seeds), given.pair_budget)
