"""Large simulators with gradients, after one call for each variable: this code, the latest release and L-BFGS-B.

A call gives the values and their Jacobian. The Jacobians come from central differences that are not counted, in place
of an adjoint solver.
"""

import argparse
import time
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import minimize

import spread_zoo as sz
from benchmarks._methods import Calls, _Spent
from benchmarks._release import RELEASE, workers
from benchmarks.simulators import BENT, Simulator
from benchmarks.simulators._score import gap, scale_of
from benchmarks.solving.real_work import show

TUNING, HELD_OUT = ["beam", "furnace"], ["train"]
STEP = 1e-6
SUMS = (3, 5, 10)


def jacobians(simulator: Simulator, X: np.ndarray) -> np.ndarray:
    """Of the minimised objectives and the constraints, (n, m + k, d)."""
    found = []
    for x in X:
        steps = np.diag(STEP * (simulator.high - simulator.low))
        above, below = np.minimum(x + steps, simulator.high), np.maximum(x - steps, simulator.low)
        changes = np.hstack(simulator.values(above)) - np.hstack(simulator.values(below))
        found.append(changes.T / (above - below).diagonal())
    return np.array(found)


def as_torch(simulator: Simulator) -> sz.Problem:
    """The simulator as a torch function, which is how the release takes gradients."""
    import torch

    def values(x: torch.Tensor) -> dict[str, torch.Tensor]:
        X = x.detach().numpy()
        V = torch.from_numpy(np.hstack(simulator.values(X)))
        if x.requires_grad:
            V = V + (torch.from_numpy(jacobians(simulator, X)) @ (x - x.detach())[..., None])[..., 0]
        return dict(zip(names + limits, V.T, strict=True))

    names, limits = list(simulator.objectives), [f"limit{j}" for j in range(len(simulator.constraints))]
    return sz.Problem(values, simulator.variables, dict.fromkeys(names, "min"), [f"{name} <= 0" for name in limits])


def ours(name: str, calls: int, seed: int, **options: Any) -> tuple[float, float]:
    """The gap, and our own CPU seconds for a call."""
    simulator, started = Simulator(name), time.process_time()
    with warnings.catch_warnings(action="ignore"):
        front = sz.solve(as_torch(simulator), max_evals=calls, seed=seed, **options)
    return gap(name, front), (time.process_time() - started - simulator.seconds) / calls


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
