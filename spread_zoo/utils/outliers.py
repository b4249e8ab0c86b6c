"""Tell values that are probably slips or codes from those of a quantity that spans decades."""

import numpy as np

MIN_OTHERS, MAX_SHARE = 3, 0.2  # of the distinct values: the fewest that are not far, and the most that are
GAP = 3.0  # a far value is further from the others than this many times their range
# Its size also differs from theirs by this factor. Among few values, smaller factors arise by chance.
FACTOR, FACTOR_IF_FEW, FEW = 3.0, 5.0, 10
LOG_GAP = 1.5  # on a logarithmic scale, it is this many times as far from the nearest other as that is from the median
DECADES, TAIL = 100, 10  # values span decades if the largest is this many times the smallest, and the median


def spans_decades(values: np.ndarray) -> bool:
    """Return whether values have a long upper tail and no negative one, as viscosities often do. A few may be 0."""
    positive = values[values > 0]
    if len(positive) <= 0.8 * len(values) or values.min() < 0:
        return False
    return bool(DECADES * positive.min() < positive.max() > TAIL * np.median(positive))


def far_values(values: np.ndarray) -> np.ndarray:
    """Return a mask of the few values that lie far outside the rest, as 550 does among 30 to 90.

    A column that spans decades has none, because a far value must also stand out on a logarithmic scale.
    """
    distinct, far = np.unique(values[np.isfinite(values)]), np.zeros(len(values), bool)
    least = np.log(FACTOR if len(distinct) > FEW else FACTOR_IF_FEW)
    for side in (1, -1) if len(distinct) > MIN_OTHERS else ():
        ordered = np.sort(side * distinct)
        first = len(ordered) - max(1, int(MAX_SHARE * len(ordered)))
        low, middle, nearest, odd = ordered[0], ordered[first // 2], ordered[first - 1 : -1], ordered[first:]
        with np.errstate(all="ignore"):
            one_sign = np.sign(odd) == np.sign(low)
            factor = np.where(one_sign, np.abs(np.log(odd / nearest)), np.log(odd / np.maximum(-low, nearest)))
            usual = np.where(one_sign, LOG_GAP * np.abs(np.log(nearest / middle)), 0)
            stands_out = (factor > np.maximum(least, usual)) & (odd - nearest > GAP * (nearest - low))
        stands_out &= (odd > 0) | (len(distinct) > FEW)  # one of a few values is often near 0
        far |= side * values >= odd[stands_out].min(initial=np.inf)
    return far
