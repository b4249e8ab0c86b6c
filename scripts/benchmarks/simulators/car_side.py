"""CRE31 (Tanabe and Ishibuchi 2020): the thicknesses of a car's side, under impact."""

import numpy as np

_BOUNDS = [(0.5, 1.5), (0.45, 1.35), (0.5, 1.5), (0.5, 1.5), (0.875, 2.625), (0.4, 1.2), (0.4, 1.2)]
VARIABLES = {f"thickness{i}": bounds for i, bounds in enumerate(_BOUNDS, 1)}
OBJECTIVES = {"weight": "min", "force": "min", "velocity": "min"}
CONSTRAINTS = [f"margin{i} >= 0" for i in range(10)]


def simulate(X, variant=0):
    """`variant` changes the severity of the impact, and with it the force and velocities, by up to 2 %."""
    x1, x2, x3, x4, x5, x6, x7 = X.T
    severity = 1 + 0.02 * np.sin(variant)
    pillar = severity * (10.58 - x2 * (0.674 * x1 + 0.67275))
    door = severity * (16.45 - 0.489 * x3 * x7 - 0.843 * x5 * x6)
    force = severity * (4.72 - 0.5 * x4 - 0.19 * x2 * x3)
    weight = 1.98 + X @ [4.9, 6.67, 6.98, 4.01, 1.78, 1e-5, 2.73]
    chest = x2 * (0.018 * (x2 + x7) - 0.03099 * x6) + x5 * (0.00364 * x6 - 0.00817)
    margins = [
        -0.16 + 0.3717 * x2 * x4 + 0.0092928 * x3,
        0.059 + x1 * (0.0159 * x2 + 0.06486) + 0.019 * x2 * x7 - 0.0144 * x3 * x5 - 0.0154464 * x6,
        0.106 + 0.0587118 * x1 - 0.030408 * x3 + chest,
        -0.42 + x2 * (0.61 - 0.227 * x2) + 0.031296 * x3 + 0.031872 * x7,
        3.02 - 3.818 * x3 + 4.2 * x1 * x2 - 1.27296 * x6 + 2.68065 * x7,
        -3.31728 - 2.95 * x3 + x2 * (5.057 * x1 + 3.795) + 3.4431 * x7,
        -14.36 + 9.9 * x2 + 4.4505 * x1,
        4 - force,
        9.9 - pillar,
        15.7 - door,
    ]
    objectives = {"weight": weight, "force": force, "velocity": (pillar + door) / 2}
    return objectives | {f"margin{i}": g for i, g in enumerate(margins)}
