"""What each source of proposals is worth: `solve` with all sources, and with one of them switched off in turn.

A run's score is the logarithm of its gap, the share of the best hypervolume that it misses. On the simulators the
best hypervolume is fixed in `scales.json`. Elsewhere it is that of all runs' fronts together. A ratio above 1 means
that the gap is larger without the source, so the source helps.
"""

import argparse
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from pymoo.problems import get_problem

import spread_zoo as sz
from benchmarks._cache import kept
from benchmarks._common import in_parallel, show
from benchmarks._landscapes import PAIRS, Pair
from benchmarks.experiments import libraries
from benchmarks.simulators import PARTS, SLOW, Simulator
from benchmarks.simulators._score import gap
from spread_zoo.engine.source import Source
from spread_zoo.pareto.dominance import nondominated
from spread_zoo.pareto.indicators import hypervolume

FLOOR = 0.002  # added to every gap, so that differences among nearly perfect fronts do not dominate
BEHIND = 0.1  # spans of the best front, from its nadir to the reference point
LONG = {"n": 48, "max_evals": 16_000, "effort": "low"}  # enough steps for every source to start
SIMULATORS = [name for name in PARTS["all"] if name not in SLOW]
QUICK = ["speed_reducer", "car_side", "truss", "cantilever", "heat_exchanger", "coating", "bulk_carrier", "antenna"]
MULTIMODAL = ["zdt4", "dtlz1", "dtlz3"]
CONSTRAINED = ["c1dtlz1", "c3dtlz4", "mw3", "mw7", "mw12", "osy", "dascmop1 1", "dascmop2 8", "dascmop5 8"]
SHORT = ["zdt1", "zdt3", "dtlz2", "dtlz7", "mw3", "osy", "carside", "pair 0", "pair 1"]
WITH_GRADIENTS = ["zdt1", "zdt3", "dtlz2", "dtlz7", "re21", "re37"]
MOLECULES = [f"described {scope} {budget}" for scope in ("library", "labels") for budget in (60, 200)]
ROTATED = [f"pair {index}" for index in range(len(PAIRS))]


def _simulator(name: str, seed: int, per_variable: int | None = None, **options: Any) -> float:
    simulator = Simulator(name, seed)
    if per_variable is not None:
        options["max_evals"] = per_variable * simulator.n_var
    return gap(name, sz.solve(simulator.problem(), seed=seed, **options))


def _textbook(name: str, seed: int, **options: Any) -> np.ndarray:
    name, *number = name.split()
    if name == "pair":
        problem = sz.Problem.from_numpy(Pair(*PAIRS[int(number[0])]), [(0, 1)] * 10, 2)
    else:
        problem = get_problem(name, *map(int, number))
    front = sz.solve(problem, seed=seed, **options)
    return front.F if front.feasible else front.F[:0]


def _on_a_sphere(name: str, seed: int) -> np.ndarray:
    """Solve a textbook problem whose designs must also meet an equality that is a black box."""
    base = get_problem(name, n_var=8)
    problem = sz.Problem.from_numpy(
        base.evaluate, [(0, 1)] * 8, base.n_obj, equalities=lambda X: (X[:, 1:] ** 2).sum(1) - 1, tolerance=1e-3
    )
    front = sz.solve(problem, 100, max_evals=3000, effort="low", seed=seed)
    return front.F if front.feasible else front.F[:0]


def _molecules(name: str, seed: int) -> float:
    """The redoxmers, with plain labels or descriptors, chosen from their library or by their labels alone."""
    labels, scope, budget = name.split()
    variables, objectives = libraries.sites(labels == "described"), dict.fromkeys(libraries.VALUES, "min")
    candidates = libraries.redoxmers()[libraries.SITES] if scope == "library" else None
    problem = sz.Problem.from_function(libraries.molecule, variables, objectives)
    return libraries.gap(sz.solve(problem, candidates=candidates, max_evals=int(budget), seed=seed).F)


