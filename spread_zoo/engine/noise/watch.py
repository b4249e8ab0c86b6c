"""Detect noise that the user did not declare.

Scatter among neighbouring designs only raises a suspicion, since a rugged function shows it too. Noise is proven by
repeats that differ, or by three almost identical designs, called probes, that all differ. A jump in the function
could separate only two of the three.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import pdist

from spread_zoo.engine.source import State
from spread_zoo.pareto.archive import Archive
from spread_zoo.pareto.points import Points
from spread_zoo.spaces.space import Space
from spread_zoo.surrogates.smoothing import regress

PROBES = 3
PROBE_SPACING = 1e-9  # in the unit box
QUARTILE = 0.6745  # the median size of a standard normal number


@dataclass(frozen=True)
class Tuning:
    fewest: int = 32  # the number of recent designs that are examined
    most: int = 100  # older ones lie further apart, where no smooth trend fits well
    pairs: int = 16  # the closest, whose differences estimate the nugget of the variogram
    nugget: float = 0.4  # a nugget above this share of the scatter about a regression raises a suspicion
    matters: float = 0.005  # noise below this share of the front's span is ignored
    rounding: float = 3e-6  # so is noise below this share of an objective's size, as from single precision
    uneven: float = 1e-3  # the least ratio between the gaps of probes that all differ
    agreement: float = 4.0  # if the probes' scatter is within this factor of the nugget, the nugget is reported


TUNING = Tuning()


class NoiseWatch:
    """Watches a run's results for noise.

    Attributes:
        probed: Whether the probes have been evaluated.
        std: The standard deviation (m,) of each objective's proven noise, or 0.
    """

    def __init__(self, space: Space, n_obj: int) -> None:
        self.space = space
        self.probed = False
        self.std = np.zeros(n_obj)
        self._nugget = np.zeros(n_obj)
        self._size: np.ndarray | None = None  # of the objectives, among the first designs
        self._probe_values = np.empty((0, n_obj))

    def see(self, points: Points, are_probes: bool) -> None:
        if self._size is None and len(points):
            self._size = np.median(np.abs(points.F), axis=0)
        if not are_probes:
            return
        F = self._probe_values = np.vstack([self._probe_values, points.F])
        if len(F) == PROBES:
            gaps, std = np.diff(np.sort(F, axis=0), axis=0), F.std(0, ddof=1)
            agrees = (self._nugget < TUNING.agreement * std) & (std < TUNING.agreement * self._nugget)
            self.std = np.where(agrees, self._nugget, std) * (gaps.min(0) > TUNING.uneven * gaps.max(0))

    def see_repeats(self, keys: list[int], F: np.ndarray) -> None:
        """Estimate the noise from repeats, given all successful evaluations and the hash of each design."""
        _, first, group = np.unique(np.array(keys, dtype=np.uint64), return_index=True, return_inverse=True)
        if len(first) < len(F):
            offsets = F - F[first][group]
            means = np.column_stack([np.bincount(group, column) / np.bincount(group) for column in offsets.T])
            std = np.sqrt(((offsets - means[group]) ** 2).sum(0) / (len(F) - len(first)))
            self.std = np.where(std > 0, std, self.std)

    def matters(self, std: np.ndarray, archive: Archive) -> np.ndarray:
        """Return, for each objective, whether noise of this size would distort the front."""
        size = np.maximum(np.abs(archive.scale.ideal), 0 if self._size is None else self._size)
        return std > np.maximum(TUNING.matters * archive.scale.span, TUNING.rounding * size)

    @np.errstate(over="ignore", invalid="ignore")  # values too large to square raise no suspicion
    def suspects(self, state: State) -> bool:
        """Return whether the closest designs differ almost as much as any others, after a smooth trend is removed."""
        points = state.recent[-TUNING.most :]
        if self.probed or len(points) < TUNING.fewest or not len(self.probes(state.archive)):
            return False
        closest = np.argpartition(pdist(points.U, "sqeuclidean"), TUNING.pairs)[: TUNING.pairs]
        one, other = (rows[closest] for rows in np.triu_indices(len(points), 1))
        differences = np.median(np.abs(points.F[one] - points.F[other]), axis=0) / (QUARTILE * np.sqrt(2))
        self._nugget = np.zeros(len(differences))
        for j in np.flatnonzero(self.matters(differences, state.archive)):
            y = points.F[:, j]
            fit = regress(points.U, y, np.zeros(len(y)), rounds=3)
            residuals = (y - fit.values) / np.sqrt(np.maximum(1 - fit.variance / fit.misfit, 0.05))
            nugget = np.sqrt(np.mean((residuals[one] - residuals[other]) ** 2) / 2)
            if nugget > TUNING.nugget * np.median(np.abs(residuals)) / QUARTILE:
                self._nugget[j] = min(nugget, 1.5 * differences[j])
        return bool(self.matters(self._nugget, state.archive).any())

    def probes(self, archive: Archive) -> np.ndarray:
        """Return probes beside a member of the front, along the real variable that is furthest from its bounds."""
        U = archive.front.U
        middle = np.full((2, len(self.space)), 0.5) + np.array([[PROBE_SPACING], [2 * PROBE_SPACING]])
        is_real = np.diff(self.space.decode(self.space.snap(middle)), axis=0)[0] != 0
        if not is_real.any():
            return U[:0]
        off_centre = np.where(is_real, np.abs(U - 0.5), np.inf)
        row, j = np.unravel_index(off_centre.argmin(), U.shape)
        probes = np.tile(U[row], (PROBES, 1))
        probes[:, j] += np.copysign(PROBE_SPACING, 0.5 - U[row, j]) * np.arange(1, PROBES + 1)
        return probes
