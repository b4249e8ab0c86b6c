"""Simulators of real work at 20 and 100 evaluations a variable: this code, the latest release, and four peers.

Every box is bent, unless you pass `--straight`.

The others' fronts are kept in the folder that SPREAD_ZOO_BENCHMARK_CACHE names.
For an experiment: `gap(name, sz.solve(make(name, seed), max_evals=200))`.
"""

import argparse
import ast
import hashlib
import inspect
import pickle
from collections import defaultdict
from contextlib import ExitStack
from functools import cache
from importlib.metadata import version
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import gmean

import spread_zoo as sz
from benchmarks import _methods
from benchmarks._release import CACHE, RELEASE, workers
from benchmarks.simulators import BENT, HELD_OUT, PARTS, SLOW, Simulator
from benchmarks.simulators._score import gap
from spread_zoo.utils.files import replacing

FLOOR = 1e-3  # of gaps in ratios
OURS = {"ours": {}, "no-weights": {"model": None}}
_CALLS = [_methods.Calls, _methods.best_rows, _methods._spread]
# Each peer's function, and then the helpers on which its result depends.
PEERS = {
    RELEASE: [_methods.solve],
    "cobyqa": [_methods.cobyqa, _methods._weighted_sums, *_CALLS],
    "lbfgsb": [_methods.lbfgsb, _methods._weighted_sums, *_CALLS],
    "nomad": [_methods.nomad, *_CALLS],
    "nsga2": [_methods.nsga2, _methods.best_rows, _methods._spread],
}
# These take up to a second for an evaluation when there are many variables. They get one seed, and only the runs with
# at most this many evaluations × variables.
SLOW_PEERS = {"cobyqa": 110_000, "nomad": 40_000}

Job = tuple[str, str, int, int]  # the method, the problem, the evaluations for each variable, and the seed


def make(name: str, seed: int | None = 0, variant: int = 0) -> sz.Problem:
    """A problem as a black box. `seed` is for its noise, if it has any, and None turns that off."""
    return Simulator(name, seed, variant).problem()


@cache
def _fingerprint(method: str, name: str) -> str:
    """Changes with a peer's code and libraries, and with what the problem computes."""
    simulator = Simulator(name, seed=0)
    X = simulator.designs(np.random.default_rng(0).random((8, simulator.n_var)))
    numbers = [f"{value:.6g}" for value in np.hstack([X, *simulator.values(X)]).ravel()]
    code = [ast.unparse(ast.parse(inspect.getsource(fn))) for fn in PEERS[method]]
    constants = [_methods.PROBE, _methods.LONGEST, _methods.PENALTY, _methods.FAILED]
    parts = [numbers, code, constants, [version(library) for library in ("numpy", "scipy", "pymoo")]]
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


def _path(method: str, name: str, budget: int, seed: int) -> Path:
    return CACHE / "real_work" / name / f"{method}-{budget}-{seed}-{_fingerprint(method, name)}.pickle"


def measure(jobs: list[Job], processes: int = 1, **options: Any) -> dict[Job, dict[str, Any]]:
    """Each job's `X`, `F`, `gap` and own CPU `seconds` an evaluation. `options` go to this code's `solve`."""
    cached = [job for job in jobs if job[0] in PEERS and _path(*job).exists()]
    results = {job: pickle.loads(_path(*job).read_bytes()) for job in cached}
    for released in (True, False):
        futures = {}
        with ExitStack() as stack:
            waiting = [job for job in jobs if job not in results and (job[0] in PEERS) == released]
            pool = stack.enter_context(workers(released, processes)) if waiting else None
            for job in waiting:
                method, name, budget, seed = job
                fn, given = (PEERS[method][0], {}) if released else (_methods.solve, options | OURS[method])
                futures[job] = pool.submit(_methods.run, fn, name, budget * Simulator(name).n_var, seed, **given)
            for job, future in futures.items():
                results[job] = future.result()
                if released:
                    with replacing(_path(*job)) as draft:
                        draft.write_bytes(pickle.dumps(results[job]))
    return {job: results[job] | {"gap": gap(job[1], results[job]["F"])} for job in jobs}


def show(title: str, rows: list[dict[str, Any]]) -> None:
    """As `_common.show`, which would import torch."""
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    print(f"\n### {title}\n", *(f"| {' | '.join(map(str, line))} |" for line in lines), sep="\n", flush=True)


def _ratios(gaps: dict[str, float], others: dict[str, float], names: list[str]) -> str:
    ratios = {name: max(gaps[name], FLOOR) / max(others[name], FLOOR) for name in names if name in others}
    if not ratios:
        return ""
    worst, values = max(ratios, key=ratios.get), list(ratios.values())
    return f"{gmean(values):.2f}, {np.median(values):.2f}, {ratios[worst]:.2f} ({worst})"


