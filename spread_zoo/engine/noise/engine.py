"""The engine for a noisy function. It selects by estimated means, and ends by measuring its final designs again.

An estimate is the mean of a design's repeats, shrunk towards a regression on the designs around it. The archive holds
estimates, whereas the recent points that sources see hold raw values. The final designs are called finalists.
"""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spread_zoo.engine.batch import GIVEN, Batch, Candidates, Routine
from spread_zoo.engine.engine import Engine
from spread_zoo.engine.noise.replicates import Replicates, design_keys
from spread_zoo.engine.source import Setup
from spread_zoo.pareto.archive import Archive
from spread_zoo.pareto.points import Points
from spread_zoo.surrogates.smoothing import shrink


@dataclass(frozen=True)
class Tuning:
    window: int = 500  # the latest designs, which are estimated anew in each step along with the archive
    repeated: float = 0.1  # the share of a step that repeats front designs, to measure the noise and expose luck
    final: float = 0.2  # the share of the run that goes to repeats of the finalists
    least_repeats: int = 2  # of each final design
    resolution: float = 2.0  # standard errors between neighbouring finalists; a larger one gives fewer of them
    margin: float = 0.5  # standard deviations of its noise, by which a final design should clear a constraint
    beaten: float = 2.0  # standard errors, on both sides, by which a final design must be dominated to be left out


TUNING = Tuning()


@dataclass(frozen=True)
class Estimates:
    replicates: Replicates
    points: Points  # with estimated F, G and violation
    std: np.ndarray  # (n, m + k) standard errors
    variance: np.ndarray  # (m + k,) of one evaluation

    def __getitem__(self, rows: np.ndarray) -> "Estimates":
        return Estimates(self.replicates[rows], self.points[rows], self.std[rows], self.variance)


