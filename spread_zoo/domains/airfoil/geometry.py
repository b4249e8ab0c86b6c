"""The shape of a section, from the weights of Kulfan's class-shape transformation (Kulfan 2008). The chord is 1."""

import math

import numpy as np

from spread_zoo.utils.array_api import Array, namespace

WEIGHTS = 8  # of each surface
POINTS_PER_SURFACE = 100  # of an outline
STATIONS = np.linspace(0.05, 0.95, 37)


def surfaces(X: Array, x: np.ndarray) -> tuple[Array, Array]:
    """Return the heights (n, len(x)) of the upper and lower surfaces of designs X, at the stations x."""
    k = np.arange(WEIGHTS)[:, None]
    bernstein = np.array([[math.comb(WEIGHTS - 1, j)] for j in range(WEIGHTS)]) * x**k * (1 - x) ** (WEIGHTS - 1 - k)
    modes = np.vstack([np.sqrt(x) * (1 - x) * bernstein, x * (1 - x) ** (WEIGHTS + 0.5)])
    modes = modes if isinstance(X, np.ndarray) else X.new_tensor(modes)
    shapes, nose = modes[:WEIGHTS], X[:, [2 * WEIGHTS]] * modes[WEIGHTS]
    return X[:, :WEIGHTS] @ shapes + nose, X[:, WEIGHTS : 2 * WEIGHTS] @ shapes + nose


def measures(X: Array) -> dict[str, Array]:
    """Return the measures (n,) by which a section is strong enough, can be built, and is smooth.

    The thickness is measured from 5 to 95 % of the chord. The waviness is the root mean square of the weights' second
    differences.
    """
    xp, (upper, lower) = namespace(X), surfaces(X, STATIONS)
    weights = X[:, : 2 * WEIGHTS].reshape(len(X), 2, WEIGHTS)
    return {
        "max_thickness": xp.amax(upper - lower, 1),
        "min_thickness": xp.amin(upper - lower, 1),
        "waviness": ((xp.diff(weights, 2) ** 2).mean((1, 2)) + 1e-12) ** 0.5,
    }


def outline(design: np.ndarray) -> np.ndarray:
    """Return points (any, 2) from the trailing edge over the upper surface to the nose, and back along the lower."""
    x = (1 - np.cos(np.linspace(0, np.pi, POINTS_PER_SURFACE))) / 2
    [upper], [lower] = surfaces(design[None], x)
    return np.column_stack([np.concatenate([x[::-1], x[1:]]), np.concatenate([upper[::-1], lower[1:]])])