def _medians(results: dict[Job, dict[str, Any]], method: str, budget: int, key: str) -> dict[str, float]:
    found = defaultdict(list)
    for job, result in results.items():
        if (job[0], job[2]) == (method, budget):
            found[job[1]].append(result[key])
    return {name: np.median(values) for name, values in found.items()}


def report(results: dict[Job, dict[str, Any]]) -> None:
    methods, names, budgets, _ = (list(dict.fromkeys(column)) for column in zip(*results, strict=True))
    ours = [method for method in methods if method in OURS]
    for budget in budgets:
        gaps = {method: _medians(results, method, budget, "gap") for method in methods}
        seconds = {method: _medians(results, method, budget, "seconds") for method in ours}
        rows = [
            {"Problem": name, "d": Simulator(name).n_var}
            | {method: f"{gaps[method][name]:.3f}" if name in gaps[method] else "" for method in methods}
            | {f"ms, {method}": f"{1e3 * seconds[method][name]:.1f}" for method in ours}
            for name in names
        ]
        show(f"Median gaps at {budget}·d, and our own CPU time for each evaluation", rows)
        scored = [name for name in names if any(gaps[method].get(name, 1) < 1 for method in methods)]
        held_out = [name for name in scored if name.removeprefix(BENT) in HELD_OUT]
        parts = {"All": scored, "Tuned on": [name for name in scored if name not in held_out], "Held out": held_out}
        rows = [
            {"Method": method, "Problems": f"{title}: {len(part)}"}
            | {f"To {peer}": _ratios(gaps[method], gaps[peer], part) for peer in PEERS if peer in methods}
            for method in ours
            for title, part in parts.items()
        ]
        if rows:
            show(f"Ratios of gaps at {budget}·d, where any method scores: geometric mean, median, worst", rows)


def describe(names: list[str]) -> None:
    """What kind of problem each is, and how the centre of its box compares with 200 random designs."""
    rows = []
    for name in names:
        simulator = Simulator(name)
        U = np.vstack([np.full(simulator.n_var, 0.5), np.random.default_rng(0).random((200, simulator.n_var))])
        F, G = simulator.values(simulator.designs(U))
        good = _methods.feasible(F, G)
        rows.append(
            {
                "Problem": name,
                "d, m, constraints": f"{simulator.n_var}, {simulator.n_obj}, {G.shape[1]}",
                "Whole numbers": simulator.whole.sum(),
                "Noise": "yes" if Simulator(name, seed=0).noise else "no",
                "Failing": f"{np.isnan(F[1:, 0]).mean():.0%}",
                "Feasible": f"{good[1:].mean():.0%}",
                "Gap of the centre": f"{gap(name, F[0] * simulator.signs):.2f}" if good[0] else "not feasible",
                "Gap of random designs": f"{gap(name, F[1:][good[1:]] * simulator.signs):.2f}",
                "ms an evaluation": f"{1e3 * simulator.seconds / len(U):.3f}",
            }
        )
    show("The problems", rows)


def option(text: str) -> tuple[str, Any]:
    """From NAME=VALUE, where the value is a Python literal or else text."""
    name, value = text.split("=", 1)
    try:
        return name, ast.literal_eval(value)
    except (ValueError, SyntaxError):
        return name, value


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=PARTS, default="all")
    parser.add_argument("--problems", nargs="+", choices=PARTS["all"], help="in place of a part")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--slow-seeds", type=int, default=5, help="at most this many on MODAct")
    parser.add_argument("--straight", action="store_true", help="leave the boxes as they are")
    parser.add_argument("--budgets", nargs="+", type=int, default=[20, 100], help="evaluations for each variable")
    parser.add_argument("--methods", nargs="+", choices=[*OURS, *PEERS], default=[*OURS, *PEERS])
    parser.add_argument("--options", nargs="+", type=option, default=[], help="for our solve, such as effort=low")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--describe", action="store_true", help="show the problems, and run nothing")
    given = parser.parse_args()
    names = [name if given.straight else BENT + name for name in given.problems or PARTS[given.part]]
    if given.describe:
        return describe(names)
    jobs = [
        (method, name, budget, seed)
        for name, method, budget, seed in product(names, given.methods, given.budgets, range(given.seeds))
        if name.removeprefix(BENT) not in SLOW or seed < given.slow_seeds
        if method not in SLOW_PEERS or (not seed and budget * Simulator(name).n_var ** 2 <= SLOW_PEERS[method])
    ]
    report(measure(jobs, given.processes, **dict(given.options)))


if __name__ == "__main__":
    main()
