"""The tolerance of an equality, which is how far from 0 its value may be.

A tolerance that the user gives applies to every equality unchanged. The default depends on the size of each
equality's quantity, since 1e-4 would let any sum of picofarads pass.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

ABSOLUTE = 1e-4  # the default tolerance of a quantity of ordinary size
SMALL = 0.1  # a quantity below this size gets ABSOLUTE times its size instead
ROUNDING = 1e-12  # a sum of very large variables gets this share of its size, if that is more than ABSOLUTE
MIN_DESIGNS = 8  # that must be evaluated before the size of a quantity is fixed
MIN_SHARE_OF_RANGE = 1e-4  # a smaller size would need more precision than projection gives


class DefaultTolerance(float):
    """The number 1e-4, marked as not given by the user.

    Attributes:
        sizes: The size of each equality's quantity, or NaN where only evaluations can show it.
    """

    sizes: tuple[float, ...]

    def __new__(cls, sizes: Iterable[float] = ()) -> DefaultTolerance:
        tolerance = super().__new__(cls, ABSOLUTE)
        tolerance.sizes = tuple(map(float, sizes))
        return tolerance

    def __reduce__(self) -> tuple[type, tuple[tuple[float, ...]]]:
        return type(self), (self.sizes,)

    def sizes_for(self, count: int) -> np.ndarray:
        """Return a size for each of `count` columns. A function has one NaN in `sizes`, but may give many columns."""
        sizes = np.array(self.sizes)
        unknown = np.flatnonzero(np.isnan(sizes))
        if len(sizes) == count:
            return sizes
        before, after = (sizes[: unknown[0]], sizes[unknown[-1] + 1 :]) if len(unknown) else (sizes[:0], sizes[:0])
        return np.concatenate([before, np.full(max(count - len(before) - len(after), 0), np.nan), after])[:count]


DEFAULT_TOLERANCE = DefaultTolerance()


def default_for(sizes: np.ndarray | float) -> np.ndarray:
    """Return the default tolerance for quantities of these sizes. An unknown size counts as an ordinary one."""
    sizes = np.nan_to_num(sizes, nan=1.0)
    return np.where((sizes > 0) & (sizes < SMALL), ABSOLUTE * sizes, np.maximum(ABSOLUTE, ROUNDING * sizes))


def size_on_variables(stated: float, typical: float, discrete: bool) -> float:
    """Return the size of an equality that names only variables, from its constant and its typical violation.

    Only continuous variables are projected, so only they get room for the rounding of large numbers.
    """
    size = typical if math.isnan(stated) else max(stated, MIN_SHARE_OF_RANGE * typical)
    return min(size, 1.0) if discrete else size


def _measured_sizes(tolerance: DefaultTolerance, H: np.ndarray) -> np.ndarray:
    sizes = tolerance.sizes_for(H.shape[1])
    largest = np.abs(H[np.isfinite(H).all(1)]).max(0, initial=0)
    return np.where(np.isnan(sizes), np.minimum(largest, 1.0), sizes)


def is_settled(tolerance: float, count: int) -> bool:
    """Return whether the tolerances of `count` equalities are known without their values."""
    return not (isinstance(tolerance, DefaultTolerance) and np.isnan(tolerance.sizes_for(count)).any())


def settled(tolerance: float, H: np.ndarray) -> float:
    """Set each unknown size to the largest violation in the equalities' values H (n, e), if H has enough rows."""
    if isinstance(tolerance, DefaultTolerance) and np.isfinite(H).all(1).sum() >= MIN_DESIGNS:
        return DefaultTolerance(_measured_sizes(tolerance, H))
    return tolerance


def tolerances(tolerance: float, H: np.ndarray) -> np.ndarray | float:
    """Return how far each column of H (n, e) may be from 0."""
    return default_for(_measured_sizes(tolerance, H)) if isinstance(tolerance, DefaultTolerance) else tolerance


def excess(tolerance: float, H: np.ndarray) -> np.ndarray:
    """Return the equalities H (n, e) as constraints that hold at <= 0."""
    return np.abs(H) - tolerances(tolerance, H)
