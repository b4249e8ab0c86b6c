"""The guided chain on the eleven problems of SPREAD's paper: its quality, its ablations, its speed and its growth."""

import argparse
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.stats import gmean

import spread_zoo as sz
from benchmarks._common import SEEDS, TARGETS, in_parallel, show, timed, until
from benchmarks._peers import Wrapped, finished
from spread_zoo.cli import main as command
from spread_zoo.models.layers import seeded
from spread_zoo.pareto.indicators import hypervolume
from spread_zoo.zoo.sampler import Sampler

GOAL = 0.999  # of the quality gate's target
POINTS, EVALUATIONS = 200, 3000  # the chain's defaults
FLOOR = 1e-5  # a smaller gap counts as this one, so that it does not inflate the ratios
LONGEST_RACE = 200  # the paper's preset is stopped after this many times the chain's time
# Each variant of the chain has its weights, and the parts that are off.
VARIANTS = {
    "Trained": ("trained", []),
    "Untrained": ("untrained", []),
    "No weights": (None, []),
    "No repulsion": ("trained", ["repulsion"]),
    "No perturbation": ("trained", ["perturbation"]),
    "No guidance": ("trained", ["descent", "repulsion"]),
}
GROWTH = """
import re, sys, spread_zoo as sz
from benchmarks.solving.guided import untrained_for
def peak():  # unlike ru_maxrss, Linux's VmHWM does not inherit the peak of the parent process
    return int(re.search("VmHWM:(.*)kB", open("/proc/self/status").read())[1]) / 1024
n, d, seed = map(int, sys.argv[1:])
problem = sz.get_problem("zdt1", n_var=d)
model = untrained_for(problem)
sz.solve(problem, 8, model, preset="guided", steps=2)
before = peak()
seconds = sz.solve(problem, n, model, preset="guided", seed=seed).seconds
print(seconds, before, peak())
"""


def untrained_for(problem: sz.Problem, like: str = "zdt-group", seed: int = 0) -> Sampler:
    """Return a network with the sizes of a checkpoint, and with its initial weights."""
    checkpoint = sz.from_pretrained(like).checkpoint
    with seeded(seed):
        network = type(checkpoint.network)(**checkpoint.network.architecture | {"n_var": problem.n_var})
    return Sampler(replace(checkpoint, network=network.eval().requires_grad_(False), _space=problem.space), "untrained")


def best_volume(name: str) -> float:
    """Return the hypervolume of the best of some long default runs that know the reference point."""
    ref = sz.get_problem(name).ref_point
    return max(sz.solve(name, ref_point=ref, seed=seed).hypervolume(ref) for seed in range(2))


def gap(volume: float, best: float) -> float:
    return max(1 - volume / best, FLOOR)


def chain(name: str, weights: str | None, without: list[str], seed: int) -> sz.Front:
    problem, zoo = sz.get_problem(name), TARGETS[name].checkpoint
    model = {"trained": zoo, "untrained": untrained_for(problem, zoo, seed)}.get(weights, weights)
    return sz.solve(problem, POINTS, model, preset="guided", without=without, seed=seed)


