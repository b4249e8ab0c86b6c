"""A second archive that ignores the constraints. It crosses infeasible ground that stops the first."""

import numpy as np
from numpy.random import Generator

from spread_zoo.pareto.archive import Archive
from spread_zoo.pareto.points import Points
from spread_zoo.sampling.source import Source, State
from spread_zoo.sampling.variation import choose_parents, mutate, sbx

SIZE = 40
MATED_WITH_THE_ARCHIVE, MUTATED = 0.5, 0.6  # shares of its children


class UnconstrainedArchive(Source):
    floor = 0.2
    archive: Archive | None = None  # None until a constraint is first broken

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
