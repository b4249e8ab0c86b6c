"""Choose points one at a time, by the hypervolume that each adds to a front, or by their distance from the others."""

from collections.abc import Callable
from typing import Any

import moocore
import numpy as np

from spread_zoo.pareto.dominance import nondominated
from spread_zoo.pareto.rays import RayGains
from spread_zoo.pareto.truncation import MANY_OBJECTIVES

NEGLIGIBLE_GAIN = 1e-14  # as a share of the box between the ideal point and the reference point
RUNNING_OBJECTIVES = 3  # with up to this many and no base, keeping all gains current beats recomputing some
MAX_BOXES = 3000  # with more, EHVI is quicker along rays
RAY_SAMPLES = 4  # how many of each point's samples EHVI uses along rays
MAX_CELLS = 2**21  # in one array, which bounds the memory


class LazyGains:
    """The candidates' gains in lazy greedy selection (Minoux, 1978).

    Choosing a candidate only lowers the others' gains. So a stale gain is an upper bound, and needs recomputing only
    when it is the largest.

    Args:
        compute: Returns the current gains of the candidates with these indices.
        floor: A candidate whose gain is no larger than this is never chosen.
        block: How many stale gains are recomputed in one call.
    """

    def __init__(self, compute: Callable[[np.ndarray], np.ndarray], count: int, floor: float, block: int = 1) -> None:
        self._compute, self._floor, self._block = compute, floor, block
        self.values, self.fresh = np.empty(0), np.empty(0, bool)
        self.extend(count)

    def extend(self, count: int) -> None:
        """Compute the gains of `count` more candidates."""
        self.values = np.concatenate([self.values, self._compute(len(self.values) + np.arange(count))])
        self.fresh = np.concatenate([self.fresh, np.ones(count, bool)])

    def best(self) -> int | None:
        """Return the candidate with the largest current gain, or None if no gain is above the floor."""
        while self.values.max(initial=-np.inf) > self._floor:
            if self.fresh[best := int(self.values.argmax())]:
                return best
            rows = np.array([best])
            if self._block > 1:
                rows = np.argsort(np.where(self.fresh, np.inf, -self.values))[: self._block]
                rows = rows[~self.fresh[rows] & (self.values[rows] > self._floor)]
            self.values[rows], self.fresh[rows] = self._compute(rows), True
        return None

    def remove(self, chosen: int | np.ndarray) -> None:
        """Drop the chosen candidates, and mark all other gains as stale."""
        self.values[chosen], self.fresh[:] = -np.inf, False


class _ExactGains:
    """The exact hypervolume that points would add to a growing set. `RayGains` estimates the same."""

    def __init__(self, base: np.ndarray) -> None:
        self.front = base[(base < 0).all(1)]

    def gains(self, Y: np.ndarray) -> np.ndarray:
        """Return the volume of each point's box, less the part that the front covers."""
        gains = np.maximum(-Y, 0).prod(1)
        if len(self.front):
            gains *= ~np.any(np.all(self.front <= Y[:, None], axis=2), axis=1)
            for i in np.flatnonzero(gains):
                gains[i] -= moocore.hypervolume(np.maximum(self.front, Y[i]), ref=np.zeros(Y.shape[1]))
        return np.maximum(gains, 0)

    def add(self, y: np.ndarray) -> None:
        if (y < 0).all():
            self.front = np.vstack([self.front[~(y <= self.front).all(1)], y])


def _cut_boxes(low: np.ndarray, high: np.ndarray, point: np.ndarray) -> tuple[np.ndarray, ...]:
    """Remove what a point dominates from disjoint boxes. Return the corners of those left, and of those removed."""
    cut = (high > point).all(1)
    lows, highs = [low[~cut]], [high[~cut]]
    low, high = low[cut], high[cut]
    for j in range(len(point)):
        free = low[:, j] < point[j]
        lows.append(low[free])
        highs.append(high[free])
        highs[-1][:, j] = point[j]
        low[:, j] = np.maximum(low[:, j], point[j])
    return np.vstack(lows), np.vstack(highs), low, high


class _RunningGains:
    """The exact gains of all candidates Y at once. Each added point lowers them by their share of what it covers."""

    def __init__(self, Y: np.ndarray) -> None:
        self._Y, self.values = Y.T[:, None], (-Y).prod(1)
        self._low, self._high = np.full((1, Y.shape[1]), -np.inf), np.zeros((1, Y.shape[1]))

    def add(self, y: np.ndarray) -> None:
        self._low, self._high, low, high = _cut_boxes(self._low, self._high, y)
        self.values -= (high.T[..., None] - np.maximum(low.T[..., None], self._Y)).clip(0).prod(0).sum(0)


