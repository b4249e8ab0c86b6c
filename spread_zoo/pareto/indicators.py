"""Measures of a front's quality."""

import moocore
import numpy as np

from spread_zoo.pareto.dominance import nondominated

# The most points for which the exact hypervolume takes about a second, by number of objectives.
_EXACT_UP_TO = {5: 5000, 6: 1000, 7: 300, 8: 120, 9: 70, 10: 50}


def hypervolume(F: np.ndarray, ref_point: np.ndarray) -> float:
    """Return the volume that `F` dominates below `ref_point`. It is estimated if the exact one would take too long."""
    F = F[(ref_point > F).all(1)]
    F = F[nondominated(F)]
    m = len(ref_point)
    if not len(F):
        return 0.0
    if m == 1:
        return float(ref_point[0] - F.min())
    if m <= 4 or len(F) <= _EXACT_UP_TO.get(m, 20):
        return float(moocore.hypervolume(F, ref=ref_point))
    span = ref_point - F.min(0)
    return float(moocore.hv_approx((F - ref_point) / span, ref=np.zeros(m)) * span.prod())


def igd_plus(F: np.ndarray, reference: np.ndarray) -> float:
    """Return the mean over `reference` of how far the nearest row of `F` is from dominating it (Ishibuchi, 2015)."""
    if F.shape[1] == 1:
        return float(np.maximum(F.min() - reference, 0).mean())
    return float(moocore.igd_plus(F, ref=reference))


def delta_spread(F: np.ndarray, reference: np.ndarray | None = None) -> float:
    """Return Deb's Δ, which is 0 for evenly spaced points and infinite for a single point.

    Points are ordered by the first objective. With a `reference` front, the distances to its two ends count too.
    """
    F = F[np.lexsort(F.T[::-1])]
    steps = np.linalg.norm(np.diff(F, axis=0), axis=1)
    if not steps.any():
        return float("inf")
    ends = 0.0
    if reference is not None:
        true_ends = reference[np.lexsort(reference.T[::-1])[[0, -1]]]
        ends = np.linalg.norm(true_ends - F[[0, -1]], axis=1).sum()
    return float((ends + np.abs(steps - steps.mean()).sum()) / (ends + steps.sum()))
