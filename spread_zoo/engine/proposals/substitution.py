"""Labels that their descriptors suggest: those like a parent's, and those that differ from it as members do."""

import numpy as np
from numpy.random import Generator

from spread_zoo.engine.source import Setup, Source, State
from spread_zoo.engine.variation import a_neighbour
from spread_zoo.spaces.variables import Choice
from spread_zoo.surrogates.linear import squared_distances

NEAREST = 0.3  # the chance of the nearest label, and of each next one if that is passed over
SHIFTED = 0.3  # the share of searches that start from the parent's descriptors plus a difference between members


class Substitution(Source):
    floor = 0.25
    steady = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.points = {  # in the order of the variable's cells
            j: variable.embedding[np.argsort(variable.options) if variable.numeric else slice(None)]
            for j, variable in enumerate(setup.space.variables.values())
            if isinstance(variable, Choice) and variable.embedding is not None
        }

    @property
    def active(self) -> bool:
        return bool(self.points) and self.setup.settings.variation

    def propose(self, state: State, parents: np.ndarray, rng: Generator) -> np.ndarray:
        members, n = state.archive.points.U, len(parents)
        U = members[parents]
        columns = rng.choice(list(self.points), n)
        others = a_neighbour(state.archive, parents, rng)
        for j, points in self.points.items():
            rows = np.flatnonzero(columns == j)
            cells = (members[:, j] * len(points)).astype(int)
            own = cells[parents[rows]]
            shift = (points[own] - points[cells[others[rows]]]) * (rng.random((len(rows), 1)) < SHIFTED)
            distances = squared_distances(points[own] + shift, points)
            distances[np.arange(len(rows)), own] = np.inf
            ranks = (rng.geometric(NEAREST, len(rows)) - 1) % (len(points) - 1)
            U[rows, j] = (np.argsort(distances, axis=1, kind="stable")[np.arange(len(rows)), ranks] + 0.5) / len(points)
        return U
