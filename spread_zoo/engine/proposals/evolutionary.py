"""The sources that apply the evolutionary operators of `variation.py`."""

import numpy as np
from numpy.random import Generator

from spread_zoo.engine import variation
from spread_zoo.engine.source import Source, State

JITTER = 1e-3


class _Variation(Source):
    @property
    def active(self) -> bool:
        return self.setup.settings.variation


class Difference(_Variation):
    floor = 0.05

    def propose(self, state: State, parents: np.ndarray, rng: Generator) -> np.ndarray:
        return variation.difference(state.archive, parents, rng)


class Crossover(_Variation):
    floor = 0.15

    def propose(self, state: State, parents: np.ndarray, rng: Generator) -> np.ndarray:
        return variation.crossover(state.archive, parents, rng)


class Jitter(Source):
    """Gives guidance its starting points, next to the members of the archive, when all other sources are off."""

    floor = 0.0

    @property
    def active(self) -> bool:
        setup, settings = self.setup, self.setup.settings
        denoises = setup.proposer is not None and setup.proposer.denoises
        estimates = settings.guided and not setup.differentiable
        return not (settings.variation or denoises or estimates)

    def propose(self, state: State, parents: np.ndarray, rng: Generator) -> np.ndarray:
        U = state.archive.points.U[parents]
        return U + JITTER * rng.normal(size=U.shape)
