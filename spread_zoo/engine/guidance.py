"""The engine's guidance by gradients: plan the moves of `diffusion/moves.py`, and search along them."""

import numpy as np
from numpy.random import Generator

from spread_zoo.constraints.projection import project
from spread_zoo.diffusion.moves import (
    AFTER_VIOLATION,
    FIXED_STEP,
    SHORTEST_STEP,
    Move,
    Surroundings,
    plan_moves,
    step_factor,
)
from spread_zoo.engine.batch import GUIDANCE, Candidates, Routine
from spread_zoo.engine.settings import Settings
from spread_zoo.engine.source import Setup
from spread_zoo.pareto.archive import Archive
from spread_zoo.pareto.points import Points

WORTH_A_RETRY = 0.2  # the smallest change in the log of the step size that is worth a second trial


def moves_of(points: Points, jacobian: np.ndarray, archive: Archive, setup: Setup, rng: Generator) -> Move:
    """Plan each point's move from its true or estimated Jacobian (n, m + k, d)."""
    at_low, at_high = setup.space.unit_low >= points.U, setup.space.unit_high <= points.U
    around = Surroundings(at_low, at_high, archive.scale.span, archive.offsets(points.F))
    return plan_moves(points.G, jacobian, around, setup.settings.without, rng)


def line_search(points: Points, jacobian: np.ndarray, move: Move, settings: Settings) -> Routine[None]:
    """Evaluate each point's move at up to two step sizes, with all points in each batch."""
    n, m = points.F.shape
    U, JG, source, longest = points.U, jacobian[:, m:], np.full(n, GUIDANCE), move.longest_step
    step_size = np.minimum(points.step_size if settings.line_search else FIXED_STEP, longest)
    goal = U + move.shift - step_size[:, None] * move.direction
    first = yield Candidates(project(goal, U, points.G, JG), source, step_size)
    rows, tried = first.rows, first.points
    if not settings.line_search or not len(rows):
        return

    factor = step_factor(move.weights[rows], jacobian[rows, :m], tried.U - U[rows], tried.F - points.F[rows])
    violated = tried.violation > 0
    factor[violated] = np.minimum(factor[violated], AFTER_VIOLATION)
    tried.step_size[:] = np.clip(step_size[rows] * factor, SHORTEST_STEP, longest[rows])
    shift = np.minimum(factor, 1)[:, None] * move.shift[rows]
    goal = project(U[rows] + shift - tried.step_size[:, None] * move.direction[rows], U[rows], points.G[rows], JG[rows])
    if violated.any():  # a constraint is curved, so project from the trial, whose violation is known
        goal[violated] = project(tried.U, tried.U, tried.G, JG[rows])[violated]
    retry = violated | (np.abs(np.log(tried.step_size / step_size[rows])) > WORTH_A_RETRY)
    yield Candidates(goal, source[rows], tried.step_size)[retry]
