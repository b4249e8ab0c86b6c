"""Call a NumPy function that supplies its own Jacobian, as an adjoint solver does."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch

from spread_zoo.errors import SpreadZooError
from spread_zoo.problems.calling import awaited
from spread_zoo.problems.functions import Function, Recipe, Values, by_name
from spread_zoo.problems.torch_function import TorchFunction

DIFFERENCE = 1e-7  # the step of a constraint function's finite differences, as a share of each variable's range


def _linear_at(x: torch.Tensor, values: np.ndarray, J: np.ndarray | None) -> torch.Tensor:
    """Return the values (n, k) as a tensor whose Jacobian with respect to x is J (n, k, d)."""
    if J is None:
        return torch.tensor(values, device=x.device)
    known = torch.tensor(np.where(np.isfinite(J), J, 0.0), device=x.device)
    return torch.tensor(values, device=x.device) + (known @ (x - x.detach())[..., None])[..., 0]


class JacobianFunction(TorchFunction):
    """It turns the results into tensors that have the given Jacobian. Autograd then carries that to the constraints.

    Args:
        jac: True if the function returns a pair of its results and their Jacobian, or else a function for the latter.
    """

    has_own_jacobian = True

    def __init__(self, recipe: Recipe, jac: bool | Callable[..., Any]) -> None:
        super().__init__(recipe, "cpu")
        self.jac = jac
        self._numpy = Function(recipe)

    def tensors(self, x: torch.Tensor) -> Values:
        x = x.double().cpu()
        X, fn = x.detach().numpy(), self.recipe.fn
        out = awaited(fn(X.copy()))
        if self.jac is True:
            self.check_returned(out)
            if not isinstance(out, tuple | list) or len(out) != 2:
                raise SpreadZooError("With jac=True, the function must return a pair: its values and their Jacobian.")
            out, J = out
        self.check_returned(out)
        if x.requires_grad and callable(self.jac):
            J = awaited(self.jac(X.copy()))
        if x.requires_grad and J is None:
            raise SpreadZooError("The Jacobian is None. For a design that has none, return NaN.")
        return self.judged(x, self._differentiable(x, out, J if x.requires_grad else None), torch)

    def _differentiable(self, x: torch.Tensor, out: Any, J: Any) -> Any:
        """Return the result with tensors in place of the objectives, and of the outputs that constraints name."""
        n, measured = len(x), self.recipe.measured
        out, _ = by_name(out, measured or self.recipe.objectives.names)
        if not isinstance(out, Mapping):
            F = self._numpy.table(out, n, None, "The function", np)
            if isinstance(J, Mapping):
                J = np.hstack([self._named_jacobian(J, name, n, 1) for name in measured])
            return _linear_at(x, F, None if J is None else self._jacobian_array(J, n, F.shape[1], "The Jacobian"))
        if not isinstance(J, Mapping | None):
            J = self._jacobian_array(J, n, len(measured), "The Jacobian")
            J = dict(zip(measured, J.swapaxes(0, 1), strict=True))
        named = [name if name in out else name.rpartition("_")[0] for name in self.limits.outputs]
        found = dict(out)
        for name in filter(out.__contains__, [*self.recipe.objectives.names, *named]):
            values = self._numpy.output(name, out, n, np)
            is_needed = J is not None and name not in self.recipe.space.variables
            found[name] = _linear_at(x, values, self._named_jacobian(J, name, *values.shape) if is_needed else None)
        return found

    def _named_jacobian(self, J: Mapping[str, Any], name: str, n: int, k: int) -> np.ndarray:
        if name not in J:
            raise SpreadZooError(
                f"The Jacobian has no gradient of {name!r}. Return it as a dict by name, with an entry for each "
                "objective and for each output that a constraint names."
            )
        return self._jacobian_array(J[name], n, k, f"The Jacobian of {name!r}")

    def _jacobian_array(self, given: Any, n: int, k: int, what: str) -> np.ndarray:
        J, d = self._numpy.array(given, what), len(self.recipe.space)
        if J.shape != (n, k, d) and not (k == 1 and J.shape == (n, d)):
            raise SpreadZooError(f"{what} has shape {J.shape}; expected ({n}, {k}, {d}): designs, values, variables.")
        return J.reshape(n, k, d)

    def constraint(self, fn: Callable[..., Any], X: torch.Tensor, what: str, xp: Any) -> torch.Tensor:
        """Evaluate a constraint that is a function. It is taken to be cheap, and gets finite differences."""
        space, designs = self.recipe.space, X.detach().numpy()
        G = self._numpy.constraint(fn, designs, what, np)
        if not X.requires_grad:
            return _linear_at(X, G, None)
        J = np.zeros((*G.shape, len(space)))
        for j in np.flatnonzero(~space.labelled & (space.low < space.high)):
            step = DIFFERENCE * (space.high[j] - space.low[j])
            steps, moved = np.where(designs[:, j] + step > space.high[j], -step, step), designs.copy()
            moved[:, j] += steps
            with np.errstate(invalid="ignore"):
                J[..., j] = (self._numpy.constraint(fn, moved, what, np) - G) / steps[:, None]
        return _linear_at(X, G, J)
