"""SOAP (Vyas et al. 2024): Adam in the eigenbasis of Shampoo's preconditioner."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

BETA1, BETA2 = 0.9, 0.98  # the decay rates of the first and second moments
REFRESH = 20  # the number of steps between updates of the eigenbases


class Soap(torch.optim.Optimizer):
    """An optimiser for small, precise regressions. A parameter counts as a matrix with its last axis as columns."""

    def __init__(self, parameters: Iterable[Tensor], lr: float) -> None:
        super().__init__(parameters, {"lr": lr})

    @torch.no_grad()
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        with torch.enable_grad():
            loss = None if closure is None else closure()
        for group in self.param_groups:
            for parameter in group["params"]:
                if parameter.grad is not None:
                    with torch.autocast(parameter.device.type, enabled=False):
                        move = _direction(self.state[parameter], parameter.grad.reshape(-1, parameter.shape[-1]))
                    parameter.sub_(move.view_as(parameter), alpha=group["lr"])
        return loss


def _direction(state: dict[str, Any], gradient: Tensor) -> Tensor:
    if not state:
        rows, columns = gradient.shape
        state |= {"count": 0, "momentum": torch.zeros_like(gradient), "squares": torch.zeros_like(gradient)}
        state |= {"rows": gradient.new_zeros(rows, rows), "columns": gradient.new_zeros(columns, columns)}
    state["rows"].addmm_(gradient, gradient.T, beta=BETA2)
    state["columns"].addmm_(gradient.T, gradient, beta=BETA2)
    if state["count"] < REFRESH or state["count"] % REFRESH == 0:
        state["left"] = _eigenvectors(state["rows"])
        state["right"] = _eigenvectors(state["columns"])
    state["count"] += 1
    left, right, count = state["left"], state["right"], state["count"]
    state["momentum"].lerp_(gradient, 1 - BETA1)
    state["squares"].lerp_((left.T @ gradient @ right).square_(), max(1 - BETA2, 1 / count))
    rotated = (left.T @ state["momentum"] @ right).div_(state["squares"].sqrt().add_(1e-10))
    return left @ rotated.clamp_(-1, 1) @ right.T


def _eigenvectors(matrix: Tensor) -> Tensor:
    """Return eigenvectors by rising eigenvalue, so that Adam's moments keep their meaning when the basis changes."""
    scaled = matrix.cpu().double() / (float(matrix.trace()) + 1e-300)
    return torch.linalg.eigh(scaled + 1e-12 * torch.eye(len(matrix), device=scaled.device)).eigenvectors.to(matrix)
