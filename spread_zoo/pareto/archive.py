"""The archive: the best points so far, spread over the front."""

from functools import cached_property

import numpy as np

from spread_zoo.pareto.dominance import distinct_ranks
from spread_zoo.pareto.neighbours import nearest, neighbours
from spread_zoo.pareto.points import Points
from spread_zoo.pareto.scaling import MARGIN, Scale, reference_behind
from spread_zoo.pareto.truncation import by_crowding, truncate


class Archive:
    """The best `size` of some points, chosen by violation, then by rank, and then by contribution or crowding.

    Dominated points stay while there is room, because they keep the search diverse.

    Attributes:
        ref_point: The given one, with a finite value in place of each infinite one.
        kept: The indices of the given points that stayed.
        rank: 0 for the front. Infeasible points rank behind all feasible ones.
        contribution: Each point's contribution to the front, as `truncate` measures it, or 0 behind the front.
    """

    def __init__(
        self,
        points: Points,
        size: int,
        ref_point: np.ndarray | None = None,
        crowding: bool = False,
        constrained: bool = True,
    ) -> None:
        F = points.F
        rank = _constrained_ranks(F, points.violation * constrained)
        self.scale = Scale.of(F, F[rank == 0])
        self.ref_point = None if ref_point is None else reference_behind(F, F[rank == 0], ref_point)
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
        """Return n rows of one rank and their contributions. Rows that dominate `ref_point` are preferred."""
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
        """The indices (n, k) of each point's nearest neighbours in objective space, nearest first."""
        return neighbours(self.Y, 8)[1]

    def offsets(self, F: np.ndarray) -> np.ndarray:
        """Return the vectors (n, 2m, m) to each row of F from its nearest members, on the front's scale."""
        Y = self.scale(F)
        return Y[:, None] - self.Y[nearest(self.Y, Y, 2 * F.shape[1])[1]]


def _constrained_ranks(F: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """Rank the feasible rows by dominance, and the others behind them by their violation `excess`."""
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
