"""`Problem`: a function with its variables and objectives."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.problems.functions import Function, TorchFunction
from spread_zoo.problems.objectives import Objectives, ObjectiveSpec
from spread_zoo.problems.space import Space
from spread_zoo.problems.variables import Variables

if TYPE_CHECKING:
    import torch


class Problem:
    """A differentiable torch function to optimise.

    Args:
        fn: Maps designs (n, d) to objectives (n, m). Rows must not depend on one another.
        variables: `[(low, high), ...]`, or a dict by name of pairs, `Real`, `Integer` or `Choice`.
        objectives: A count, all minimised, or a dict such as `{"cost": "min", "yield": "max"}`.
        constraints: Maps designs (n, d) to (n, k). A design is feasible where all are <= 0.
        name: Shown in plots and model cards.
        ref_point: For scoring fronts by hypervolume. The sampler does not read it.
        device: Where `fn` wants its input.
    """

    def __init__(
        self,
        fn: Callable[[torch.Tensor], Any],
        variables: Variables,
        objectives: ObjectiveSpec,
        constraints: Callable[[torch.Tensor], Any] | None = None,
        *,
        name: str | None = None,
        ref_point: Sequence[float] | None = None,
        device: str | torch.device = "cpu",
    ) -> None:
        if not callable(fn) or not (constraints is None or callable(constraints)):
            raise SpreadZooError("fn and constraints must be functions.")
        self.space = Space(variables)
        self.objectives = Objectives(objectives)
        if shared := set(self.space.names) & set(self.objectives.names):
            raise SpreadZooError(f"{min(shared)!r} names both a variable and an objective.")
        self.name = name or str(getattr(fn, "__name__", "problem")).replace("<lambda>", "problem")
        self.ref_point = None if ref_point is None else self.objectives.vector(ref_point, "ref_point")
        self.function: Function = TorchFunction(fn, constraints, self.n_obj, device)

    @property
    def n_var(self) -> int:
        return len(self.space)

    @property
    def n_obj(self) -> int:
        return len(self.objectives)

    def evaluate(self, X: Any) -> Any:
        """Objectives (n, m) of designs (n, d), in the user's units. A tensor gives a tensor with its graph."""
        designs = self.space.array(X)
        if hasattr(X, "requires_grad") and isinstance(self.function, TorchFunction):
            return self.function.tensor(X.reshape(designs.shape))[:, : self.n_obj]
        return self.function(designs)[:, : self.n_obj]

    def __repr__(self) -> str:
        return f"Problem({self.name!r}, n_var={self.n_var}, n_obj={self.n_obj})"
