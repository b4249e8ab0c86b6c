"""`Simulator`: the values of designs on their tasks, as tensors with gradients."""

from abc import ABC, abstractmethod

import numpy as np
import torch
from torch import Tensor

from spread_zoo.engine.conversion import STEEPEST
from spread_zoo.evaluation.driver import CallSize
from spread_zoo.problems.calling import attempt
from spread_zoo.problems.functions import Values
from spread_zoo.problems.torch_function import TorchFunction, to_numpy
from spread_zoo.teaching.calls import Calls
from spread_zoo.utils.array_api import beside
from spread_zoo.utils.devices import full_precision, has_float64


class Simulator(ABC):
    """A differentiable stand-in for a family's function, or that function itself.

    Attributes:
        like: An empty tensor of the type and on the device that it computes in.
    """

    def __init__(self, calls: Calls, like: Tensor) -> None:
        self.calls, self.family, self.like = calls, calls.family, like

    @property
    def width(self) -> int:
        """The number of columns of the values."""
        return self.calls.width

    def tensor(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(self.like.dtype).to(self.like.device)

    def __call__(self, U: Tensor, T: Tensor) -> tuple[Tensor, Tensor]:
        """Return the nearest valid designs, and their values. Gradients pass straight through the rounding."""
        here = U.detach().clamp(0, 1)
        valid, allowed, move = here, None, U - U.detach()
        if self.family.limits.on_designs or self.family.space.levels.any():
            rounded = self.family.space.snap(to_numpy(here))
            projected, allowed = self.family.limits.project(rounded, to_numpy(T))
            normal = torch.nn.functional.normalize(self.tensor(rounded - projected), dim=1)
            valid, move = self.tensor(projected), move - normal * (normal * move).sum(1, keepdim=True)
        Z = torch.hstack([valid + move, T])
        if allowed is None or allowed.all():
            return valid, self.values(Z)
        rows = beside(Z, np.flatnonzero(allowed))
        Y = Z.new_full((len(Z), self.width), torch.nan)
        if len(rows):
            found = self.values(Z[rows])
            Y = found.new_full((len(Z), found.shape[1]), torch.nan).index_copy(0, rows, found)
        return valid, Y

    @abstractmethod
    def values(self, Z: Tensor) -> Tensor:
        """Return the values of valid designs and their tasks, which stand side by side in Z."""


def gradient_of(scores: Tensor, U: Tensor) -> Tensor:
    """Return the gradient of each row's score. It is 0 where the score or the gradient is not finite."""
    total = torch.where(scores.isfinite(), scores, 0).sum()
    found = torch.autograd.grad(total, U, retain_graph=True, allow_unused=True)[0] if total.requires_grad else None
    if found is None:
        return torch.zeros_like(U)
    return torch.where((found.abs() < min(STEEPEST, 1e15)) & scores.isfinite()[:, None], found, 0)


class TorchSimulator(Simulator):
    """Calls a torch family on the training device, or on the CPU if it fails there, as one with CPU constants does."""

    def __init__(self, calls: Calls, device: torch.device) -> None:
        super().__init__(calls, torch.empty(0))
        self._call_size = CallSize()
        self._use(device)
        no_designs = self.like.new_empty((0, len(calls.problem.space)))
        if device.type != "cpu" and isinstance(attempt(self.function.tensors, no_designs), Exception):
            self._use(torch.device("cpu"))

    def _use(self, device: torch.device) -> None:
        self.function = TorchFunction(self.calls.problem.function.recipe, device)
        self.like = torch.empty(0, dtype=torch.float64 if has_float64(device) else torch.float32, device=device)

    def values(self, Z: Tensor) -> Tensor:
        space = self.calls.problem.space
        if space.levels.any():
            decoded = space.decode(to_numpy(Z))
            X, slope = self.tensor(decoded), self.tensor(space.slope(decoded))
        else:
            X, slope = space.decode_continuous(Z.detach())
        X = X + slope * (Z - Z.detach())
        parts: list[Tensor | int] = []  # the values of each call, or its number of rows if it raised
        while len(X):
            part, X = X.tensor_split([self._call_size.next(self.function, len(X))])
            with full_precision(part.device):
                outcome = attempt(self.function.tensors, part)
            self._call_size.observe(not isinstance(outcome, Values))
            self.calls.record(part, outcome)
            parts.append(self.calls.columns(outcome).to(Z.dtype) if isinstance(outcome, Values) else len(part))
        return torch.cat([Z.new_full((p, self.calls.width), torch.nan) if isinstance(p, int) else p for p in parts])