def measured(name: str) -> dict[str, Any]:
    """Return each method's hypervolumes, one for each seed, and the Δ-spreads of the whole chain."""
    ref = sz.get_problem(name).ref_point
    fronts = {label: [chain(name, *variant, seed) for seed in SEEDS] for label, variant in VARIANTS.items()}
    assert all(front.n_evals <= EVALUATIONS for runs in fronts.values() for front in runs)
    volumes = {label: np.array([front.hypervolume(ref) for front in runs]) for label, runs in fronts.items()}
    evolved = [
        finished("NSGA-II", Wrapped(sz.get_problem(name)), POINTS, EVALUATIONS // POINTS, seed)[1] for seed in SEEDS
    ]
    volumes["NSGA-II"] = np.array([hypervolume(F, ref) for F in evolved])
    return {
        "volumes": volumes,
        "spreads": [front.delta_spread() for front in fronts["Trained"]],
        "best": max(best_volume(name), *map(max, volumes.values())),
    }


def quality() -> None:
    results = {name: result for (name,), result in in_parallel(measured, [(name,) for name in TARGETS]).items()}
    rows = []
    for name, result in results.items():
        shares = result["volumes"]["Trained"] / TARGETS[name].blind
        row = {"Problem": name, "Share of the target": f"{np.median(shares):.3%}", "Worst seed": f"{shares.min():.3%}"}
        rows.append(
            row | {"Δ-spread": f"{np.median(result['spreads']):.2f}", "Paper's": f"{TARGETS[name].paper_spread:.2f}"}
        )
    show("The chain with its defaults", rows)

    gaps = {name: {m: gap(np.median(v), r["best"]) for m, v in r["volumes"].items()} for name, r in results.items()}
    ratios = {name: {m: gap / row["Trained"] for m, gap in row.items() if m != "Trained"} for name, row in gaps.items()}
    methods = list(ratios["zdt1"])
    summaries = {"Geometric mean": gmean, "Median": np.median}
    ratios |= {
        label: {m: fn([ratios[name][m] for name in TARGETS]) for m in methods} for label, fn in summaries.items()
    }
    rows = [
        {"Problem": name, "Gap": f"{gaps[name]['Trained']:.3%}" if name in gaps else ""}
        | {method: f"{ratio:,.1f}" for method, ratio in row.items()}
        for name, row in ratios.items()
    ]
    show("The median gap, and the others' as multiples of it", rows)


def own_checkpoint(name: str) -> dict[str, str]:
    """Train the group's config on one of its problems alone, for as many steps."""
    ref, config = sz.get_problem(name).ref_point, f"configs/{TARGETS[name].checkpoint}.yaml"
    row, best = {"Problem": name}, best_volume(name)
    with tempfile.TemporaryDirectory() as folder:
        quiet = ["--trainer.logger", "false", "--trainer.enable_progress_bar", "false"]
        assert not command(["fit", "--config", config, "--data.problems", f"[{name}]", "--out", folder, *quiet])
        for label, weights in (("The group's checkpoint", "trained"), ("Its own checkpoint", folder)):
            gaps = [gap(chain(name, weights, [], seed).hypervolume(ref), best) for seed in SEEDS]
            row[label] = f"{np.median(gaps):.4%} ({max(gaps):.4%})"
    return row


def groups() -> None:
    names = [(name,) for name, target in TARGETS.items() if target.checkpoint.endswith("-group")]
    show("The median (and worst) gap", list(in_parallel(own_checkpoint, names).values()))


def papers_seconds(problem: sz.Problem, goal: float, limit: float, seed: int) -> float:
    """Return the time that the paper's preset needs to reach the goal, or infinity if that exceeds the limit."""
    zoo = TARGETS[problem.benchmark].checkpoint
    model = sz.from_pretrained(f"{zoo}-paper" if zoo.endswith("-group") else zoo)
    started, reached = time.perf_counter(), np.inf

    def check(front: sz.Front) -> bool:
        nonlocal started, reached
        scoring, volume = timed(front.hypervolume, problem.ref_point)
        started += scoring
        if volume >= goal:
            reached = time.perf_counter() - started
        return volume >= goal or time.perf_counter() - started > limit

    model.sample(problem, POINTS, preset="paper", seed=seed, callback=check)
    return reached


def race() -> None:
    rows = []
    for name, target in TARGETS.items():
        problem, goal, model = sz.get_problem(name), GOAL * target.blind, sz.from_pretrained(target.checkpoint)
        model.sample(problem, preset="guided", steps=1)  # imports are not timed
        ours = np.median([until(goal, problem, model=model, preset="guided", seed=seed)[0] for seed in SEEDS])
        theirs = np.median([papers_seconds(problem, goal, LONGEST_RACE * ours, seed) for seed in SEEDS[:3]])
        ratio = f"{theirs / ours:,.0f}" if np.isfinite(theirs) else f"over {LONGEST_RACE}"
        seconds = f"{theirs:.2f} s" if np.isfinite(theirs) else "stopped"
        rows.append({"Problem": name, "Guided": f"{ours:.3f} s", "Paper": seconds, "Ratio": ratio})
    show(f"The time to {GOAL:.1%} of the target", rows)


def growth() -> None:
    rows = []
    for n, d in ((200, 30), (2000, 30), (200, 300), (2000, 300)):
        commands = [[sys.executable, "-c", GROWTH, str(n), str(d), str(seed)] for seed in SEEDS[:3]]
        outputs = [subprocess.run(words, capture_output=True, text=True, check=True).stdout for words in commands]
        seconds, before, peak = np.median([[*map(float, output.split())] for output in outputs], axis=0)
        rows.append({"Points": n, "Variables": d, "Time": f"{seconds:.2f} s", "Peak memory": f"{peak:.0f} MB"})
        rows[-1]["Before the run"] = f"{before:.0f} MB"
    show("ZDT1 with an untrained network of zdt-group's size, each in a process of its own", rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (quality, groups, race, growth)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    for part in parser.parse_args().parts:
        parts[part]()
