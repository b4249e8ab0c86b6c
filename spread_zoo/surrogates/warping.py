"""Monotone maps of an output that make it easier to model, such as the logarithm of a stress near a pole."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

# How far beyond the best value a logarithm has its pole, in distances from the best value to the median.
SHIFTS = (0.15, 0.6, 2.5, 10.0)
NEARLY_LINEAR = 1e4  # a shift, in ranges of the values, that bends nothing
STEEPEST = 30.0  # the largest exponent of an inverse


class Warp(NamedTuple):
    """y = origin + size · (exp(offset + gain · w) − 1). The fields are numbers, or arrays for several outputs."""

    origin: Any
    size: Any  # negative if the long tail is the lower one
    offset: Any
    gain: Any

    def inverse(self, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values, and their derivatives in w."""
        growth = np.expm1(np.minimum(self.offset + self.gain * w, STEEPEST))
        return self.origin + self.size * growth, self.size * self.gain * (growth + 1)


IDENTITY = Warp(0.0, 1e12, 0.0, 1e-12)


def warps(y: np.ndarray, shifts: Sequence[float] = SHIFTS) -> tuple[list[Warp], np.ndarray, np.ndarray]:
    """Warps to choose among, the standardised values (n, warps) under each, and the log-determinant of each."""
    low, middle, high = np.sort(y)[[0, len(y) // 2, -1]].tolist()
    span = (high - low) or 1.0
    below, above = max(middle - low, 1e-9 * span), max(high - middle, 1e-9 * span)
    origins = np.repeat([low, low, high], [1, len(shifts), len(shifts)])
    sizes = np.concatenate([[NEARLY_LINEAR * span], np.multiply(below, shifts), np.multiply(-above, shifts)])
    logs = np.log1p((y[:, None] - origins) / sizes)
    offsets, gains = logs.mean(0), np.maximum(logs.std(0), 1e-100) * np.sign(sizes)
    log_slopes = -logs.sum(0) - len(y) * np.log(sizes * gains)
    options = [Warp(*fields) for fields in np.array([origins, sizes, offsets, gains]).T.tolist()]
    return options, (logs - offsets) / gains, log_slopes
