"""COCO's bbob-biobj in [-5, 5]^d: the share of 58 targets that the hypervolume of all evaluated points reaches.

Nothing is tuned on it. Instances past 10 lack good reference values.
"""

import argparse
import contextlib
import re
import tempfile
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import spread_zoo as sz
from benchmarks._release import RELEASE, workers
from benchmarks.solving.real_work import OURS, option, show

TARGETS = np.concatenate([np.logspace(0, -5, 51), [0], -np.logspace(-5, -4, 6)])
FUNCTIONS = range(1, 56)


def final_gap(function: int, d: int, instance: int, budget: int, options: dict[str, Any]) -> float:
    """What COCO's observer says is missing after `budget` evaluations for each variable."""
    import cocoex

    cocoex.log_level("error")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        suite = cocoex.Suite("bbob-biobj", f"instances: {instance}", f"dimensions: {d} function_indices: {function}")
        observer = cocoex.Observer("bbob-biobj", "result_folder: run log_nondominated: none")
        coco = suite.get_problem(0, observer)
        problem = sz.Problem.from_numpy(lambda X: np.array([coco(x) for x in X]), [(-5, 5)] * d, 2)
        sz.solve(problem, max_evals=budget * d, seed=instance, **options)
        coco.free()
        (info,) = Path().rglob("*.info")
        evaluations, missing = re.findall(r"\d+:(\d+)\|([^\s,]+)", info.read_text())[-1]
    if int(evaluations) > budget * d:
        raise RuntimeError(f"Function {function} got {evaluations} evaluations of {budget * d}.")
    return float(missing)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dimensions", nargs="+", type=int, choices=[2, 3, 5, 10, 20, 40], default=[10])
    parser.add_argument("--budgets", nargs="+", type=int, default=[20, 100, 1000], help="evaluations for each variable")
    parser.add_argument("--instances", nargs="+", type=int, default=[1, 2, 3, 4, 5])
    parser.add_argument("--functions", nargs="+", type=int, choices=FUNCTIONS, default=FUNCTIONS, metavar="1..55")
    parser.add_argument("--every", type=int, default=1, help="5 takes a fifth of the functions")
    parser.add_argument("--methods", nargs="+", choices=[*OURS, RELEASE], default=["ours"])
    parser.add_argument("--options", nargs="+", type=option, default=[], help="for our solve, such as effort=low")
    parser.add_argument("--processes", type=int, default=1)
    given = parser.parse_args()
    functions = given.functions[:: given.every]
    rows = []
    for method, d in product(given.methods, given.dimensions):
        options = {} if method == RELEASE else dict(given.options) | OURS[method]
        rows.append({"Method": method, "d": d})
        with workers(method == RELEASE, given.processes) as pool:
            for budget in given.budgets:
                cases = product(functions, given.instances)
                futures = [pool.submit(final_gap, f, d, instance, budget, options) for f, instance in cases]
                gaps = np.array([future.result() for future in futures])
                rows[-1][f"{budget:,}·d"] = f"{(gaps[:, None] <= TARGETS).mean():.3f}"
    show(f"Share of targets reached on {len(functions)} functions, instances {given.instances}", rows)


if __name__ == "__main__":
    main()
