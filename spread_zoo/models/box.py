"""Designs as the networks see them: the unit box stretched to [-1, 1]."""

import numpy as np
import torch
from torch import Tensor

# Best designs often lie on a bound. In training they sit this far past it, so that a prediction with a small
# error is clipped to the bound exactly.
OVERSHOOT = 0.04


def to_network(U: np.ndarray) -> Tensor:
    return torch.from_numpy(2 * U - 1 + OVERSHOOT * ((U >= 1).astype(float) - (U <= 0))).float()


def from_network(x: Tensor) -> np.ndarray:
    return np.clip((np.nan_to_num(x.cpu().double().numpy()) + 1) / 2, 0, 1)
