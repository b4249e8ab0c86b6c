"""Large simulators with gradients, after one call for each variable: this code, the latest release and L-BFGS-B.

A call gives the values and their Jacobian.
"""

import argparse
from contextlib import suppress

import numpy as np
from scipy.optimize import minimize

from benchmarks._gradients import jacobians, ours
from benchmarks._methods import Calls, _Spent
from benchmarks._release import RELEASE, workers
from benchmarks.simulators import BENT, Simulator
from benchmarks.simulators._score import gap, scale_of
from benchmarks.solving.real_work import show

TUNING, HELD_OUT = ["beam", "furnace", "road"], ["train"]
SUMS = (3, 5, 10)


def lbfgsb(name: str, budget: int, count: int) -> float:
    """L-BFGS-B on `count` weighted sums, each from the last. Unlike us, it is told the front's scale."""
    simulator, scale = Simulator(name), scale_of(name)
    calls, u = Calls(simulator, budget), np.full(simulator.n_var, 0.5)
    span, widths = np.subtract(scale["nadir"], scale["ideal"]), simulator.high - simulator.low

    def total(u: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
        return weights @ calls(u), weights @ jacobians(simulator, simulator.designs(u[None]))[0] * widths

    with suppress(_Spent):
        for done, angle in enumerate((np.arange(count) + 0.5) / count * np.pi / 2):
            weights = np.array([np.sin(angle), np.cos(angle)]) ** 2 / span
            most = (budget - len(calls.seen)) // (count - done)
            u = minimize(total, u, (weights,), "L-BFGS-B", True, bounds=[(0, 1)] * len(u), options={"maxfun": most}).x
    return gap(name, calls.so_far()[1] * simulator.signs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budgets", nargs="+", type=int, default=[1, 3], help="calls for each variable")
    parser.add_argument("--seeds", type=int, default=5)
    given = parser.parse_args()
    rows = []
    with workers(True) as released, workers(False) as current:
        for name in (bent + name for name in TUNING + HELD_OUT for bent in ("", BENT)):
            for calls in (budget * Simulator(name).n_var for budget in given.budgets):
                runs = [[pool.submit(ours, name, calls, s) for s in range(given.seeds)] for pool in (current, released)]
                (gaps, seconds), (earlier, _) = (np.transpose([run.result() for run in some]) for some in runs)
                rows.append(
                    {
                        "Problem": name,
                        "Calls": calls,
                        "Median": f"{np.median(gaps):.3f}",
                        "Worst": f"{gaps.max():.3f}",
                        RELEASE: f"{np.median(earlier):.3f}",
                        "L-BFGS-B": f"{min(lbfgsb(name, calls, count) for count in SUMS):.3f}",
                        "Own ms": f"{1e3 * np.median(seconds):.1f}",
                    }
                )
    show(f"Gaps. L-BFGS-B has the best of {SUMS} weighted sums", rows)


if __name__ == "__main__":
    main()
