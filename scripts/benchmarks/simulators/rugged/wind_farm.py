"""Ten wind turbines on a square site, with the Gaussian wakes of Bastankhah and Porté-Agel (2014).

Lengths are in rotor diameters.
"""

import numpy as np

TURBINES, SIDE = 10, 20.0
DIRECTIONS = np.radians(np.arange(0, 360, 22.5))
THRUST, WAKE_GROWTH = 8 / 9, 0.035

VARIABLES = {f"{axis}{i}": (0.0, SIDE) for axis in "xy" for i in range(TURBINES)}
OBJECTIVES = {"wake_loss": "min", "cable": "min"}
CONSTRAINTS = ["spacing >= 2"]


def _spanning_tree(distances):
    """The length of the shortest cable that joins all turbines, by Prim's algorithm."""
    rows = np.arange(len(distances))
    joined = np.tile(np.arange(TURBINES) == 0, (len(rows), 1))
    nearest, length = distances[:, 0], 0.0
    for _ in range(TURBINES - 1):
        added = np.where(joined, np.inf, nearest).argmin(1)
        length = length + nearest[rows, added]
        joined[rows, added] = True
        nearest = np.minimum(nearest, distances[rows, added])
    return length


def simulate(X, variant=0):
    """The per cent of the power that wakes take, and the cable's length. `variant` turns the prevailing wind."""
    places = X[:, :TURBINES] + 1j * X[:, TURBINES:]
    offsets = places[:, :, None] - places[:, None]
    turned = offsets[..., None] * np.exp(-1j * DIRECTIONS)
    width = WAKE_GROWTH * np.abs(turned.real) + 8**-0.5
    deficits = (1 - np.sqrt(1 - THRUST / (8 * width**2))) * np.exp(-((turned.imag / width) ** 2) / 2)
    speeds = 1 - np.sqrt(((deficits * (turned.real > 0)) ** 2).sum(2)).clip(max=1)
    rose = np.exp(np.cos(DIRECTIONS - 0.5 - np.sin(variant)))
    return {
        "wake_loss": 100 * (1 - (speeds**3).mean(1) @ rose / rose.sum()),
        "cable": _spanning_tree(np.abs(offsets)),
        "spacing": (np.abs(offsets) + SIDE * np.eye(TURBINES)).min((1, 2)),
    }
