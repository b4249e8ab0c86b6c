"""Output warps: monotone maps that make an output easier to model, such as the logarithm of a stress near a pole."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

# A shift says how far beyond the extreme value a logarithm has its pole, in distances from that value to the median.
SHIFTS = (0.15, 0.6, 2.5, 10.0)
NEARLY_LINEAR = 1e4  # a shift, in ranges of the values, so large that the warp is a line
MAX_EXPONENT = 30.0
ASINH_SHIFTS = np.geomspace(0.02, 50, 18)
MAX_ROWS = 2000  # an `AsinhWarp` is fitted to at most this many values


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


class AsinhWarp(NamedTuple):
    """A map for each output between its values y and warped values w: y = origin + size · sinh(offset + gain · w).

    Over the stored values it acts as a logarithm. It is also defined beyond the pole, where a new variant may lie.
    """

    origin: np.ndarray
    size: np.ndarray
    offset: np.ndarray
    gain: np.ndarray

    def __call__(self, Y: np.ndarray) -> np.ndarray:
        return (np.arcsinh((Y - self.origin) / self.size) - self.offset) / self.gain

    def inverse(self, W: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the values, and their derivatives with respect to W."""
        angle = np.clip(self.offset + self.gain * W, -60, 60)
        return self.origin + self.size * np.sinh(angle), self.size * self.gain * np.cosh(angle)

    @classmethod
    def fitted(cls, regressors: np.ndarray, Y: np.ndarray) -> "AsinhWarp":
        """Return the warps that maximise a linear regression's likelihood (Box and Cox 1964). Y may hold NaN."""
        known = [np.flatnonzero(np.isfinite(y)) for y in Y.T]
        rows = [part[:: 1 + len(part) // MAX_ROWS] for part in known]
        fields = [_best_warp(regressors[part], y[part]) for part, y in zip(rows, Y.T, strict=True)]
        return cls(*np.array(fields, np.float32).astype(float).T)  # rounded as in a checkpoint


def _best_warp(A: np.ndarray, y: np.ndarray) -> tuple[float, float, float, float]:
    low, middle, high = np.quantile(y, [0, 0.5, 1])
    least = max(1e-5 * abs(middle), 1e-6 * float(np.median(np.abs(y - middle))), 1e-25)
    if len(np.unique(y)) <= 2:
        return low, max(100 * (high - low), least), 0.0, 0.01
    shifts = np.concatenate([-max(middle - low, least) * ASINH_SHIFTS, max(high - middle, least) * ASINH_SHIFTS])
    origins, sizes = np.repeat([low, high], len(ASINH_SHIFTS)) + shifts, np.abs(shifts) / 4
    W = np.arcsinh((y[:, None] - origins) / sizes)
    centred = W - W.mean(0)
    residuals = centred - A @ np.linalg.solve(A.T @ A + 1e-3 * np.eye(A.shape[1]), A.T @ centred)
    log_jacobians = -np.log(np.hypot(y[:, None] - origins, sizes)).mean(0)
    best = np.argmax(log_jacobians - np.log(residuals.std(0) + 1e-4 * centred.std(0) + 1e-300))
    return origins[best], sizes[best], W[:, best].mean(), max(W[:, best].std(), 1e-9)
