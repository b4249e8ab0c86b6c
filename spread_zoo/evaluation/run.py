"""One run of `solve`: build a search, complete it, and warn of what the user should know."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import chain
from typing import Any

import numpy as np

from spread_zoo.constraints.region import Region
from spread_zoo.engine.search import Search
from spread_zoo.engine.source import Proposer, Setup
from spread_zoo.errors import SpreadZooError
from spread_zoo.evaluation.fingerprint import random_generators
from spread_zoo.evaluation.journal import Journal
from spread_zoo.evaluation.known import read_known
from spread_zoo.evaluation.options import Options
from spread_zoo.evaluation.search_run import SearchRun
from spread_zoo.problems.functions import Values
from spread_zoo.problems.library import Library
from spread_zoo.problems.objectives import read_noise
from spread_zoo.problems.problem import Problem
from spread_zoo.results.front import Front


def build_search(
    problem: Problem,
    options: Options,
    proposer: Proposer | None,
    model_name: str | None,
    *,
    with_noise: bool = False,
    n_known: int = 0,
) -> Search:
    """Build the search for a problem. Without `with_noise`, as when collecting training data, noise is ignored."""
    noise = problem.noise if options.noise is None else read_noise(options.noise, problem.objectives)
    noise = noise if with_noise else False
    if isinstance(noise, np.ndarray):  # an objective that is also a variable has no noise
        noise = np.where(np.isin(problem.objectives.names, problem.space.names), 0.0, noise)
    noisy = isinstance(noise, np.ndarray)
    region = Region.from_formulas(problem.space, problem.function.recipe.formulas, problem.tolerance)
    library = _library(problem, options.candidates, region)
    differentiable = problem.function.differentiable and library is None  # a line search would leave the library
    return Search(
        Setup(
            problem.space,
            problem.n_obj,
            options.settings,
            proposer if options.settings.diffusion else None,
            differentiable,
            options.max_evals,
            noisy,
            options.effort,
            options.max_time,
            n_known=n_known,
        ),
        problem.objectives,
        options.n,
        options.seed,
        ref_point=options.ref_point,
        start=options.start,
        region=region,
        tolerance=problem.tolerance,
        model_name=model_name,
        noise=noise,
        library=library,
    )


def _library(problem: Problem, candidates: Any, region: Region | None) -> Library | None:
    if candidates is None or isinstance(candidates, Library):
        return candidates
    from spread_zoo.evaluation.library import read_library

    library = read_library(candidates, problem.space, problem.objectives.names)
    if region is None:
        return library
    region.band = problem.tolerance  # a row cannot be moved onto an equality
    return library.within(region)


def run(problem: Problem, options: Options, proposer: Proposer | None = None, model_name: str | None = None) -> Front:
    """Solve a problem and return its front, with a warning for each thing that the user should know about it."""
    known = read_known(options.known, problem, options.state)
    n_known = sum(int(outcome.finite.sum()) for *_, outcome in known if isinstance(outcome, Values))
    search = build_search(problem, options, proposer, model_name, with_noise=True, n_known=n_known)
    if known and search.library is not None:
        raise SpreadZooError(
            "known= cannot be combined with candidates=. To choose rows after some results, use a Study."
        )
    if search.engine.setup.noisy and options.copies_the_function:
        _warn_of_copied_generators(problem)
    with ExitStack() as stack:
        journal = None
        if options.state is not None:
            digest = None if search.library is None else search.library.digest
            journal = stack.enter_context(closing(Journal(options.state, problem, digest)))
            search.conversion.tolerance = journal.tolerance
        job = _kind_of_run(options)(search, options.driver(problem.function, journal), options)
        search.resume(chain(known, job.driver.recover()))
        search.engine.admission.count -= sum(len(X) for _, X, _ in known)  # they cost nothing
        if options.progress:
            stack.enter_context(_progress_bar(job))
        job.complete()
    front = job.front()
    for note in job.driver.notes() + search.doubts(front):
        warnings.warn(note, stacklevel=3)
    return front


def _kind_of_run(options: Options) -> type[SearchRun]:
    if options.preset != "guided":
        return SearchRun
    from spread_zoo.evaluation.guided import GuidedRun  # which imports torch

    return GuidedRun


def _warn_of_copied_generators(problem: Problem) -> None:
    recipe = problem.function.recipe
    for name in random_generators(recipe.fn, *recipe.constraints, *recipe.equalities)[:1]:
        warnings.warn(
            f"The function holds the random generator {name!r}, and other processes get copies of it that all draw "
            "the same numbers. Repeats may then agree, and the standard errors be too small. Make a generator with "
            "no seed inside the function, as in np.random.default_rng().",
            stacklevel=4,
        )


@contextmanager
def _progress_bar(job: SearchRun) -> Iterator[None]:
    from tqdm.auto import tqdm

    layout = "Sampling {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"
    with tqdm(total=1000, bar_format=layout, miniters=0) as bar:

        def refresh() -> None:
            bar.set_postfix_str(f"{job.driver.n_evals:,} evaluations", refresh=False)
            bar.update(int(1000 * job.progress) - bar.n)

        job.driver.on_progress = refresh
        yield
        refresh()
