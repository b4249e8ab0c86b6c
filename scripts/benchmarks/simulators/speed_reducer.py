"""CRE24 (Tanabe and Ishibuchi 2020): a gearbox's weight against the stress in its first shaft."""

import numpy as np

from spread_zoo import Integer

VARIABLES = {
    "face": (2.6, 3.6),
    "module": (0.7, 0.8),
    "teeth": Integer(17, 28),
    "length1": (7.3, 8.3),
    "length2": (7.3, 8.3),
    "shaft1": (2.9, 3.9),
    "shaft2": (5, 5.5),
}
OBJECTIVES = {"weight": "min", "stress": "min"}
CONSTRAINTS = [f"margin{i} >= 0" for i in range(11)]


def simulate(X, variant=0):
    """`variant` changes the force on the teeth by up to 20 %."""
    x1, x2, x3, x4, x5, x6, x7 = X.T
    force = 745 * (1 + 0.2 * np.sin(variant))
    pitch = x2 * x3
    gears = 0.7854 * x1 * x2**2 * (10 * x3**2 / 3 + 14.933 * x3 - 43.0934) - 1.508 * x1 * (x6**2 + x7**2)
    shafts = 7.477 * (x6**3 + x7**3) + 0.7854 * (x4 * x6**2 + x5 * x7**2)
    stress = np.sqrt((force * x4 / pitch) ** 2 + 1.69e7) / (0.1 * x6**3)
    margins = [
        1 / 27 - force / 745 / (x1 * x2 * pitch),
        1 / 397.5 - force / 745 / (x1 * pitch**2),
        1 / 1.93 - x4**3 / (pitch * x6**4),
        1 / 1.93 - x5**3 / (pitch * x7**4),
        40 - pitch,
        12 - x1 / x2,
        x1 / x2 - 5,
        x4 - 1.5 * x6 - 1.9,
        x5 - 1.1 * x7 - 1.9,
        1300 - stress,
        1100 - np.sqrt((force * x5 / pitch) ** 2 + 1.575e8) / (0.1 * x7**3),
    ]
    return {"weight": gears + shafts, "stress": stress} | {f"margin{i}": g for i, g in enumerate(margins)}
