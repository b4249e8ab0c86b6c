"""One step of sequential quadratic programming (SQP), at a cost that is linear in the number of variables.

The step s minimises the goal of the linearised objectives plus ½ sᵀBs, where B is the Hessian of the Lagrangian. The
linearised constraints are a stiff penalty, so that there is a step even if they cannot all be met. The bounds are
handled by a primal-dual active-set method, and all other rows in the dual.
"""

from typing import NamedTuple

import numpy as np

from spread_zoo.engine.trust_region.subproblem import Scalarisation
from spread_zoo.surrogates.curvature import Hessian

PASSES = 16  # of the active-set method
SHARES = 0.6 ** np.arange(10)[:, None]  # of each pass's step that are compared, because the passes may cycle
SLACK = 1e-3  # the penalty leaves about this share of a violation
LEAST_VIOLATION = 1e-4  # a smaller one, as a distance, makes the penalty no stiffer
RAY_CURVATURE = 1e-3  # a little curvature along a ray makes the dual a least-squares problem
JITTER = 1e-10  # on the diagonal of the dual, whose rows may be parallel


class Step(NamedTuple):
    s: np.ndarray  # (d,)
    multipliers: np.ndarray  # (K,) the weight of each output in the Lagrangian
    merit: float  # the value of the penalised program


def _solve_dual(gram: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """Return the λ >= 0 that minimises ½ λᵀ gram λ - λᵀ excess."""
    from scipy.optimize import nnls  # slow to import

    if not len(excess):
        return excess
    size = np.sqrt(gram.diagonal())
    scaled, target = gram / size / size[:, None], (excess / size).clip(-1e100, 1e100)
    if not (np.isfinite(scaled).all() and np.isfinite(target).all()):
        raise np.linalg.LinAlgError("the quadratic program is not finite")
    values, axes = np.linalg.eigh(scaled)
    roots = np.sqrt(np.maximum(values, 0) + JITTER)
    try:
        return nnls(roots[:, None] * axes.T, axes.T @ target / roots, maxiter=100 * len(excess))[0] / size
    except RuntimeError as error:  # too many iterations
        raise np.linalg.LinAlgError(error) from None


class QuadraticProgram:
    """The program of one step. Its rows are the objectives along the goal's ray, if it has one, and the constraints.

    Args:
        values, J: The objectives and then the constraints (K,), and their gradients (K, d).
    """

    def __init__(self, goal: Scalarisation, values: np.ndarray, J: np.ndarray, hessian: Hessian) -> None:
        m, norms = len(goal.anchor), np.linalg.norm(J, axis=1) + 1e-100
        self.hessian, self.gradient = hessian, goal.weights @ J[:m]
        self.weights = np.concatenate([goal.weights, np.zeros(len(values) - m)])
        # These put a ray's rows in the units of the goal, and a constraint in those of a distance.
        factors = np.concatenate([np.zeros(m) if goal.direction is None else 1 / goal.direction, 1 / norms[m:]])
        excess = factors * np.concatenate([values[:m] - goal.anchor, values[m:]])
        excess[:m] -= excess[:m].max()
        self.rows = np.flatnonzero((factors > 0) & (J.any(1) | (np.arange(len(values)) < m)))
        self.factors, self.excess, self.on_ray = factors[self.rows], excess[self.rows], self.rows < m
        self.A = self.factors[:, None] * J[self.rows]
        # A violation costs its square over twice this.
        slope = (goal.weights + factors[:m]) @ norms[:m]
        self.compliance = SLACK * self.excess[~self.on_ray].max(initial=LEAST_VIOLATION) / slope

    def merits(self, steps: np.ndarray) -> np.ndarray:
        rows = self.excess + steps @ self.A.T
        along = rows[:, self.on_ray].max(1) if self.on_ray.any() else 0
        penalties = (np.maximum(rows[:, ~self.on_ray], 0) ** 2).sum(1) / (2 * self.compliance)
        return steps @ self.gradient + along + penalties + (steps * (self.hessian @ steps)).sum(1) / 2

    def _unbounded(self, fixed: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the best step that differs from `fixed` only in the `free` variables, and its rows' multipliers."""
        A, on_ray = self.A, self.on_ray
        moves = self.hessian.solve(np.vstack([self.gradient + self.hessian @ fixed, A]), free)
        gram = A @ moves[1:].T + np.diag(self.compliance * ~on_ray)
        # The ray's t costs 1 for each unit. Its optimum is `give` times the excess of its rows' multipliers over 1.
        give = (np.abs(gram.diagonal()[on_ray]).sum() + np.abs(self.excess[on_ray]).sum() + 1e-12) / RAY_CURVATURE
        excess = self.excess + A @ (fixed - moves[0]) + give * on_ray
        multipliers = _solve_dual(gram + give * np.outer(on_ray, on_ray), excess)
        return fixed - moves[0] - multipliers @ moves[1:], multipliers

    def solve(self, low: np.ndarray, high: np.ndarray) -> Step:
        """Return the best step that it finds with low <= s <= high."""
        origin = s = np.zeros(len(low)).clip(low, high)
        free, found = low < high, []
        for _ in range(PASSES):
            s, multipliers = self._unbounded(s * ~free, free)
            steps = (origin + SHARES * (s - origin)).clip(low, high)
            merits, weights = self.merits(steps), self.weights.copy()
            weights[self.rows] += multipliers * self.factors
            found.append(Step(steps[merits.argmin()], weights, merits.min()))
            # A free variable is fixed if it is out of bounds. A fixed one is freed if the Lagrangian pulls it inwards.
            pull = -(self.gradient + self.hessian @ s + multipliers @ self.A)
            inwards = (low < high) & np.where(s <= low, pull > 0, pull < 0)
            free, before = np.where(free, (low < s) & (s < high), inwards), free
            if (free == before).all():
                break
            s = (s + ~before * pull / self.hessian.D).clip(low, high)
        return min(found, key=lambda step: step.merit)
