"""Checkpoints for any size against no weights: ratios of gaps, each with its standard error over the seeds.

`--part generated` runs on problems like those of the training stream, from seeds that it never uses. Their gaps are
to the front of a long run joined with those of all runs that are compared.
"""

import argparse
import time
import warnings
from itertools import product

import moocore
import numpy as np

import spread_zoo as sz
from benchmarks.simulators import PARTS, SLOW, Simulator
from benchmarks.simulators._score import volume
from benchmarks.solving.real_work import FLOOR, measure, show
from spread_zoo.kinds.general_dit.problems import Engineered

SIZES = (5, 7, 10)
LONG_RUN = 400  # evaluations for each variable


def _true_values(generated: Engineered, front: sz.Front) -> np.ndarray:
    values = generated.outputs(generated.space.encode(front.X))
    return values[(values[:, generated.m :] <= 0).all(1), : generated.m]


def generated_gaps(number: int, models: list[str | None], budget: int) -> list[tuple[float, float]]:
    """Each model's gap on one problem, and its seconds for each evaluation."""
    generated = Engineered(np.random.default_rng([0, 2, number]), SIZES[number % len(SIZES)])
    fronts, seconds = [], []
    for model in models:
        started = time.process_time()
        front = sz.solve(generated.problem(number), model=model, max_evals=budget * generated.d, seed=number)
        seconds.append((time.process_time() - started) / front.n_evals)
        fronts.append(_true_values(generated, front))
    long = sz.solve(generated.problem(), model=None, max_evals=LONG_RUN * generated.d, effort="low")
    best = moocore.filter_dominated(np.vstack([_true_values(generated, long), *fronts]))
    scale = {"ideal": best.min(0), "nadir": best.max(0) + 1e-9}
    return [(1 - volume(F, scale) / volume(best, scale), s) for F, s in zip(fronts, seconds, strict=True)]


def _ratio(logs: np.ndarray, error: float) -> str:
    """From each problem's logarithm."""
    return f"{np.exp(logs.mean()):.2f} ± {np.exp(logs.mean()) * error:.2f}, {np.exp(np.median(logs)):.2f}"


def on_generated(models: list[str], budget: int, count: int) -> None:
    results = np.array([generated_gaps(number, [None, *models], budget) for number in range(count)])
    logs = np.log(np.maximum(results[..., 0], FLOOR))
    rows = [
        {"Model": model, "To no weights": _ratio(ratios, ratios.std(ddof=1) / count**0.5), "ms": f"{1e3 * ms:.1f}"}
        for model, ratios, ms in zip([None, *models], (logs - logs[:, :1]).T, results[..., 1].mean(0), strict=True)
    ]
    show(f"Gaps on {count} generated problems at {budget}·d: geometric mean, median", rows)


def on_simulators(models: list[str], budget: int, names: list[str], seeds: int) -> None:
    jobs = [("ours", name, budget, seed) for name, seed in product(names, range(seeds))]
    logs, times = {}, {}
    for model in [None, *models]:
        results = measure(jobs, model=model)
        logs[model] = np.log([max(results[job]["gap"], FLOOR) for job in jobs]).reshape(len(names), seeds)
        times[model] = 1e3 * np.median(np.reshape([results[job]["seconds"] for job in jobs], (len(names), seeds)), 1)
    rows = [
        {"Problem": name}
        | {str(model): f"{np.exp(np.median(logs[model][j])):.4f} in {times[model][j]:.1f} ms" for model in logs}
        for j, name in enumerate(names)
    ]
    show(f"Median gaps of {seeds} seeds at {budget}·d, and our own time for each evaluation", rows)
    groups = {
        "All": np.ones(len(names), bool),
        "Constrained": np.array([bool(Simulator(n).constraints) for n in names]),
    }
    rows = []
    for place, model in enumerate(models):
        for other in [None, *models[:place]]:
            ratios = logs[model] - logs[other]
            variances = ratios.var(1, ddof=1) / seeds
            rows.append(
                {"Model": model, "To": other}
                | {
                    f"{title} ({mask.sum()})": _ratio(ratios[mask].mean(1), variances[mask].sum() ** 0.5 / mask.sum())
                    for title, mask in groups.items()
                    if mask.any()
                }
            )
    show(f"Ratios of gaps at {budget}·d: geometric mean, median", rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", default=["general", "general-dit"], help="names or folders")
    parser.add_argument("--part", choices=[*PARTS, "generated"], default="tuning", help="MODAct is left out")
    parser.add_argument("--budget", type=int, default=20, help="evaluations for each variable")
    parser.add_argument("--seeds", type=int, default=5, help="or generated problems")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    if given.part == "generated":
        on_generated(given.models, given.budget, given.seeds)
    else:
        on_simulators(given.models, given.budget, [n for n in PARTS[given.part] if n not in SLOW], given.seeds)


if __name__ == "__main__":
    main()
