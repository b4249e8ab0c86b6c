"""What the sources share that learn from the fate of their own proposals."""

import numpy as np

from spread_zoo.engine.source import Setup
from spread_zoo.pareto.points import Points
from spread_zoo.surrogates.linear import squared_distances

AWAITED = 256  # the latest proposals that can be known again, or those of the last call if they are more
LONG_RUN = 300  # evaluations for each variable: with fewer, a covariance is not learnt in time to repay its cost
MEMORY = 0.85  # of the comparison with crossover, from one step to the next


def is_long_black_box(setup: Setup) -> bool:
    """Whether a run can use a source that learns from its own samples alone."""
    long = setup.max_evals is None or setup.max_evals >= LONG_RUN * len(setup.space)
    return long and setup.settings.variation and not setup.differentiable


class PendingProposals:
    """Recent proposals, each with a row of numbers. Their results may come steps later, and in part."""

    def __init__(self, d: int, width: int) -> None:
        self._U = np.empty((0, d))
        self._notes = np.empty((0, width))

    def add(self, U: np.ndarray, notes: np.ndarray) -> None:
        most = max(AWAITED, len(U))
        self._U = np.concatenate([self._U, U.clip(0, 1)])[-most:]
        self._notes = np.concatenate([self._notes, notes])[-most:]

    def notes_of(self, points: Points) -> np.ndarray:
        """Those of the nearest proposal, since admission may have rounded or projected it."""
        origin = self._U[-1]  # near the others, or rounding would hide the small distances of a late search
        return self._notes[squared_distances(points.U - origin, self._U - origin).argmin(1)]
