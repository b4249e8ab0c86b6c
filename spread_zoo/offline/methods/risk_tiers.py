"""The default method on a small table: designs that run from safe to bold, most of them near the rows."""

import math

import numpy as np
import torch

from spread_zoo.evaluation.explore import explore
from spread_zoo.offline.fitting import REPEAT
from spread_zoo.offline.surrogate import TableSurrogate
from spread_zoo.pareto.dominance import nondominated
from spread_zoo.pareto.greedy import Greedy, farthest
from spread_zoo.pareto.scaling import reference_behind
from spread_zoo.zoo.surrogate import distance_at

SAFE, NEAR, BOLD = 0.15, 0.5, 0.9  # the highest risk on each rung; `max_risk` takes the place of the last
SAFE_SHARE, BOLD_SHARE = 0.15, 0.45  # of the designs: at least so many are safe, and at most so many bold
REPEATS_SHARE = 0.2  # the most that repeat a row of the table: they teach nothing, but stand if the models fail
ARCHIVE = 64  # the least size of each search's archive: more fills the front better, and takes longer
STEPS = {SAFE: 6, NEAR: 14, BOLD: 14}  # of the search on each rung, which starts from where the last one ended
CAUTION = 0.5  # by how many standard deviations the searches make the predictions worse
SCENARIOS = (0.0, 1.0, 3.0)  # the same for the choice, which adds up the hypervolume in each
ROUNDS = 3  # of choosing among all candidates, for as long as there is room for bold ones


def ladder(surrogate: TableSurrogate, n: int, rng: np.random.Generator) -> np.ndarray:
    size = max(n, ARCHIVE)
    # Where the user's limits keep every design off the data, the rungs count from the nearest that they allow.
    reaches = {risk: math.hypot(surrogate.nearest, distance_at(risk)) for risk in STEPS}
    if surrogate.max_risk is not None:
        reaches[BOLD] = surrogate.reach
    found = [surrogate.U[:size]]
    for risk, steps in STEPS.items():
        problem = surrogate.problem(CAUTION, reaches[risk])
        start = np.vstack([found[-1], surrogate.U[surrogate.front][:size]])
        archives = explore(problem, size, steps, start, rng, None, surrogate.ref_point)
        found += [archives[steps // 3].U, archives[-1].U]
    pool = surrogate.points(np.vstack(found))
    pool = pool[pool.violation == pool.violation.min()]
    U = _with_few_repeats(surrogate, pool.U[surrogate.worthwhile(pool)], n)
    distances = surrogate.distances(U)
    safe, near = (distances <= max(reaches[risk], distances.min()) for risk in (SAFE, NEAR))
    return U[_choose(surrogate, U, safe, near, n)]


def _with_few_repeats(surrogate: TableSurrogate, U: np.ndarray, n: int) -> np.ndarray:
    """If there are enough new designs, the only rows to stay are the few that best cover the table's front."""
    keep = surrogate.distances(U) >= REPEAT
    if keep.sum() < n:
        return U
    ref = _reference(surrogate, surrogate.F)
    keep[Greedy(surrogate.measured(U)[None], surrogate.F[:0], ref).choose(int(REPEATS_SHARE * n))] = True
    return U[keep]


def _choose(surrogate: TableSurrogate, U: np.ndarray, safe: np.ndarray, near: np.ndarray, n: int) -> list[int]:
    """Greedily by hypervolume. Where bolder designs always promise more, the others cover their own front."""
    X = torch.from_numpy(surrogate.space.decode(U))
    samples = np.stack([surrogate.values(X, caution).numpy() for caution in SCENARIOS])
    samples[-1] = np.minimum(samples[-1], surrogate.measured(U))  # if the models fail, the best rows still stand
    ref = _reference(surrogate, samples[0])
    chosen: list[int] = []

    def add(among: np.ndarray, count: int, beside: list[int]) -> None:
        rows = np.setdiff1d(np.flatnonzero(among), chosen)
        if count > 0 and len(rows):
            greedy = Greedy(samples[:, [*rows, *beside]], samples[0, :0], ref)
            for place in range(len(beside)):
                greedy.add(len(rows) + place)
            chosen.extend(rows[[place for place in greedy.choose(count) if place < len(rows)]].tolist())

    def those(mask: np.ndarray) -> list[int]:
        return [row for row in chosen if mask[row]]

    def room() -> int:
        """For designs that are not safe."""
        return n - max(int(SAFE_SHARE * n), len(those(safe))) - len(those(~safe))

    for _ in range(ROUNDS):
        add(np.ones(len(U), bool), min(int(BOLD_SHARE * n) - len(those(~near)), room()), chosen)
    add(near, room(), chosen)
    add(safe, n - len(chosen), chosen)
    add(near, room(), those(near))
    add(safe, n - len(chosen), those(safe))
    for among in (near, ~near):
        rows = np.setdiff1d(np.flatnonzero(among), chosen)
        most = n - len(chosen) if among is near else min(n - len(chosen), len(those(near)) - len(those(~near)) - 1)
        chosen += rows[farthest(U[rows], U[chosen], most)].tolist()
    return chosen


def _reference(surrogate: TableSurrogate, predicted: np.ndarray) -> np.ndarray:
    """The user's, or else one behind the table's front; or behind the candidates', if that leaves them nothing."""
    ref = surrogate.ref_point
    if ref is None:
        ref = reference_behind(surrogate.F, surrogate.F[surrogate.front])
    if (predicted < ref).all(1).any():
        return ref
    return np.maximum(ref, reference_behind(predicted, predicted[nondominated(predicted)]))
