"""Output warps: monotone maps that make an output easier to model, such as the logarithm of a stress near a pole."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

# A shift says how far beyond the extreme value a logarithm has its pole, in distances from that value to the median.
SHIFTS = (0.15, 0.6, 2.5, 10.0)
NEARLY_LINEAR = 1e4  # a shift, in ranges of the values, so large that the warp is a line
MAX_EXPONENT = 30.0


class Warp(NamedTuple):
    """A shifted logarithm: y = origin + size · (exp(offset + gain · w) − 1), where w is the warped value.

    The fields are numbers, or arrays for several outputs. `size` is negative if the long tail is the lower one.
    """

    origin: Any
    size: Any
    offset: Any
    gain: Any

    def inverse(self, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the values y, and their derivatives with respect to w."""
        growth = np.expm1(np.minimum(self.offset + self.gain * w, MAX_EXPONENT))
        return self.origin + self.size * growth, self.size * self.gain * (growth + 1)


IDENTITY = Warp(0.0, 1e12, 0.0, 1e-12)


def candidate_warps(y: np.ndarray, shifts: Sequence[float]) -> tuple[list[Warp], np.ndarray, np.ndarray]:
    """Return warps to choose among, the standardised values (n, warps) under each, and each one's log Jacobian."""
    low, middle, high = np.sort(y)[[0, len(y) // 2, -1]].tolist()
    span = (high - low) or 1.0
    below, above = max(middle - low, 1e-9 * span), max(high - middle, 1e-9 * span)
    origins = np.repeat([low, low, high], [1, len(shifts), len(shifts)])
    sizes = np.concatenate([[NEARLY_LINEAR * span], np.multiply(below, shifts), np.multiply(-above, shifts)])
    logs = np.log1p((y[:, None] - origins) / sizes)
    offsets, gains = logs.mean(0), np.maximum(logs.std(0), 1e-100) * np.sign(sizes)
    log_jacobians = -logs.sum(0) - len(y) * np.log(sizes * gains)
    warps = [Warp(*fields) for fields in np.array([origins, sizes, offsets, gains]).T.tolist()]
    return warps, (logs - offsets) / gains, log_jacobians
