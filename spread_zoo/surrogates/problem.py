"""Wrap a surrogate as a `Problem`, so that the engine can search it like any function."""

from collections.abc import Callable

import torch
from torch import Tensor

from spread_zoo.constraints.region import Region
from spread_zoo.problems.problem import Problem

# From designs (n, d) in the user's units to minimised objectives (n, m) and predicted constraints (n, k).
Predict = Callable[[Tensor], tuple[Tensor, Tensor]]


def surrogate_problem(region: Region, predict: Predict, n_obj: int, n_predicted: int) -> Problem:
    """Return a problem that projects designs onto the region's exact constraints, and then calls `predict`.

    Gradients pass straight through the projection. A constraint that it cannot meet counts as violated.
    """
    space = region.space

    def fn(X: Tensor) -> dict[str, Tensor]:
        projected = X.detach().numpy()
        if region.constrains_variables:
            projected = space.decode(region.project(space.encode(projected)))
        F, G = predict(torch.from_numpy(projected) + (X - X.detach()))
        G = torch.hstack([torch.from_numpy(region.violations(projected)), G])
        return _columns("f", F) | _columns("g", G)

    n_exact = region.violations(space.low[None]).shape[1]
    constraints = [f"g{j + 1} <= 0" for j in range(n_exact + n_predicted)]
    return Problem(fn, list(space.variables.values()), n_obj, constraints)


def projected_designs(region: Region, U: Tensor) -> Tensor:
    """Project designs of the unit box onto the region, and decode them. Gradients pass straight through."""
    space = region.space
    X = space.decode(region.project(U.detach().double().numpy()))
    return torch.from_numpy(X) + torch.from_numpy(space.slope(X)) * (U - U.detach())


def _columns(prefix: str, table: Tensor) -> dict[str, Tensor]:
    return {f"{prefix}{j}": column for j, column in enumerate(table.T, 1)}
