"""An aerofoil in Kulfan's parameters, by NeuralFoil: lift against drag."""

from math import comb

import neuralfoil
import numpy as np

WEIGHTS = 8
STATIONS = np.linspace(0.05, 0.95, 10)
BERNSTEIN = np.array([comb(WEIGHTS - 1, k) * STATIONS**k * (1 - STATIONS) ** (WEIGHTS - 1 - k) for k in range(WEIGHTS)])
SHAPES = np.sqrt(STATIONS) * (1 - STATIONS) * BERNSTEIN

VARIABLES = {
    **{f"upper{i}": (0.02, 0.45) for i in range(WEIGHTS)},
    **{f"lower{i}": (-0.3, 0.25) for i in range(WEIGHTS)},
    "nose": (-0.2, 0.4),
    "alpha": (-2, 10),
}
OBJECTIVES = {"lift": "max", "ln_drag": "min"}
CONSTRAINTS = ["confidence >= 0.9", "moment >= -0.12", "thickest >= 0.1", "thinnest >= 0.008"]


def simulate(X, variant=0):
    """`variant` changes the Reynolds number by a factor of up to 2.5."""
    upper, lower = X[:, :WEIGHTS], X[:, WEIGHTS : 2 * WEIGHTS]
    shape = {
        "upper_weights": upper.T,
        "lower_weights": lower.T,
        "leading_edge_weight": X[:, -2],
        "TE_thickness": np.zeros(len(X)),
    }
    reynolds = 1e6 * 2.5 ** np.sin(variant)
    aero = neuralfoil.get_aero_from_kulfan_parameters(shape, alpha=X[:, -1], Re=reynolds, model_size="small")
    thickness = (upper - lower) @ SHAPES
    return {
        "lift": aero["CL"],
        "ln_drag": np.log(aero["CD"]),
        "confidence": aero["analysis_confidence"],
        "moment": aero["CM"],
        "thickest": thickness.max(1),
        "thinnest": thickness.min(1),
    }
