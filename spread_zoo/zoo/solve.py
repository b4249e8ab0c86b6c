"""`solve`: the front of a problem, with whichever weights apply."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from spread_zoo.files import PathLike
from spread_zoo.pareto.front import Front
from spread_zoo.problems.problem import Problem
from spread_zoo.problems.resolve import as_problem
from spread_zoo.sampling.options import Options
from spread_zoo.sampling.run import run
from spread_zoo.zoo import catalogue

if TYPE_CHECKING:
    from spread_zoo.zoo.sampler import Sampler


def solve(problem: Any, n: int = 200, model: PathLike | Sampler | None = "auto", **options: Any) -> Front:
    """Up to `n` non-dominated designs of a benchmark's name, a `Problem` or a pymoo problem.

    Args:
        model: A source for `from_pretrained`, a sampler, or None for no weights. "auto" takes the zoo's
            checkpoint that was trained on this problem, if there is one; `front.model` says which.
        seed: The same seed gives the same front, unless `max_time` ends the run.
        max_evals, max_time: Budgets, in designs and in seconds. Given one, the run uses it up.
        steps: How many steps to take; 100 if there is no budget.
        ref_point: The worst values of interest. The archive then aims at that region.
        start: Designs to begin from: an array, a frame or a `Front`.
        callback: Called with the front so far after each step. Returning True ends the run.
        progress: Show a progress bar on standard error.
        executor: A `concurrent.futures.Executor` to evaluate on.
        workers: The number of local processes to start and evaluate on.
        state: A file that keeps every evaluation. A run that finds it there goes on from it.
        preset: "default", or "paper" for SPREAD as published.
        without: Parts of the sampler to switch off.
    """
    problem, checked = as_problem(problem), Options.of(n=n, **options)
    sampler = choose_sampler(problem, model)
    if sampler is None:
        return run(problem, checked)
    return run(problem, checked, sampler.proposer(problem), sampler.name)


def choose_sampler(problem: Problem, model: PathLike | Sampler | None) -> Sampler | None:
    if model == "auto":
        model = _trained_on(problem)
    if model is None:
        return None
    from spread_zoo.zoo.loading import as_model
    from spread_zoo.zoo.sampler import Sampler

    sampler = as_model(model)
    if not isinstance(sampler, Sampler):
        raise sampler.misused("a sampler")
    return sampler


def _trained_on(problem: Problem) -> str | None:
    for name, config in catalogue.fitting(problem.n_var, problem.n_obj).items():
        if problem.name in config["training"]["problems"] and problem.space.to_records() == config["variables"]:
            return name
    return None
