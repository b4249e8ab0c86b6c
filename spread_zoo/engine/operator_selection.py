"""Adaptive operator selection: measure each source's recent reward for the evaluations that it used."""

from dataclasses import dataclass

import numpy as np

from spread_zoo.pareto.archive import Archive
from spread_zoo.pareto.neighbours import nearest


@dataclass(frozen=True)
class Tuning:
    memory: float = 0.7  # the decay of the sums in each step; a larger one gives steadier shares
    progress: float = 0.8  # the part of the reward that is for advancing the front; the rest is for surviving
    lead_power: float = 1.5  # above 1, one large advance earns more than many small ones
    compared: int = 4  # members of a large front that a point's lead is measured against
    prior_cost: float = 2.0  # a source with little history counts as if it had spent this at the average rate
    highest_average: float = 0.3
    greed: float = 2.0  # shares go by this power of the rates


TUNING = Tuning()
ALL_PAIRS = 40_000  # up to this many pairs, comparing them all is quicker than finding neighbours


class OperatorSelection:
    """Exponentially decaying sums of each source's cost, and of the reward for its points that entered the archive."""

    def __init__(self, count: int) -> None:
        self.cost = np.zeros(count)
        self.reward = np.zeros(count)
        self._spent = np.zeros(count)  # in this step

    def charge(self, sources: np.ndarray) -> None:
        """Add the cost of one evaluation or one gradient to each of these sources."""
        self._spent += np.bincount(sources, minlength=len(self._spent))

    def record(self, before: Archive | None, after: Archive, fresh: np.ndarray) -> None:
        """Reward the sources for a step. `fresh` marks the members of `after` that the step added."""
        reward = 1 / (1.0 + after.rank[fresh])
        if before is not None and fresh.any():
            lead = _lead(before, after, fresh)
            if lead.any():
                reward = (1 - TUNING.progress) * reward + TUNING.progress * reward.sum() * lead / lead.sum()
        fade = np.where(self._spent > 0, TUNING.memory, 1.0)
        self.cost = fade * self.cost + self._spent
        self.reward = fade * self.reward + np.bincount(after.points.source[fresh], reward, len(self.cost))
        self._spent = np.zeros(len(self.cost))

    @property
    def rates(self) -> np.ndarray:
        """Reward for each unit of cost."""
        average = min((self.reward.sum() + 0.01) / (self.cost.sum() + 1), TUNING.highest_average)
        return (self.reward + TUNING.prior_cost * average) / (self.cost + TUNING.prior_cost)

    @property
    def merits(self) -> np.ndarray:
        return self.rates**TUNING.greed


def _lead(before: Archive, after: Archive, fresh: np.ndarray) -> np.ndarray:
    """Return how far each new point is ahead of the old front. A real advance earns more than replacing a neighbour."""
    old = after.scale.linear(before.front.F)
    new = after.scale.linear(after.points.F[fresh])
    return np.maximum(epsilon_indicator(old, new), 0) ** TUNING.lead_power * (after.rank[fresh] == 0)


def epsilon_indicator(front: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """Return the additive epsilon by which each row of Y is ahead of the front. It is negative if dominated."""
    if len(front) * len(Y) > ALL_PAIRS:
        return (front[nearest(front, Y, TUNING.compared)[1]] - Y[:, None]).max(2).min(1)
    ahead = front[:, 0] - Y[:, :1]
    for j in range(1, Y.shape[1]):
        np.maximum(ahead, front[:, j] - Y[:, j, None], out=ahead)
    return ahead.min(1)
