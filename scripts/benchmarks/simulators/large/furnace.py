"""150 heaters over a moving strip, which should follow a temperature profile. Each also warms its neighbours."""

import numpy as np

HEATERS = 150
PLACES = np.linspace(0, 1, HEATERS)
VIEW = (1 + ((PLACES[:, None] - PLACES) / 0.02) ** 2) ** -1.5  # the view factors of a line source

VARIABLES = {f"temperature{i}": (300.0, 1400.0) for i in range(HEATERS)}  # K
OBJECTIVES = {"error": "min", "power": "min"}


def simulate(X, variant=0):
    """The root mean square error in K, and the radiated kW/m². `variant` changes the strip's speed."""
    wanted = np.interp(PLACES, [0, 0.3, 0.55, 0.7, 0.85, 1], [300, 1050, 1050, 700, 700, 500])
    emitted = 5.67e-11 * X**4
    response = 0.15 / (1 + 0.2 * np.sin(variant))  # K for each kW/m², under one heater
    strip, squares = np.full(len(X), 300.0), 0.0
    for target, received in zip(wanted, (emitted @ (VIEW / VIEW.sum(0))).T, strict=True):
        strip = strip + response * (received - 5.67e-11 * strip**4) - 0.01 * (strip - 300)
        squares = squares + (strip - target) ** 2
    return {"error": np.sqrt(squares / HEATERS), "power": emitted.mean(1)}
