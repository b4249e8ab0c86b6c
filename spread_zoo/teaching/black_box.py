"""The teacher for black boxes. It runs the gradient teacher on a surrogate, and checks its answers in rounds.

Every check is on a task of its own, so the budget covers thousands of tasks, and the surrogate joins them up.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from spread_zoo.pareto.neighbours import nearest
from spread_zoo.teaching.gradient import FIRST_RATE, LAST_RATE, GradientTeacher
from spread_zoo.teaching.pairs import TIE, Pairs
from spread_zoo.teaching.scoring import Scales
from spread_zoo.teaching.surrogate import Surrogate

ROUNDS, LEAST_PER_ROUND = 10, 50
FINE_TUNING_ROUNDS = 20  # its calls begin in a thin region, which the rounds must leave in short steps
FIRST_BATCH = 1.2  # the designs that the first surrogate is fitted to, as a multiple of budget / rounds
FIT_STEPS, FINAL_FIT_STEPS = 400, 2000  # at most. A small table gets fewer.
STEPS = 20  # of the gradient teacher, in a round
FIRST_TIE = 2.0  # an early surrogate misjudges basins by much, so pairs stay in theirs until it has seen more
REBALANCED_FROM, RIVALS, EQUAL = 0.6, 24, 0.005  # a share of the budget, a number of neighbours, and a score
LAST_CHECKS = 3  # rounds, since the errors of one are noisy
TASK_NOISE = 0.04  # between a pair's task and that of its check
LEAST_NOISE, MOST_NOISE = 0.005, 0.06  # on a checked design. The noise shows the surrogate the slopes there
RECALLED, NEAR_TASKS = 8, 64  # a pair starts from the best of a few evaluated designs, drawn from its nearest tasks

Evaluations = tuple[np.ndarray, np.ndarray, np.ndarray]  # designs, tasks and values


def teach_black_box(
    teacher: GradientTeacher,
    pairs: Pairs,
    known: Evaluations,
    budget: int,
    rounds: int,
    seed: int,
    after_round: Callable[[], object],
) -> Pairs:
    """Answer the pairs, with `budget` evaluations including the `known` ones. Calls begin near their answers."""
    surrogate, calls = teacher.simulator, teacher.simulator.calls
    assert isinstance(surrogate, Surrogate)
    first_share = FIRST_BATCH / rounds
    rng, size = np.random.default_rng([seed, len(known[0])]), max(math.ceil(first_share * budget), LEAST_PER_ROUND)
    while len(known[0]) < budget and (len(known[0]) < size or not _any_worked(known)):
        count = min(size - len(known[0]) % size, budget - len(known[0]))
        known = _checked(surrogate, pairs, known, count, rng)
        if not _any_worked(known) and (calls.error or calls.expired):
            break
        if calls.expired and _any_worked(known):
            break
    if not _any_worked(known):
        calls.give_up()

    def fit(rows: slice, most: int) -> None:
        steps = min(FIT_STEPS if calls.expired else most, len(known[0]))
        surrogate.fit(np.hstack(known[:2])[rows], known[2][rows], steps)

    def improved(pairs: Pairs, recalled: int, exploring: bool) -> Pairs:
        progress = min(len(known[0]) / budget, 1)
        teacher.tie = TIE + FIRST_TIE * (1 - progress) ** 2
        pairs = teacher.tried(pairs, np.vstack([pairs.U[None], _recalled(pairs, known, recalled, rng)]))
        trials = teacher.candidates(pairs, pairs, rng, mutate=exploring)
        rate = FIRST_RATE * (LAST_RATE / FIRST_RATE) ** progress
        scales = teacher.scales(pairs)
        pairs = teacher.improved(pairs, trials, scales, STEPS, rate)
        return _rebalanced(teacher, pairs, scales, rate, rng) if exploring and progress > REBALANCED_FROM else pairs

    size = max(math.ceil((1 - first_share) * budget / rounds), LEAST_PER_ROUND)
    errors, recalled = [], RECALLED  # the surrogate's on each round's checks, and the designs that a round recalls
    while len(known[0]) < budget and not calls.expired:
        fit(slice(None), FIT_STEPS)
        pairs, fitted, recalled = improved(pairs, recalled, exploring=True), len(known[0]), 1
        known = _checked(surrogate, pairs, known, min(size, budget - len(known[0])), rng)
        errors.append(surrogate.errors(np.hstack(known[:2])[fitted:], known[2][fitted:]))
        after_round()

    # The errors on the last checks show how far inside its constraints the surrogate must stay.
    if not errors:
        fitted = max(len(known[0]) - size, int(np.isfinite(known[2]).all(1).argmax()) + 1)
        fit(slice(fitted), FINAL_FIT_STEPS)
        errors.append(surrogate.errors(np.hstack(known[:2])[fitted:], known[2][fitted:]))
    fit(slice(None), FINAL_FIT_STEPS)
    surrogate.tighten(np.median(errors[-LAST_CHECKS:], axis=0))
    pairs = improved(pairs, recalled, exploring=False)
    return pairs if calls.expired else improved(pairs, 1, exploring=False)


def _rebalanced(teacher: GradientTeacher, pairs: Pairs, scales: Scales, rate: float, rng: Generator) -> Pairs:
    """Even out the basins that are equally good, since an early surrogate leads most pairs into one of them.

    Each pair refines the most distant of its neighbours' answers. If that ties with its own, a coin decides.
    """
    others = pairs.U[pairs.near(pairs, RIVALS)]
    farthest = others[range(len(pairs)), ((others - pairs.U[:, None]) ** 2).sum(2).argmax(1)]
    rivals = teacher.improved(
        teacher.tried(pairs, farthest[None], scales.slopes), farthest[None][:0], scales, STEPS, rate
    )
    return teacher.better_of(pairs, rivals, scales, rng.choice([-EQUAL, TIE], len(pairs)))


def _any_worked(known: Evaluations) -> bool:
    return bool(np.isfinite(known[2]).any())


def _checked(surrogate: Surrogate, pairs: Pairs, known: Evaluations, n: int, rng: Generator) -> Evaluations:
    """Evaluate n designs near the pairs' answers, on tasks near theirs, and add them to the known ones."""
    family, rows = surrogate.family, np.resize(rng.permutation(len(pairs)), n)
    noise = LEAST_NOISE * (MOST_NOISE / LEAST_NOISE) ** rng.random((n, 1)) * rng.normal(size=(n, family.n_var))
    T = family.tasks.snap(pairs.T[rows] + TASK_NOISE * rng.normal(size=(n, family.n_task)))
    T = family.limits.nearest_tasks(T)
    U, Y = surrogate.calls(pairs.U[rows] + noise, T, hurry=True)
    if surrogate.calls.expired:  # the last designs were not evaluated, which is no failure
        count = np.flatnonzero(np.isfinite(Y).all(1)).max(initial=-1) + 1
        U, T, Y = U[:count], T[:count], Y[:count]
    earlier = known[2] if known[2].shape[1] == Y.shape[1] else np.full((len(known[2]), Y.shape[1]), np.nan)
    return np.vstack([known[0], U]), np.vstack([known[1], T]), np.vstack([earlier, Y])


def _recalled(pairs: Pairs, known: Evaluations, count: int, rng: Generator) -> np.ndarray:
    """Return `count` designs for each pair, from the later half of those that worked on tasks near its own."""
    rows = np.flatnonzero(np.isfinite(known[2]).all(1))
    rows = rows[len(rows) // 2 :]
    near = rows[nearest(known[1][rows], pairs.tasks, NEAR_TASKS)[1]]
    return known[0][near[pairs.owners, rng.integers(near.shape[1], size=(count, len(pairs)))]]
