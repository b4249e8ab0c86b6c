"""Spend a budget on rounds of the gradient teacher, with the gradients of the family's own function.

Gradients cannot leave a basin, and on a function with thousands of basins the neighbours' answers do not help either.
So before the last rounds, a search of the middle task checks the teacher. If it does far better, the function counts as
rugged: the search goes on, and every pair then starts again from its designs, in short steps.

A budget of many rounds is spent more thoroughly. BFGS takes the place of Adam, and in every second round each pair hops
to another basin (Wales and Doye 1997): it refines a changed design to the end, before it compares that with its own.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from spread_zoo.pareto.dominance import ranks
from spread_zoo.teaching.descent import bfgs, compared, suits_bfgs
from spread_zoo.teaching.gradient import FIRST_RATE, LAST_RATE, TRIALS, GradientTeacher, neighbours_answers, slope_rows
from spread_zoo.teaching.pairs import Pairs
from spread_zoo.teaching.scoring import Scales, is_feasible
from spread_zoo.teaching.search import FRONT_SIZE, searched

EVALS_PER_ROUND, MOST_ROUNDS = 45, 16  # of each pair
THOROUGH_FROM = 8  # rounds
REDRAWN = 3  # the mean number of variables that a hop draws anew
CHECKED_AFTER = 2  # rounds
STAGE_SHARE, MOST_STAGES = 0.04, 6  # a stage of the search gets this share of the budget
LEAST_STAGE, LARGEST_STAGE = 500, 20_000  # evaluations
FAR_BETTER = 0.15  # the median gain in score by which a stage earns the next
RUGGED_RATE = 0.006


class Progress(NamedTuple):
    """Where the rounds stand. A stopped training resumes from this."""

    pairs: Pairs
    budget: int  # for all rounds
    left: int
    done: int = 0
    rugged: bool = False


def taught_in_rounds(teacher: GradientTeacher, progress: Progress, seed: int) -> Iterator[Progress]:
    """Yield the progress after each round that is left."""
    n, stage = len(progress.pairs), min(int(STAGE_SHARE * progress.budget), LARGEST_STAGE)
    rounds = int(np.clip(round(progress.budget / n / EVALS_PER_ROUND), 1, MOST_ROUNDS))
    thorough = rounds >= THOROUGH_FROM
    if thorough and suits_bfgs(teacher.simulator):
        teacher = replace(teacher, descend=bfgs)
    for number in range(progress.done, rounds):
        pairs, left, rugged, rng = progress.pairs, progress.left, progress.rugged, np.random.default_rng([seed, number])
        scales, restart = teacher.scales(pairs), None
        if number == CHECKED_AFTER and stage >= LEAST_STAGE:
            restart, cost = teacher.lead(lambda: _checked(teacher, pairs, scales, stage, seed))  # noqa: B023
            left, rugged = left - cost, restart is not None
        steps = (left // (rounds - number) - slope_rows(n)) // n - TRIALS
        if steps < 1:
            return
        rate = RUGGED_RATE if rugged else FIRST_RATE * (LAST_RATE / FIRST_RATE) ** (number / max(rounds - 1, 1))
        if restart is not None or (thorough and number in range(2, rounds - 2, 2)):
            starts = _hops(pairs, rng) if restart is None else restart.U[restart.near(pairs, 1)[:, 0]]
            fresh = teacher.tried(pairs, starts[None], scales.slopes)
            fresh = teacher.improved(fresh, np.empty((0, *pairs.U.shape)), scales, steps + TRIALS - 1, rate)
            pairs = teacher.better_of(pairs, fresh, scales)
        elif number:
            pairs = teacher.improved(pairs, teacher.candidates(pairs, pairs, rng), scales, steps, rate)
        else:  # the first answers are too poor to share, and those that happen to lead would crowd out the rest
            pairs = teacher.improved(pairs, np.empty((0, *pairs.U.shape)), scales, steps + TRIALS, rate)
        progress = Progress(pairs, progress.budget, left - n * (steps + TRIALS) - slope_rows(n), number + 1, rugged)
        yield progress


def _hops(pairs: Pairs, rng: np.random.Generator) -> np.ndarray:
    """Return a neighbour's answer for each pair, with a few of its variables drawn anew."""
    [answers], (n, d) = neighbours_answers(pairs, pairs, 1, rng), pairs.U.shape
    return np.where(rng.random((n, d)) < min(REDRAWN / d, 0.5), rng.random((n, d)), answers)


def _checked(teacher: GradientTeacher, pairs: Pairs, scales: Scales, stage: int, seed: int) -> tuple[Pairs | None, int]:
    """Search the first task. Return its pairs with the search's designs if those are far better, and the cost."""
    calls, own, m = teacher.simulator.calls, pairs.owners == 0, pairs.preferences.shape[1]
    middle, found = Pairs(pairs.tasks[:1], pairs.preferences[own], pairs.U[own], pairs.Y[own]), None
    U, Y, before = middle.U, middle.Y, calls.tally.evaluations
    for number in range(MOST_STAGES if middle.possible.any() else 0):
        U, Y = searched(calls, middle.tasks[0], U, Y, stage, seed + number, "low")
        rows = np.flatnonzero(is_feasible(Y, m))
        rows = rows[np.argsort(ranks(Y[rows, :m]), kind="stable")[: 10 * FRONT_SIZE]]
        U, Y = U[rows], Y[rows]
        units = teacher.measured(middle, [Y], scales.slopes)
        better = middle.recalled([U], [Y], units, np.random.default_rng(seed))
        goals = units.goals(middle.owners, middle.preferences, torch.from_numpy(Y))
        old, new = (compared(goals, torch.from_numpy(part.Y)) for part in (middle, better))
        if found is not None:
            found = better
        if (old - new).median() < FAR_BETTER:
            break
        middle = found = better
    return found, calls.tally.evaluations - before
