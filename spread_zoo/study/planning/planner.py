"""Plan the next designs of a study: space-filling ones at first, and then ones chosen by models of the results."""

import warnings

import numpy as np
from scipy.spatial import cKDTree

from spread_zoo.pareto.greedy import farthest
from spread_zoo.pareto.neighbours import deduplicate
from spread_zoo.problems.digits import drop_rounded_duplicates
from spread_zoo.study.log import CANCELLED, FAILED, Log
from spread_zoo.surrogates.failure import predicted_to_fail
from spread_zoo.utils.threads import single_threaded

SAME = 1e-9  # a library's row this close to a design, in the unit box, has been tried
CONTENDERS = 32  # random rows per initial design from a library: more spread the designs out, but favour outliers
REMEMBERED = 500  # space-filling designs are compared with this many of the latest designs
PROJECTED = 512  # this many points are projected onto the constraints, plus four per design
MIN_FAILURES = 2  # space-filling designs avoid failures once there are this many: a single one may be an accident


def plan(log: Log, n: int, memory: bytes | None, library: np.ndarray | None = None) -> tuple[np.ndarray, bytes | None]:
    """Return up to n new designs in the user's units, and the `memory` for the next call.

    If there is a `library`, the designs are rows of it. Its rows must be distinct and within the space.
    """
    space = log.definition.space
    if library is not None:
        library = _untried(log, library[log.definition.region.allows(library)], log.taken)
    X = log.X[:0]
    if has_models(log) and not _nothing_made(log):
        from spread_zoo.study.planning.rounds import suggest

        try:
            with single_threaded():  # entered again, because the import may just have loaded torch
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
    """Return whether there are enough results to fit models."""
    n_initial = log.definition.n_initial
    return (~log.having(CANCELLED, FAILED)).sum() >= n_initial and len(log.done) >= max(2, n_initial / 2)


def _nothing_made(log: Log) -> bool:
    """Return whether a maximised objective has always been 0. Models would only find the cheapest way to get 0."""
    maximised = log.definition.objectives.signs < 0
    return bool((maximised & ~log.F[log.done].any(0)).any())


def space_filling(log: Log, taken: np.ndarray, n: int) -> np.ndarray:
    """Return the first n points of the study's Sobol sequence that are allowed, not taken, and not likely to fail."""
    from scipy.stats.qmc import Sobol

    region, space = log.definition.region, log.definition.space
    least = max(int(np.ceil(np.log2(2 * (len(taken) + n)))), 6)
    for power in (least, least + 4):
        U = space.snap(Sobol(len(space), seed=log.definition.seed).random_base2(min(power, 16)))
        if region.has_branches:
            U = region.project(U[: 4 * (len(taken) + n) + PROJECTED])
        allowed = region.allows(space.decode(U))
        chosen = deduplicate(_failures_last(log, drop_rounded_duplicates(region, U[allowed], taken)), taken)[:n]
        if len(chosen) == n:
            return chosen
    # Too few meet the constraints by chance, as with an equality, so the others are moved onto them.
    U = region.project(U[~allowed][: 4 * (len(taken) + n) + PROJECTED])
    U = drop_rounded_duplicates(region, U[region.allows(space.decode(U))], taken)
    return deduplicate(np.vstack([chosen, _failures_last(log, U)]), taken)[:n]


def _failures_last(log: Log, U: np.ndarray) -> np.ndarray:
    """Move the designs that are predicted to fail to the end."""
    encode = log.definition.space.encode
    worked, failed = (encode(log.X[rows][-REMEMBERED:]) for rows in (log.done, log.having(FAILED)))
    if not len(worked) or len(failed) < MIN_FAILURES:
        return U
    return U[np.argsort(predicted_to_fail(U, worked, failed), kind="stable")]


def _untried(log: Log, library: np.ndarray, taken: np.ndarray) -> np.ndarray:
    distances, _ = cKDTree(taken).query(log.definition.space.encode(library), distance_upper_bound=SAME)
    return library[distances > SAME]


def _spread_rows(log: Log, library: np.ndarray, taken: np.ndarray, n: int) -> np.ndarray:
    """Return n of some random rows, each as far as possible from the earlier designs in the models' features."""
    from spread_zoo.surrogates.tabular.features import Features

    space = log.definition.space
    rng = np.random.default_rng([log.definition.seed, len(log.ids)])
    rows = library[rng.permutation(len(library))[: CONTENDERS * n]]
    with single_threaded():
        features = Features(space)
        chosen = farthest(features(rows).numpy(), features(space.decode(taken[-REMEMBERED:])).numpy(), n)
    # Labels with equal descriptors are at distance 0, so `farthest` may have returned too few.
    return rows[[*chosen, *np.setdiff1d(np.arange(len(rows)), chosen)][:n]]
