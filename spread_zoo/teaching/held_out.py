"""Score a model on tasks that it was not taught, beside a nearest-neighbour lookup in its training examples."""

from dataclasses import dataclass

import numpy as np

from spread_zoo.pareto.dominance import nondominated
from spread_zoo.pareto.indicators import hypervolume, igd_plus
from spread_zoo.pareto.scalarisation import even_preferences
from spread_zoo.pareto.truncation import truncate
from spread_zoo.teaching.pairs import Pairs
from spread_zoo.teaching.scoring import is_feasible

REFERENCE = 1.1  # the hypervolume's reference point where the best known front spans [0, 1], or else the family's


def held_out_pairs(tasks: np.ndarray, n: int, taught: Pairs) -> Pairs:
    """Return n evenly spread preferences on each task, with the answers of the nearest taught pairs."""
    preferences = np.tile(even_preferences(n, taught.preferences.shape[1]), (len(tasks), 1))
    pairs = Pairs.of(tasks, preferences, np.empty((len(preferences), 0)))
    return Pairs.of(tasks, preferences, taught.U[taught.near(pairs, 1)[:, 0]])


def feasible_values(Y: np.ndarray, m: int, n_tasks: int) -> np.ndarray:
    """Return the objectives (tasks, n, m) of each task's designs, with NaN for those that are infeasible."""
    return np.where(is_feasible(Y, m)[:, None], Y[:, :m], np.nan).reshape(n_tasks, -1, m)


def padded(fronts: list[np.ndarray]) -> np.ndarray:
    """Stack fronts of any lengths into one array, in which the missing rows are NaN."""
    stacked = np.full((len(fronts), max(map(len, fronts)), fronts[0].shape[1]), np.nan)
    for rows, front in zip(stacked, fronts, strict=True):
        rows[: len(front)] = front
    return stacked


@dataclass(frozen=True)
class HeldOut:
    """K tasks that were not taught. The arrays of objectives (K, any, m) have NaN for infeasible designs."""

    tasks: np.ndarray
    best: np.ndarray  # the best designs that are known
    lookup: np.ndarray  # the designs of the nearest training examples
    before: np.ndarray  # the designs of the model that is fine-tuned, if there is one

    @classmethod
    def join(cls, parts: list["HeldOut"]) -> "HeldOut":
        """Put the tasks of several together. The earlier model's designs are kept only if every part has them."""
        before = np.vstack([part.before for part in parts]) if all(part.before.size for part in parts) else np.empty(0)
        best = padded([front for part in parts for front in part.best])
        return cls(np.vstack([part.tasks for part in parts]), best, np.vstack([part.lookup for part in parts]), before)

    def scores(self, found: np.ndarray, ref: np.ndarray | None) -> dict[str, float]:
        """Return the scores of a model whose designs have these objectives. Tasks with no known front are left out."""
        sets = {"": found, "_lookup": self.lookup} | ({"_before": self.before} if self.before.size else {})
        rows = []
        for k in range(len(self.tasks)):
            own = [_known(F[k]) for F in sets.values()]
            if len(known := np.vstack([_known(self.best[k]), *own])):
                rows.append(np.column_stack([_compared(own, known, found.shape[1], ref), list(map(len, own))]))
        scores = {}
        for name, (share, distance, count) in zip(sets, np.transpose(rows, (1, 2, 0)) if rows else (), strict=False):
            scores[f"val_hypervolume{name}"] = float(np.median(share))
            scores[f"val_worst{name}"] = float(share.min())
            scores[f"val_feasible{name}"] = float(count.mean() / found.shape[1])
            scores[f"val_igd_plus{name}"] = float(np.median(distance))
        return scores

    def fronts(self, found: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return each task's found and best known objectives, scaled so that the latter span [0, 1]."""
        pictures = []
        for own, best in zip(map(_known, found), map(_known, self.best), strict=True):
            if len(best):
                span = np.where(np.ptp(best, axis=0) > 0, np.ptp(best, axis=0), 1)
                pictures.append(((own - best.min(0)) / span, (best - best.min(0)) / span))
        return pictures


def _known(F: np.ndarray) -> np.ndarray:
    return F[~np.isnan(F).any(1)]


def _compared(sets: list[np.ndarray], known: np.ndarray, n: int, ref: np.ndarray | None) -> list[tuple[float, float]]:
    """Return each set's share of the hypervolume of the best n known designs, and its IGD+ from them."""
    front = known[nondominated(known)]
    inside = front[:0] if ref is None else front[(ref > front).all(1)]
    low, high = (inside if len(inside) else front).min(0), front.max(0)
    span = np.where(high > low, high - low, np.where(known.std(0) > 0, known.std(0), 1))
    corner = low + REFERENCE * span
    if ref is not None and len(inside):
        front, corner = inside, np.minimum(corner, ref)
    front, ones = (front - low) / (corner - low), np.ones(len(low))
    front = front[truncate(front, n, ones)[0]] if len(front) > n else front
    scaled = [(F - low) / (corner - low) for F in sets]
    volumes = [hypervolume(F, ones) for F in scaled]
    best = max(hypervolume(front, ones), *volumes)
    return [
        (volume / best, igd_plus(F, front) if len(F) else np.inf) for volume, F in zip(volumes, scaled, strict=True)
    ]
