"""Guide: move points along a common descent direction that keeps them apart and within the constraints."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from spread_zoo.constraints.projection import along_active_constraints, project
from spread_zoo.engine.batch import GUIDANCE, Candidates, Routine
from spread_zoo.engine.descent import combine, descent_direction
from spread_zoo.engine.settings import Settings
from spread_zoo.engine.spreading import perturbation, repulsion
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
    step_change: tuple[float, float] = (0.1, 5.0)  # the most that one parabola is trusted
    after_straying: float = 0.5  # the most of its length that a step keeps if it broke a constraint
    worth_a_retry: float = 0.2  # the least change in the logarithm of the length that gets a second evaluation


TUNING = Tuning()


@dataclass(frozen=True)
class Course:
    """Where each point should go: to U + shift - step size * direction, for a step size yet to be found."""

    direction: np.ndarray  # (n, d)
    shift: np.ndarray  # (n, d)
    weights: np.ndarray  # (n, m) the sum of the objectives that the direction descends


def steer(
    points: Points, jacobian: np.ndarray, archive: Archive, space: Space, settings: Settings, rng: Generator
) -> Course:
    """The course of each point, from a true or an estimated Jacobian (n, m + k, d)."""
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
    return Course(direction * settings.descent, shift, weights / scale.span)


def line_search(points: Points, jacobian: np.ndarray, course: Course, settings: Settings) -> Routine[None]:
    """Try each point's course at up to two lengths, all points in each batch."""
    (n, d), m = points.U.shape, points.F.shape[1]
    U, JG, source = points.U, jacobian[:, m:], np.full(n, GUIDANCE)
    longest = np.sqrt(d) / np.maximum(np.linalg.norm(course.direction, axis=1), 1e-12)
    step_size = np.minimum(points.step_size if settings.line_search else TUNING.fixed_step, longest)
    goal = U + course.shift - step_size[:, None] * course.direction
    first = yield Candidates(project(goal, U, points.G, JG), source, step_size)
    rows, tried = first.rows, first.points
    if not settings.line_search or not len(rows):
        return

    # The descended sum has a known value and derivative at the start, and now a value further on. The second
    # trial goes to the lowest point of that parabola.
    derivative = (combine(course.weights, jacobian[:, :m])[rows] * (tried.U - U[rows])).sum(1)
    curvature = (course.weights[rows] * (tried.F - points.F[rows])).sum(1) - derivative
    factor = np.clip(-derivative / np.maximum(2 * curvature, 1e-100), *TUNING.step_change)
    strayed = tried.violation > 0
    factor[strayed] = np.minimum(factor[strayed], TUNING.after_straying)
    tried.step_size[:] = np.clip(step_size[rows] * factor, TUNING.shortest_step, longest[rows])
    shift = np.minimum(factor, 1)[:, None] * course.shift[rows]
    goal = project(
        U[rows] + shift - tried.step_size[:, None] * course.direction[rows], U[rows], points.G[rows], JG[rows]
    )
    if strayed.any():  # a curved constraint: correct the trial itself, now that its miss is known
        goal[strayed] = project(tried.U, tried.U, tried.G, JG[rows])[strayed]
    retry = strayed | (np.abs(np.log(tried.step_size / step_size[rows])) > TUNING.worth_a_retry)
    yield Candidates(goal, source[rows], tried.step_size)[retry]
