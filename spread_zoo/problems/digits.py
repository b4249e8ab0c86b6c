"""Round designs to as many digits as a person would set in an experiment, without violating their constraints."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import cKDTree

from spread_zoo.constraints.region import Region
from spread_zoo.problems.library import row_keys

RESOLUTION = 1e-3  # the last digit is worth at most this share of a variable's range
MAX_EXTRA = 11  # a design that needs more extra digits than this is not rounded
REACH = 2.5  # the furthest that a value may move, in units of its last digit before any extra ones
MOVES = 12  # the moves by one unit that are tried in each digit, plus one for every four variables
BLOCK = 2_000_000  # the most entries in the trial designs that are evaluated together
SAME = 10  # designs that agree to this many decimals in the unit box are duplicates

_round = np.vectorize(lambda value, decimals: round(float(value), int(decimals)) + 0.0, otypes=[float])


def rounded(
    region: Region,
    X: np.ndarray,
    taken: np.ndarray | None = None,
    accept: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None,
) -> np.ndarray:
    """Round each continuous variable of the designs (n, d), in the user's units, to about a thousandth of its range.

    A design gets more digits where it needs them: to satisfy the constraints on variables, to differ from the other
    designs and from `taken`, which is in the unit box, and to pass `accept(designs, their rows in X)`.
    """
    space = region.space
    free = space.levels == 0
    result = np.array(X, dtype=float)
    if not free.any() or not len(X):
        return result
    worth = RESOLUTION * np.where(free, np.abs(space.slope(X)), 1.0)
    decimals = -np.floor(np.log10(np.maximum(worth, 1e-300)) + 1e-9)
    originals = _keys(space.encode(X))
    owners: dict[bytes, bytes | None] = dict.fromkeys([] if taken is None else _keys(taken))
    owners |= {key: key for key in originals if key not in owners}
    constrained = np.isin(np.arange(len(space)), region.constrained)
    rows = np.arange(len(X))
    for extra in range(MAX_EXTRA + 1):
        trial = np.where(free, _within_bounds(region, X[rows], decimals[rows]), X[rows])
        trial, met = _repaired(region, trial, X[rows], decimals[rows], 0 if extra else MAX_EXTRA)
        done = met.copy() if accept is None else met & accept(trial, rows)
        for i, key in enumerate(_keys(space.encode(trial))):
            done[i] = done[i] and owners.setdefault(key, originals[rows[i]]) == originals[rows[i]]
        result[rows[done]] = trial[done]
        decimals[rows] += met[:, None] | constrained
        rows = rows[~done]
        if not len(rows):
            break
    return result


def drop_rounded_duplicates(region: Region, U: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """Drop the designs that would equal one of `taken` after rounding. Both are in the unit box."""
    if not len(U) or not len(taken):
        return U
    space = region.space
    distances = cKDTree(taken).query(U, p=np.inf, distance_upper_bound=(REACH + 1) * RESOLUTION)[0]
    near = np.flatnonzero(np.isfinite(distances))
    known = set(_keys(taken))
    keys = _keys(space.encode(rounded(region, space.decode(U[near]))))
    return np.delete(U, near[np.array([key in known for key in keys], bool)], axis=0)


def _keys(U: np.ndarray) -> list[bytes]:
    return row_keys(np.round(U, SAME))


def _within_bounds(region: Region, X: np.ndarray, decimals: np.ndarray) -> np.ndarray:
    low, high = region.space.low, region.space.high
    near = _round(X, decimals)
    inwards = (near < low).astype(float) - (near > high)
    return np.clip(_round(near + inwards * 10.0**-decimals, decimals), low, high)


def _repaired(
    region: Region, X: np.ndarray, original: np.ndarray, decimals: np.ndarray, max_extra: int, evenly: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Remove the violations that rounding added. Return the designs, and a mask of those where that succeeded.

    This is coordinate descent in the last digit, and then in the next. With `evenly`, no variable gets more decimals
    than the finest one has, which suits a mixture. If that fails, one variable takes as many digits as it needs.
    """
    space = region.space
    start, X = X, X.copy()
    movable = [j for j in region.constrained if not space.levels[j]]
    allowance = region.violations(original)

    def violation(designs: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.maximum(region.violations(designs) - allowance[rows], 0).sum(1)

    violations = violation(X, np.arange(len(X)))
    if not movable:
        return X, violations == 0
    places, signs = np.repeat(movable, 2), np.tile([-1.0, 1.0], len(movable))
    own = decimals[:, places]
    finest = own.max(1, keepdims=True)
    longer = np.zeros(X.shape, bool)

    def move(rows: np.ndarray, extra: int) -> np.ndarray:
        """Make each row's best move, and return the rows that had a useful one."""
        digits = np.minimum(own[rows] + extra, finest[rows] if evenly else np.inf)
        values = X[rows][:, places] + signs * 10.0**-digits
        trials = np.repeat(X[rows, None], len(places), axis=1)
        trials[:, np.arange(len(places)), places] = values
        left = violation(trials.reshape(-1, len(space)), np.repeat(rows, len(places))).reshape(values.shape)
        left = np.round(left / violations[rows, None], 6)
        distance = np.abs(values - original[rows][:, places]) * 10.0 ** own[rows]
        inside = (space.low[places] <= values) & (values <= space.high[places])
        useful = (left < 1) & (distance <= REACH) & inside & (original[rows][:, places] != 0)
        is_longer = longer[rows][:, places]
        overshoots = (is_longer & (left > 2)).any(1, keepdims=True)  # its next digit will do the rest
        useful &= is_longer | ~overshoots
        score = left + 1e-7 * distance - is_longer
        best = np.where(useful, score, np.inf).argmin(1)
        found = useful.any(1)
        rows, j = rows[found], places[best[found]]
        moved = _round(values[found, best[found]], digits[found, best[found]])
        X[rows, j] = np.clip(moved, space.low[j], space.high[j])
        longer[rows, j] |= extra > 0 and not evenly
        violations[rows] = violation(X[rows], rows)
        return rows

    size = max(BLOCK // (len(places) * len(space)), 1)
    n_extra = min(max_extra, int((finest - own).max())) if evenly else max_extra
    for extra in range(n_extra + 1):
        violated = np.flatnonzero(violations > 0)
        for first in range(0, len(violated), size):
            rows = violated[first : first + size]
            for _ in range(MOVES + len(movable) // 4):
                rows = move(rows, extra)
                rows = rows[violations[rows] > 0]
                if not len(rows):
                    break
    met, rest = violations == 0, violations != 0
    if evenly and max_extra and rest.any():
        X[rest], met[rest] = _repaired(region, start[rest], original[rest], decimals[rest], max_extra, evenly=False)
    return X, met
