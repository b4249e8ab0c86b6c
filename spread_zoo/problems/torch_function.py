"""Call a torch function, with or without its Jacobian."""

import re
import warnings
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch

from spread_zoo.errors import SpreadZooError
from spread_zoo.problems.functions import Function, Recipe, Values
from spread_zoo.utils.devices import full_precision, has_float64

COLUMNS_AT_ONCE = 16  # bounds the memory of a backward pass when there are many constraints


class TorchFunction(Function):
    """A batched torch function whose rows do not depend on one another."""

    differentiable = True
    _batches_backward = True  # whether one backward pass can take the gradients of all columns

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
        values = self.on_device(torch.from_numpy(np.array(X, dtype=np.float64)), jacobian)
        F, G, H = map(to_numpy, values[:3])
        return values._replace(F=F, G=G, H=H, jacobian=to_numpy(values.jacobian) if jacobian else None)

    def on_device(self, X: torch.Tensor, jacobian: bool) -> Values:
        """Return the values, and their Jacobian if it is wanted, as detached tensors on the function's device."""
        with torch.inference_mode(False), torch.set_grad_enabled(jacobian):
            x = X.to(torch.float32 if self._float32_only else torch.float64, copy=True).to(self.device)
            with full_precision(x.device):
                values = self.tensors(x.requires_grad_(jacobian))
                gradients = self._jacobian(torch.hstack(values[:3]), x) if jacobian else None
        return values._replace(F=values.F.detach(), G=values.G.detach(), H=values.H.detach(), jacobian=gradients)

    def _jacobian(self, values: torch.Tensor, x: torch.Tensor) -> torch.Tensor:
        """Return the gradients (n, k, d) of k columns. Rows are independent, so each column's sum gives them all."""
        if not values.requires_grad:
            return x.new_zeros((*values.shape, x.shape[1]))
        totals = values.sum(0)

        def gradients(columns: torch.Tensor) -> torch.Tensor:
            batched = columns.ndim == 2
            (found,) = torch.autograd.grad(
                totals, x, columns, retain_graph=True, allow_unused=True, is_grads_batched=batched
            )
            return x.new_zeros((*columns.shape[:-1], *x.shape)) if found is None else found

        columns = torch.eye(len(totals), dtype=totals.dtype, device=totals.device)
        if self._batches_backward:
            try:
                return torch.cat([gradients(some).transpose(0, 1) for some in columns.split(COLUMNS_AT_ONCE)], 1)
            except Exception:  # a backward pass written by hand, say in NumPy, cannot be vectorised
                self._batches_backward = False
        return torch.stack([gradients(column) for column in columns], 1)

    def tensors(self, x: torch.Tensor) -> Values:
        """Return the values as tensors, with their graph."""
        return self._values(x, torch)

    def replayed(self, X: np.ndarray, results: Mapping[str, np.ndarray]) -> Values:
        if len(self.recipe.formulas) == len(self.recipe.limits):
            return Function(self.recipe).replayed(X, results)
        tensor = partial(torch.tensor, dtype=torch.float32 if self._float32_only else torch.float64, device=self.device)
        with torch.no_grad():
            values = self.judged(tensor(X), {name: tensor(part) for name, part in results.items()}, torch)
        return values._replace(F=to_numpy(values.F), G=to_numpy(values.G), H=to_numpy(values.H))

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

    def array(self, out: Any, what: str) -> torch.Tensor:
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


def to_numpy(tensor: torch.Tensor) -> np.ndarray:
    return tensor.detach().cpu().double().numpy()