class Greedy:
    """Greedy hypervolume subset selection. A candidate's gain is summed over posterior samples of its values.

    Args:
        samples: The candidates' minimised values (samples, n, m). An infinite one adds nothing.
        base: The points (k, m) whose hypervolume is already counted.
    """

    def __init__(self, samples: np.ndarray, base: np.ndarray, ref: np.ndarray) -> None:
        best = np.minimum(samples.min((0, 1), initial=np.inf), base.min(0, initial=np.inf))
        span = np.where(best < ref, ref - best, 1.0)
        self._samples = np.minimum((samples - ref) / span, 0)  # the reference point becomes 0
        base = (base - ref) / span
        self._running = 1 < len(ref) <= RUNNING_OBJECTIVES and not len(base)
        kind = _ExactGains if 1 < len(ref) < MANY_OBJECTIVES else RayGains
        self._fronts: list[Any] = [_RunningGains(Y) if self._running else kind(base) for Y in self._samples]

    def gains(self, rows: np.ndarray) -> np.ndarray:
        if self._running:
            return np.sum([front.values[rows] for front in self._fronts], axis=0).clip(0)
        return np.sum([front.gains(Y[rows]) for front, Y in zip(self._fronts, self._samples, strict=True)], axis=0)

    def add(self, row: int) -> None:
        for front, Y in zip(self._fronts, self._samples, strict=True):
            front.add(Y[row])

    def choose(self, k: int, weights: np.ndarray | None = None) -> list[int]:
        """Return k rows, best first, or fewer if the rest add nothing. Each row's gain is multiplied by its weight."""
        factors = np.ones(self._samples.shape[1]) if weights is None else weights
        block = len(factors) if self._running else 1
        gains = LazyGains(lambda rows: factors[rows] * self.gains(rows), len(factors), NEGLIGIBLE_GAIN, block)
        chosen: list[int] = []
        while len(chosen) < k and (row := gains.best()) is not None:
            chosen.append(row)
            gains.remove(row)
            self.add(row)
        return chosen


class EHVI:
    """The expected hypervolume improvement of points whose objectives are independent.

    The region that the front does not dominate is cut into boxes, and a point's expected share of a box is a product
    over the objectives (Yang et al., 2019). If there are too many boxes, rays give an estimate.

    Args:
        front: Minimised values (k, m).
        best: Roughly the best value of each objective. It only sets the scale.
    """

    def __init__(self, front: np.ndarray, ref: np.ndarray, best: np.ndarray) -> None:
        self._ref = ref
        self._span = np.where(best < ref, ref - best, 1.0)
        m = len(ref)
        self._low, self._high = np.full((1, m), -np.inf), np.zeros((1, m))
        self._front = np.empty((0, m))
        self._rays = RayGains(self._front) if m >= MANY_OBJECTIVES else None
        front = front[nondominated(front)]
        for point in front[np.argsort(front[:, 0])]:
            self.add(point)

    @property
    def exact(self) -> bool:
        return self._rays is None

    def add(self, point: np.ndarray) -> None:
        """Add a point to the front, and split the boxes that it cuts."""
        point = (point - self._ref) / self._span
        if not (point < 0).all():
            return
        if self._rays is not None:
            self._rays.add(point)
            return
        self._front = np.vstack([self._front, point])
        self._low, self._high, *_ = _cut_boxes(self._low, self._high, point)
        if len(self._low) > MAX_BOXES:
            self._rays = RayGains(self._front)

    def expected(self, samples: np.ndarray) -> np.ndarray:
        """Return the improvement (n,), up to a common factor, from samples (count, n, m) of minimised values."""
        Y = (samples - self._ref) / self._span
        width = len(self._low) + len(Y) * len(self._front) + 1 if self._rays is None else len(self._rays.rays)
        size = max(MAX_CELLS // width, 1)
        return np.concatenate([self._expected(Y[:, i : i + size]) for i in range(0, Y.shape[1], size)])

    def _expected(self, Y: np.ndarray) -> np.ndarray:
        if self._rays is not None:
            return np.mean([self._rays.gains(sample) for sample in Y[:RAY_SAMPLES]], axis=0)
        n, boxes = Y.shape[1], len(self._low)
        shares = np.ones((boxes, n))
        for j in range(Y.shape[2]):
            edges, places = np.unique(np.concatenate([self._low[:, j], self._high[:, j]]), return_inverse=True)
            # The mean of max(edge - y, 0) at every edge follows from the count and the sum of the samples below it.
            y = Y[..., j].clip(-1e6, 1)
            cells = (np.searchsorted(edges, y) * n + np.arange(n)).ravel()
            below, total = (
                np.bincount(cells, weights, (len(edges) + 1) * n).reshape(-1, n)[:-1].cumsum(0)
                for weights in (None, y.ravel())
            )
            shortfall = (below * edges.clip(-1e7)[:, None] - total) / len(y)
            shares *= shortfall[places[boxes:]] - shortfall[places[:boxes]]
        return shares.sum(0).clip(0)


def shrunk(samples: np.ndarray, share: float) -> np.ndarray:
    """Return samples (samples, n, m) that keep only this share of their distance from their mean."""
    mean = samples.mean(0)
    return mean + share * (samples - mean)


def farthest(Z: np.ndarray, taken: np.ndarray, k: int) -> list[int]:
    """Return up to k rows of Z, each as far as possible from `taken` and from the rows chosen before it."""
    distance = np.full(len(Z), np.inf)
    chosen: list[int] = []
    for point in taken:
        distance = np.minimum(distance, ((Z - point) ** 2).sum(1))
    while len(chosen) < k and distance.max(initial=0) > 0:
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, ((Z - Z[chosen[-1]]) ** 2).sum(1))
    return chosen
