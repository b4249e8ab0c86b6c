"""The time to reach the final hypervolume of NSGA-II (200 × 250), in pymoo and in pygmo."""

from typing import Any

import numpy as np
import pygmo
from pymoo.problems import get_problem

import spread_zoo as sz
from benchmarks._common import SEEDS, TARGETS, show, timed, until
from benchmarks._peers import Wrapped, finished, generations
from spread_zoo.pareto.indicators import hypervolume


def against_pymoo(name: str, seed: int) -> list[float]:
    """NSGA-II's seconds, then how many times sooner each of the others gets there; 0 if it does not."""
    problem = sz.get_problem(name)
    size = {"n_var": 30, "n_obj": 3} if name.startswith("dtlz") else {}
    theirs = Wrapped(problem) if name.startswith("re") else get_problem(name, **size)
    seconds, F = finished("NSGA-II", theirs, 200, 250, seed)
    target = hypervolume(F, problem.ref_point)
    times = [until(target, problem, seed=seed, model=model)[0] for model in ("auto", None)]
    for peer in ("NSGA-III", "SMS-EMOA"):
        times.append(np.inf)
        for so_far, F in generations(peer, theirs, 200, 1000, seed):
            if so_far > 1.25 * seconds:
                break
            if hypervolume(F, problem.ref_point) >= target:
                times[-1] = so_far
                break
    return [seconds, *(seconds / np.array(times))]


def against_pygmo(name: str, seed: int) -> list[float]:
    problem, number = sz.get_problem(name), int(name[-1])
    theirs = pygmo.zdt(number, 30) if name.startswith("zdt") else pygmo.dtlz(number, 30, 3)
    algorithm = pygmo.algorithm(pygmo.nsga2(gen=249, seed=seed))
    seconds, population = timed(lambda: algorithm.evolve(pygmo.population(theirs, 200, seed=seed)))
    target = hypervolume(population.get_f(), problem.ref_point)
    return [seconds, *(seconds / until(target, problem, seed=seed, model=model)[0] for model in ("auto", None))]


def compare(title: str, measure: Any, names: list[str], columns: list[str]) -> None:
    medians = np.array([np.median([measure(name, seed) for seed in SEEDS], axis=0) for name in names])
    summaries = {"median": np.median(medians, axis=0), "geometric mean": medians.prod(0) ** (1 / len(names))}
    rows = [
        {"Problem": name, "NSGA-II": f"{seconds:.2f} s"}
        | {column: f"{ratio:.1f}×" if ratio else "not reached" for column, ratio in zip(columns, ratios, strict=True)}
        for name, (seconds, *ratios) in (dict(zip(names, medians, strict=True)) | summaries).items()
    ]
    show(f"{title}. The zoo was trained on these problems, and only our side has gradients", rows)


if __name__ == "__main__":
    sz.solve("zdt1", steps=3)  # imports are not timed, on either side
    compare("Against pymoo", against_pymoo, list(TARGETS), ["Zoo", "No weights", "NSGA-III", "SMS-EMOA"])
    compare("Against pygmo", against_pygmo, list(TARGETS)[:6], ["Zoo", "No weights"])
