"""Simulators of real work at 20 and 100 evaluations a variable: this code, the latest release, COBYQA and NSGA-II.

The others' fronts are kept in the folder that SPREAD_ZOO_BENCHMARK_CACHE names.
For an experiment: `gap(name, sz.solve(make(name, seed), max_evals=200))`.
"""

import argparse
import ast
import hashlib
import inspect
import pickle
from contextlib import ExitStack
from functools import cache
from importlib.metadata import version
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import spread_zoo as sz
from benchmarks import _methods
from benchmarks._release import CACHE, RELEASE, workers
from benchmarks.simulators import PARTS, SLOW, Simulator
from benchmarks.simulators._score import gap
from spread_zoo.utils.files import replacing

FLOOR = 1e-3  # of gaps in ratios
OURS = {"ours": {}, "no-weights": {"model": None}}
# Each peer's function, and then the helpers on which its result depends.
PEERS = {
    RELEASE: [_methods.solve],
    "cobyqa": [_methods.cobyqa, _methods.best_rows, _methods._spread],
    "nsga2": [_methods.nsga2, _methods.best_rows, _methods._spread],
}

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
    constants = [_methods.PROBE, _methods.LONGEST, _methods.FAILED]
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


def _ratios(gaps: dict[str, float], others: dict[str, float]) -> str:
    ratios = {name: max(gaps[name], FLOOR) / max(others[name], FLOOR) for name in gaps}
    worst = max(ratios, key=ratios.get)
    values = list(ratios.values())
    return f"{np.exp(np.log(values).mean()):.3f}, {np.median(values):.3f}, {ratios[worst]:.2f} ({worst})"


def report(results: dict[Job, dict[str, Any]]) -> None:
    methods, names, budgets, _ = (list(dict.fromkeys(column)) for column in zip(*results, strict=True))
    for budget in budgets:
        runs = {(m, n): [r for job, r in results.items() if job[:3] == (m, n, budget)] for m in methods for n in names}
        gaps = {m: {n: np.median([run["gap"] for run in runs[m, n]]) for n in names} for m in methods}
        times = {m: {n: 1e3 * np.median([run["seconds"] for run in runs[m, n]]) for n in names} for m in methods}
        rows = [
            {"Problem": name, "d": Simulator(name).n_var, "Seeds": len(runs[methods[0], name])}
            | {method: f"{gaps[method][name]:.4f}" for method in methods}
            | {f"ms, {method}": f"{times[method][name]:.2f}" for method in methods if method in OURS}
            for name in names
        ]
        show(f"Median gaps at {budget}·d, and our own CPU time for each evaluation", rows)
        rows = [
            {"Method": method}
            | {f"To {peer}": _ratios(gaps[method], gaps[peer]) for peer in PEERS if peer in methods}
            | {"Own ms: median, most": f"{np.median([*times[method].values()]):.2f}, {max(times[method].values()):.2f}"}
            for method in methods
        ]
        show(f"Ratios of gaps at {budget}·d: geometric mean, median, worst", rows)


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
    parser.add_argument("--cobyqa-seeds", type=int, default=1, help="it is slow, and its first runs use no seed")
    parser.add_argument("--budgets", nargs="+", type=int, default=[20, 100], help="evaluations for each variable")
    parser.add_argument("--methods", nargs="+", choices=[*OURS, *PEERS], default=[*OURS, *PEERS])
    parser.add_argument("--options", nargs="+", type=option, default=[], help="for our solve, such as effort=low")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--describe", action="store_true", help="show the problems, and run nothing")
    given = parser.parse_args()
    names = given.problems or PARTS[given.part]
    if given.describe:
        return describe(names)
    jobs = [
        (method, name, budget, seed)
        for name, method, budget, seed in product(names, given.methods, given.budgets, range(given.seeds))
        if (name not in SLOW or seed < given.slow_seeds) and (method != "cobyqa" or seed < given.cobyqa_seeds)
    ]
    report(measure(jobs, given.processes, **dict(given.options)))


if __name__ == "__main__":
    main()
