"""How a problem's function is called: one protocol, and its form for torch."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from spread_zoo.errors import SpreadZooError

if TYPE_CHECKING:
    import torch


class Function(Protocol):
    """Designs (n, d) -> objectives, then constraints, (n, m + k): float64, in the user's units."""

    def __call__(self, X: np.ndarray) -> np.ndarray: ...


def check_shape(shape: tuple[int, ...], rows: int, width: int | None, what: str) -> tuple[int, int]:
    """The shape (rows, width) that a result must have. A single column may come flat."""
    full = (*shape, 1) if len(shape) == 1 else shape
    if len(full) != 2 or full[0] != rows or width not in (None, full[1]):
        raise SpreadZooError(
            f"{what} returned shape {shape} for {rows} designs; expected ({rows}, {width or 'k'}), "
            "one row a design."
        )
    return rows, full[1]


class TorchFunction:
    """A batched torch function whose rows do not depend on one another."""

    def __init__(
        self,
        fn: Callable[[torch.Tensor], Any],
        constraints: Callable[[torch.Tensor], Any] | None,
        n_obj: int,
        device: str | torch.device = "cpu",
    ) -> None:
        self.fn, self.constraints, self.n_obj, self.device = fn, constraints, n_obj, device
        self._single = str(device).startswith("mps")

    def tensor(self, x: torch.Tensor) -> torch.Tensor:
        """The function on a tensor, with its graph."""
        import torch

        values = self._columns(self.fn, x, self.n_obj, "The function")
        if self.constraints is None:
            return values
        return torch.cat([values, self._columns(self.constraints, x, None, "constraints")], dim=1)

    def _columns(self, fn: Callable[..., Any], x: torch.Tensor, width: int | None, what: str) -> torch.Tensor:
        import torch

        try:
            out = fn(x.to(torch.float32 if self._single else x.dtype, copy=True))
        except RuntimeError as error:
            if self._single or not ("Double" in str(error) or "double" in str(error)):
                raise
            self._single = True  # it holds float32 weights, as most networks do
            out = fn(x.float())
        if isinstance(out, list | tuple) and out and all(torch.is_tensor(column) for column in out):
            out = torch.stack(list(out), dim=-1)
        if not isinstance(out, torch.Tensor):
            raise SpreadZooError(
                f"{what} must return a torch tensor, not {type(out).__name__}. "
                "For a NumPy function use Problem.from_numpy."
            )
        return out.reshape(check_shape(tuple(out.shape), len(x), width, what))

    def _input(self, X: np.ndarray) -> torch.Tensor:
        import torch

        return torch.from_numpy(X.astype(np.float32 if self._single else np.float64)).to(self.device)

    def __call__(self, X: np.ndarray) -> np.ndarray:
        import torch

        with torch.no_grad():
            return _numpy(self.tensor(self._input(X)))

    def with_jacobian(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values (n, m + k) and their derivatives (n, m + k, d), from one forward pass."""
        import torch

        with torch.inference_mode(False), torch.enable_grad():
            x = self._input(X).requires_grad_()
            values = self.tensor(x)
            jacobian = np.zeros((*values.shape, X.shape[1]))
            if values.requires_grad:
                for j, total in enumerate(values.sum(0)):
                    (gradient,) = torch.autograd.grad(total, x, retain_graph=True, allow_unused=True)
                    if gradient is not None:
                        jacobian[:, j] = _numpy(gradient)
        return _numpy(values), jacobian


def _numpy(tensor: torch.Tensor) -> np.ndarray:
    return tensor.detach().cpu().double().numpy()
