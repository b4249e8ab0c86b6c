"""A muffler of seven pipes in a row, by the transfer matrices of plane waves (Munjal 2014). SI units.

Each pipe lets its own resonances through, which gives it many local optima.
"""

import numpy as np

PIPES = 7
INLET = 0.05  # the diameter of the pipes at both ends
HERTZ = np.linspace(120, 1200, 60)

VARIABLES = {f"length{i}": (0.03, 0.7) for i in range(PIPES)} | {f"diameter{i}": (0.04, 0.2) for i in range(PIPES)}
OBJECTIVES = {"attenuation": "max", "litres": "min"}


def simulate(X, variant=0):
    """The transmission loss of white noise in dB, and the volume. `variant` changes the speed of sound."""
    lengths, areas = X[:, :PIPES], (X[:, PIPES:] / INLET) ** 2
    wavenumbers = 2 * np.pi * HERTZ / (400 * (1 + 0.1 * np.sin(variant))) * (1 - 0.005j)
    pressure = flow = np.ones((len(X), len(HERTZ)), complex)
    for length, area in zip(lengths.T[..., None], areas.T[..., None], strict=True):
        cos, sin = np.cos(wavenumbers * length), 1j * np.sin(wavenumbers * length)
        pressure, flow = cos * pressure + sin * flow / area, sin * area * pressure + cos * flow
    transmitted = (4 / np.abs(pressure + flow) ** 2).mean(1)
    return {"attenuation": -10 * np.log10(transmitted), "litres": 250 * np.pi * INLET**2 * (lengths * areas).sum(1)}
