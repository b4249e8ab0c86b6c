"""Choosing points one at a time, each for the hypervolume that it adds."""

import heapq

import moocore
import numpy as np

from spread_zoo.pareto.rays import RayGains
from spread_zoo.pareto.truncation import MANY


class _Exact:
    def __init__(self, base: np.ndarray, ref: np.ndarray) -> None:
        self.ref = ref
        self.front = base[(base < ref).all(1)]

    def gains(self, Y: np.ndarray) -> np.ndarray:
        """A point adds its own box, less the part of it that the front covers."""
        front, ref = self.front, self.ref
        gains = np.maximum(ref - Y, 0).prod(1)
        if len(front):
            gains *= ~np.any(np.all(front <= Y[:, None], axis=2), axis=1)
            for i in np.flatnonzero(gains):
                gains[i] -= moocore.hypervolume(np.maximum(front, Y[i]), ref=ref)
        return np.maximum(gains, 0)

    def add(self, y: np.ndarray) -> None:
        if (y < self.ref).all():
            self.front = np.vstack([self.front[~(y <= self.front).all(1)], y])


class Greedy:
    """Gains are summed over posterior samples: draws of what the candidates' values may be.

    Args:
        samples: The candidates' minimised values, (samples, n, m). One that is infinite adds nothing.
        base: What is covered already, (k, m).
    """

    def __init__(self, samples: np.ndarray, base: np.ndarray, ref: np.ndarray) -> None:
        best = np.minimum(samples.min((0, 1), initial=np.inf), base.min(0, initial=np.inf))
        span = np.where(best < ref, ref - best, 1.0)
        self.samples = np.minimum((samples - ref) / span, 0)
        kind = _Exact if 1 < len(ref) < MANY else RayGains
        self.covers = [kind((base - ref) / span, np.zeros(len(ref))) for _ in samples]

    def gains(self, rows: np.ndarray | list[int] | slice = slice(None)) -> np.ndarray:
        return np.sum([cover.gains(Y[rows]) for cover, Y in zip(self.covers, self.samples, strict=True)], axis=0)

    def add(self, row: int) -> None:
        for cover, Y in zip(self.covers, self.samples, strict=True):
            cover.add(Y[row])

    def choose(self, k: int, weights: np.ndarray | None = None) -> list[int]:
        """Up to k rows, best first; fewer if the others add nothing. Each row's gain is multiplied by its weight.

        Gains only shrink, so a stale one is an upper bound, and most are never computed again (Minoux 1978).
        """
        gains = self.gains()
        weights = np.ones(len(gains)) if weights is None else weights
        queue = [(-gain, row, 0) for row, gain in enumerate((weights * gains).tolist())]
        chosen: list[int] = []
        heapq.heapify(queue)
        while queue and len(chosen) < k and queue[0][0] < -1e-14:
            _, row, age = heapq.heappop(queue)
            if age == len(chosen):
                chosen.append(row)
                self.add(row)
            else:
                heapq.heappush(queue, (-float(weights[row] * self.gains([row])[0]), row, len(chosen)))
        return chosen


def shrunk(samples: np.ndarray, kept: float) -> np.ndarray:
    """Shrinkage: samples (samples, n, m) that keep only the share `kept` of their distance from their mean."""
    mean = samples.mean(0)
    return mean + kept * (samples - mean)


def farthest(Z: np.ndarray, taken: np.ndarray, k: int) -> list[int]:
    """Up to k rows of Z, each as far as can be from `taken` and from those before it."""
    distance = np.full(len(Z), np.inf)
    chosen: list[int] = []
    for point in taken:
        distance = np.minimum(distance, ((Z - point) ** 2).sum(1))
    while len(chosen) < k and distance.max(initial=0) > 0:
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, ((Z - Z[chosen[-1]]) ** 2).sum(1))
    return chosen
