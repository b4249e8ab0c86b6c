"""Guidance by gradients: move points downhill in all objectives, apart from one another and within the constraints."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from spread_zoo.constraints.projection import along_active_constraints, project
from spread_zoo.diffusion.descent import combine, descent_direction
from spread_zoo.diffusion.spreading import perturbation, repulsion
from spread_zoo.engine.batch import GUIDANCE, Candidates, Routine
from spread_zoo.engine.settings import Settings
from spread_zoo.pareto.archive import Archive
from spread_zoo.pareto.points import Points
from spread_zoo.spaces.space import Space


@dataclass(frozen=True)
class Tuning:
    outward: float = 0.15  # the share of points that descend on only some objectives, which stretches the front
    pursued: float = 0.4  # the chance that such a point descends on a given objective
    rho: float = 0.1  # how much of the harmless perturbation is used (SPREAD's equation 14)
    fixed_step: float = 0.1  # with no line search
    shortest_step: float = 1e-4
    step_change: tuple[float, float] = (
        0.1,
        5.0,
    )  # the range of the factor by which one fit changes a step size
    after_violation: float = 0.5  # the largest such factor after a step that broke a constraint
    worth_a_retry: float = 0.2  # the smallest change in the log of the step size that is worth a second trial


TUNING = Tuning()


@dataclass(frozen=True)
class Move:
    """The planned move of each point, to U + shift - step size * direction. The line search finds the step size."""

    direction: np.ndarray  # (n, d)
    shift: np.ndarray  # (n, d)
    weights: np.ndarray  # (n, m) of the weighted sum of the objectives that the direction descends


def plan_moves(
    points: Points, jacobian: np.ndarray, archive: Archive, space: Space, settings: Settings, rng: Generator
) -> Move:
    """Plan each point's move from its true or estimated Jacobian (n, m + k, d)."""
    n, m = points.F.shape
    U, scale = points.U, archive.scale
    at_low, at_high = space.unit_low >= U, space.unit_high <= U
    J = jacobian[:, :m] / scale.span[:, None]
    pursued = (rng.random((n, 1)) > TUNING.outward) | (rng.random((n, m)) < TUNING.pursued)
    pursued[np.arange(n), rng.integers(m, size=n)] = True
    if points.G.size:
        direction, _, free = descent_direction(J, pursued, at_low, at_high, passes=1)
        J = along_active_constraints(J, direction, points.G, jacobian[:, m:] * free[:, None])
    direction, weights, free = descent_direction(J, pursued, at_low, at_high)
    if settings.perturbation:
        delta = rng.normal(size=U.shape[1]) * free
        direction = direction + perturbation(J * pursued[..., None], direction, delta, TUNING.rho)
    shift = np.zeros_like(U)
    if settings.repulsion:
        shift = repulsion(scale(points.F), J * free[:, None], weights, archive.Y)
    return Move(direction * settings.descent, shift, weights / scale.span)


def line_search(points: Points, jacobian: np.ndarray, move: Move, settings: Settings) -> Routine[None]:
    """Evaluate each point's move at up to two step sizes, with all points in each batch."""
    (n, d), m = points.U.shape, points.F.shape[1]
    U, JG, source = points.U, jacobian[:, m:], np.full(n, GUIDANCE)
    longest = np.sqrt(d) / np.maximum(np.linalg.norm(move.direction, axis=1), 1e-12)
    step_size = np.minimum(points.step_size if settings.line_search else TUNING.fixed_step, longest)
    goal = U + move.shift - step_size[:, None] * move.direction
    first = yield Candidates(project(goal, U, points.G, JG), source, step_size)
    rows, tried = first.rows, first.points
    if not settings.line_search or not len(rows):
        return

    # Fit a parabola to the weighted sum, from its value and derivative at the start and its value at the first trial.
    # The second trial goes to the parabola's minimum.
    derivative = (combine(move.weights, jacobian[:, :m])[rows] * (tried.U - U[rows])).sum(1)
    curvature = (move.weights[rows] * (tried.F - points.F[rows])).sum(1) - derivative
    factor = np.clip(-derivative / np.maximum(2 * curvature, 1e-100), *TUNING.step_change)
    violated = tried.violation > 0
    factor[violated] = np.minimum(factor[violated], TUNING.after_violation)
    tried.step_size[:] = np.clip(step_size[rows] * factor, TUNING.shortest_step, longest[rows])
    shift = np.minimum(factor, 1)[:, None] * move.shift[rows]
    goal = project(U[rows] + shift - tried.step_size[:, None] * move.direction[rows], U[rows], points.G[rows], JG[rows])
    if violated.any():  # a constraint is curved, so project from the trial, whose violation is known
        goal[violated] = project(tried.U, tried.U, tried.G, JG[rows])[violated]
    retry = violated | (np.abs(np.log(tried.step_size / step_size[rows])) > TUNING.worth_a_retry)
    yield Candidates(goal, source[rows], tried.step_size)[retry]
