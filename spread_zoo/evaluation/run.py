"""One run of `solve`: build a search, connect it to a driver, and decide when to stop."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

import numpy as np

from spread_zoo.constraints.region import Region
from spread_zoo.engine.batch import Batch
from spread_zoo.engine.noise.engine import NoisyEngine
from spread_zoo.engine.search import Search
from spread_zoo.engine.source import Proposer, Setup
from spread_zoo.evaluation.driver import Driver
from spread_zoo.evaluation.fingerprint import random_generators
from spread_zoo.evaluation.journal import Journal
from spread_zoo.evaluation.options import Options
from spread_zoo.evaluation.pool import Outcome
from spread_zoo.problems.library import Library
from spread_zoo.problems.objectives import read_noise
from spread_zoo.problems.problem import Problem
from spread_zoo.results.front import Front

SLOW_SECONDS = 0.002  # if an evaluation takes longer, the remaining time limits the size of a step
MAX_FAILURES = 24  # after this many failures and no success, the function's own error is raised
NOISE_TEST_TIME = 0.85  # the share of max_time at which a run tests for noise, if it suspects some


def build_search(
    problem: Problem, options: Options, proposer: Proposer | None, model_name: str | None, *, with_noise: bool = False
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
    from spread_zoo.tables.library import read_library

    library = read_library(candidates, problem.space, problem.objectives.names)
    if region is None:
        return library
    region.band = problem.tolerance  # a row cannot be moved onto an equality
    return library.within(region)


def run(problem: Problem, options: Options, proposer: Proposer | None = None, model_name: str | None = None) -> Front:
    """Solve a problem and return its front, with a warning for each thing that the user should know about it."""
    search = build_search(problem, options, proposer, model_name, with_noise=True)
    if search.engine.setup.noisy and options.copies_the_function:
        _warn_of_copied_generators(problem)
    with ExitStack() as stack:
        journal = None
        if options.state is not None:
            digest = None if search.library is None else search.library.digest
            journal = stack.enter_context(closing(Journal(options.state, problem, digest)))
            search.conversion.tolerance = journal.tolerance
        job = SearchRun(search, options.driver(problem.function, journal), options)
        search.resume(job.driver.recover())
        if options.progress:
            stack.enter_context(_progress_bar(job))
        job.complete()
    front = job.front()
    for note in job.driver.notes() + search.doubts(front):
        warnings.warn(note, stacklevel=3)
    return front


def _warn_of_copied_generators(problem: Problem) -> None:
    recipe = problem.function.recipe
    for name in random_generators(recipe.fn, *recipe.constraints, *recipe.equalities)[:1]:
        warnings.warn(
            f"The function holds the random generator {name!r}, and other processes get copies of it that all draw "
            "the same numbers. Repeats may then agree, and the standard errors be too small. Make a generator with "
            "no seed inside the function, as in np.random.default_rng().",
            stacklevel=4,
        )


class SearchRun:
    """Connects a search to a driver. `after_step` is called after each step, and ends the run by returning True."""

    def __init__(self, search: Search, driver: Driver, options: Options) -> None:
        self.search, self.driver, self.options = search, driver, options
        self.after_step: Callable[[SearchRun], bool] | None = None
        self.steps = math.inf if options.budgeted and options.steps is None else options.settings.steps
        self._in_step = self._stopped = self._tested_for_noise = False
        if isinstance(search.engine, NoisyEngine):
            search.engine.steps = self.steps

    def complete(self) -> None:
        self.driver.run(self)
        if self.search.best() is None:
            self.driver.give_up()
        if self._in_step and not self.driver.interrupted:
            self._end_step()

    def ask(self) -> Batch | None:
        search, driver, engine = self.search, self.driver, self.search.engine
        search.learn()
        if driver.journal:
            driver.journal.tolerance = search.conversion.tolerance
        if not engine.mid_step:
            if not self._stopped and (probes := self._probe()):
                return probes
            if self._in_step:
                self._end_step()
            if self._stopped or search.exhausted or (engine.n_steps >= self.steps and driver.has_result):
                return None
            self._in_step = True
        engine.spent = driver.seconds / driver.max_time
        if driver.n_evals and driver.seconds > SLOW_SECONDS * driver.n_evals:
            engine.affordable = driver.n_evals / engine.spent if engine.spent else math.inf
        return search.ask(least=driver.width)

    def _probe(self) -> Batch | None:
        """Return the designs to repeat as a test for noise, if any. The end of the run is the last chance."""
        ending = (
            self.search.engine.n_steps >= self.steps or self.driver.seconds >= NOISE_TEST_TIME * self.driver.max_time
        )
        now = ending and not self._tested_for_noise
        self._tested_for_noise |= ending
        return self.search.probe(now)

    def tell(self, request: Batch, rows: np.ndarray, outcome: Outcome) -> None:
        self.search.tell(request, rows, outcome)

    def _end_step(self) -> None:
        driver, callback = self.driver, self.options.callback
        self._in_step = False
        if not driver.has_result:
            if driver.n_evals >= MAX_FAILURES:
                driver.give_up()
            return
        if self.search.engine.archive is None:  # the paper's chain keeps nothing of a step that is cut short
            return
        if (self.after_step and self.after_step(self)) or (callback and callback(self.front())):
            self._stopped = True
            driver.stop()

    def front(self) -> Front:
        driver = self.driver
        return self.search.front(
            n_evals=driver.n_evals,
            n_grads=driver.n_grads,
            n_failed=driver.n_failed,
            seconds=driver.seconds,
            interrupted=driver.interrupted,
        )

    @property
    def progress(self) -> float:
        """The share of the run that is done."""
        driver, engine = self.driver, self.search.engine
        steps = engine.n_steps - 1 if self._in_step else engine.n_steps
        budget = min(engine.admission.max_evals, len(self.search.library or ()) or math.inf)
        return min(1, max(driver.n_evals / budget, driver.seconds / driver.max_time, steps / self.steps))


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
