"""The heights of a road at 130 stations across hills. The grades tie each to its neighbours. In metres."""

import numpy as np

STATIONS, SPACING = 130, 40.0
PLACES = np.linspace(0, 1, STATIONS + 2)

VARIABLES = {f"height{i}": (-40.0, 60.0) for i in range(STATIONS)}
OBJECTIVES = {"earthworks": "min", "grade": "min"}


def simulate(X, variant=0):
    """The mean cross-section of the cuttings and banks, and the root mean square grade in per cent.

    `variant` moves the hills.
    """
    ground = 30 * np.sin(3 * np.pi * PLACES) + 12 * np.sin(23 * PLACES + variant) + 4 * np.sin(71 * PLACES)
    heights = np.column_stack([np.full(len(X), ground[0]), X, np.full(len(X), ground[-1])])
    depths = np.hypot(heights - ground, 0.5)
    grades = 100 * np.diff(heights) / SPACING
    return {"earthworks": (depths * (10 + 1.5 * depths)).mean(1), "grade": np.sqrt((grades**2).mean(1))}
