"""Candidates that stay as varied as the table's best rows."""

import numpy as np

from spread_zoo.engine import variation
from spread_zoo.evaluation.explore import Evaluator
from spread_zoo.offline.surrogate import TableSurrogate
from spread_zoo.pareto.archive import Archive
from spread_zoo.pareto.points import Points

GENERATIONS = 50


def evolve(surrogate: TableSurrogate, size: int, rng: np.random.Generator) -> np.ndarray:
    """NSGA-II on the surrogates, from the table's best rows."""
    evaluate = Evaluator(surrogate.problem())
    archive = Archive(evaluate(surrogate.U[:size]).points, size, crowding=True)
    for _ in range(GENERATIONS):
        children = variation.crossover(archive, variation.choose_parents(archive, size, rng), rng)
        new = evaluate(children).points
        archive = Archive(Points.join(archive.points, new), size, crowding=True)
    return archive.points.U
