"""The archive: the best points seen, spread over the front."""

from functools import cached_property

import numpy as np

from spread_zoo.pareto.dominance import distinct_ranks
from spread_zoo.pareto.neighbours import neighbours
from spread_zoo.pareto.points import Points
from spread_zoo.pareto.scaling import MARGIN, Scale
from spread_zoo.pareto.truncation import by_crowding, truncate


class Archive:
    """The best `size` of some points: by violation, then by rank, then by contribution or crowding.

    Dominated points stay while there is room, since they keep the search varied.

    Attributes:
        kept: Which of the given points stayed, as indices.
        rank: 0 for the front. Infeasible points rank behind all feasible ones.
        contribution: What each point of the front alone contributes to it; 0 for the others.
    """

    def __init__(
        self,
        points: Points,
        size: int,
        ref_point: np.ndarray | None = None,
        crowding: bool = False,
        constrained: bool = True,
    ) -> None:
        self.ref_point = ref_point
        F = points.F
        rank = _constrained_ranks(F, points.violation * constrained)
        self.scale = Scale.of(F, F[rank == 0])
        last = np.partition(rank, size - 1)[size - 1] if len(rank) > size else rank.max() + 1
        ahead, tied = np.flatnonzero(rank < last), np.flatnonzero(rank == last)
        contribution = np.zeros(len(F))
        if len(tied) and crowding:
            tied = tied[by_crowding(F[tied], size - len(ahead))]
        elif len(tied):
            chosen, alone = self._truncate(F[tied], size - len(ahead))
            tied = tied[chosen]
            contribution[tied] = alone * (last == 0)
        if last > 0 and not crowding:
            front = np.flatnonzero(rank == 0)
            chosen, alone = self._truncate(F[front], len(front))
            contribution[front[chosen]] = alone
        self.kept = np.sort(np.concatenate([ahead, tied]))
        self.points, self.rank, self.contribution = points[self.kept], rank[self.kept], contribution[self.kept]

    def _truncate(self, F: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
        """Choose n rows of one rank. Those inside the caller's reference point go first."""
        inside = np.zeros(len(F), dtype=bool) if self.ref_point is None else (self.ref_point > F).all(1)
        chosen, contribution = np.flatnonzero(inside), np.zeros(0)
        if self.ref_point is not None and len(chosen):
            picks, contribution = truncate(self.scale.linear(F[inside]), n, self.scale.linear(self.ref_point))
            chosen = chosen[picks]
        if len(chosen) < min(n, len(F)):
            rest = np.flatnonzero(~inside)
            picks, more = truncate(self.scale(F[rest]), n - len(chosen), np.full(F.shape[1], 1 + MARGIN))
            more = more * (not len(chosen))
            chosen, contribution = np.concatenate([chosen, rest[picks]]), np.concatenate([contribution, more])
        return chosen, contribution

    def __len__(self) -> int:
        return len(self.points)

    @property
    def front(self) -> Points:
        return self.points[self.rank == 0]

    @cached_property
    def Y(self) -> np.ndarray:
        """The objectives on the front's scale."""
        return self.scale(self.points.F)

    @cached_property
    def neighbours(self) -> np.ndarray:
        """Each point's nearest others in objective space, nearest first. (n, k)"""
        return neighbours(self.Y, 8)[1]


def _constrained_ranks(F: np.ndarray, excess: np.ndarray) -> np.ndarray:
    feasible = excess == 0
    if feasible.all():
        return distinct_ranks(F)
    rank = np.empty(len(F), dtype=int)
    rank[feasible] = distinct_ranks(F[feasible])
    level = np.unique(excess[~feasible], return_inverse=True)[1]
    within = np.zeros(len(level), dtype=int)
    within[level == 0] = distinct_ranks(F[~feasible][level == 0])
    rank[~feasible] = rank[feasible].max(initial=-1) + 1 + np.where(level == 0, within, level + within.max())
    return rank
