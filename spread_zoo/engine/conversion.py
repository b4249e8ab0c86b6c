"""Convert a function's values from the user's terms to the engine's, and back."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spread_zoo.constraints.tolerance import is_settled, settled, tolerances
from spread_zoo.engine.batch import Batch, Evaluated
from spread_zoo.errors import SpreadZooError
from spread_zoo.pareto.points import Points
from spread_zoo.problems.functions import Values
from spread_zoo.problems.objectives import Objectives
from spread_zoo.spaces.space import Space
from spread_zoo.surrogates.target_signs import TargetSigns

STEEPEST = 1e100  # a larger derivative, such as that of a square root at 0, is treated as unknown


class Told(NamedTuple):
    """The outcome of one call, which evaluated some rows of a batch."""

    rows: np.ndarray
    outcome: Values | Exception
    numbers: np.ndarray  # their places in the run's history


class Conversion:
    """In the engine, objectives are minimised, and an equality is two inequalities, one for each side."""

    def __init__(self, space: Space, objectives: Objectives, tolerance: float) -> None:
        self.space, self.objectives, self.tolerance = space, objectives, tolerance
        self.n_equalities = 0
        self.sides_of_targets = TargetSigns(objectives) if objectives.targets else None
        self._first_equalities = np.empty(0)
        self.constraint_scale: np.ndarray | None = None

    def to_engine(self, batch: Batch, calls: Sequence[Told]) -> tuple[Evaluated, np.ndarray]:
        """Return the successful designs, and the rows that failed. A call that raised on several rows marks none."""
        raised = [call.rows for call in calls if isinstance(call.outcome, Exception) and len(call.rows) == 1]
        done = [(call.rows, call.numbers, call.outcome) for call in calls if isinstance(call.outcome, Values)]
        if len({values.G.shape[1] for *_, values in done}) > 1:  # a call in which all failed need not say how many
            raised += [rows for rows, _, values in done if not values.finite.any()]
            done = [call for call in done if call[2].finite.any()]
        if not done:
            failed = np.sort(np.concatenate([np.empty(0, int), *raised]))
            return Evaluated.nothing(len(self.space), len(self.objectives)), failed
        rows, numbers = (np.concatenate([call[part] for call in done]) for part in (0, 1))
        F, G, H = (np.vstack([getattr(values, part) for *_, values in done]) for part in "FGH")
        self.n_equalities = H.shape[1]
        if self.sides_of_targets is not None:
            for _, places, values in done:
                self.sides_of_targets.record(places, values.outputs or {})
        F = self.objectives.minimised(F)
        if self.n_equalities:
            widths = self._tolerances(H[np.isfinite(F).all(1)])
            G = np.hstack([G, H - widths, -H - widths])
        sound = np.isfinite(F).all(1) & np.isfinite(G).all(1)
        failed = np.sort(np.concatenate([*raised, rows[~sound]]))
        order = np.flatnonzero(sound)[np.argsort(rows[sound], kind="stable")]  # in whatever order the calls ended
        rows, G = rows[order], G[order]
        kept = batch.candidates[rows]
        points = Points(kept.U, F[order], G, self.violation(G), kept.source, kept.step_size, numbers[order])
        jacobians = [values.jacobian for *_, values in done if values.jacobian is not None]
        jacobian = self._in_unit_box(np.vstack(jacobians)[order], batch.X[rows]) if jacobians else None
        return Evaluated(points, batch.origin[rows], jacobian), failed

    def _tolerances(self, H: np.ndarray) -> np.ndarray | float:
        """Return how far each equality may miss. The first designs may have to show how large its quantity is."""
        if not is_settled(self.tolerance, H.shape[1]):
            self._first_equalities = H = np.vstack([self._first_equalities.reshape(-1, H.shape[1]), H])
            self.tolerance = settled(self.tolerance, H)
        return tolerances(self.tolerance, H)

    def _in_unit_box(self, J: np.ndarray, X: np.ndarray) -> np.ndarray:
        m = len(self.objectives)
        J[~(np.abs(J) < STEEPEST)] = 0.0
        J *= self.space.slope(X)[:, None]
        J[:, :m] *= self.objectives.minimised(np.ones(m))[:, None]
        return np.hstack([J, -J[:, J.shape[1] - self.n_equalities :]])

    def violation(self, G: np.ndarray) -> np.ndarray:
        """Return each design's total violation, with each constraint scaled by its size in the first batch."""
        if not len(G):
            return np.zeros(0)
        if self.constraint_scale is None:
            size = np.median(np.abs(G), axis=0)
            self.constraint_scale = np.where(size > 0, size, 1.0)
        if G.shape[1] != len(self.constraint_scale):
            raise SpreadZooError("The constraints must return as many values for every design.")
        return (np.maximum(G, 0) / self.constraint_scale).sum(1)

    def sides(self, points: Points) -> list[np.ndarray]:
        """Split `points.G` into the inequalities, h - tolerance, and -h - tolerance."""
        k = points.G.shape[1] - 2 * self.n_equalities
        return np.hsplit(points.G, [k, k + self.n_equalities])

    def constraints_of(self, points: Points) -> np.ndarray:
        """Return the user's constraints: the inequalities, then |h| - tolerance for each equality h."""
        G, above, below = self.sides(points)
        return np.hstack([G, np.maximum(above, below)])
