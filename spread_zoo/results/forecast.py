"""`Forecast`: what a picture or a page shows of values that are only predicted."""

from typing import NamedTuple

import numpy as np


class Forecast(NamedTuple):
    low: np.ndarray  # (n, m) the ends of the 90 % intervals, in the user's units
    high: np.ndarray
    risk: np.ndarray  # (n,)
