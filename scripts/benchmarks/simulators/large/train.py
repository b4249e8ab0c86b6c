"""A train's speed at 110 points of a hilly line, from rest to rest. Braking recovers nothing. SI units."""

import numpy as np

POINTS, SPACING, MASS = 110, 250.0, 2e5
PLACES = np.linspace(0, 1, POINTS + 2)

VARIABLES = {f"speed{i}": (5.0, 50.0) for i in range(POINTS)}
OBJECTIVES = {"minutes": "min", "energy": "min"}


def simulate(X, variant=0):
    """The journey's time, and the energy in kWh with the motors' losses. `variant` moves the hills."""
    heights = 25 * np.sin(9 * PLACES + variant) + 8 * np.sin(31 * PLACES)
    speeds = np.pad(X, [(0, 0), (1, 1)])
    means = (speeds[:, 1:] + speeds[:, :-1]) / 2
    forces = MASS * (np.diff(speeds**2) / 2 + 9.81 * np.diff(heights)) / SPACING + 2500 + 40 * means + 7 * means**2
    pulls = (forces + np.hypot(forces, 5e3)) / 2
    return {"minutes": (SPACING / means).sum(1) / 60, "energy": SPACING * (pulls + forces**2 / 1e6).sum(1) / 3.6e6}
