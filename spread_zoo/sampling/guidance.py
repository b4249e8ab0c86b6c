"""Guide: move points along a common descent direction that keeps them apart and within the constraints."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from spread_zoo.evaluation.evaluator import Candidates, Evaluator
from spread_zoo.pareto.archive import Archive
from spread_zoo.pareto.points import Points
from spread_zoo.problems.space import Space
from spread_zoo.sampling.active_constraints import along_walls, restore
from spread_zoo.sampling.descent import combine, descent_direction
from spread_zoo.sampling.operator_selection import Source
from spread_zoo.sampling.settings import Settings
from spread_zoo.sampling.spreading import perturbation, repulsion

OUTWARD = 0.15  # the share of points that descend on only some objectives, which stretches the front
RHO = 0.1  # how much of the harmless perturbation is used


@dataclass(frozen=True)
class Course:
    """Where each point should go: to U + shift - rate * direction, for a rate yet to be found."""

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
    pursued = (rng.random((n, 1)) > OUTWARD) | (rng.random((n, m)) < 0.4)
    pursued[np.arange(n), rng.integers(m, size=n)] = True
    if points.G.size:
        direction, _, free = descent_direction(J, pursued, at_low, at_high, passes=1)
        J = along_walls(J, direction, points.G, jacobian[:, m:] * free[:, None])
    direction, weights, free = descent_direction(J, pursued, at_low, at_high)
    if settings.perturbation:
        delta = rng.normal(size=U.shape[1]) * free
        direction = direction + perturbation(J * pursued[..., None], direction, delta, RHO)
    shift = np.zeros_like(U)
    if settings.repulsion:
        shift = repulsion(scale(points.F), J * free[:, None], weights, archive.Y)
    return Course(direction * settings.descent, shift, weights / scale.span)


def line_search(
    points: Points, jacobian: np.ndarray, course: Course, evaluate: Evaluator, settings: Settings
) -> Points:
    """Try each point's course at up to two lengths, all points in each call. Returns every trial."""
    (n, d), m = points.U.shape, points.F.shape[1]
    U, JG, source = points.U, jacobian[:, m:], np.full(n, Source.GUIDANCE)
    longest = np.sqrt(d) / np.maximum(np.linalg.norm(course.direction, axis=1), 1e-12)
    rate = np.minimum(points.rate if settings.line_search else 0.1, longest)
    goal = U + course.shift - rate[:, None] * course.direction
    first = evaluate(Candidates(restore(goal, U, points.G, JG), source, rate))
    rows, tried = first.rows, first.points
    if not settings.line_search or not len(rows):
        return tried

    # The descended sum has a known value and slope at the start, and now a value further on. The second
    # trial goes to the lowest point of that parabola.
    slope = (combine(course.weights, jacobian[:, :m])[rows] * (tried.U - U[rows])).sum(1)
    bend = (course.weights[rows] * (tried.F - points.F[rows])).sum(1) - slope
    factor = np.clip(-slope / np.maximum(2 * bend, 1e-100), 0.1, 5.0)
    strayed = tried.violation > 0
    factor[strayed] = np.minimum(factor[strayed], 0.5)
    tried.rate[:] = np.clip(rate[rows] * factor, 1e-4, longest[rows])
    goal = U[rows] + np.minimum(factor, 1)[:, None] * course.shift[rows] - tried.rate[:, None] * course.direction[rows]
    goal = restore(goal, U[rows], points.G[rows], JG[rows])
    if strayed.any():  # a curved constraint: correct the trial itself, now that its miss is known
        goal[strayed] = restore(tried.U, tried.U, tried.G, JG[rows])[strayed]
    retry = strayed | (np.abs(np.log(tried.rate / rate[rows])) > 0.2)
    return Points.join(tried, evaluate(Candidates(goal, source[rows], tried.rate)[retry]).points)
