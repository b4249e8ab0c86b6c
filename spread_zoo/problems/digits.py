"""Designs with as many digits as a person would set."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import cKDTree

from spread_zoo.constraints.region import Region

RESOLUTION = 1e-3  # the last digit is worth at most this share of a variable's range
MOST_EXTRA = 11  # digits, beyond which a design stays as it is
REACH = 2.5  # how far a setting may end from where it was, in units of the last digit that it was first given
MOVES = 12  # of one unit each, before the next digit is used; and one more for every fourth variable
BLOCK = 2_000_000  # the most numbers in the trial designs that are judged together
SAME = 10  # decimals of the unit box to which a repeat agrees

_round = np.vectorize(lambda value, decimals: round(float(value), int(decimals)) + 0.0, otypes=[float])


def rounded(
    region: Region,
    X: np.ndarray,
    taken: np.ndarray | None = None,
    accept: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None,
) -> np.ndarray:
    """Designs (n, d) in the user's units, with each continuous setting rounded to about a thousandth of its range.

    A design gets more digits where it needs them: to keep the constraints on variables, to differ from the other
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
    for extra in range(MOST_EXTRA + 1):
        trial = np.where(free, _within_bounds(region, X[rows], decimals[rows]), X[rows])
        trial, met = _repaired(region, trial, X[rows], decimals[rows], 0 if extra else MOST_EXTRA)
        done = met.copy() if accept is None else met & accept(trial, rows)
        for i, key in enumerate(_keys(space.encode(trial))):
            done[i] = done[i] and owners.setdefault(key, originals[rows[i]]) == originals[rows[i]]
        result[rows[done]] = trial[done]
        decimals[rows] += met[:, None] | constrained
        rows = rows[~done]
        if not len(rows):
            break
    return result


def not_yet_rounded_to(region: Region, U: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """The designs of the unit box, without those that are among `taken` with sensible digits."""
    if not len(U) or not len(taken):
        return U
    space = region.space
    distances = cKDTree(taken).query(U, p=np.inf, distance_upper_bound=(REACH + 1) * RESOLUTION)[0]
    near = np.flatnonzero(np.isfinite(distances))
    known = set(_keys(taken))
    keys = _keys(space.encode(rounded(region, space.decode(U[near]))))
    return np.delete(U, near[np.array([key in known for key in keys], bool)], axis=0)


def _keys(U: np.ndarray) -> list[bytes]:
    return [row.tobytes() for row in np.round(U, SAME) + 0.0]


def _within_bounds(region: Region, X: np.ndarray, decimals: np.ndarray) -> np.ndarray:
    low, high = region.space.low, region.space.high
    near = _round(X, decimals)
    inwards = (near < low).astype(float) - (near > high)
    return np.clip(_round(near + inwards * 10.0**-decimals, decimals), low, high)


def _repaired(
    region: Region, X: np.ndarray, original: np.ndarray, decimals: np.ndarray, most_extra: int
) -> tuple[np.ndarray, np.ndarray]:
    """The designs, and the mask of those that now miss no constraint by more than they did.

    A mixture is mended within the digits of its finest part. Failing that, one setting takes as many as it needs.
    """
    result, met = _descended(region, X.copy(), original, decimals, most_extra, evenly=True)
    rest = ~met
    if most_extra and rest.any():
        result[rest], met[rest] = _descended(region, X[rest], original[rest], decimals[rest], most_extra, evenly=False)
    return result, met


def _descended(
    region: Region, X: np.ndarray, original: np.ndarray, decimals: np.ndarray, most_extra: int, evenly: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Coordinate descent in last digits. Where no such move helps, it goes on in the next digit."""
    space = region.space
    movable = [j for j in region.constrained if not space.levels[j]]
    allowance = region.violations(original)

    def miss(designs: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.maximum(region.violations(designs) - allowance[rows], 0).sum(1)

    misses = miss(X, np.arange(len(X)))
    if not movable:
        return X, misses == 0
    places, signs = np.repeat(movable, 2), np.tile([-1.0, 1.0], len(movable))
    own = decimals[:, places]
    finest = own.max(1, keepdims=True)
    longer = np.zeros(X.shape, bool)

    def move(rows: np.ndarray, extra: int) -> np.ndarray:
        """Make each row's best move, and give the rows that had one."""
        digits = np.minimum(own[rows] + extra, finest[rows] if evenly else np.inf)
        values = X[rows][:, places] + signs * 10.0**-digits
        trials = np.repeat(X[rows, None], len(places), axis=1)
        trials[:, np.arange(len(places)), places] = values
        left = miss(trials.reshape(-1, len(space)), np.repeat(rows, len(places))).reshape(values.shape)
        left = np.round(left / misses[rows, None], 6)
        strayed = np.abs(values - original[rows][:, places]) * 10.0 ** own[rows]
        inside = (space.low[places] <= values) & (values <= space.high[places])
        useful = (left < 1) & (strayed <= REACH) & inside & (original[rows][:, places] != 0)
        is_longer = longer[rows][:, places]
        overshoots = (is_longer & (left > 2)).any(1, keepdims=True)  # it will do the rest in its next digit
        useful &= is_longer | ~overshoots
        score = left + 1e-7 * strayed - is_longer
        best = np.where(useful, score, np.inf).argmin(1)
        found = useful.any(1)
        rows, j = rows[found], places[best[found]]
        moved = _round(values[found, best[found]], digits[found, best[found]])
        X[rows, j] = np.clip(moved, space.low[j], space.high[j])
        longer[rows, j] |= extra > 0 and not evenly
        misses[rows] = miss(X[rows], rows)
        return rows

    size = max(BLOCK // (len(places) * len(space)), 1)
    if evenly:
        most_extra = min(most_extra, int((finest - own).max()))
    for extra in range(most_extra + 1):
        broken = np.flatnonzero(misses > 0)
        for start in range(0, len(broken), size):
            rows = broken[start : start + size]
            for _ in range(MOVES + len(movable) // 4):
                rows = move(rows, extra)
                rows = rows[misses[rows] > 0]
                if not len(rows):
                    break
    return X, misses == 0
