"""Choose which part of the front a trust-region step aims at: an end, the middle, or a hole between members."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from spread_zoo.engine.trust_region.subproblem import Scalarisation
from spread_zoo.pareto.archive import Archive
from spread_zoo.pareto.points import Points
from spread_zoo.pareto.scalarisation import reach
from spread_zoo.surrogates.linear import squared_distances

REF_OFFSET = 0.2  # how far the default reference point lies behind the front, as a share of the front's span
MINOR_WEIGHT = 0.07  # the weight of the other objectives at an end, which keeps the search off a long, flat tail
# The whole front may be such a tail, so this share of trials reduces that weight, by up to this many powers of ten.
REDUCED_SHARE, REDUCED_DECADES = 0.35, 3.0
WEIGHT_NOISE = 0.2  # the standard deviation of the log weights, so that two trials for one end differ
RAYS_PER_OBJECTIVE = 128  # random rays with which holes are looked for
HOLE_POWER = 2.0  # a ray is chosen in proportion to this power of its distance from the front's members


@dataclass(frozen=True)
class NormalizedFront:
    """A front, with the scale that maps its objectives to about [0, 1]."""

    points: Points
    ideal: np.ndarray
    span: np.ndarray
    ref: np.ndarray  # the reference point, on that scale
    ref_is_given: bool  # whether the user chose it

    @classmethod
    def of(cls, archive: Archive) -> "NormalizedFront":
        front, ideal, span = archive.front, archive.scale.ideal, archive.scale.span
        m = len(span)
        if len(front) <= 2 * m:  # so few members say little about the scale, so use the next best points too
            best = archive.points.F[np.argsort(archive.rank, kind="stable")[: 2 * m + 2]]
            span = np.maximum(np.ptp(front.F, axis=0), np.median(np.abs(best - ideal), axis=0)) + 1e-6 * span
        if archive.ref_point is not None and (archive.ref_point > front.F).all(1).any():
            return cls(front, ideal, span, (archive.ref_point - ideal) / span, True)
        return cls(front, ideal, span, np.full(m, 1 + REF_OFFSET), False)

    def scaled(self, F: np.ndarray) -> np.ndarray:
        return ((F - self.ideal) / self.span).clip(-1e6, 1e6)

    def weighted_sum(self, end: int | None, rng: Generator) -> tuple[Scalarisation, int]:
        """Return a weighted sum that favours the objective `end` (or none), and the member that minimises it."""
        m = len(self.span)
        weights = np.ones(m)
        if end is not None:
            decades = rng.uniform(0, REDUCED_DECADES) if rng.random() < REDUCED_SHARE else 0
            weights[np.arange(m) != end] = MINOR_WEIGHT * 10**-decades
        weights *= np.exp(WEIGHT_NOISE * rng.normal(size=m))
        weights /= weights.sum()
        member = int(np.argmin(self.scaled(self.points.F) @ weights))
        return Scalarisation(self.points.F[member], weights / self.span), member

    def holes(self, n: int, rng: Generator) -> list[tuple[Scalarisation, int]]:
        """Return n rays from the reference point, mostly into the largest holes, each with the member that it meets."""
        m, Y = len(self.span), self.scaled(self.points.F)
        rays = np.abs(rng.normal(size=(max(RAYS_PER_OBJECTIVE * m, 4 * n), m))) + 1e-3
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        lengths = reach(self.ref - Y, rays)
        hits = self.ref - np.maximum(lengths.max(1, keepdims=True), 0) * rays
        chance = (np.sqrt(np.abs(squared_distances(hits, Y).min(1))) + 1e-9) ** HOLE_POWER
        directions = self.span * (rays + m**-0.5) / 2  # a ray along an axis would act as a badly scaled constraint
        return [
            (Scalarisation.ray(self.ideal + self.span * hits[k], directions[k], self.span), int(lengths[k].argmax()))
            for k in rng.choice(len(rays), n, replace=False, p=chance / chance.sum())
        ]
