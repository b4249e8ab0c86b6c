"""What the benchmarks share."""

import os
import time
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import loky
import numpy as np
import torch

import spread_zoo as sz
from spread_zoo.zoo.cards import table

SEEDS = range(int(os.environ.get("SPREAD_ZOO_BENCHMARK_SEEDS", 5)))
warnings.filterwarnings("ignore", ".*NaN or infinity|.*No feasible|.*invalid value")


@dataclass(frozen=True)
class Target:
    """Hypervolumes of 200 points at the problem's reference point. The tests hold the zoo to them.

    NSGA-II is pymoo 0.6.2's, with a population of 200, 250 generations and seed 1000. On ZDT the two decimals of
    SPREAD's table hide the difference between the two, so NSGA-II's figure stands.
    """

    checkpoint: str
    blind: float  # the better of SPREAD's Table 1 and NSGA-II
    aimed: float  # nine tenths of the way from NSGA-II to 200 points chosen greedily from the true front
    paper_spread: float  # SPREAD's Table 2


TARGETS = {
    "zdt1": Target("zdt-group", 5.7173, 5.7181, 0.32),
    "zdt2": Target("zdt-group", 6.222, 6.2227, 0.29),
    "zdt3": Target("zdt-group", 6.0956, 6.0962, 0.53),
    "dtlz2": Target("dtlz-group", 22.9123, 22.9698, 0.93),
    "dtlz4": Target("dtlz-group", 20.361, 20.4006, 0.80),
    "dtlz7": Target("dtlz-group", 18.07, 18.1098, 0.69),
    "re21": Target("re21", 70.1322, 70.2130, 0.44),
    "re33": Target("re33", 134.3356, 136.8785, 0.97),
    "re34": Target("re34", 243.15, 246.1153, 0.88),
    "re37": Target("re37", 1.42, 1.4389, 0.80),
    "re41": Target("re41", 1043.1549, 1110.0152, 0.92),
}


def show(title: str, rows: list[dict[str, Any]]) -> None:
    print(f"\n### {title}\n\n{table(rows)}", flush=True)


def in_parallel(fn: Callable[..., Any], jobs: Iterable[tuple[Any, ...]]) -> dict[tuple[Any, ...], Any]:
    """`fn(*job)` for each job, on all cores. Only for what is not timed."""
    with loky.ProcessPoolExecutor() as pool:
        futures = {job: pool.submit(fn, *job) for job in jobs}
        return {job: future.result() for job, future in futures.items()}


def timed(fn: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[float, Any]:
    started = time.perf_counter()
    result = fn(*arguments, **options)
    return time.perf_counter() - started, result


def until(target: float, problem: sz.Problem, **options: Any) -> tuple[float, float]:
    """The seconds, and the evaluations plus gradients, that `solve` needs to reach a hypervolume.

    The time includes loading any weights, and leaves out the scoring. Both are infinite if it never does.
    """
    scoring, reached = 0.0, False

    def check(front: sz.Front) -> bool:
        nonlocal scoring, reached
        seconds, volume = timed(front.hypervolume, problem.ref_point)
        scoring, reached = scoring + seconds, volume >= target
        return reached

    seconds, front = timed(sz.solve, problem, callback=check, **options)
    return (seconds - scoring, front.n_evals + front.n_grads) if reached else (np.inf, np.inf)


def median_cost(target: float, problem: sz.Problem, **options: Any) -> float:
    return float(np.median([until(target, problem, seed=seed, **options)[1] for seed in SEEDS]))


def median_volume(problem: sz.Problem, **options: Any) -> float:
    return float(np.median([sz.solve(problem, seed=s, **options).hypervolume(problem.ref_point) for s in SEEDS]))


def cost_text(cost: float) -> str:
    return f"{cost:,.0f}" if np.isfinite(cost) else "never"


def moved(name: str, how: str = "warped") -> sz.Problem:
    """A benchmark with the same front and another Pareto set.

    "warped" sends each variable u of the unit box to 1 - u². "inside" puts ZDT's optimum at 0.35.
    """
    base = sz.get_problem(name)
    low, high = torch.from_numpy(base.space.low), torch.from_numpy(base.space.high)

    def fn(u: torch.Tensor) -> torch.Tensor:
        if how == "inside":
            return base.evaluate(torch.cat([u[:, :1], (u[:, 1:] - 0.35) ** 2 / 0.65**2], 1))
        return base.evaluate(low + (high - low) * (1 - u**2))

    return sz.Problem(fn, [(0, 1)] * base.n_var, base.n_obj, name=f"{name} {how}", ref_point=base.ref_point)
