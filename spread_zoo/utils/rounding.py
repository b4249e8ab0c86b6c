"""Infer from a column of recorded values how precisely they were written down."""

import math
from decimal import Decimal

import numpy as np

FEWEST_DIGITS = 2  # significant digits that a round number is assumed to have, so that 60 does not mean 55 to 65
FEWEST_ON_A_GRID = 4  # different values that are needed before their common divisor counts as a step


def rounding_errors(values: np.ndarray) -> np.ndarray:
    """Bound how much each value of a column was changed by rounding to decimals, to significant digits or to a step."""
    distinct = [Decimal(f"{value:.15g}").normalize() for value in np.unique(values[np.isfinite(values)]).tolist()]
    decimals = max((-int(value.as_tuple().exponent) for value in distinct), default=0)
    decimals = min(max(decimals, 0), 300)
    digits = max([FEWEST_DIGITS, *(len(value.as_tuple().digits) for value in distinct)])
    step = 10.0**-decimals
    if len(distinct) >= FEWEST_ON_A_GRID and decimals < 6:
        step *= math.gcd(*(int(value.scaleb(decimals)) for value in distinct))
    with np.errstate(divide="ignore"):
        last_digit = 10.0 ** (np.floor(np.log10(np.abs(values))) + 1 - digits)
    return 0.5000001 * np.maximum(step, last_digit)
