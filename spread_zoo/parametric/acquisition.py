"""PMT-MOBO's acquisition function, and the gradient ascent that maximises it."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from spread_zoo.parametric.surrogate import Surrogates
from spread_zoo.pareto.dominance import nondominated

ASCENT_MOMENTA = (0.6, 0.9)  # Adam's betas, which are low because there are few steps
MARGIN = 0.1  # how far the reference point lies behind the front, as a share of its span: more favours the ends
MIN_MARGIN = 0.05  # added to that in standard deviations of the values, for a front of one point
PENALTY = 20.0  # on a predicted violation of one standard deviation


class ScalarisedBound:
    """The hypervolume scalarisation min_j (r_j - y_j) / λ_j of the lower confidence bound y, for one round.

    Each task has its own reference point r and random direction λ. The paper clips the value at 0 and raises it to
    the power m, which has the same best design, but no gradient beyond the reference point.
    """

    def __init__(
        self,
        surrogates: Surrogates,
        values: list[np.ndarray],
        beta: float,
        ref_point: np.ndarray | None,
        rng: np.random.Generator,
        limits: Surrogates | None,
    ) -> None:
        self.limits = limits
        self.surrogates = surrogates
        self.beta = beta
        references = [_reference(F if len(F) else np.vstack(values), ref_point) for F in values]
        self.ref, self.span = (torch.from_numpy(np.array(part))[:, None] for part in zip(*references, strict=True))
        directions = np.abs(rng.normal(size=(len(values), self.ref.shape[2]))) + 1e-6
        self.preferences = directions / directions.sum(1, keepdims=True)

    def __call__(self, U: Tensor) -> Tensor:
        """Return the values (tasks, n) of designs (tasks, n, d)."""
        gains = (self.ref - self.surrogates.bound(U, -self.beta)) / self.span
        reach = (gains / torch.from_numpy(self.preferences)[:, None]).amin(2)
        return reach if self.limits is None else reach - PENALTY * self.limits.violation(U)

    def ranked(self, U: np.ndarray) -> np.ndarray:
        """Sort each task's designs, best first."""
        with torch.no_grad():
            order = np.argsort(-self(torch.from_numpy(U)).numpy(), axis=1, kind="stable")
        return np.take_along_axis(U, order[..., None], axis=1)


def ascend(score: Callable[[Tensor], Tensor], starts: np.ndarray, steps: int, rate: float) -> np.ndarray:
    """Maximise `score` inside the unit box from all starts at once. The step size shrinks from `rate` to 0."""
    U = torch.from_numpy(starts.copy()).requires_grad_()
    optimiser = torch.optim.Adam([U], betas=ASCENT_MOMENTA, maximize=True)
    with torch.enable_grad():
        for step in range(steps):
            optimiser.param_groups[0]["lr"] = rate * (1 - step / steps)
            optimiser.zero_grad()
            score(U).sum().backward()
            optimiser.step()
            U.data.clamp_(0, 1)
    return U.detach().numpy()


def _reference(F: np.ndarray, ref_point: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Return a reference point a little behind the task's front, and its distance from the ideal point."""
    front = F[nondominated(F)]
    ideal = front.min(0)
    margin = MARGIN * np.ptp(front, axis=0) + MIN_MARGIN * F.std(0) + 1e-12
    ref = front.max(0) + margin
    if ref_point is not None:
        ref = np.minimum(ref, ref_point)
    return ref, np.maximum(ref - ideal, margin)
