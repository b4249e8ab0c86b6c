"""Objective values as DiT-MOO's condition."""

from dataclasses import dataclass

import numpy as np
import torch


@dataclass(frozen=True)
class ObjectiveScaler:
    """Centres minimised objectives, and takes asinh so that values far from the training data stay in range."""

    centre: list[float]
    spread: list[float]

    @classmethod
    def fit(cls, F: np.ndarray) -> "ObjectiveScaler":
        low, centre, high = np.quantile(F, [0.15, 0.5, 0.85], axis=0)
        spread = np.where(high > low, high - low, np.ptp(F, axis=0)) / 2
        return cls(centre.tolist(), np.where(spread > 0, spread, 1.0).tolist())

    def __call__(self, F: np.ndarray) -> torch.Tensor:
        return torch.from_numpy(np.arcsinh((F - self.centre) / self.spread).clip(-6, 6)).float()
