"""`solve`: the front of a problem, with whichever weights apply."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from spread_zoo.benchmarks.resolve import as_problem
from spread_zoo.engine.source import Proposer
from spread_zoo.evaluation.options import Options
from spread_zoo.evaluation.run import run
from spread_zoo.problems.problem import Problem
from spread_zoo.results.front import Front
from spread_zoo.utils.files import PathLike
from spread_zoo.zoo import catalogue
from spread_zoo.zoo.proposers import ANY_SIZE, GENERAL, restore_proposer, zoo_state

if TYPE_CHECKING:
    from spread_zoo.zoo.sampler import Sampler

GENERAL_VARIABLES = 1000  # past this, the few hundred points that it reads say too little to pay for its time


def solve(problem: Any, n: int = 200, model: PathLike | Sampler | None = "auto", **options: Any) -> Front:
    """Up to `n` non-dominated designs of a benchmark's name, a `Problem` or a pymoo problem.

    Args:
        model: A source for `from_pretrained`, a sampler, or None for no weights. "auto" takes the zoo's
            checkpoint that was trained on this problem, or else "general"; `front.model` says which.
        seed: The same seed gives the same front, unless `max_time` ends the run.
        max_evals, max_time: Budgets, in designs and in seconds. Given one, the run uses it up.
        steps: How many steps to take; 100 if there is no budget.
        ref_point: The worst values of interest. The archive then aims at that region.
        start: Designs to begin from: an array, a frame or a `Front`.
        candidates: A frame or a file of up to 100,000 designs. Only its rows are evaluated, each at most once.
        callback: Called with the front so far after each step. Returning True ends the run.
        progress: Show a progress bar on standard error.
        executor: A `concurrent.futures.Executor` to evaluate on.
        workers: The number of local processes to start and evaluate on.
        effort: The engine's own time for each evaluation of a black box: "low", "high", or "auto" to go by the budget.
        timeout: Seconds for one call, which then counts as failed.
        repeatable: If False, no worker waits for a slower call, and results are used in the order in which they end.
        state: A file that keeps every evaluation. A run that finds it there goes on from it.
        noise: True or standard deviations, for a noisy function: the front then holds estimated means and `F_std`.
            None warns of noise that shows, and False does not look for it.
        preset: "default", or "paper" for SPREAD as published.
        without: Parts of the sampler to switch off.
    """
    problem, checked = as_problem(problem), Options.of(n=n, **options)
    return run(problem, checked, *choose_model(problem, model, checked))


def choose_model(
    problem: Problem, model: PathLike | Sampler | None, options: Options
) -> tuple[Proposer | None, str | None]:
    """The source of proposals that `model` stands for, and its name."""
    chosen = model == "auto"
    if model in ANY_SIZE:
        catalogue.warn_of_folder(str(model))
    if chosen:
        suits = problem.n_obj > 1 and problem.n_var <= GENERAL_VARIABLES and not options.settings.paper
        model = _trained_on(problem, options.settings.paper) or (GENERAL if suits else None)
    if model is None:
        return None, None
    if model in ANY_SIZE:
        return restore_proposer(zoo_state(str(model)), problem.space), str(model)
    from spread_zoo.zoo.loading import as_model, from_zoo
    from spread_zoo.zoo.sampler import Sampler

    sampler = from_zoo(str(model)) if chosen else as_model(model)
    if not isinstance(sampler, Sampler):
        raise sampler.misused("a sampler")
    return sampler.proposer(problem), sampler.name


def _trained_on(problem: Problem, paper: bool) -> str | None:
    """Weights that were trained as in the paper go first for its preset, and last otherwise."""
    fitting = catalogue.fitting(problem.n_var, problem.n_obj).items()
    for name, config in sorted(fitting, key=lambda item: catalogue.predicts_noise(item[1]) != paper):
        if (
            problem.benchmark in config["training"]["problems"]
            and problem.space.to_records(descriptors=False) == config["variables"]
        ):
            return name
    return None
