"""SPREAD's guidance for a black box, with gradients that are estimated from recent evaluations."""

import numpy as np
from numpy.random import Generator

from spread_zoo.constraints.projection import project
from spread_zoo.engine.guidance import moves_of
from spread_zoo.engine.source import Setup, Source, State
from spread_zoo.engine.variation import random_neighbour
from spread_zoo.surrogates.linear import fitted_jacobian

DECADES = (-1, 0.3)  # a step's length is the distance to a neighbour, times a power of ten from this range


class EstimatedDescent(Source):
    floor = 0.03

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.least_batch = 20 if setup.is_long_black_box and setup.settings.variation else 10

    @property
    def active(self) -> bool:
        return self.setup.settings.guided and not self.setup.differentiable

    @np.errstate(over="ignore", invalid="ignore")  # values may be huge, and admission replaces any NaN
    def propose(self, state: State, parents: np.ndarray, rng: Generator) -> np.ndarray:
        archive = state.archive
        points = archive.points[parents]
        J = fitted_jacobian(points, state.recent)
        move = moves_of(points, J, archive, self.setup, rng)
        unit = move.direction / np.maximum(np.linalg.norm(move.direction, axis=1, keepdims=True), 1e-12)
        spacing = np.linalg.norm(archive.points.U[random_neighbour(archive, parents, rng)] - points.U, axis=1)
        length = (spacing + 1e-6) * 10 ** rng.uniform(*DECADES, len(points))
        goal = points.U + move.shift - length[:, None] * unit
        return project(goal, points.U, points.G, J[:, self.setup.n_obj :])
