"""A cantilever of 120 sections with free heights, under a load at its tip. A uniform height of 1 deflects by 1."""

import numpy as np

SECTIONS = 120

VARIABLES = {f"height{i}": (0.1, 2.0) for i in range(SECTIONS)}
OBJECTIVES = {"mass": "min", "deflection": "min"}


def simulate(X, variant=0):
    """The mean height, and the tip's deflection. `variant` moves part of the load along the beam."""
    power = 3 + np.sin(variant) ** 2
    weights = -np.diff(np.linspace(1, 0, X.shape[1] + 1) ** power)
    return {"mass": X.mean(1), "deflection": X**-3 @ weights}
