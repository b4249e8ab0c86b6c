"""Half a car with a sprung seat, on a rough road: comfort against road holding, measured with noise. SI units."""

import numpy as np

FRONT, REAR, SEAT = 1.1, -1.5, 0.3  # ahead of the centre of mass
TYRE = 2e5
HERTZ = np.geomspace(0.4, 20, 48)
S = 2j * np.pi * HERTZ
# How the front strut, the rear strut and the seat stretch with heave, pitch, each wheel and the driver.
LINKS = np.array([[1, FRONT, -1, 0, 0], [1, REAR, 0, -1, 0], [-1, -SEAT, 0, 0, 1]])

VARIABLES = {
    "front_spring": (1e4, 8e4),
    "rear_spring": (1e4, 8e4),
    "seat_spring": (1e4, 1.5e5),
    "front_damper": (300, 8000),
    "rear_damper": (300, 8000),
    "seat_damper": (100, 3000),
    "front_inerter": (0, 60),
    "rear_inerter": (0, 60),
}
OBJECTIVES = {"acceleration": "min", "tyre_load": "min"}
NOISE = {"acceleration": 0.008, "tyre_load": 8.0}


def simulate(X, variant=0):
    """Root mean squares, on ISO 8608's road of class B. `variant` changes the speed and the body's mass."""
    speed = 20 * (1 + 0.3 * np.sin(variant))
    body = 600 * (1 + 0.15 * np.sin(2 * variant))
    inerters = np.pad(X[:, 6:], [(0, 0), (0, 1)])
    struts = X[:, None, :3] + X[:, None, 3:6] * S[:, None] + inerters[:, None] * S[:, None] ** 2
    unlinked = np.diag([body, 1.6 * body, 40, 36, 75]) * S[:, None, None] ** 2 + np.diag([0, 0, TYRE, TYRE, 0])
    system = unlinked + np.tensordot(struts, LINKS[:, :, None] * LINKS[:, None, :], 1)
    road = np.zeros((len(S), 5), complex)
    road[:, 2] = 1
    road[:, 3] = np.exp(-S * (FRONT - REAR) / speed)
    motion = np.linalg.solve(system, TYRE * road[None, :, :, None])[..., 0]
    spectrum = 64e-6 * 0.1**2 * speed / HERTZ**2
    shaking = np.abs(S**2 * motion[:, :, 4]) ** 2 + np.abs(0.4 * S**2 * motion[:, :, 1]) ** 2
    loads = (np.abs(TYRE * (motion - road)[:, :, 2:4]) ** 2).mean(2)
    return {
        "acceleration": np.sqrt(np.trapezoid(shaking * spectrum, HERTZ)),
        "tyre_load": np.sqrt(np.trapezoid(loads * spectrum, HERTZ)),
    }
