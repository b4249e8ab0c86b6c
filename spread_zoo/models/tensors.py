"""Convert between NumPy arrays and the tensors that the generative networks take and return."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from spread_zoo.errors import require_finite_output
from spread_zoo.models.layers import GenerativeNetwork
from spread_zoo.utils.threads import single_threaded

# The best designs often lie on a bound. Training places them this far beyond it, so that a prediction with a small
# error is clipped exactly to the bound.
OVERSHOOT = 0.04


def to_network(U: np.ndarray) -> Tensor:
    """Map designs from the unit box to the networks' range, [-1, 1]."""
    return torch.from_numpy(2 * U - 1 + OVERSHOOT * ((U >= 1).astype(float) - (U <= 0))).float()


def from_network(x: Tensor) -> np.ndarray:
    """Map a network's output back into the unit box."""
    return np.clip((np.nan_to_num(x.cpu().double().numpy()) + 1) / 2, 0, 1)


def condition(tasks: np.ndarray, preferences: np.ndarray) -> Tensor:
    """Return an inverse model's condition for tasks (n, t) in the unit box and preferences (n, m) on the simplex."""
    return torch.from_numpy(4 * np.hstack([tasks - 0.5, preferences - 1 / preferences.shape[1]])).float()


@torch.inference_mode()
@single_threaded()
def generate(
    network: GenerativeNetwork,
    conditions: Tensor,
    seed: int,
    timesteps: Sequence[float] = (),
    known: np.ndarray | None = None,
) -> np.ndarray:
    """Return a design in the unit box for each condition. The noise is drawn on the CPU, whatever the device.

    Args:
        timesteps: The times of a denoiser's chain, if not its scheduler's.
        known: A design (d,) with NaN for the variables that are to be filled in.
    """
    generator, options = torch.Generator().manual_seed(seed), {"timesteps": timesteps} if timesteps else {}

    def designs_for(rows: Tensor) -> Tensor:
        if known is not None:
            return network.inpaint(to_network(known).to(rows.device), rows, generator, **options)
        return network.generate(rows, generator, **options)

    designs = torch.cat([designs_for(rows.to(network.device)) for rows in conditions.split(network.rows_at_once)])
    require_finite_output(designs.isfinite().all())
    return from_network(designs)
