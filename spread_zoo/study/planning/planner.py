"""The next designs of a study: space-filling at first, and then from models of the results."""

import warnings

import numpy as np
from scipy.spatial import cKDTree

from spread_zoo.pareto.greedy import farthest
from spread_zoo.pareto.neighbours import apart
from spread_zoo.problems.digits import not_yet_rounded_to
from spread_zoo.study.log import CANCELLED, FAILED, Log
from spread_zoo.surrogates.failure import predicted_to_fail
from spread_zoo.utils.threads import own_threads

SAME = 1e-9  # in the unit box: a library's row this near to a design has been tried
CONTENDERS = 32  # random rows for each one of a library's start: more spread it out, and find its oddities
REMEMBERED = 500  # the latest designs, which space-filling ones are compared with
PROJECTED = 512  # points that are moved onto the constraints, beside four for each design
FEWEST_FAILURES = 2  # before space-filling designs avoid their neighbourhood: a single one may be an accident


def plan(log: Log, n: int, memory: bytes | None, library: np.ndarray | None = None) -> tuple[np.ndarray, bytes | None]:
    """Up to n new designs in the user's units, and what the models should start from next time.

    With a `library` of distinct designs within the space, they are rows of it.
    """
    space = log.definition.space
    if library is not None:
        library = _untried(log, library[log.definition.region.allows(library)], log.taken)
    X = log.X[:0]
    if has_models(log) and not _nothing_made(log):
        from spread_zoo.study.planning.rounds import suggest

        try:
            with own_threads():  # anew, since torch may have been loaded only now
                X, memory = suggest(log, n, memory, library)
        except (np.linalg.LinAlgError, FloatingPointError) as error:
            warnings.warn(
                f"The results could not be modelled ({error}), so these designs fill the space.", stacklevel=4
            )
    if len(X) == n:
        return X, memory
    taken = np.vstack([log.taken, space.encode(X)])
    if library is None:
        return np.vstack([X, space.decode(space_filling(log, taken, n - len(X)))]), memory
    return np.vstack([X, _spread_rows(log, _untried(log, library, taken), taken, n - len(X))]), memory


def has_models(log: Log) -> bool:
    """Whether there are enough results to plan by."""
    n_initial = log.definition.n_initial
    return (~log.having(CANCELLED, FAILED)).sum() >= n_initial and len(log.done) >= max(2, n_initial / 2)


def _nothing_made(log: Log) -> bool:
    """While a yield has always been 0, the other objectives would only lead to the cheapest way of making nothing."""
    maximised = log.definition.objectives.signs < 0
    return bool((maximised & ~log.F[log.done].any(0)).any())


def space_filling(log: Log, taken: np.ndarray, n: int) -> np.ndarray:
    """The first n points of the study's own Sobol sequence that are allowed, not taken, and not likely to fail."""
    from scipy.stats.qmc import Sobol

    region, space = log.definition.region, log.definition.space
    least = max(int(np.ceil(np.log2(2 * (len(taken) + n)))), 6)
    for power in (least, least + 4):
        U = space.snap(Sobol(len(space), seed=log.definition.seed).random_base2(min(power, 16)))
        if region.has_branches:
            U = region.project(U[: 4 * (len(taken) + n) + PROJECTED])
        allowed = region.allows(space.decode(U))
        chosen = apart(_likely_first(log, not_yet_rounded_to(region, U[allowed], taken)), taken, n)
        if len(chosen) == n:
            return chosen
    # Too few meet the constraints by chance, as with an equality, so the others are moved onto them.
    U = region.project(U[~allowed][: 4 * (len(taken) + n) + PROJECTED])
    U = not_yet_rounded_to(region, U[region.allows(space.decode(U))], taken)
    return apart(np.vstack([chosen, _likely_first(log, U)]), taken, n)


def _likely_first(log: Log, U: np.ndarray) -> np.ndarray:
    encode = log.definition.space.encode
    worked, failed = (encode(log.X[rows][-REMEMBERED:]) for rows in (log.done, log.having(FAILED)))
    if not len(worked) or len(failed) < FEWEST_FAILURES:
        return U
    return U[np.argsort(predicted_to_fail(U, worked, failed), kind="stable")]


def _untried(log: Log, library: np.ndarray, taken: np.ndarray) -> np.ndarray:
    distances, _ = cKDTree(taken).query(log.definition.space.encode(library), distance_upper_bound=SAME)
    return library[distances > SAME]


def _spread_rows(log: Log, library: np.ndarray, taken: np.ndarray, n: int) -> np.ndarray:
    """Those of some random rows that lie farthest from all before them, as the models see it."""
    from spread_zoo.surrogates.tabular.features import Features

    space = log.definition.space
    rng = np.random.default_rng([log.definition.seed, len(log.ids)])
    rows = library[rng.permutation(len(library))[: CONTENDERS * n]]
    with own_threads():
        features = Features(space)
        chosen = farthest(features(rows).numpy(), features(space.decode(taken[-REMEMBERED:])).numpy(), n)
    # Labels with equal descriptors are no distance apart.
    return rows[[*chosen, *np.setdiff1d(np.arange(len(rows)), chosen)][:n]]
