"""Scale objective values into the condition of a DiT-MOO."""

from dataclasses import dataclass

import numpy as np
import torch

from spread_zoo.utils.array_api import beside

LIMIT = 6  # scaled values are clipped to ±LIMIT
LEAST_SHIFT = 1e-6  # the shift Ξ for a batch that has no positive value (SPREAD's appendix C)
ROUNDING = 1e-6  # a value below this share of an objective's size is float32 rounding, and counts as 0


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

    def __call__(self, F: np.ndarray | torch.Tensor) -> torch.Tensor:
        values = torch.from_numpy(np.ascontiguousarray(F)) if isinstance(F, np.ndarray) else F
        centre, spread = (beside(values, np.array(part)) for part in (self.centre, self.spread))
        return ((values - centre) / spread).asinh().clip(-LIMIT, LIMIT).float()

    def shifted(self, condition: torch.Tensor) -> torch.Tensor:
        """Add SPREAD's shift Ξ to a batch of conditions. Ξ is the smallest positive objective value in the batch."""
        centre, spread = condition.new_tensor(self.centre), condition.new_tensor(self.spread)
        F = centre + spread * condition.sinh()
        least = torch.where(ROUNDING * (centre.abs() + spread) < F, F, torch.inf).min()
        shift = torch.where(least.isfinite(), least, LEAST_SHIFT)
        return (condition.sinh() + shift / spread).asinh().clamp(-LIMIT, LIMIT)
