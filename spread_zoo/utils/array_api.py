"""Helpers for code that takes NumPy arrays and torch tensors alike. This module does not import torch."""

import sys
from typing import Any

import numpy as np

Array = Any  # a NumPy array, or a torch tensor on any device


def namespace(x: Array) -> Any:
    """Return the library that `x` belongs to: numpy or torch."""
    return np if isinstance(x, np.ndarray) else sys.modules["torch"]


def beside(x: Array, values: np.ndarray) -> Array:
    """Return `values` in the library of `x`, and on its device."""
    if isinstance(x, np.ndarray):
        return values
    torch, tensor = namespace(x), namespace(x).as_tensor(values)
    if (tensor.dtype, x.dtype) == (torch.float64, torch.float32) and x.device.type != "cpu":  # it may lack float64
        tensor = tensor.float()
    return tensor.to(x.device)


def can_skip(mask: Array) -> bool:
    """Return whether a mask is known to be all false, so that the work on its rows can be skipped.

    Reading a mask on an accelerator would make the host wait for it. The answer is then False, and the work is done.
    """
    return (isinstance(mask, np.ndarray) or mask.device.type == "cpu") and not mask.any()


def solve(A: Array, B: Array) -> Array:
    """Solve a batch of linear systems AX = B. With torch, this does not wait for the device to report singular ones."""
    return np.linalg.solve(A, B) if isinstance(A, np.ndarray) else namespace(A).linalg.solve_ex(A, B).result
