"""Call a torch function, with or without its Jacobian."""

import re
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import torch

from spread_zoo.errors import SpreadZooError
from spread_zoo.problems.functions import Function, Recipe, Values
from spread_zoo.utils.devices import full_precision, has_float64


class TorchFunction(Function):
    """A batched torch function whose rows do not depend on one another."""

    differentiable = True

    def __init__(self, recipe: Recipe, device: str | torch.device) -> None:
        super().__init__(recipe)
        self.device = device
        self._precisions: list[tuple[Callable[..., Any], torch.dtype]] = []  # of functions that need a fixed dtype
        for fn in (recipe.fn, *recipe.constraints, *recipe.equalities):
            _warn_if_training(fn)

    @cached_property
    def _float32_only(self) -> bool:
        """Whether the device lacks float64. This is found at the first call, since only workers may have the device."""
        return not has_float64(self.device)

    def __call__(self, X: np.ndarray, jacobian: bool = False) -> Values:
        with torch.inference_mode(False), torch.set_grad_enabled(jacobian):
            x = torch.from_numpy(X.astype(np.float32 if self._float32_only else np.float64)).to(self.device)
            with full_precision(x.device):
                values = self.tensors(x.requires_grad_(jacobian))
                gradients = _jacobian(torch.hstack(values[:3]), x) if jacobian else None
            F, G, H = map(_numpy, values[:3])
            return values._replace(F=F, G=G, H=H, jacobian=gradients)

    def tensors(self, x: torch.Tensor) -> Values:
        """Return the values as tensors, with their graph."""
        return self._values(x, torch)

    def _call(self, fn: Callable[..., Any], X: torch.Tensor) -> Any:
        dtype = next((dtype for known, dtype in self._precisions if known is fn), None)
        try:
            return fn(X.to(dtype or (torch.float32 if self._float32_only else X.dtype), copy=True))
        except (RuntimeError, ValueError) as error:
            if "call numpy() on Tensor that requires grad" in str(error):
                raise SpreadZooError("The function converts its tensor to NumPy. Use Problem.from_numpy.") from error
            if self._float32_only or dtype is not None or not _is_about_precision(error):
                raise
            dtype = torch.float32 if X.dtype == torch.float64 else torch.float64
            out = fn(X.to(dtype))
            self._precisions.append((fn, dtype))
            return out

    def _array(self, out: Any, what: str) -> torch.Tensor:
        if not isinstance(out, torch.Tensor):
            raise SpreadZooError(
                f"{what} must return a torch tensor, not {type(out).__name__}. "
                "For a NumPy function use Problem.from_numpy."
            )
        if out.is_complex() and (out.imag[out.isfinite()] != 0).any():
            raise SpreadZooError(f"{what} must return real numbers, not complex ones.")
        return out.real


def _is_about_precision(error: Exception) -> bool:
    """Return whether a layer's weights and input differ in dtype. For that, recurrent layers raise ValueError."""
    words = r"torch\.float64" if isinstance(error, ValueError) else r"double|torch\.float64|mixed dtype|scalar type"
    return re.search(words, str(error), re.IGNORECASE) is not None


def _warn_if_training(fn: Any) -> None:
    for layer in fn.modules() if isinstance(fn, torch.nn.Module) else ():
        kind = type(layer).__name__
        if layer.training and ("BatchNorm" in kind or ("Dropout" in kind and getattr(layer, "p", 1) > 0)):
            warnings.warn(
                f"The network's {kind} is in training mode, so a design's values differ from call to call. "
                "Call the network's eval() first.",
                stacklevel=4,
            )
            return


def _jacobian(values: torch.Tensor, x: torch.Tensor) -> np.ndarray:
    jacobian = np.zeros((*values.shape, x.shape[1]))
    if values.requires_grad:
        for j, total in enumerate(values.sum(0)):
            (gradient,) = torch.autograd.grad(total, x, retain_graph=True, allow_unused=True)
            if gradient is not None:
                jacobian[:, j] = _numpy(gradient)
    return jacobian


def _numpy(tensor: torch.Tensor) -> np.ndarray:
    return tensor.detach().cpu().double().numpy()
