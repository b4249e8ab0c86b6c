"""The trust-region subproblem: minimise one scalarisation of a surrogate's objectives near a given design."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from spread_zoo.constraints.projection import project
from spread_zoo.spaces.space import Space

ITERATIONS, ACCURACY = 30, 1e-4  # of SLSQP
MAX_DENSE = 50  # SLSQP's time grows with the cube of the variables, so with more than these L-BFGS-B solves a penalty
SOFTNESS, STIFFNESS = 0.03, 10.0  # of that penalty: the temperature of a ray's maximum, and the weight of violations
PENALTY = 30.0  # on the largest violation, with each constraint scaled by how much it can change across the region
AUGMENTATION = 0.01  # the weight of the objectives' sum beside a ray, which rules out weakly Pareto-optimal designs


class SmoothModel(Protocol):
    """A differentiable model with K outputs: the objectives, and then the constraints."""

    def linearised(self, U: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the means (n, K) and their gradients (n, K, d)."""


@dataclass(frozen=True)
class Scalarisation:
    """A weighted sum of the objectives, plus the least t with F <= anchor + t · direction if there is a direction.

    The second term is the Pascoletti-Serafini scalarisation, which can reach any point of a front, convex or not.
    """

    anchor: np.ndarray
    weights: np.ndarray
    direction: np.ndarray | None = None

    @classmethod
    def ray(cls, anchor: np.ndarray, direction: np.ndarray, span: np.ndarray) -> "Scalarisation":
        return cls(anchor, AUGMENTATION / span, direction)

    @property
    def mean_weights(self) -> np.ndarray:
        """The weights of a sum that stands in for it, in which all objectives bound the ray equally."""
        return self.weights if self.direction is None else self.weights + 1 / (len(self.weights) * self.direction)

    def __call__(self, F: np.ndarray) -> np.ndarray:
        gaps = (F - self.anchor).clip(-1e100, 1e100)
        total = gaps @ self.weights
        return total if self.direction is None else total + (gaps / self.direction).max(-1)


