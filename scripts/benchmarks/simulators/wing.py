"""A light aircraft's wing by Prandtl's lifting line, with a chord and a twist at each of 30 stations. SI units."""

import numpy as np

STATIONS = 30
SPAN = 14
LIFT_SLOPE = 2 * np.pi
ANGLES = (np.arange(STATIONS) + 0.5) * np.pi / (2 * STATIONS)  # from the tip to the root
ORDERS = 2 * np.arange(STATIONS) + 1
MODES = np.sin(ANGLES[:, None] * ORDERS)
POSITIONS = SPAN / 2 * np.cos(ANGLES)
WIDTHS = SPAN / 2 * np.sin(ANGLES) * np.pi / (2 * STATIONS)
ARMS = np.maximum(POSITIONS[:, None] - POSITIONS, 0)

VARIABLES = {f"chord{i}": (0.2, 3) for i in range(STATIONS)} | {f"twist{i}": (-8, 4) for i in range(STATIONS)}
OBJECTIVES = {"drag": "min", "mass": "min"}


def _trimmed(chord, responses, weight, speed):
    """The drag, and the lift on each strip, at the angle of attack that carries the weight."""
    pressure = 1.1 * speed**2 / 2
    per_radian, from_twist = responses[:, :, 0], responses[:, :, 1]
    alpha = (weight / (pressure * np.pi * SPAN**2) - from_twist[:, 0]) / per_radian[:, 0]
    fourier = from_twist + alpha[:, None] * per_radian
    lift = 4 * SPAN * (fourier @ MODES.T) / chord
    friction = 0.17 * (speed * chord / 1.6e-5) ** -0.2
    profile = friction + 0.006 * (lift - 0.3) ** 2 + 0.05 * np.logaddexp(0, 10 * (lift - 1.3)) / 10
    drag = pressure * (np.pi * SPAN**2 * fourier**2 @ ORDERS + 2 * (profile * chord) @ WIDTHS)
    return drag, pressure * lift * chord * WIDTHS


def simulate(X, variant=0):
    """The mean drag in climb and cruise, and the mass of spar and skin. `variant` changes weight and cruise speed."""
    chord, twist = X[:, :STATIONS], np.radians(X[:, STATIONS:])
    weight = 12000 * (1 + 0.2 * np.sin(variant))
    system = MODES * (4 * SPAN / (LIFT_SLOPE * chord[:, :, None]) + ORDERS / np.sin(ANGLES)[:, None])
    responses = np.linalg.solve(system, np.stack([np.ones_like(twist), twist], 2))
    climb, loads = _trimmed(chord, responses, weight, 42)
    cruise, _ = _trimmed(chord, responses, weight, 60 * (1 + 0.15 * np.sin(2 * variant)))
    moments = 5.7 * np.hypot(loads @ ARMS, 100)  # at the ultimate load factor, with a least gauge
    spar = 2 * 2800 * moments / (2e8 * 0.1 * chord)
    return {"drag": (climb + cruise) / 2, "mass": 2 * (spar + 5 * chord) @ WIDTHS}