# Each suite has its problems, and a function that gives a run's gap or else its front.
SUITES: dict[str, tuple[list[str], Callable[[str, int], Any]]] = {
    "simulators-20d": (SIMULATORS, partial(_simulator, per_variable=20)),
    "simulators-100d": (QUICK, partial(_simulator, per_variable=100)),
    "simulators-long": (QUICK, partial(_simulator, **LONG)),
    "multimodal-long": (MULTIMODAL, partial(_textbook, **LONG)),
    "constrained-long": (CONSTRAINED, partial(_textbook, **LONG)),
    "textbook-short": (SHORT, partial(_textbook, n=100, max_evals=2000, effort="low")),
    "equalities": (["zdt1", "zdt2", "dtlz2"], _on_a_sphere),
    "gradients": (WITH_GRADIENTS, lambda name, seed: sz.solve(name, model=None, max_evals=3000, seed=seed).F),
    "rotated-long": (ROTATED, partial(_textbook, **LONG)),
    "molecules": (
        [f"described {scope} {budget}" for scope in ("library", "labels") for budget in (60, 200)],
        _molecules,
    ),
}


def _sources(base: type = Source) -> dict[str, type]:
    found = {kind.__name__: kind for kind in base.__subclasses__()}
    return found | {name: kind for child in found.values() for name, kind in _sources(child).items()}


@kept
def ablated_run(suite: str, name: str, off: str, seed: int) -> Any:
    """`off` names the sources to switch off, joined by "+"."""
    with ExitStack() as stack, warnings.catch_warnings(action="ignore"):
        sz.Optimizer([(0, 1)] * 2, 2)  # imports the source of the default weights
        for source in filter(None, off.split("+")):
            stack.enter_context(mock.patch.object(_sources()[source], "active", False))
        return SUITES[suite][1](name, seed)


def _gaps(results: list[Any]) -> np.ndarray:
    if np.isscalar(results[0]):
        return np.array(results)
    best = np.vstack(results)
    best = best[nondominated(best)]
    ref = best.max(0) + BEHIND * np.ptp(best, axis=0)
    return 1 - np.array([hypervolume(F, ref) for F in results]) / hypervolume(best, ref)


def report(suite: str, ablations: list[str], seeds: range) -> None:
    names, variants = SUITES[suite][0], ["", *ablations]
    jobs = [(suite, name, off, seed) for name in names for off in variants for seed in seeds]
    runs = in_parallel(ablated_run, jobs)
    gaps = np.array([_gaps([runs[job] for job in jobs if job[1] == name]) for name in names])
    scores = np.log(FLOOR + gaps.clip(0)).reshape(len(names), len(variants), len(seeds))
    rows = []
    for place, off in enumerate(ablations, 1):
        change = scores[:, place] - scores[:, 0]  # paired by seed
        means, errors = change.mean(1), change.std(1, ddof=1) / len(seeds) ** 0.5
        error = np.sqrt((errors**2).sum()) / len(names)
        clear = [
            f"{name} {np.exp(mean):.2f}"
            for name, mean, e in zip(names, means, errors, strict=True)
            if abs(mean) > 3 * e
        ]
        rows.append(
            {
                "Without": off,
                "Gap ratio (geometric mean)": f"{np.exp(means.mean()):.2f} ± {np.exp(means.mean()) * error:.2f}",
                "Median": f"{np.exp(np.median(means)):.2f}",
                "Largest": f"{np.exp(means.max()):.2f}",
                "Past three standard errors": ", ".join(clear),
            }
        )
    show(f"{suite}: {len(names)} problems, {len(seeds)} seeds", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="+", choices=SUITES)
    parser.add_argument("--without", nargs="+", required=True, help="names of Source classes; A+B switches both off")
    parser.add_argument("--seeds", type=int, default=8)
    given = parser.parse_args()
    for suite in given.suites:
        report(suite, given.without, range(given.seeds))
