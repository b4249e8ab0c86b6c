"""A plate-fin heat sink under a fan, measured with noise. Fins that leave no gap fail. SI units."""

import numpy as np

from spread_zoo import Integer

SIDE = 0.08
SOURCE_RADIUS = 0.01
CONDUCTIVITY = 200
VISCOSITY = 1.85e-5
PRANDTL = 0.71

VARIABLES = {
    "fins": Integer(8, 80),
    "thickness": (2e-4, 2.5e-3),
    "height": (0.01, 0.08),
    "base": (1e-3, 0.015),
    "fan_speed": (1000, 6000),
}
OBJECTIVES = {"ln_resistance": "min", "mass": "min", "loudness": "min"}
NOISE = {"ln_resistance": 0.02, "loudness": 0.4}


def simulate(X, variant=0):
    """Channels by Teertstra et al. (2000), spreading by Lee et al. (1995). `variant` changes the air and the fan."""
    fins, thickness, height, base, fan_speed = X.T
    density = 1.15 * (1 + 0.12 * np.sin(variant))
    gap = (SIDE - fins * thickness) / (fins - 1)
    gap = np.where(gap > 2e-4, gap, np.nan)
    opening = (fins - 1) * gap * height
    shut_off = 40 * density * (fan_speed / 3000) ** 2
    free_flow = 0.018 * (1 + 0.2 * np.sin(2 * variant)) * fan_speed / 3000
    linear = 12 * VISCOSITY * SIDE / gap**2 + shut_off * opening / free_flow
    velocity = (np.sqrt(linear**2 + 3 * density * shut_off) - linear) / (1.5 * density)  # where the curves meet
    reynolds = density * velocity * gap**2 / (VISCOSITY * SIDE)
    developing = 0.664 * np.sqrt(reynolds + 3.65 * np.sqrt(reynolds)) * PRANDTL ** (1 / 3)
    film = 0.026 / gap * ((reynolds * PRANDTL / 2) ** -3 + developing**-3) ** (-1 / 3)
    fin_number = height * np.sqrt(2 * film / (CONDUCTIVITY * thickness))
    convection = 1 / (film * SIDE * (fins - 1) * (2 * height * np.tanh(fin_number) / fin_number + gap))
    radius = SIDE / np.sqrt(np.pi)
    eigenvalue = np.pi + radius / (np.sqrt(np.pi) * SOURCE_RADIUS)
    depth = np.tanh(eigenvalue * base / radius)
    cooling = eigenvalue * np.pi * CONDUCTIVITY * radius * convection
    shape = (1 - SOURCE_RADIUS / radius) ** 1.5 * (depth + cooling) / (1 + cooling * depth) / 2
    spreading = shape / (np.sqrt(np.pi) * CONDUCTIVITY * SOURCE_RADIUS)
    return {
        "ln_resistance": np.log(convection + spreading + base / (CONDUCTIVITY * SIDE**2)),
        "mass": 2700 * SIDE * (SIDE * base + fins * thickness * height),
        "loudness": 10 * np.log10(2000 * (fan_speed / 3000) ** 5 + 0.1 * velocity**5 + 100),
    }