class _Program:
    """The subproblem in SLSQP's form. Its unknowns x are the step in units of the radii, t, and the worst violation."""

    def __init__(
        self, model: SmoothModel, goal: Scalarisation, centre: np.ndarray, radii: np.ndarray, start: np.ndarray
    ) -> None:
        self.model, self.centre, self.start = model, centre, start
        self.free = np.flatnonzero(radii)
        self.radii = radii[self.free]
        self.m, self.d = m, d = len(goal.anchor), len(self.free)
        values, gradients = (part[0] for part in model.linearised(start[None]))
        reach = np.linalg.norm(gradients[:, self.free] * self.radii, axis=1)
        self.offsets = np.concatenate([values[:m], np.zeros(len(values) - m)])
        self.sizes = np.maximum(reach, 0.1 * np.abs(values - self.offsets)) + 1e-300
        self.costs = np.array([0.0, PENALTY])
        self.jacobian = np.zeros((len(values) + 1, d + 2))  # rows: the objectives, the constraints, and the region
        self.jacobian[m:-1, d + 1] = 1.0
        self.first_row = m  # a weighted sum needs no rows for the objectives
        unit = goal.weights @ reach[:m] + 1e-300  # how much the goal can change across the region
        if goal.direction is not None:
            unit = max((reach[:m] / goal.direction).min(), 1e-3 * self.radii.max())
            self.offsets[:m] = goal.anchor + goal.direction * ((values[:m] - goal.anchor) / goal.direction).max()
            self.sizes[:m] = np.maximum(reach[:m], 1e-3 * unit * goal.direction)
            self.jacobian[:m, d] = unit * goal.direction / self.sizes[:m]
            self.costs[0], self.first_row = 1.0, 0
        self.weights = goal.weights / unit
        excess = np.max(values[m:] / self.sizes[m:], initial=0)
        self.first = np.concatenate([(start - centre)[self.free] / self.radii, [0.0, excess]])
        self._last = (b"", values, gradients)

    def design(self, x: np.ndarray) -> np.ndarray:
        U = self.start.copy()
        U[self.free] = self.centre[self.free] + self.radii * x[: self.d]
        return U

    def _predicted(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        key = x[: self.d].tobytes()
        if key != self._last[0]:
            values, gradients = self.model.linearised(self.design(x)[None])
            self._last = (key, values[0] - self.offsets, gradients[0][:, self.free] * self.radii)
        return self._last[1:]

    def objective(self, x: np.ndarray) -> float:
        return self.costs @ x[self.d :] + self.weights @ self._predicted(x)[0][: self.m]

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate([self.weights @ self._predicted(x)[1][: self.m], self.costs])

    def slacks(self, x: np.ndarray) -> np.ndarray:
        step, outputs = x[: self.d], self.jacobian[:-1, self.d :] @ x[self.d :] - self._predicted(x)[0] / self.sizes
        return np.concatenate([outputs[self.first_row :], [(1 - step @ step) / 2]])

    def slack_jacobian(self, x: np.ndarray) -> np.ndarray:
        self.jacobian[:-1, : self.d] = -self._predicted(x)[1] / self.sizes[:, None]
        self.jacobian[-1, : self.d] = -x[: self.d]
        return self.jacobian[self.first_row :]

    def penalised(self, step: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the value and the gradient of a smooth function of the step alone, with about the same minimum."""
        m, (values, gradients) = self.m, self._predicted(step)
        excess, outside = np.maximum(values[m:] / self.sizes[m:], 0), max(step @ step - 1, 0)
        total = self.weights @ values[:m] + STIFFNESS * (excess @ excess + outside**2 / 4)
        weights = np.concatenate([self.weights, 2 * STIFFNESS * excess / self.sizes[m:]])
        if self.first_row == 0:
            units = self.sizes[:m] * self.jacobian[:m, self.d]
            along = values[:m] / units
            shares = np.exp((along - along.max()) / SOFTNESS)
            total += along.max() + SOFTNESS * np.log(shares.sum())
            weights[:m] += shares / shares.sum() / units
        return total, weights @ gradients + STIFFNESS * outside * step

    def bounds(self) -> np.ndarray:
        centre = self.centre[self.free]
        steps = np.column_stack([-centre / self.radii, (1 - centre) / self.radii]).clip(-1, 1)
        return np.vstack([steps, [-np.inf, np.inf], [0, np.inf]])


def solve(
    model: SmoothModel, goal: Scalarisation, centre: np.ndarray, radii: np.ndarray, start: np.ndarray | None = None
) -> np.ndarray:
    """Return the best design in an ellipsoid around `centre`. A variable with radius 0 keeps its value in `start`."""
    from scipy.optimize import minimize  # slow to import, and a run on a large budget never needs it

    start = centre if start is None else start
    if not radii.any():
        return start
    program = _Program(model, goal, centre, radii, start)
    bounds = program.bounds()
    first = program.first.clip(*bounds.T)
    if program.d > MAX_DENSE:
        options = {"maxfun": ITERATIONS, "ftol": ACCURACY}
        found = minimize(program.penalised, first[:-2], (), "L-BFGS-B", True, bounds=bounds[:-2], options=options).x
    else:
        found = minimize(
            program.objective,
            first,
            jac=program.gradient,
            method="SLSQP",
            bounds=bounds,
            constraints={"type": "ineq", "fun": program.slacks, "jac": program.slack_jacobian},
            options={"maxiter": ITERATIONS, "ftol": ACCURACY},
        ).x[: program.d]
    if not np.isfinite(found).all():
        return start
    return program.design(found / max(float(np.linalg.norm(found)), 1)).clip(0, 1)


def solve_mixed(
    space: Space, model: SmoothModel, goal: Scalarisation, centre: np.ndarray, radii: np.ndarray | float, rng: Generator
) -> np.ndarray:
    """Solve with mixed variables. Labels stay fixed. Integers are relaxed and rounded, and the rest is solved again."""
    movable = ~space.labelled & (space.levels != 1)
    radii = radii * movable
    discrete = movable & ~space.continuous
    if not discrete.any():
        return solve(model, goal, centre, radii)
    radii[discrete] = np.maximum(radii[discrete], rng.uniform(0, 2.5, discrete.sum()) / space.levels[discrete])
    rounded = space.snap(solve(model, goal, centre, radii)[None])[0]
    return solve(model, goal, centre, radii * ~discrete, rounded)


def project_feasible(
    space: Space, model: SmoothModel, m: int, U: np.ndarray, margins: ArrayLike, limit: ArrayLike, passes: int = 2
) -> np.ndarray:
    """Move designs until they meet the modelled constraints with `margins` to spare, by at most `limit` in a pass."""
    for _ in range(passes):
        values, J = model.linearised(U)
        if values.shape[1] == m:
            break
        G = values[:, m:] + margins + 1e-7 * np.linalg.norm(J[:, m:], axis=2)
        moves = np.nan_to_num(project(U, U, G, J[:, m:] * space.continuous) - U)
        U = space.snap(U + moves * np.minimum(1, limit / (np.linalg.norm(moves, axis=1) + 1e-300))[:, None])
    return U
