"""Designs for a task from an inverse model, with no evaluation."""

import numpy as np
import torch

from spread_zoo.errors import require_finite_output
from spread_zoo.models.box import from_network
from spread_zoo.models.layers import GenerativeNetwork
from spread_zoo.utils.threads import own_threads

ROWS_AT_ONCE = 20_000


def condition(tasks: np.ndarray, preferences: np.ndarray) -> torch.Tensor:
    """The network's condition, from tasks (n, t) in the unit box and preferences (n, m) on the simplex."""
    return torch.from_numpy(4 * np.hstack([tasks - 0.5, preferences - 1 / preferences.shape[1]])).float()


@torch.inference_mode()
@own_threads()
def generate(network: GenerativeNetwork, conditions: torch.Tensor, seed: int) -> np.ndarray:
    """One design in the unit box for each condition. The noise is drawn on the CPU, whatever the device."""
    generator = torch.Generator().manual_seed(seed)
    parts = [network.generate(part.to(network.device), generator) for part in conditions.split(ROWS_AT_ONCE)]
    designs = torch.cat(parts)
    require_finite_output(designs.isfinite().all())
    return from_network(designs)
