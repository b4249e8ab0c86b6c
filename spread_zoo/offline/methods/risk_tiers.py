"""The default method on a small table: designs in three tiers of risk, most of them near the table's rows."""

import math

import numpy as np

from spread_zoo.evaluation.explore import explore
from spread_zoo.offline.fitting import DUPLICATE_DISTANCE
from spread_zoo.offline.surrogate import TableSurrogate
from spread_zoo.pareto.dominance import nondominated
from spread_zoo.pareto.greedy import Greedy, farthest
from spread_zoo.pareto.scaling import reference_behind
from spread_zoo.zoo.surrogate import distance_at

SAFE, NEAR, BOLD = 0.15, 0.5, 0.9  # the highest risk in each tier; `max_risk` replaces the last
SAFE_SHARE, BOLD_SHARE = 0.15, 0.45  # the smallest share of safe designs, and the largest share of bold ones
REPEATS_SHARE = 0.2  # the largest share that repeats rows of the table, as a fallback in case the models are wrong
ARCHIVE = 128  # the smallest archive of a search: a larger one fills the front better, and takes longer
STEPS = {SAFE: 2, NEAR: 5, BOLD: 5}  # of each tier's search, which starts where the previous one ended
FEW_ROWS, MAX_EFFORT = 100, 3  # more rows give a better model, so the steps grow with them, up to this factor
CAUTION = 0.5  # the standard deviations by which the searches make the predictions worse
SCENARIOS = (0.0, 0.5, 2.0)  # the same for the final choice, which sums the hypervolume over them
ROUNDS = 3  # of choosing among all candidates, while there is room for bold ones


def tier_radii(surrogate: TableSurrogate) -> dict[float, float]:
    """Return the largest distance from the table's rows in each tier."""
    # If the user's limits keep every design away from the data, the tiers start from the nearest allowed design.
    radii = {risk: math.hypot(surrogate.min_distance, distance_at(risk)) for risk in STEPS}
    if surrogate.max_risk is not None:
        radii[BOLD] = surrogate.max_distance
    return radii


def search_in_tiers(surrogate: TableSurrogate, n: int, rng: np.random.Generator) -> np.ndarray:
    size, radii = max(n, ARCHIVE), tier_radii(surrogate)
    found = [surrogate.U[:size]]
    for risk, least in STEPS.items():
        steps = round(least * float(np.clip(len(surrogate.F) / FEW_ROWS, 1, MAX_EFFORT)))
        start = np.vstack([found[-1], surrogate.U[surrogate.front][:size]])
        archives = explore(surrogate.problem(CAUTION, radii[risk]), size, steps, start, rng, None, surrogate.ref_point)
        found += [archives[steps // 3].U, archives[-1].U]
    pool = surrogate.points(np.vstack(found))
    U = _limit_repeats(surrogate, pool.U[surrogate.nondominated_with_risk(pool)], n)
    distances = surrogate.distances(U)
    safe, near = (distances <= max(radii[risk], distances.min()) for risk in (SAFE, NEAR))
    return U[_choose(surrogate, U, safe, near, n)]


def _limit_repeats(surrogate: TableSurrogate, U: np.ndarray, n: int) -> np.ndarray:
    """If there are enough new designs, drop the table's own rows, except for a few that best cover its front."""
    keep = surrogate.distances(U) >= DUPLICATE_DISTANCE
    if keep.sum() < n:
        return U
    ref = _reference(surrogate, surrogate.F)
    keep[Greedy(surrogate.measured(U)[None], surrogate.F[:0], ref).choose(int(REPEATS_SHARE * n))] = True
    return U[keep]


def _choose(surrogate: TableSurrogate, U: np.ndarray, safe: np.ndarray, near: np.ndarray, n: int) -> list[int]:
    """Choose greedily by hypervolume within each tier's quota, and fill any room left with well-spread designs."""
    X = surrogate.designs(U)
    samples = np.stack([surrogate.values(X, caution, reported=True).numpy() for caution in SCENARIOS])
    samples[-1] = np.minimum(samples[-1], surrogate.measured(U))  # a measured row has no model error
    ref = _reference(surrogate, samples[0])
    chosen: list[int] = []

    def add(among: np.ndarray, count: int, baseline: list[int]) -> None:
        rows = np.setdiff1d(np.flatnonzero(among), chosen)
        if count > 0 and len(rows):
            greedy = Greedy(samples[:, [*rows, *baseline]], samples[0, :0], ref)
            for place in range(len(baseline)):
                greedy.add(len(rows) + place)
            chosen.extend(rows[[place for place in greedy.choose(count) if place < len(rows)]].tolist())

    def chosen_in(mask: np.ndarray) -> list[int]:
        return [row for row in chosen if mask[row]]

    def room() -> int:
        """Return how many more designs may be chosen outside the safe tier."""
        return n - max(int(SAFE_SHARE * n), len(chosen_in(safe))) - len(chosen_in(~safe))

    for _ in range(ROUNDS):
        add(np.ones(len(U), bool), min(int(BOLD_SHARE * n) - len(chosen_in(~near)), room()), chosen)
    add(near, room(), chosen)
    add(safe, n - len(chosen), chosen)
    add(near, room(), chosen_in(near))  # where bolder designs dominate a tier, it still covers its own front
    add(safe, n - len(chosen), chosen_in(safe))
    for among in (near, ~near):
        rows = np.setdiff1d(np.flatnonzero(among), chosen)
        most = n - len(chosen)
        if among is not near:  # bold designs remain a minority
            most = min(most, len(chosen_in(near)) - len(chosen_in(~near)) - 1)
        chosen += rows[farthest(U[rows], U[chosen], most)].tolist()
    return chosen


def _reference(surrogate: TableSurrogate, predicted: np.ndarray) -> np.ndarray:
    """Return the user's reference point or one behind the table's front, moved back if no candidate beats it."""
    ref = surrogate.ref_point
    if ref is None:
        ref = reference_behind(surrogate.F, surrogate.F[surrogate.front])
    if (predicted < ref).all(1).any():
        return ref
    return np.maximum(ref, reference_behind(predicted, predicted[nondominated(predicted)]))
