"""This code beside the release: on the problems of `quality` and `black_box`, and on reading a large table."""

import argparse
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import spread_zoo as sz
from benchmarks._common import TARGETS, show
from benchmarks._release import RELEASE, workers
from benchmarks._verdicts import TUNED_ON, VOLUME_MARGIN, tally, tally_title
from benchmarks.solving import black_box
from benchmarks.solving.real_work import option
from spread_zoo.pareto.indicators import hypervolume

Runs = list[tuple[np.ndarray, float]]  # for each seed: feasible objectives, and CPU seconds for each evaluation


def runs(problem: Any, seeds: int, options: dict[str, Any]) -> Runs:
    results = []
    with warnings.catch_warnings(action="ignore"):
        sz.solve(problem, **options | {"max_evals": 300})  # imports and weights are not timed
        for seed in range(seeds):
            started = time.process_time()
            front = sz.solve(problem, seed=seed, **options)
            seconds = time.process_time() - started
            results.append((front.F[(front.G <= 0).all(1)], seconds / front.n_evals))
    return results


def reading_seconds(path: Path) -> float:
    sz.read_table({"a": [1.0, 2.0]})
    started = time.process_time()
    sz.read_table(path)
    return time.process_time() - started


def _spread(volumes: list[float]) -> str:
    return f"{np.median(volumes):.6g} ({min(volumes):.6g} to {max(volumes):.6g})"


def compare(title: str, cases: dict[str, tuple[Any, dict[str, Any]]], given: argparse.Namespace) -> None:
    """`cases` holds each problem, with the options that both sides get."""
    rows, volume_ratios, time_ratios = [], [], []
    with workers(released=False) as new, workers(released=True) as old:
        for name, (problem, options) in cases.items():
            ours = new.submit(runs, problem, given.seeds, options | dict(given.options)).result()
            theirs = old.submit(runs, problem, given.seeds, options).result()
            if isinstance(problem, str):
                ref = sz.get_problem(name).ref_point
            else:  # from the release's fronts, and from ours only if it found nothing feasible
                points = (black_box.reference_point(name, [[F for F, _ in side]]) for side in (theirs, ours))
                ref = next((point for point in points if point is not None), None)
            volumes = [[hypervolume(F, ref) if len(F) else 0.0 for F, _ in side] for side in (ours, theirs)]
            with np.errstate(divide="ignore", invalid="ignore"):
                volume_ratios.append(np.median(volumes[0]) / np.median(volumes[1]))
            time_ratios.append(np.median([s for _, s in ours]) / np.median([s for _, s in theirs]))
            rows.append(
                {
                    "Problem": name,
                    "Hypervolume": _spread(volumes[0]),
                    RELEASE: _spread(volumes[1]),
                    "Ratio": f"{volume_ratios[-1]:.4f}",
                    "Ratio of CPU time an evaluation": f"{time_ratios[-1]:.2f}",
                }
            )
    if rows:
        show(f"{title}: the median and range of {given.seeds} seeds", rows)
        print(f"\n{tally_title(VOLUME_MARGIN)}: {tally(volume_ratios, VOLUME_MARGIN)}.")
        print(f"Time: geometric mean {np.exp(np.log(time_ratios).mean()):.2f}, median {np.median(time_ratios):.2f}.")


def compare_reading(count: int) -> None:
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((count, 6)).round(6), columns=list("abcdef"))
    table["ribs"] = rng.integers(1, 9, count)
    table["metal"] = rng.choice(["steel", "tin", "brass"], count)
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        table.to_csv(path, index=False)
        for released in (False, True):
            with workers(released) as pool:
                seconds.append(pool.submit(reading_seconds, path).result())
    row = {"CPU seconds": f"{seconds[0]:.2f}", RELEASE: f"{seconds[1]:.2f}", "Ratio": f"{seconds[0] / seconds[1]:.2f}"}
    show(f"Reading a CSV file of {count:,} rows and 8 columns", [row])


def main() -> None:
    parts = ["quality", "black_box", "table"]
    boxes = TUNED_ON + black_box.HELD_OUT
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--problems", nargs="+", choices=[*TARGETS, *boxes], default=[*TARGETS, *boxes])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--budgets", nargs="+", type=int, default=black_box.BUDGETS, help="for the black boxes")
    parser.add_argument("--options", nargs="+", type=option, default=[], help="for our solve, such as effort=low")
    parser.add_argument("--rows", type=int, default=1_000_000)
    given = parser.parse_args()
    if "quality" in given.parts:
        compare("With gradients", {name: (name, {}) for name in TARGETS if name in given.problems}, given)
    if "black_box" in given.parts:
        for budget in given.budgets:
            options = {"n": black_box.SIZE, "model": None, "max_evals": budget}
            cases = {name: (black_box.make(name), options) for name in boxes if name in given.problems}
            compare(f"Black boxes with no weights, at {budget:,}", cases, given)
    if "table" in given.parts:
        compare_reading(given.rows)


if __name__ == "__main__":
    main()
