"""Proposals from trained weights."""

import numpy as np
from numpy.random import Generator

from spread_zoo.engine.source import Source, State
from spread_zoo.kinds.general.proposer import InContext


class General(Source):
    """The denoiser that reads the run."""

    floor = 0.08
    least_batch = 32

    @property
    def active(self) -> bool:
        return self.setup.settings.diffusion and isinstance(self.setup.weights, InContext)

    def propose(self, state: State, parents: np.ndarray, rng: Generator) -> np.ndarray:
        return self.setup.weights.propose(state.archive, state.recent, parents, rng)


class ReverseDiffusion(Source):
    """A DiT-MOO, which was trained for one size of problem."""

    floor = 0.01
    least_batch = 10
    must_lead = True

    @property
    def active(self) -> bool:
        return self.setup.dit is not None

    def propose(self, state: State, parents: np.ndarray, rng: Generator) -> np.ndarray:
        return self.setup.weights.propose(state.archive, parents, rng)
