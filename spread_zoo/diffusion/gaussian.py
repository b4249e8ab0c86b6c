"""The diffusion model that the guided chain uses when it has no weights."""

from dataclasses import dataclass
from typing import Any

from spread_zoo.diffusion.schedulers import DIT, DDIMScheduler
from spread_zoo.utils.array_api import Array

VARIANCE = 1 / 3  # that of a uniform number in [-1, 1]


@dataclass(frozen=True)
class GaussianModel:
    """The exact denoiser for designs that are normally distributed around the centre of the box."""

    device: Any
    scheduler = DDIMScheduler(DIT)

    def predict(self, x: Array, t: float, F: Array | None) -> Array:
        signal, sigma = self.scheduler.scales(t)
        return x * (signal * VARIANCE / (signal**2 * VARIANCE + sigma**2))
