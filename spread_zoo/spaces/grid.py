"""The values of a variable with a step, as the decimals that a person would type."""

import math
from fractions import Fraction

import numpy as np

from spread_zoo.errors import SpreadZooError

FINEST = 1e-12  # of the largest value: below it, neighbouring values drown in rounding
_SIMPLE = 1000  # the largest denominator of a fraction, such as 1/3, that a float is taken to stand for
_REACH = 1e-9  # of a step: a bound that falls so little short of a value still includes it


def _meant(number: float) -> Fraction:
    """3/10 for 0.3 and for 0.1 + 0.2, and 1/3 for 1 / 3."""
    decimal = Fraction(f"{number:.15g}")
    simple = Fraction(number).limit_denominator(_SIMPLE)
    return simple if float(decimal) != number and float(simple) == number else decimal


class Grid:
    """low, low + step, ... up to high. Each is a ratio of whole numbers, so one division rounds it correctly."""

    def __init__(self, low: float, high: float, step: float) -> None:
        if step < FINEST * max(abs(low), abs(high)):
            raise SpreadZooError(f"A step of {step:g} is too fine for values from {low:g} to {high:g}: leave it out.")
        first, stride = _meant(low), _meant(step)
        self.low, self.step = float(first), float(stride)
        self.size = math.floor((_meant(high) - first) / stride + Fraction(_REACH)) + 1
        self._denominator = math.lcm(first.denominator, stride.denominator)
        self._first = int(first * self._denominator)
        self._stride = int(stride * self._denominator)
        self._fits_floats = max(abs(self._first) + self.size * self._stride, self._denominator) < 2**53
        self.high = float(self.values(np.array([self.size - 1]))[0])

    def values(self, places: np.ndarray) -> np.ndarray:
        """For places (n,), counted from 0. They may lie past either end."""
        if self._fits_floats:
            return (self._first + places * self._stride) / self._denominator
        return np.array([(self._first + int(place) * self._stride) / self._denominator for place in places.tolist()])

    def span(self, low: float, high: float) -> tuple[float, float]:
        """The first and last value from `low` to `high`, where the grid goes on past its own ends."""
        first, last = ((_meant(end) * self._denominator - self._first) / self._stride for end in (low, high))
        places = math.ceil(first - Fraction(_REACH)), math.floor(last + Fraction(_REACH))
        if places[0] > places[1]:
            raise SpreadZooError(f"No step of {self.step:g} from {self.low:g} lies between {low:g} and {high:g}.")
        low, high = ((self._first + place * self._stride) / self._denominator for place in places)
        return low, high

    def holds(self, values: np.ndarray) -> np.ndarray:
        """Mask of the values that are on the grid, but for the last digits of a float."""
        return np.abs(self.values(self.places(values)) - values) <= _REACH * self.step + 4 * np.spacing(np.abs(values))

    def places(self, values: np.ndarray) -> np.ndarray:
        """Of the nearest values of the grid, as floats."""
        return np.clip(np.rint((values - self.low) / self.step), 0, self.size - 1)
