"""Put objectives on a common scale, using only the evaluated points."""

from dataclasses import dataclass

import numpy as np

from spread_zoo.pareto.dominance import nondominated

MARGIN = 1.0  # how far behind the front the archive's own reference point lies, in units of the front's span
BULK = 0.8  # in each objective, this share of a front's best points is assumed to hold no outlier
FENCE = 3.0  # the span is at most this many times that of the bulk
TRADE_OFF = 1e-4  # a lead counts if it is at least this much per unit lost in other objectives (alpha-dominance)
REFERENCE = 1.5  # the default reference point, in spans from the ideal point: more favours the front's ends


@dataclass(frozen=True)
class Scale:
    """Maps the bulk of a front to [0, 1], and squeezes what lies beyond into [1, 1 + MARGIN)."""

    ideal: np.ndarray
    span: np.ndarray

    @classmethod
    def of(cls, F: np.ndarray, front: np.ndarray) -> "Scale":
        """Return the scale of `front`, which holds the non-dominated rows of `F`."""
        ideal = front.min(0)
        gaps = np.sort(front - ideal, axis=0)
        # A few points far out, as next to a pole of the function, must not flatten all the others.
        fence = FENCE * gaps[int(BULK * len(gaps))]
        span = np.where(fence > 1e-12 * gaps[-1], np.minimum(gaps[-1], fence), gaps[-1])
        # Nor must points that lead by a rounding error in one objective and trail in the rest.
        Y = (front - ideal) / np.where(span > 0, span, 1.0)
        traded = front[nondominated(Y + TRADE_OFF * Y.sum(1, keepdims=True))]
        span = np.minimum(span, traded.max(0) - ideal)
        whole = np.ptp(F, axis=0)
        return cls(ideal, np.where(span > 1e-12 * np.abs(ideal), span, np.where(whole > 0, whole, 1.0)))

    def linear(self, F: np.ndarray) -> np.ndarray:
        """Scale the values without squeezing the large ones."""
        with np.errstate(over="ignore"):
            return np.clip((F - self.ideal) / self.span, -1e100, 1e100)

    def __call__(self, F: np.ndarray) -> np.ndarray:
        Y = self.linear(F)
        beyond = np.log1p(np.maximum(Y - 1, 0))
        return np.minimum(Y, 1) + MARGIN * beyond / (MARGIN + beyond)


def reference_behind(F: np.ndarray, front: np.ndarray, given: np.ndarray | None = None) -> np.ndarray:
    """Return a reference point. `front` holds the non-dominated rows of `F`.

    The finite coordinates of `given` are kept. The others lie behind the part of the front that meets those.
    """
    if given is None:
        given = np.full(F.shape[1], np.inf)
    if np.isfinite(given).all():
        return given
    inside = (front < given).all(1)
    scale = Scale.of(F, front[inside] if inside.any() else front)
    return np.where(np.isfinite(given), given, scale.ideal + REFERENCE * scale.span)
