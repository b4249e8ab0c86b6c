"""The objectives of an edge filter, and its layers in physical units."""

import numpy as np
import torch
from torch import Tensor

from spread_zoo.domains.thin_film.optics import band_means

FLOOR = 3e-4  # added to each mean, since real coatings lose about this much to scatter and absorption
OBJECTIVES = {"reflection": "min", "leakage": "min"}
INDICES = {"n_high": (1.9, 2.5), "n_low": (1.35, 1.6), "n_substrate": (1.43, 1.8)}


def simulate(X: Tensor, T: Tensor) -> dict[str, Tensor]:
    """Return the objectives of stacks X on tasks T, and the means that they are the logarithms of."""
    means = band_means(X, T[:, 2:4].mean(1, keepdim=True) / T[:, :4], T[:, 4:])
    logarithms = {name: (mean + FLOOR).log10() for name, mean in zip(OBJECTIVES, means, strict=True)}
    return logarithms | {"pass_reflectance": means[0], "stop_transmittance": means[1]}


def simulate_reduced(X: Tensor, T: Tensor) -> Tensor:
    """Return the objectives on the tasks of `ThinFilm.reduced`. Single precision is enough, and twice as quick."""
    long, passed, transition, stopped = T[:, :4].unbind(1)
    start = torch.where(long > 0, stopped * transition, 1 / (transition * passed))
    bands = torch.stack([start, start * passed, torch.ones_like(start), stopped], 1)
    values = simulate(X.float(), torch.hstack([bands, T[:, 4:]]).float())
    return torch.stack([values[name] for name in OBJECTIVES], 1)


def stack(design: np.ndarray, task: dict[str, float]) -> tuple[np.ndarray, np.ndarray]:
    """Return each layer's index, and its thickness in nm, from the substrate up."""
    indices = np.resize([task["n_high"], task["n_low"]], len(design))
    return indices, design * (task["stop_from"] + task["stop_to"]) / 2 / (4 * indices)
