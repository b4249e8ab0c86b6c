"""Where on the front the local models aim: at its ends and its middle, or into its holes."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from spread_zoo.engine.trust_region.subproblem import Scalarisation
from spread_zoo.pareto.archive import Archive
from spread_zoo.pareto.points import Points
from spread_zoo.pareto.scalarisation import reach
from spread_zoo.surrogates.linear import squared_distances

BEHIND = 0.2  # of the front's span: where rays start from, if the user has named no reference point
LEAN = 0.07  # the weight of the other objectives at an end, which keeps it off a long, flat tail
BARELY = (0.35, 3.0)  # this share of trials leans less, by up to so many decades: all of the front may be such a tail
WOBBLE = 0.2  # of the logarithms of the weights, so that two trials for one end differ
RAYS = 128  # for each objective, among which holes are looked for
DEPTH = 2.0  # a ray is drawn in proportion to this power of its distance from the front's members


def _lean(rng: Generator) -> float:
    share, decades = BARELY
    return LEAN * 10 ** -rng.uniform(0, decades) if rng.random() < share else LEAN


@dataclass(frozen=True)
class NormalizedFront:
    """A front, and its values Y on its own scale."""

    front: Points
    ideal: np.ndarray
    span: np.ndarray
    ref: np.ndarray  # on that scale
    aimed: bool  # whether `ref` is the user's

    @classmethod
    def of(cls, archive: Archive) -> "NormalizedFront":
        front, ideal, span = archive.front, archive.scale.ideal, archive.scale.span
        m = len(span)
        if len(front) <= 2 * m:  # so few members say little about the scale, and the next best help
            best = archive.points.F[np.argsort(archive.rank, kind="stable")[: 2 * m + 2]]
            span = np.maximum(np.ptp(front.F, axis=0), np.median(np.abs(best - ideal), axis=0)) + 1e-6 * span
        if archive.ref_point is not None and (archive.ref_point > front.F).all(1).any():
            return cls(front, ideal, span, (archive.ref_point - ideal) / span, True)
        return cls(front, ideal, span, np.full(m, 1 + BEHIND), False)

    def scaled(self, F: np.ndarray) -> np.ndarray:
        return ((F - self.ideal) / self.span).clip(-1e6, 1e6)

    def weighted_sum(self, end: int | None, rng: Generator) -> tuple[Scalarisation, int]:
        """For the end that is best in one objective, or for the middle; and the member that is best for it."""
        m = len(self.span)
        weights = np.ones(m) if end is None else np.where(np.arange(m) == end, 1.0, _lean(rng))
        weights = weights * np.exp(WOBBLE * rng.normal(size=m))
        weights /= weights.sum()
        member = int(np.argmin(self.scaled(self.front.F) @ weights))
        return Scalarisation(self.front.F[member], weights / self.span), member

    def holes(self, n: int, rng: Generator) -> list[tuple[Scalarisation, int]]:
        """Rays from the reference point, most of them into the deepest holes; and the member that each one meets."""
        m, Y = len(self.span), self.scaled(self.front.F)
        rays = np.abs(rng.normal(size=(max(RAYS * m, 4 * n), m))) + 1e-3
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        lengths = reach(self.ref - Y, rays)
        hits = self.ref - np.maximum(lengths.max(1, keepdims=True), 0) * rays
        chance = (np.sqrt(np.abs(squared_distances(hits, Y).min(1))) + 1e-9) ** DEPTH
        directions = self.span * (rays + m**-0.5) / 2  # one along an axis would be a constraint, and badly scaled
        return [
            (Scalarisation.ray(self.ideal + self.span * hits[k], directions[k], self.span), int(lengths[k].argmax()))
            for k in rng.choice(len(rays), n, replace=False, p=chance / chance.sum())
        ]
