"""Decide what each trial of a step aims at, and where it starts.

One region follows each end of the front and one its middle, by weighted sums, for as long as they gain. One fills
the front's holes, and one restarts away from the front once the middle has stalled.
"""

import numpy as np
from numpy.random import Generator

from spread_zoo.engine.trust_region.front import NormalizedFront
from spread_zoo.engine.trust_region.regions import MAX_GAIN, TrialStep, TrustRegion
from spread_zoo.engine.trust_region.subproblem import Scalarisation
from spread_zoo.pareto.points import Points
from spread_zoo.surrogates.linear import squared_distances

# The share of weighted sums in a batch falls between these values over this part of the run, because a hole that is
# filled before its neighbours have converged must be filled again.
SUM_SHARES, SUM_PHASE = (0.9, 0.25), (0.4, 0.8)
MIN_GAIN = 0.005  # a region that gains less skips turns in proportion
LEAST_PROMISE = 0.1 * MIN_GAIN  # a weighted sum with a smaller predicted gain is not evaluated
MIN_TURNS = 0.1  # the share of its turns that a region always takes
RESTART_SHARE = 0.7  # of the skipped turns
HOP_SHARES = (0.1, 0.6)  # the range of the share of the variables that a hop draws anew
HOP_RADIUS = 0.1  # of the region that then starts there
JOINED = 0.06  # a restart ends this near to the front's designs, as a root mean square
CATCHING_UP = 0.03  # it also ends if its trials gain less than this share of how far it is behind


class Planner:
    """The trust regions of a search with m objectives."""

    def __init__(self, m: int) -> None:
        self.sum_regions = [TrustRegion() for _ in range(m + 1)]  # the ends, and then the middle
        self.hole_region, self.restart_region = TrustRegion(), TrustRegion()
        self.turn = 0

    @property
    def regions(self) -> list[TrustRegion]:
        return [*self.sum_regions, self.hole_region, self.restart_region]

    def hole(self, goal: Scalarisation, member: int, front: Points) -> TrialStep:
        return _from_member(self.hole_region, goal, member, front)

    def holes(self, front: NormalizedFront, n: int, rng: Generator) -> list[TrialStep]:
        """Return n trials that aim at holes in the front."""
        return [self.hole(*hole, front.points) for hole in front.holes(n, rng)] if n else []

    def weighted_sums(self, front: NormalizedFront, n: int, progress: float, rng: Generator) -> list[TrialStep]:
        """Return up to n trials, for which the ends and the middle take turns. A restart may take a skipped turn.

        `progress` is the share of the search that is done.
        """
        restart_share = 0 if SUM_PHASE[1] <= progress <= 1 else RESTART_SHARE  # too late for a restart to catch up
        trials = []
        for _ in range(min(int(np.interp(progress, SUM_PHASE, SUM_SHARES) * n + rng.random()), n)):
            self.turn = (self.turn + 1) % len(self.sum_regions)
            region, end = self.sum_regions[self.turn], self.turn if self.turn < len(front.span) else None
            if rng.random() < max(region.gain / MIN_GAIN, MIN_TURNS):
                trials.append(_from_member(region, *front.weighted_sum(end, rng), front.points))
            elif self.sum_regions[-1].gain < MIN_GAIN and rng.random() < restart_share:
                trials.append(self._restart(front, rng))
        return trials

    def _restart(self, front: NormalizedFront, rng: Generator) -> TrialStep:
        """Continue the search in another basin, or begin one if it has stalled or joined the front.

        It begins as in basin hopping (Wales and Doye 1997): from the best design, with some variables drawn anew.
        """
        region, members, (goal, best) = self.restart_region, front.points.U, front.weighted_sum(None, rng)
        d = members.shape[1]
        if (centre := region.centre) is not None:
            behind = float(goal(centre.F[0]))
            apart = squared_distances(centre.U, members).min() > JOINED**2 * d
            if apart and region.gain > MIN_GAIN + CATCHING_UP * max(behind, 0):
                return TrialStep(region, goal, centre.U[0], behind, float(centre.violation[0]))
        region.centre, region.radius, region.gain = None, HOP_RADIUS, MAX_GAIN
        redrawn = rng.permutation(d) < max(2, rng.uniform(*HOP_SHARES) * d)
        return TrialStep(region, goal, np.where(redrawn, rng.random(d), members[best]), 0.0, 0.0, is_hop=True)


def _from_member(region: TrustRegion, goal: Scalarisation, member: int, front: Points) -> TrialStep:
    return TrialStep(region, goal, front.U[member], float(goal(front.F).min()), float(front.violation[member]))
