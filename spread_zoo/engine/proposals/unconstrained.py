"""Proposals from a second archive that ignores the constraints, and so can cross regions that are infeasible."""

import numpy as np
from numpy.random import Generator

from spread_zoo.engine.source import Source, State
from spread_zoo.engine.variation import choose_parents, mutate, sbx
from spread_zoo.pareto.archive import Archive
from spread_zoo.pareto.points import Points

SIZE = 40
MATED_WITH_THE_ARCHIVE = 0.5  # the share of its children whose second parent is from the main archive
MUTATED = 0.6


class UnconstrainedArchive(Source):
    floor = 0.2
    archive: Archive | None = None  # None until a constraint is first violated

    @property
    def active(self) -> bool:
        return self.archive is not None

    def observe(self, new: Points, state: State) -> None:
        if self.setup.settings.variation and (self.active or new.violation.any()):
            pool = Points.join(self.archive.points, new) if self.archive else new
            self.archive = Archive(pool, SIZE, constrained=False, crowding=True)

    def propose(self, state: State, parents: np.ndarray, rng: Generator) -> np.ndarray:
        assert self.archive is not None
        first = self.archive.points.U[choose_parents(self.archive, len(parents), rng)]
        across = rng.random((len(parents), 1)) < MATED_WITH_THE_ARCHIVE
        second = np.where(across, state.archive.points.U[parents], rng.permutation(first))
        return mutate(sbx(first, second, rng), rng, rng.random(len(first)) < MUTATED)
