"""A hot mirror: ten films of titania and silica on glass, by characteristic matrices (Macleod 2010, chapter 2).

Interference gives it many local optima.
"""

import numpy as np

from spread_zoo.problems.problem import Problem

INDICES = np.tile([2.35, 1.46], 5)  # from the glass outwards
GLASS = 1.52
VISIBLE = np.linspace(420, 680, 27)
INFRARED = np.linspace(780, 1200, 22)

VARIABLES = {f"thickness{i}": (0.0, 300.0) for i in range(1, len(INDICES) + 1)}  # nm
OBJECTIVES = {"visible": "min", "infrared": "max"}


def reflectance(X: np.ndarray, wavelengths: np.ndarray, glass: float = GLASS) -> np.ndarray:
    """Return the reflectance (n, w) of designs (n, 10) at wavelengths (w,), for normal incidence from air."""
    electric = np.ones((len(X), len(wavelengths)), complex)
    magnetic = glass * electric
    for index, thickness in zip(INDICES, X.T, strict=True):
        phase = 2 * np.pi * index * thickness[:, None] / wavelengths
        cos, sin = np.cos(phase), 1j * np.sin(phase)
        electric, magnetic = cos * electric + sin * magnetic / index, sin * index * electric + cos * magnetic
    return np.abs((electric - magnetic) / (electric + magnetic)) ** 2


def simulate(X: np.ndarray, variant: int = 0) -> dict[str, np.ndarray]:
    """Return the mean reflectance in each band. `variant` changes the glass, and shifts the infrared by up to 6 %."""
    wavelengths = np.concatenate([VISIBLE, INFRARED * (1 + 0.06 * np.sin(variant))])
    reflected = reflectance(X, wavelengths, GLASS + 0.06 * np.sin(2 * variant))
    return {"visible": reflected[:, : len(VISIBLE)].mean(1), "infrared": reflected[:, len(VISIBLE) :].mean(1)}


def problem(name: str, n_var: int | None, n_obj: int | None) -> Problem:
    return Problem.from_numpy(simulate, VARIABLES, OBJECTIVES, name=name, ref_point=[0.5, 0])
