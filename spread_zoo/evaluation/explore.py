"""Searches and evaluations for the package's own use, such as optimising a surrogate or scoring a model's designs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spread_zoo.engine.admission import Admission
from spread_zoo.engine.batch import GIVEN, Batch, Candidates, Evaluated
from spread_zoo.engine.conversion import Conversion, Told
from spread_zoo.engine.search import Search
from spread_zoo.engine.source import Proposer
from spread_zoo.evaluation.driver import Driver
from spread_zoo.evaluation.options import Options
from spread_zoo.evaluation.pool import Outcome
from spread_zoo.evaluation.run import build_search
from spread_zoo.evaluation.search_run import SearchRun
from spread_zoo.pareto.points import Points
from spread_zoo.problems.problem import Problem


def run_search(
    search: Search, problem: Problem, options: Options, after_step: Callable[[SearchRun], bool]
) -> SearchRun:
    """Run a search without warnings, until `after_step` returns True. An interruption is raised to the caller."""
    job = SearchRun(search, options.driver(problem.function), options)
    job.after_step = after_step
    job.complete()
    if job.driver.interruption is not None:
        raise job.driver.interruption
    return job


def explore(
    problem: Problem,
    n: int,
    steps: int,
    start: np.ndarray,
    rng: np.random.Generator,
    proposer: Proposer | None = None,
    ref_point: np.ndarray | None = None,
) -> list[Points]:
    """Minimise a problem's objectives from `start`, in the unit box, and return the archive after each step."""
    options = Options(n, steps=steps, ref_point=ref_point)
    search = build_search(problem, options, proposer, None)
    search.engine.rng, search.engine.start = rng, start
    archives: list[Points] = []

    def record(job: SearchRun) -> bool:
        assert search.engine.archive is not None
        archives.append(search.engine.archive.points)
        return False

    run_search(search, problem, options, record)
    return archives + archives[-1:] * (steps - len(archives))  # a small space may be exhausted early


def reverse_chain(
    problem: Problem,
    n: int,
    steps: int,
    rng: np.random.Generator,
    proposer: Proposer | None = None,
    rho: float | None = None,
    start: np.ndarray | None = None,
) -> Points:
    """Run SPREAD's guided reverse chain (its Algorithm 1), and return the archive. See `explore` for the arguments."""
    options = Options(n, steps=steps + 1, preset="paper")  # the first step only draws the initial points
    search = build_search(problem, options, proposer, None)
    engine = search.engine
    engine.setup = replace(engine.setup, settings=replace(engine.setup.settings, rho=rho))
    engine.rng, engine.start = rng, start
    run_search(search, problem, options, lambda job: False)
    assert engine.archive is not None
    return engine.archive.points


class Evaluator:
    """Evaluates designs of the unit box in this process. It skips those that it has seen, unless `again` is set."""

    def __init__(self, problem: Problem) -> None:
        self.driver = Driver(problem.function)
        self.admission = Admission(problem.space)
        self.conversion = Conversion(problem.space, problem.objectives, problem.tolerance)
        self._next: Batch | None = None
        self._told: list[Told] = []

    def __call__(self, U: np.ndarray, jacobian: bool = False, again: bool = False) -> Evaluated:
        self._next = batch = self.admission.admit(Candidates.of(U, GIVEN, jacobian=jacobian, again=again))
        self._told = []
        self.driver.run(self)
        if self.driver.interruption is not None:
            raise self.driver.interruption
        return self.conversion.to_engine(batch, self._told)[0]

    def ask(self) -> Batch | None:
        batch, self._next = self._next, None
        return batch

    def tell(self, request: Batch, rows: np.ndarray, outcome: Outcome) -> None:
        self._told.append(Told(rows, outcome, rows))
