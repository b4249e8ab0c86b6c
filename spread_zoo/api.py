"""`solve`, and the choice of the checkpoint that it uses."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from spread_zoo.benchmarks.catalogue import DOMAINS, FAMILIES, as_problem, get_family
from spread_zoo.engine.source import Proposer
from spread_zoo.evaluation.identity import BUILT_IN, Identity
from spread_zoo.evaluation.options import Options
from spread_zoo.evaluation.run import run
from spread_zoo.problems.family import task_of
from spread_zoo.problems.problem import Problem
from spread_zoo.results.front import Front
from spread_zoo.utils.files import PathLike
from spread_zoo.zoo import catalogue
from spread_zoo.zoo.proposers import ANY_SIZE, GENERAL, restore_proposer, zoo_state

if TYPE_CHECKING:
    from spread_zoo.zoo.sampler import Sampler


def solve(problem: Any, n: int = 200, model: PathLike | Sampler | None = "auto", **options: Any) -> Front:
    """Find up to `n` non-dominated designs for a `Problem`, a pymoo problem or the name of a benchmark.

    Args:
        model: A source for `from_pretrained`, a sampler, or None for no weights. An inverse model serves a problem
            from `family.at(task)`. "auto" takes the zoo's checkpoint that was trained on this problem or its
            built-in family, or else "general"; `front.model` says which.
        seed: The same seed gives the same front, unless `max_time` ends the run.
        max_evals, max_time: Budgets, in designs and in seconds. A run that has one continues until it is spent.
        steps: How many steps to take; 100 if there is no budget.
        ref_point: The worst values of interest. The search then aims at that region. A dict may leave objectives out.
        start: Designs to begin from: an array, a frame or a `Front`.
        known: Results that you already have: a state file, a frame, a `Front`, or a list of those. They are judged by
            this problem's constraints, and do not count towards `max_evals`.
        candidates: A frame or a file of up to 100,000 designs. Only its rows are evaluated, each at most once.
        callback: Called with the front so far after each step. Returning True ends the run.
        progress: Show a progress bar on standard error.
        executor: A `concurrent.futures.Executor` to evaluate on.
        workers: The number of local processes to start and evaluate on.
        effort: How much time to spend on modelling a black box: "low", "high", or "auto" to decide by the budget.
        timeout: The seconds after which a call counts as failed.
        repeatable: If False, no worker waits for a slower call, and results are used in the order in which they end.
        state: A file that keeps every evaluation. If it exists, the run resumes from it.
        noise: True or standard deviations, for a noisy function: the front then holds estimated means and `F_std`.
            With None, the run warns if it detects noise. With False, it does not check.
        preset: "default", "guided" for a short guided diffusion chain alone, or "paper" for SPREAD as published.
        without: Parts of the sampler to switch off.
    """
    problem, checked = as_problem(problem), Options.of(n=n, **options)
    return run(problem, checked, *choose_model(problem, model, checked))


def choose_model(
    problem: Problem, model: PathLike | Sampler | None, options: Options
) -> tuple[Proposer | None, str | None]:
    """Return the proposer that the `model` argument stands for, and its name."""
    chosen = model == "auto"
    task = task_of(problem)
    if model in ANY_SIZE:
        catalogue.warn_of_folder(str(model))
    if chosen:
        suits = problem.n_obj > 1 and not options.settings.chain_only
        model = (
            _trained_on(problem, options.settings.paper)
            or _trained_on_family(problem, task)
            or (GENERAL if suits else None)
        )
    if model is None:
        return None, None
    if model in ANY_SIZE:
        return restore_proposer(zoo_state(str(model)), problem.space), str(model)
    from spread_zoo.zoo.predictor import Predictor
    from spread_zoo.zoo.pretrained import as_model, from_zoo
    from spread_zoo.zoo.sampler import Sampler

    sampler = from_zoo(str(model)) if chosen else as_model(model)
    if task is not None and isinstance(sampler, Predictor):
        sampler = sampler.at(task)
    if not isinstance(sampler, Sampler):
        raise sampler.misused("a sampler")
    return sampler.proposer(problem), sampler.name


def _trained_on(problem: Problem, paper: bool) -> str | None:
    """Return the zoo's checkpoint that was trained on this problem, preferring one that suits the preset."""
    fitting = catalogue.fitting(problem.n_var, problem.n_obj).items()
    for name, config in sorted(fitting, key=lambda item: catalogue.predicts_noise(item[1]) != paper):
        if (
            problem.benchmark in config["training"]["problems"]
            and problem.space.to_records(descriptors=False) == config["variables"]
        ):
            return name
    return None


def _trained_on_family(problem: Problem, task: dict[str, Any] | None) -> str | None:
    """Return the zoo's diffusion model of the problem's built-in family, if it was trained on such tasks."""
    family = problem.name.rpartition("(")[0]
    if task is None or family not in DOMAINS | FAMILIES or Identity.of(problem).origin != BUILT_IN:
        return None
    if family in DOMAINS and (domain := get_family(family)).tasks.names == list(task):
        [reduced] = domain.reduce(domain.read_tasks(task)[0])
        task = dict(zip(domain.reduced().tasks.names, reduced, strict=True))
    for name, config in catalogue.configs().items():
        if config["kind"] != "vae" and config["training"].get("problems") == [family]:
            ranged = [one for one in config["tasks"] if "low" in one]
            inside = all(one["low"] <= task.get(one["name"], math.nan) <= one["high"] for one in ranged)
            if inside and problem.space.to_records(descriptors=False) == config["variables"][: problem.n_var]:
                return name
    return None
