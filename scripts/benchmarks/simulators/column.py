"""Two PID loops and a static decoupler on Wood and Berry's distillation column. An unstable design fails."""

import numpy as np

GAINS = np.array([[12.8, -18.9], [6.6, -19.4]])
LAGS = np.array([[16.7, 21.0], [10.9, 14.4]])  # minutes
DELAYS = np.array([[1.0, 3.0], [7.0, 3.0]])
FREQUENCIES = np.geomspace(3e-4, 20, 260)
S = 1j * FREQUENCIES

VARIABLES = {
    "top_gain": (0.05, 1.5),
    "top_reset": (2, 40),
    "top_rate": (0, 2),
    "bottom_gain": (0.01, 0.4),
    "bottom_reset": (2, 40),
    "bottom_rate": (0, 4),
    "to_reflux": (0, 1.5),
    "to_steam": (0, 0.6),
}
OBJECTIVES = {"ln_error": "min", "ln_effort": "min"}


def _pid(gain, reset, rate):
    return gain * (1 + 1 / (reset * S) + rate * S / (1 + rate * S / 10))


def _ln_energy(signals):
    """By Parseval's theorem."""
    return np.log(np.trapezoid(sum(np.abs(signal) ** 2 for signal in signals), FREQUENCIES) / np.pi)


def simulate(X, variant=0):
    """The squared error after steps in the set points, and the valves' variance under sensor noise.

    `variant` changes the column's gains and delays by up to 20 %.
    """
    delays = DELAYS[:, :, None] * (1 + 0.2 * np.sin(2 * variant))
    plant = (1 + 0.2 * np.sin(variant)) * GAINS[:, :, None] * np.exp(-delays * S) / (1 + LAGS[:, :, None] * S)
    settings = X.T[:, :, None]
    top, bottom = _pid(*settings[:3]), -_pid(*settings[3:6])
    control = [[top, settings[6] * bottom], [settings[7] * top, bottom]]
    (a, b), (c, d) = [[(i == j) + sum(plant[i, k] * control[k][j] for k in (0, 1)) for j in (0, 1)] for i in (0, 1)]
    determinant = a * d - b * c
    sensitivity = [[d / determinant, -b / determinant], [-c / determinant, a / determinant]]
    errors = [entry / S for row in sensitivity for entry in row]
    moves = [(row[0] * sensitivity[0][j] + row[1] * sensitivity[1][j]) / (1 + S) for row in control for j in (0, 1)]
    winding = np.unwrap(np.angle(determinant * (S / (S + 0.01)) ** 2))[:, -1]  # Nyquist's criterion
    failure = np.where(np.abs(winding) < np.pi, 0, np.nan)
    return {"ln_error": _ln_energy(errors) + failure, "ln_effort": _ln_energy(moves) + failure}
