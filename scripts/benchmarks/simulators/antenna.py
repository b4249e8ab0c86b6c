"""A symmetric line of 32 antennas, with free gaps and currents. Side and grating lobes give it many optima."""

import numpy as np

PAIRS = 16

VARIABLES = {f"gap{i}": (0.4, 1.4) for i in range(PAIRS)} | {f"current{i}": (0.1, 1) for i in range(PAIRS)}
OBJECTIVES = {"beamwidth": "min", "side_lobe": "min"}


def simulate(X, variant=0):
    """The half-power width in degrees, and the highest side lobe in dB. `variant` changes frequency and scan angle."""
    gaps, currents = X[:, :PAIRS], X[:, PAIRS:]
    positions = (np.cumsum(gaps, 1) - gaps[:, :1] / 2) * (1 + 0.08 * np.sin(variant))  # in wavelengths
    shares = currents / currents.sum(1, keepdims=True)
    sines = np.linspace(0, 1 + np.sin(np.radians(15 + 10 * np.sin(2 * variant))), 400)
    pattern = np.abs(shares[:, None] @ np.cos(2 * np.pi * positions[:, :, None] * sines))[:, 0]
    past_null = np.logical_or.accumulate(np.diff(pattern) > 0, axis=1)
    side_lobe = np.where(past_null, pattern[:, 1:], 1e-6).max(1)
    first_below = (pattern < np.sqrt(0.5)).argmax(1)
    above, below = np.take_along_axis(pattern, first_below[:, None] + [-1, 0], 1).T
    half_power = sines[1] * (first_below - (np.sqrt(0.5) - below) / (above - below))
    return {"beamwidth": 2 * np.degrees(np.arcsin(half_power)), "side_lobe": 20 * np.log10(side_lobe)}
