"""Estimate hypervolumes along rays from the reference point (Deng and Zhang, 2019), for many objectives.

Each point dominates a box that ends at the reference point. The hypervolume is proportional to the mean, over the rays,
of the m-th power of the ray's greatest length inside any box.
"""

import numpy as np

from spread_zoo.pareto.scalarisation import reach, sphere_directions

# More rays give a finer estimate, at a cost in proportion.
GAIN_RAYS = 2048
CONTRIBUTION_RAYS = 4096
MIN_RAYS = 256
MAX_CELLS = 2**25  # rays × points, which bounds the memory


def _lengths(gains: np.ndarray, rays: np.ndarray) -> np.ndarray:
    """Return each ray's length inside each point's box (rays, n). `gains` is the reference point minus the values."""
    return reach(np.maximum(gains, 0).astype(np.float32), rays)


class RayGains:
    """The hypervolume that points would add to a growing set, up to a common factor. The reference point is 0."""

    def __init__(self, base: np.ndarray) -> None:
        self.rays = sphere_directions(GAIN_RAYS, base.shape[1])
        self.covered = self._volumes(base).max(1, initial=0, keepdims=True)

    def _volumes(self, Y: np.ndarray) -> np.ndarray:
        return _lengths(-Y, self.rays) ** Y.shape[1]

    def gains(self, Y: np.ndarray) -> np.ndarray:
        return np.maximum(self._volumes(Y) - self.covered, 0).mean(0, dtype=float)

    def add(self, y: np.ndarray) -> None:
        self.covered = np.maximum(self.covered, self._volumes(y[None]))


class RayContributions:
    """The hypervolume contributions in a shrinking set. With four objectives, exact ones cost 1,000 times more."""

    def __init__(self, gains: np.ndarray) -> None:
        self.m = gains.shape[1]
        rays = min(CONTRIBUTION_RAYS, max(MIN_RAYS, MAX_CELLS // len(gains)))
        self.lengths = _lengths(gains, sphere_directions(CONTRIBUTION_RAYS, self.m)[:rays])
        self.first, self.second = np.zeros((2, rays), dtype=int)
        self.lead = np.zeros(rays)
        self._rank(np.arange(rays), self.lengths)

    def _rank(self, rays: np.ndarray, block: np.ndarray) -> None:
        """Find the two points that reach furthest along each of these rays, and the lead of the first."""
        rows = np.arange(len(rays))
        first = block.argmax(1)
        longest = block[rows, first]
        block[rows, first] = 0
        second = block.argmax(1)
        self.lead[rays] = longest.astype(float) ** self.m - block[rows, second].astype(float) ** self.m
        block[rows, first] = longest
        self.first[rays], self.second[rays] = first, second

    def __call__(self, alive: np.ndarray) -> np.ndarray:
        mask = np.zeros(self.lengths.shape[1], dtype=np.float32)
        mask[alive] = 1
        stale = np.flatnonzero(mask[self.first] * mask[self.second] == 0)
        self._rank(stale, self.lengths[stale] * mask)
        return np.bincount(self.first, self.lead, len(mask))[alive] / len(self.lead)
