"""The gap: the share of the best known hypervolume that is missing, on a scale that is fixed in scales.json."""

import json
from pathlib import Path
from typing import Any

import moocore
import numpy as np

from benchmarks.simulators import BENT, Simulator, feasible

SCALES = Path(__file__).with_name("scales.json")
REFERENCE = 1.1


def scale_of(name: str) -> dict[str, Any]:
    return json.loads(SCALES.read_text())[name.removeprefix(BENT)]


def volume(F: np.ndarray, scale: dict[str, Any]) -> float:
    """Of minimised objectives, with the ideal at 0 and the nadir at 1."""
    Y = (F - scale["ideal"]) / np.subtract(scale["nadir"], scale["ideal"])
    Y = Y[(Y < REFERENCE).all(1)]
    return float(moocore.hypervolume(Y, ref=np.full(Y.shape[1], REFERENCE))) if len(Y) else 0.0


def gap(name: str, found: Any) -> float:
    """Of a `Front`, whose designs are evaluated anew without noise, or of feasible objectives in the user's signs."""
    simulator = Simulator(name)
    if hasattr(found, "X"):
        F, G = simulator.values(found.X)
        F = F[feasible(F, G)]
    else:
        F = np.reshape(found, (-1, simulator.n_obj)) * simulator.signs
    scale = scale_of(name)
    return 1 - volume(F, scale) / scale["volume"]
