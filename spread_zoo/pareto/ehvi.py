"""The hypervolume that uncertain points are expected to add to a front, if their objectives are independent."""

import numpy as np

from spread_zoo.pareto.dominance import nondominated
from spread_zoo.pareto.rays import RayGains
from spread_zoo.pareto.truncation import MANY

MOST_BOXES = 3000  # past these, rays are quicker
RAY_SAMPLES = 4  # of each point's, for the rays
CELLS = 2**21  # in an array, which bounds the memory


class EHVI:
    """What the front leaves free is cut into boxes, and a point's expected share of a box is a product over the
    objectives (Yang et al. 2019). With many objectives there are too many boxes, and rays give an estimate.

    Args:
        front: Minimised values (k, m).
        best: About the best value of each objective. It only sets the scale.
    """

    def __init__(self, front: np.ndarray, ref: np.ndarray, best: np.ndarray) -> None:
        self._ref = ref
        self._span = np.where(best < ref, ref - best, 1.0)
        m = len(ref)
        self._low, self._high = np.full((1, m), -np.inf), np.zeros((1, m))
        self._front = np.empty((0, m))
        self._rays = RayGains(self._front, np.zeros(m)) if m >= MANY else None
        front = front[nondominated(front)]
        for point in front[np.argsort(front[:, 0])]:
            self.add(point)

    @property
    def exact(self) -> bool:
        return self._rays is None

    def add(self, point: np.ndarray) -> None:
        point = (point - self._ref) / self._span
        if not (point < 0).all():
            return
        if self._rays is not None:
            self._rays.add(point)
            return
        self._front = np.vstack([self._front, point])
        cut = (self._high > point).all(1)
        lows, highs = [self._low[~cut]], [self._high[~cut]]
        low, high = self._low[cut], self._high[cut]
        for j in range(len(point)):
            free = low[:, j] < point[j]
            lows.append(low[free])
            highs.append(high[free])
            highs[-1][:, j] = point[j]
            low[:, j] = np.maximum(low[:, j], point[j])
        self._low, self._high = np.vstack(lows), np.vstack(highs)
        if len(self._low) > MOST_BOXES:
            self._rays = RayGains(self._front, np.zeros(len(point)))

    def expected(self, samples: np.ndarray) -> np.ndarray:
        """For points with these samples (count, n, m) of their minimised values: (n,), up to a common factor."""
        Y = (samples - self._ref) / self._span
        width = len(self._low) + len(Y) * len(self._front) + 1 if self._rays is None else len(self._rays.rays)
        size = max(CELLS // width, 1)
        return np.concatenate([self._expected(Y[:, i : i + size]) for i in range(0, Y.shape[1], size)])

    def _expected(self, Y: np.ndarray) -> np.ndarray:
        if self._rays is not None:
            return np.mean([self._rays.gains(sample) for sample in Y[:RAY_SAMPLES]], axis=0)
        n, boxes = Y.shape[1], len(self._low)
        shares = np.ones((boxes, n))
        for j in range(Y.shape[2]):
            edges, places = np.unique(np.concatenate([self._low[:, j], self._high[:, j]]), return_inverse=True)
            # E max(edge - y, 0) at every edge, from how many samples lie below it and their sum.
            y = Y[..., j].clip(-1e6, 1)
            cells = (np.searchsorted(edges, y) * n + np.arange(n)).ravel()
            below, total = (
                np.bincount(cells, weights, (len(edges) + 1) * n).reshape(-1, n)[:-1].cumsum(0)
                for weights in (None, y.ravel())
            )
            reach = (below * edges.clip(-1e7)[:, None] - total) / len(y)
            shares *= reach[places[boxes:]] - reach[places[:boxes]]
        return shares.sum(0).clip(0)
