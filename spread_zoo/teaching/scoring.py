"""Turn the values of a design into one score for its pair. A lower score is better.

Each task's front is scaled to span [0, 1]. A preference selects a line parallel to the diagonal, and the best design
is where that line meets the front (Pascoletti and Serafini 1984). Unlike a weighted sum this reaches concave fronts,
and unlike rays from one point it spreads even preferences evenly along a front with long tails.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from spread_zoo.pareto.dominance import nondominated
from spread_zoo.pareto.neighbours import nearest

SOFTNESS = 0.15  # of the maximum over the objectives, whose kink would slow the descent
AUGMENTATION = 0.01  # the weight of the objectives' sum, which cuts off the parts of a front that are nearly flat
PURE_FROM, PURE_SHIFT = 0.97, 10.0  # from this weight on, a line moves far out, so that it finds the front's end
PENALTY = 20.0  # for a design that lies a whole unit outside a constraint
MARGIN_SHARE = 1 / 3  # of the user's margin. Sharpening removes most of the errors that the margin is there for.
BEYOND_PENALTY, BEYOND_WIDTH = 5.0, 0.03  # likewise outside the reference point, and where that penalty sets in
POOLED, POOLED_SHARE = 8, 0.75  # a span is at least this quantile of the spans of so many nearest tasks
LEAST_SPAN = 0.1  # of a task's front, as a share of the median task's


def anchors(preferences: np.ndarray) -> np.ndarray:
    """Return a point (n, m) on the line of each preference. Together the lines pass through the whole unit cube."""
    m, heaviest = preferences.shape[1], preferences.max(1, keepdims=True)
    offsets = preferences - 1 / m
    stretch = -m * offsets.min(1, keepdims=True) / np.maximum(np.ptp(offsets, axis=1, keepdims=True), 1e-12)
    return -offsets * (stretch + PURE_SHIFT * (np.maximum(heaviest - PURE_FROM, 0) / (1 - PURE_FROM)) ** 2)


def is_feasible(Y: np.ndarray, m: int) -> np.ndarray:
    return np.isfinite(Y).all(-1) & (Y[..., m:] <= 0).all(-1)


class Goals(NamedTuple):
    """What each of n pairs asks for, as tensors on one device. Calling it scores values Y (n, m + k)."""

    origin: Tensor  # (n, m) a point on the pair's line, in the objectives' units
    span: Tensor  # (n, m) the extent of its task's front
    limit: Tensor  # (n, m) the worst values of interest
    slopes: Tensor  # (k,) turn a constraint's value into a distance in the unit box
    margin: float  # how far inside the constraints a design should lie

    def __call__(self, Y: Tensor) -> Tensor:
        F, G = Y.tensor_split([self.span.shape[1]], 1)
        scaled = (F - self.origin) / self.span
        value = SOFTNESS * (scaled / SOFTNESS).logsumexp(1) + AUGMENTATION * scaled.sum(1)
        value = value + BEYOND_PENALTY * _ramp((F - self.limit) / self.span, BEYOND_WIDTH).sum(1)
        return value + PENALTY * _ramp(G / self.slopes, MARGIN_SHARE * self.margin).sum(1)


def _ramp(x: Tensor, width: float) -> Tensor:
    """Return 0 below -width, a line of slope 1 above 0, and a parabola that joins the two."""
    return x.relu() + (x + width).clamp(0, width) ** 2 / (2 * width or 1)


@dataclass(frozen=True)
class Scales:
    """The units in which the designs of each of K tasks are scored. The arrays are (K, m), but `slopes` is (k,)."""

    ideal: np.ndarray
    span: np.ndarray
    limit: np.ndarray
    slopes: np.ndarray
    margin: float

    @classmethod
    def of(
        cls,
        tasks: np.ndarray,
        values: list[np.ndarray],
        m: int,
        ref: np.ndarray | None,
        slopes: np.ndarray,
        margin: float,
    ) -> "Scales":
        """Measure each task's front in its values so far. It ends at `ref`, if the task has a design inside that."""
        known = np.vstack(values)[:, :m]
        known = known[np.isfinite(known).all(1)]
        ideal, nadir = np.tile(np.median(known, axis=0), (2, len(values), 1))
        limit = np.full_like(ideal, 1e30)
        for k, Y in enumerate(values):
            feasible = is_feasible(Y, m)
            F = Y[feasible if feasible.any() else np.isfinite(Y).all(1), :m]
            if len(F):
                F = F[nondominated(F)]
                nadir[k] = F.max(0)
                if ref is not None and (inside := (ref > F).all(1)).any():
                    F, limit[k], nadir[k] = F[inside], ref, np.minimum(nadir[k], ref)
                ideal[k] = F.min(0)
        # A few designs seldom reach all the ends of a front, so its neighbours' spans count too.
        span = nadir - ideal
        span = np.maximum(span, np.quantile(span[nearest(tasks, tasks, POOLED)[1]], POOLED_SHARE, axis=1))
        typical = [
            next((s for s in sizes if s > 0), 1.0) for sizes in zip(np.median(span, 0), known.std(0), strict=True)
        ]
        return cls(ideal, np.maximum(span, LEAST_SPAN * np.array(typical)), limit, slopes, margin)

    def goals(self, owners: np.ndarray, preferences: np.ndarray, like: Tensor) -> Goals:
        """Return the goals of the pairs with these tasks' numbers and preferences, in the type and place of `like`."""
        span = self.span[owners]
        parts = self.ideal[owners] + span * anchors(preferences), span, self.limit[owners], self.slopes
        origin, spans, limit, slopes = (torch.from_numpy(part).to(like.dtype).to(like.device) for part in parts)
        return Goals(origin, spans, limit, slopes, self.margin)
