"""The sampler on a model of the objectives, as a source of candidates."""

import numpy as np

from spread_zoo.evaluation.evaluator import Evaluator
from spread_zoo.pareto.points import Points
from spread_zoo.problems.problem import Problem
from spread_zoo.sampling.engine import Search
from spread_zoo.sampling.in_context import InContext
from spread_zoo.sampling.proposals import Model
from spread_zoo.sampling.settings import Settings


def explore(
    problem: Problem,
    n: int,
    steps: int,
    start: np.ndarray,
    rng: np.random.Generator,
    model: Model | InContext | None = None,
    ref_point: np.ndarray | None = None,
) -> list[Points]:
    """The archive after each step. `start` is in the unit box."""
    search, archives = Search(Evaluator(problem), n, Settings(), model, ref_point, rng, start), []
    for _ in range(steps):
        search.step()
        if search.archive is None:
            search.evaluate.give_up()
        archives.append(search.archive.points)
    return archives
