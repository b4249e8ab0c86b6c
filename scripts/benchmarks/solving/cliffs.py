"""Does one more variable make the gap jump? A shifted ZDT1 as a black box, with this code and the latest release."""

import argparse
import time

import moocore
import numpy as np

import spread_zoo as sz
from benchmarks._release import RELEASE, workers
from benchmarks.solving.real_work import show

# Pairs on both sides of each size at which the release or this code changes its method.
SIZES = [50, 51, 100, 101, 300, 301, 1000, 1001]
REFERENCE, VOLUME = [1.1, 1.1], 1.21 - 1 / 3


def shifted_zdt1(X: np.ndarray) -> np.ndarray:
    """The best value of each variable but the first lies somewhere from 0.3 to 0.7."""
    g = 1 + 9 * ((X[:, 1:] - 0.5 - 0.2 * np.cos(np.arange(X.shape[1] - 1) ** 2)) ** 2).mean(1) / 0.65**2
    return np.column_stack([X[:, 0], g - np.sqrt(X[:, 0] * g)])


def run(d: int, budget: int, seed: int, **options: object) -> tuple[float, float]:
    """The gap, and the CPU seconds for each evaluation."""
    started = time.process_time()
    front = sz.solve(sz.Problem.from_numpy(shifted_zdt1, [(0, 1)] * d, 2), max_evals=budget, seed=seed, **options)
    return 1 - moocore.hypervolume(front.F, ref=REFERENCE) / VOLUME, (time.process_time() - started) / budget


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", nargs="+", type=int, default=SIZES)
    parser.add_argument("--budget", type=int, default=400)
    parser.add_argument("--seeds", type=int, default=5)
    given = parser.parse_args()
    rows = [{"Variables": d} for d in given.sizes]
    for title in ("Ours", RELEASE):
        with workers(title == RELEASE) as pool:
            for row, d in zip(rows, given.sizes, strict=True):
                runs = [pool.submit(run, d, given.budget, seed) for seed in range(given.seeds)]
                gaps, seconds = np.transpose([future.result() for future in runs])
                row[title] = f"{np.median(gaps):.3f} ({gaps.min():.3f} to {gaps.max():.3f})"
                row[f"ms, {title}"] = f"{1e3 * np.median(seconds):.1f}"
    show(f"Median gap (and range) after {given.budget:,} evaluations", rows)


if __name__ == "__main__":
    main()