class NoisyEngine(Engine):
    """An `Engine` that repeats evaluations and selects by estimated means.

    Args:
        noise: Each objective's declared standard deviation, or NaN. Repeats correct it.
        violation: Maps constraint values (n, k) to total violations (n,).

    Attributes:
        steps: The number of steps after which the run ends. The caller may set it.
    """

    def __init__(
        self,
        setup: Setup,
        n: int,
        rng: np.random.Generator,
        *,
        noise: np.ndarray,
        violation: Callable[[np.ndarray], np.ndarray],
        **options: Any,
    ) -> None:
        super().__init__(setup, n, rng, **options)
        self.n, self.noise, self.violation = n, noise, violation
        self.steps = math.inf
        self._selected: Estimates | None = None  # as of the last selection
        self._latest: Estimates | None = None  # with the unselected points too; it goes with `_merged`
        self._repeats_due = False
        self._finalists: np.ndarray | None = None  # (n, d)
        self._turn = 0  # how many repeats of the finalists were asked for
        self._final_serial = math.inf  # of the first batch of them
        self._fresh: Replicates | None = None  # their new results, which are unbiased by the choice
        self._recovered: set[bytes] | None = None  # the designs so far, while an earlier run is being read

    @property
    def archive(self) -> Archive | None:
        if not self._unselected:
            return None if self.state is None else self.state.archive
        if self._merged is None:
            earlier = None if self._selected is None else self._selected.replicates
            self._latest = self._estimate(Replicates.of(self._unselected, earlier))
            self._merged = Archive(self._latest.points, self.size, self.ref_point)
        return self._merged

    def select(self) -> None:
        archive = self.archive if self._unselected else None
        super().select()
        if archive is not None and self._latest is not None:
            count = len(self._latest.points)
            self._selected = self._latest[np.union1d(archive.kept, np.arange(max(count - TUNING.window, 0), count))]
            self._latest = self._selected

    def _held(self) -> list[Points]:
        return [part.points for part in (self._latest, self._fresh) if part is not None]

    def report(self) -> tuple[Points, np.ndarray] | None:
        """Return the front, and the standard errors (n, m) of its objectives."""
        archive, m = self.archive, self.setup.n_obj
        if archive is None or self._latest is None:
            return None
        fresh = self._fresh
        if fresh is not None and self._finalists is not None and fresh.count.sum() >= len(self._finalists):
            points = replace(fresh.points, violation=self.violation(fresh.points.G))
            std = fresh.standard_errors(fresh.variance(self._latest.variance))[:, :m]
            rows = np.flatnonzero(points.violation == points.violation.min())
            rows = rows[_unbeaten(points.F[rows], TUNING.beaten * np.nan_to_num(std[rows]))]
            return points[rows], std[rows]
        rows = self._best(self._latest.points, self.n)
        return self._latest.points[rows], self._latest.std[rows, :m]

    def begin_recovery(self) -> None:
        """Prepare to be told the results of an earlier run."""
        self._recovered = set()

    def end_recovery(self) -> None:
        """Finish reading an earlier run. If it ended with only repeats, take those designs as the finalists."""
        self._recovered = None
        if self._fresh is not None and self._fresh.count.max() > 1:
            self._fresh = self._fresh[np.argsort(self._fresh.count, kind="stable")[-self.n :]]
            self._finalists = self._fresh.points.U
            self._final_serial = self._serial + 1
        else:
            self._reopen()

    def _reopen(self) -> None:
        """Discard the finalists, and go back to searching."""
        self._finalists = self._fresh = None
        self._final_serial = math.inf
        self._turn = 0

    def _competing(self) -> list[Points]:
        return [] if self._selected is None else [self._selected.points]

    def _collect(self, points: Points, serial: int, rows: np.ndarray) -> None:
        super()._collect(points, serial, rows)
        if not len(points):
            return
        if self._recovered is not None:
            points = self._trailing_repeats(points, self._recovered)
        elif serial < self._final_serial:
            if serial < 0 and self._finalists is not None:  # told with no ask
                if set(design_keys(points.U)) <= set(design_keys(self._finalists)):
                    self._fresh = Replicates.of(points, self._fresh)
                else:
                    self._reopen()
            return
        if len(points):
            self._fresh = Replicates.of(points, self._fresh)

    def _trailing_repeats(self, points: Points, known: set[bytes]) -> Points:
        """Return the points that follow the last design which is not in `known`, and update `known`."""
        start = 0
        for row, key in enumerate(design_keys(points.U)):
            if key not in known:
                known.add(key)
                start = row + 1
                self._fresh = None
        return points[start:]

    def _estimate(self, replicates: Replicates) -> Estimates:
        points, variance = replicates.points, replicates.variance(self.noise**2)
        columns = zip(np.hstack([points.F, points.G]).T, variance, strict=True)
        means, std = zip(*(shrink(points.U, y, noise / replicates.count) for y, noise in columns), strict=True)
        F, G = np.hsplit(np.column_stack(means), [self.setup.n_obj])
        points = replace(points, F=F, G=G, violation=self.violation(G))
        return Estimates(replicates, points, np.column_stack(std), variance)

    def _best(self, points: Points, n: int) -> np.ndarray:
        """Return the rows of at most n non-dominated points."""
        archive = Archive(points, n, self.ref_point)
        return archive.kept[archive.rank == 0]

    @property
    def _left_to_search(self) -> float:
        """The number of evaluations that are left before the final repeats begin."""
        budget = self.admission.max_evals
        final = int(TUNING.final * budget) if budget < math.inf else 0
        return budget - self.admission.count - (final if final >= TUNING.least_repeats else 0)

    def _step(self, size: int) -> Candidates | Routine[None]:
        progress = max(self.spent, (self.n_steps - 1) / self.steps)
        if self._selected is None or (self._left_to_search > 0 and progress < 1 - TUNING.final):
            self._reopen()  # as when the budget was raised
            step = super()._step(size)
            self._repeats_due = self._selected is not None
            return step
        if self._finalists is None:
            expected = self.admission.count * (1 - progress) / progress if progress else math.inf
            self._finalists = self._choose(self._selected, min(self.admission.room, max(expected, size)))
            self._final_serial = self._serial + 1
        turns = self._turn + np.arange(int(min(size, self.admission.room)))
        self._turn += len(turns)
        return Candidates.of(self._finalists[turns % len(self._finalists)], GIVEN, again=True)

    def _choose(self, estimates: Estimates, budget: float) -> np.ndarray:
        """Choose as many finalists as `budget` repeats can tell apart. k of them lie span / k^(1 / (m - 1)) apart."""
        assert self.state is not None
        m, noise = self.setup.n_obj, np.sqrt(np.nan_to_num(estimates.variance))
        relative = max((noise[:m] / self.state.archive.scale.span).mean(), 1e-9)
        distinct = (math.sqrt(budget) / (TUNING.resolution * relative)) ** (2 * (m - 1) / (m + 1))
        count = max(int(min(self.n, budget / TUNING.least_repeats, max(distinct, m))), 1)
        points = estimates.points
        cautious = self.violation(points.G + TUNING.margin * noise[m:])
        if not cautious.min():
            points = replace(points, violation=cautious)
        return points.U[self._best(points, count)]

    def _admit(self, candidates: Candidates) -> Batch:
        if candidates.again:
            self._serial += 1
            return self.admission.repeat(candidates, self._serial, self.n_steps - 1)
        size = len(candidates) if candidates.most is None else candidates.most
        if self._selected is not None or self._unselected or self._left_to_search > 0:
            size = int(max(min(size, self._left_to_search), 0))
        if not self._repeats_due or candidates.jacobian or self._selected is None:
            return super()._admit(replace(candidates, most=size))
        self._repeats_due = False
        wanted = size - math.ceil(TUNING.repeated * size)
        new = super()._admit(replace(candidates, most=wanted))
        retries = self._failed_once(self._selected, wanted - len(new))
        least_known = self._least_known(self._selected, size - len(new) - len(retries))
        repeats = self.admission.repeat(Candidates.join(least_known, retries))
        joined = Candidates.join(repeats.candidates, new.candidates)
        origin = np.concatenate([len(candidates) + repeats.origin, new.origin])
        return replace(new, candidates=joined, X=np.vstack([repeats.X, new.X]), origin=origin)

    def _failed_once(self, estimates: Estimates, n: int) -> Candidates:
        """Return up to n designs that failed once, to try again when a small space has no new designs left."""
        keys = design_keys(self.failed) if n else []
        failures, known = Counter(keys), set(design_keys(estimates.points.U) if keys else ())
        rows = [row for row, key in enumerate(keys) if failures[key] == 1 and key not in known]
        return Candidates.of(self.failed[rows[:n]], GIVEN)

    def _least_known(self, estimates: Estimates, n: int) -> Candidates:
        """Return n designs to repeat, preferring good ranks and few evaluations so far."""
        assert self.state is not None
        archive = self.state.archive
        count = estimates.replicates.count[np.isin(estimates.points.number, archive.points.number)]
        order = np.lexsort((self.rng.random(len(count)), count * (1 + archive.rank) ** 2))
        return Candidates.of(archive.points.U[np.resize(order, n)], GIVEN)


def _unbeaten(F: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Return a mask of the rows that are not clearly dominated, allowing for an `error` in each."""
    worst = F + error
    return np.array([not ((worst <= best).all(1) & (worst < best).any(1)).any() for best in F - error])
