"""`propose` on two published tables, and its time and memory on large ones.

Pass the folder that holds building-energy.csv (Tsanas and Xifara 2012) and concrete-mixes.csv (SustainableConcrete).
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import spearmanr

import spread_zoo as sz
from benchmarks._common import show
from spread_zoo.pareto.dominance import ranks

SEEDS = range(3)
MASSES = ["Cement", "Fly Ash", "Slag", "Water", "HRWR", "Fine Aggregate", "Coarse Aggregates"]
TABLES = {
    "building-energy": ({"Y1": "min", "Y2": "min"}, [f"X{j}" for j in range(1, 9)], []),
    "concrete-mixes": (
        {"GWP": "min", "Strength (Mean)": "max"},
        [*(f"{name} (kg/m3)" for name in MASSES), "Material Source", "Temp (C)", "Time"],
        ["--fix", "Time=28"],
    ),
}


def trust(path: Path) -> list[dict]:
    goals, variables, _ = TABLES[path.stem]
    table = pd.read_csv(path)[[*variables, *goals]].dropna()
    F, fifth = table[list(goals)].to_numpy(), len(table) // 5
    best = np.argsort(ranks(F * [1 if way == "min" else -1 for way in goals.values()]), kind="stable")[:fifth]

    def predicted(hidden: np.ndarray, seed: int) -> tuple[np.ndarray, list[float], np.ndarray]:
        """Coverage and rank correlation of the model, and rank correlation of a least-squares plane."""
        known = table.drop(table.index[hidden])
        guess = sz.propose(known, goals, n=1, seed=seed, verbose=False).surrogate.predict(table.iloc[hidden])
        plane = np.linalg.lstsq(known[variables].assign(one=1), known[list(goals)])[0]
        flat = table.iloc[hidden][variables].assign(one=1).to_numpy() @ plane
        ranked = [[spearmanr(a, b)[0] for a, b in zip(Y.T, F[hidden].T, strict=True)] for Y in (guess.F, flat)]
        return (np.abs(guess.F - F[hidden]) <= 1.645 * guess.F_std).mean(0), *ranked

    top = np.mean([predicted(best, seed) for seed in SEEDS], axis=0)
    random = np.mean([predicted(np.random.default_rng(s).permutation(len(F))[:fifth], s) for s in SEEDS], axis=0)
    return [
        {
            "Table": path.stem,
            "Objective": name,
            "Best fifth: rank correlation": f"{top[1, j]:.2f}",
            "A linear fit's": f"{top[2, j]:.2f}",
            "Best fifth: covered": f"{top[0, j]:.0%}",
            "Random fifth: covered": f"{random[0, j]:.0%}",
        }
        for j, name in enumerate(goals)
    ]


def command(case: str, path: Path, goals: dict[str, str], *words: str) -> dict:
    """The median time and the peak memory of the whole command."""
    directions = [word for name, way in goals.items() for word in (f"--{way}imize", name)]
    costs = []
    for seed in SEEDS:
        started = time.perf_counter()
        call = ["spread-zoo", "propose", str(path), *directions, *words, "--seed", str(seed)]
        process = subprocess.Popen(call, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        assert status == 0, call
        costs.append((time.perf_counter() - started, usage.ru_maxrss / 1024))
    seconds, memory = np.array(costs).T
    return {"Table": case, "Time": f"{np.median(seconds):.1f} s", "Peak memory": f"{memory.max():,.0f} MB"}


def large(rows: int, folder: str) -> dict:
    problem, path = sz.get_problem("zdt1"), Path(folder, f"{rows}.csv")
    with path.open("w") as file:
        print(*problem.space.names, "f1", "f2", sep=",", file=file)
        for block in range(rows // 10_000):  # small blocks, since a child's peak memory starts from its parent's
            X = np.random.default_rng(block).random((10_000, 30))
            np.savetxt(file, np.hstack([X, problem.evaluate(X)]), "%.6g", ",")
    return command(f"zdt1, {rows:,} rows of 32 columns", path, problem.objectives.directions)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    paths = {name: Path(sys.argv[1], f"{name}.csv") for name in TABLES}
    costs = [command(n, paths[n], goals, "--variables", *names, *more) for n, (goals, names, more) in TABLES.items()]
    with tempfile.TemporaryDirectory() as folder:
        show("The command", costs + [large(rows, folder) for rows in (60_000, 600_000)])
    show("Hidden rows", [row for path in paths.values() for row in trust(path)])
