"""The next designs of a study: space-filling at first, and then from models of the results."""

import warnings

import numpy as np

from spread_zoo.bayesian.log import CANCELLED, FAILED, Log
from spread_zoo.errors import require
from spread_zoo.pareto.greedy import farthest
from spread_zoo.pareto.neighbours import apart


def plan(log: Log, n: int, memory: bytes | None, library: np.ndarray | None = None) -> tuple[np.ndarray, bytes | None]:
    """Up to n new designs in the user's units, and what the models should start from next time.

    With a `library` of distinct designs within the space, they are rows of it.
    """
    definition = log.definition
    if library is not None:
        library = library[definition.region.allows(library)]
        return library[farthest(definition.space.encode(library), log.taken, n)], memory
    require("gpytorch", "gp")  # now, and not after days of experiments
    U = log.taken[:0]
    tried = int((~log.having(CANCELLED, FAILED)).sum())
    if tried >= definition.n_initial and len(log.done) >= max(2, definition.n_initial / 2):
        from spread_zoo.bayesian.methods import suggest

        try:
            U, memory = suggest(log, n, memory)
        except (np.linalg.LinAlgError, FloatingPointError) as error:
            warnings.warn(
                f"The results could not be modelled ({error}), so these designs fill the space.", stacklevel=4
            )
    if len(U) < n:
        U = np.vstack([U, space_filling(log, np.vstack([log.taken, U]), n - len(U))])
    return definition.space.decode(U), memory


def space_filling(log: Log, taken: np.ndarray, n: int) -> np.ndarray:
    """The first n points of the study's own Sobol sequence that are allowed and not taken."""
    from scipy.stats.qmc import Sobol

    region, space = log.definition.region, log.definition.space
    least = max(int(np.ceil(np.log2(2 * (len(taken) + n)))), 6)
    for power in (least, least + 4):
        U = space.snap(Sobol(len(space), seed=log.definition.seed).random_base2(min(power, 16)))
        allowed = region.allows(space.decode(U))
        chosen = apart(U[allowed], taken, n)
        if len(chosen) == n:
            return chosen
    # Too few meet the constraints by chance, as with an equality, so the others are moved onto them.
    U = region.project(U[~allowed][: 4 * (len(taken) + n) + 512])
    return apart(np.vstack([chosen, U[region.allows(space.decode(U))]]), taken, n)
