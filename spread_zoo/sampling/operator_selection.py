"""Where a point came from, and how much of the next step each source has earned."""

from enum import IntEnum

import numpy as np

from spread_zoo.pareto.archive import Archive
from spread_zoo.pareto.neighbours import nearest


class Source(IntEnum):
    RANDOM = 0
    DIFFUSION = 1
    BETWEEN = 2
    DIFFERENCE = 3
    CROSSOVER = 4
    MUTATION = 5
    GUIDANCE = 6
    ESTIMATE = 7
    REPAIR = 8
    SCOUT = 9
    START = 10
    CONTEXT = 11


class Credit:
    """Fading tallies of what each source cost, and of how many of its points entered the archive."""

    MEMORY = 0.7

    def __init__(self) -> None:
        self.cost = np.zeros(len(Source))
        self.gain = np.zeros(len(Source))
        self._booked = np.zeros(len(Source))

    def record(self, total_cost: np.ndarray, before: Archive | None, after: Archive, fresh: np.ndarray) -> None:
        """Book a step. `fresh` marks the members of `after` that the step made."""
        cost, self._booked = total_cost - self._booked, total_cost.copy()
        gain = 1 / (1.0 + after.rank[fresh])
        if before is not None and fresh.any():
            # Most of the gain is shared out by how far a point leads the old front, so that progress counts for
            # more than taking a neighbour's place.
            old = after.scale.linear(before.front.F)
            new = after.scale.linear(after.points.F[fresh])
            near = old[nearest(old, new, 4)[1]]
            lead = np.maximum(near - new[:, None], 0).max(2).min(1) ** 1.5 * (after.rank[fresh] == 0)
            if lead.any():
                gain = 0.2 * gain + 0.8 * gain.sum() * lead / lead.sum()
        fade = np.where(cost > 0, self.MEMORY, 1.0)
        self.cost = fade * self.cost + cost
        self.gain = fade * self.gain + np.bincount(after.points.source[fresh], gain, len(Source))

    @property
    def survival(self) -> np.ndarray:
        """Gain for each unit of cost. A source with little history counts as average."""
        average = min((self.gain.sum() + 0.01) / (self.cost.sum() + 1), 0.3)
        return (self.gain + 2 * average) / (self.cost + 2)

    def shares(self, floors: dict[Source, float]) -> np.ndarray:
        """Shares that sum to 1, in the order of `floors`. Each keeps its floor, so that it can recover."""
        least = np.array(list(floors.values()))
        merit = self.survival[list(floors)] ** 2
        if Source.DIFFUSION in floors:  # its designs take the longest to make, so it must lead to earn more
            place = list(floors).index(Source.DIFFUSION)
            merit[place] *= merit[place] >= np.delete(merit, place).max(initial=0)
        return least + (1 - least.sum()) * merit / merit.sum()
