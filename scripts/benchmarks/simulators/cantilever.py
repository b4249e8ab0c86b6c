"""A stepped steel cantilever of ten rectangular sections, under a tip load and its own weight. SI units."""

import numpy as np

STEPS = 10
STEP = 0.5
YOUNG = 200e9
DENSITY = 7850

VARIABLES = {f"width{i}": (0.01, 0.15) for i in range(STEPS)} | {f"height{i}": (0.05, 0.9) for i in range(STEPS)}
OBJECTIVES = {"mass": "min", "deflection": "min"}
CONSTRAINTS = [
    *(f"stress{i} <= 1.4e8" for i in range(STEPS)),
    *(f"aspect{i} <= 20" for i in range(STEPS)),
    "mass <= 1800",
]


def simulate(X, variant=0):
    """`variant` changes the tip load by up to 30 %, and adds up to 4 kN/m along the beam."""
    width, height = X[:, :STEPS], X[:, STEPS:]
    masses = DENSITY * STEP * width * height
    weights = 9.81 * masses + 4000 * STEP * np.sin(2 * variant) ** 2
    points = STEP * (np.arange(STEPS)[:, None] + [0, 0.5, 1])  # Simpson's, in each section
    outboard = np.maximum(STEP * (np.arange(STEPS)[:, None, None] + 1) - points, 0)
    loaded = np.minimum(outboard, STEP)
    arms = loaded / STEP * (outboard - loaded / 2)
    to_tip = STEPS * STEP - points
    moments = 5e4 * (1 + 0.3 * np.sin(variant)) * to_tip + np.tensordot(weights, arms, 1)
    work = (moments * to_tip) @ [1, 4, 1] * STEP / 6  # the unit-load method
    stresses = 6 * moments[:, :, 0] / (width * height**2)
    return {
        "mass": masses.sum(1),
        "deflection": (12 * work / (YOUNG * width * height**3)).sum(1),
        **{f"stress{i}": stress for i, stress in enumerate(stresses.T)},
        **{f"aspect{i}": aspect for i, aspect in enumerate((height / width).T)},
    }
