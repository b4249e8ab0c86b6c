"""Decide what each trial of a step aims at, and where it starts.

One region follows each end of the front and one its middle, by weighted sums, for as long as they gain. One fills
the front's holes, and one restarts away from the front once the middle has stalled.
"""

import numpy as np
from numpy.random import Generator

from spread_zoo.engine.trust_region.front import NormalizedFront
from spread_zoo.engine.trust_region.regions import TrialStep, TrustRegion
from spread_zoo.engine.trust_region.subproblem import Scalarisation
from spread_zoo.pareto.points import Points
from spread_zoo.surrogates.linear import squared_distances

# The share of weighted sums in a batch falls between these values over this part of the run, because a hole that is
# filled before its neighbours have converged must be filled again.
SUM_SHARES, SUM_PHASE = (0.9, 0.25), (0.4, 0.8)
MIN_GAIN = 0.003  # a region that gains less skips turns in proportion
MIN_TURNS = 0.1  # the share of its turns that a region always takes
RESTART_SHARE = 0.7  # of the skipped turns
RESTART_DISTANCE = 0.12  # from the front and from earlier restarts, as a root mean square


class Planner:
    """The trust regions of a search with d variables and m objectives."""

    def __init__(self, d: int, m: int) -> None:
        self.sum_regions = [TrustRegion() for _ in range(m + 1)]  # the ends, and then the middle
        self.hole_region, self.restart_region = TrustRegion(), TrustRegion()
        self.visited = np.empty((0, d))  # the centres of restarts so far
        self.turn = 0

    @property
    def regions(self) -> list[TrustRegion]:
        return [*self.sum_regions, self.hole_region, self.restart_region]

    def holes(self, front: NormalizedFront, n: int, rng: Generator) -> list[TrialStep]:
        """Return n trials that aim at holes in the front."""
        return [_from_member(self.hole_region, *hole, front.points) for hole in front.holes(n, rng)]

    def weighted_sums(
        self, front: NormalizedFront, known: Points, n: int, progress: float, rng: Generator
    ) -> list[TrialStep]:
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
                trials += self._restart(front, known, rng)
        return trials

    def _restart(self, front: NormalizedFront, known: Points, rng: Generator) -> list[TrialStep]:
        """Return a trial in another basin, if there is one. A restart goes on until it stalls or joins the front."""
        region, members = self.restart_region, front.points.U
        goal, min_squared = front.weighted_sum(None, rng)[0], RESTART_DISTANCE**2 * known.U.shape[1]
        if region.centre is not None:
            joined = squared_distances(region.centre.U, members).min() < min_squared / 4
            if joined or region.gain < MIN_GAIN:
                self.visited = np.vstack([self.visited, region.centre.U])
                region.centre = None
        if region.centre is None:
            far = known[squared_distances(known.U, np.vstack([members, self.visited])).min(1) > min_squared]
            if not len(far):
                return []
            region.restart(far[np.lexsort((goal(far.F), far.violation))[:1]])
        centre = region.centre
        assert centre is not None
        self.visited = np.unique(np.vstack([self.visited, centre.U]), axis=0)
        return [TrialStep(region, goal, centre.U[0], float(goal(centre.F[0])), float(centre.violation[0]))]


def _from_member(region: TrustRegion, goal: Scalarisation, member: int, front: Points) -> TrialStep:
    return TrialStep(region, goal, front.U[member], float(goal(front.F).min()), float(front.violation[member]))
