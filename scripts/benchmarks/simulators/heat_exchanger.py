"""A shell-and-tube cooler, with methanol in the shell (Kern's method) and water in the tubes. SI units."""

import numpy as np

from spread_zoo import Integer

VARIABLES = {
    "tubes": Integer(100, 2000),
    "pass_pairs": Integer(1, 4),
    "diameter": (0.012, 0.04),
    "length": (1.5, 8),
    "pitch_ratio": (1.25, 2),
    "baffle_ratio": (0.2, 1.5),
    "water": (20, 150),
}
OBJECTIVES = {"duty": "max", "cost": "min", "pumping": "min"}
CONSTRAINTS = [
    "velocity >= 0.8",
    "velocity <= 2.5",
    "tube_drop <= 70000",
    "shell_drop <= 70000",
    "water_out <= 42",
    "slenderness <= 10",
    "duty >= 3e6",
    "cost <= 150000",
]
FOULING = 5e-4


def _tube_side(tubes, passes, bore, length, water):
    """The velocity, the film coefficient (Dittus and Boelter) and the pressure drop (Blasius)."""
    velocity = water * passes / (995 * tubes * np.pi * bore**2 / 4)
    reynolds = 995 * velocity * bore / 8e-4
    nusselt = np.maximum(0.023 * reynolds**0.8 * 5.7**0.4, 3.66)
    friction = np.maximum(0.316 * reynolds**-0.25, 64 / reynolds)
    return velocity, nusselt * 0.59 / bore, passes * (friction * length / bore + 2.5) * 995 * velocity**2 / 2


def _shell_side(shell, diameter, length, pitch_ratio, baffle_ratio, methanol):
    """The film coefficient and the pressure drop, for a triangular pitch."""
    hydraulic = 1.1 * diameter * (pitch_ratio**2 - 0.917)
    flux = methanol / (shell**2 * baffle_ratio * (1 - 1 / pitch_ratio))
    reynolds = flux * hydraulic / 3.4e-4
    film = 0.36 * 0.19 / hydraulic * reynolds**0.55 * 5.1 ** (1 / 3)
    return film, 1.78 * reynolds**-0.19 * flux**2 * length / (2 * 750 * hydraulic * baffle_ratio)


def simulate(X, variant=0):
    """`variant` changes the flow of methanol by up to 15 %, and the water's temperature by up to 4 K."""
    tubes, pass_pairs, diameter, length, pitch_ratio, baffle_ratio, water = X.T
    methanol = 27.8 * (1 + 0.15 * np.sin(variant))
    water_in = 25 + 4 * np.sin(2 * variant)
    shell = pitch_ratio * diameter * np.sqrt(1.1 * tubes / (0.93 - 0.03 * pass_pairs)) + 0.05
    velocity, inner, tube_drop = _tube_side(tubes, 2 * pass_pairs, 0.8 * diameter, length, water)
    outer, shell_drop = _shell_side(shell, diameter, length, pitch_ratio, baffle_ratio, methanol)
    area = np.pi * diameter * length * tubes
    conductance = area / (1 / outer + 1 / (0.8 * inner) + FOULING)
    least = np.minimum(2840 * methanol, 4180 * water)
    ratio = least / np.maximum(2840 * methanol, 4180 * water)
    root = np.hypot(1, ratio)
    effectiveness = 2 / (1 + ratio + root / np.tanh(conductance / least * root / 2))  # of one shell pass
    duty = effectiveness * least * (95 - water_in)
    return {
        "duty": duty,
        "cost": 8000 + 260 * area**0.91 + 4000 * shell * length + 10 * tubes,
        "pumping": (tube_drop * water / 995 + shell_drop * methanol / 750) / 0.7,
        "velocity": velocity,
        "tube_drop": tube_drop,
        "shell_drop": shell_drop,
        "water_out": water_in + duty / (4180 * water),
        "slenderness": length / shell,
    }
