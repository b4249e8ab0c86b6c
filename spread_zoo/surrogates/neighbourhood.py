"""A run's evaluations, from which local models are fitted around any designs."""

from dataclasses import dataclass

import numpy as np

from spread_zoo.pareto.points import Points
from spread_zoo.surrogates.failure import with_failures
from spread_zoo.surrogates.gp import Hyperparameters, LocalModel, fit
from spread_zoo.surrogates.linear import squared_distances
from spread_zoo.surrogates.target_signs import TargetSigns

FAILURE = -1  # the output that says where the function fails, as one more constraint


@dataclass(frozen=True)
class Tuning:
    remembered: int = 4000
    rows_per_variable: int = 8  # that a model is fitted to: its time grows with their cube
    rows: tuple[int, int] = (100, 260)
    # Designs are chosen by their distance over this power of their isolation. At 0, a cluster from polishing would
    # fill the model, and leave it blind at any larger scale.
    isolation: float = 0.6
    remoteness: float = 6.0  # a design's noise grows with this power of its distance
    most_constraints: int = 24
    nearly_active: float = 0.25  # of a constraint's range nearby: one that stays further from 0 gets no model
    # The steps of Adam that a round can afford for all outputs: work / (rows² + overhead).
    work: float = 1.5e5
    overhead: float = 5000.0
    steps: tuple[float, float, float] = (0.3, 1.0, 4.0)  # the least for a constraint and for an objective; the most
    first_steps: int = 8


TUNING = Tuning()


class Neighbourhood:
    def __init__(self, sides: TargetSigns | None = None) -> None:
        self._sides = sides
        self.points: Points | None = None
        self._isolation = np.empty(0)  # each design's distance from the nearest earlier one
        self._hyperparameters: dict[int, Hyperparameters] = {}
        self._rounds = 0

    def add(self, new: Points) -> None:
        self.points = new if self.points is None else Points.join(self.points, new)
        total, d = self.points.U.shape
        squared = np.abs(squared_distances(new.U, self.points.U))
        squared[np.arange(total) >= np.arange(total - len(new), total)[:, None]] = d / 6  # as of two random designs
        self._isolation = np.concatenate([self._isolation, np.sqrt(squared.min(1))])[-TUNING.remembered :]
        self.points = self.points[-TUNING.remembered :]

    def model(self, around: np.ndarray, failed: np.ndarray) -> tuple[LocalModel, np.ndarray]:
        """Of the objectives, the constraints that may be active, and any failures; and which output each is."""
        assert self.points is not None
        # Once glibc has freed a large block, it keeps the fits' arrays for reuse, which halves their time.
        np.empty(2**21)
        d, m = around.shape[1], self.points.F.shape[1]
        most = int(np.clip(TUNING.rows_per_variable * d, *TUNING.rows))
        distance = _distances(self.points.U, around)
        rows = np.argsort(distance / (self._isolation + 1e-9) ** TUNING.isolation, kind="stable")[:most]
        rows = rows[np.argsort(distance[rows], kind="stable")]
        near, distance = self.points[rows], distance[rows]
        outputs = np.concatenate([np.arange(m), m + _nearly_active(near.G[: max(len(rows) // 3, 2 * d)])])
        F = near.F if self._sides is None else self._sides.signed(near)
        U, Y = near.U, np.hstack([F, near.G])[:, outputs].clip(-1e100, 1e100)

        away = _distances(failed, around)
        failures = np.argsort(away, kind="stable")[: most // 3]
        failures = failures[away[failures] <= distance.max()]
        if len(failures):
            U, Y = with_failures(U, Y, failed[failures])
            distance = np.concatenate([distance, away[failures]])
            outputs = np.append(outputs, FAILURE)

        centre = around.mean(0)
        scale = np.sqrt(((U - centre) ** 2).sum(1).mean()) + 1e-12
        Z, remoteness = (U - centre) / scale, (distance / (distance.mean() + 1e-300)) ** TUNING.remoteness
        affordable = TUNING.work / (len(U) ** 2 + TUNING.overhead) / len(outputs)
        self._rounds += 1
        fits = []
        for output, y in zip(outputs.tolist(), Y.T, strict=True):
            theta = self._hyperparameters.setdefault(output, Hyperparameters(d))
            steps = self._steps(output, affordable, 0 <= output < m) if theta.steps else TUNING.first_steps
            fits.append(fit(Z, y, remoteness, theta, steps))
        return LocalModel(centre, scale, Z, fits, () if self._sides is None else self._sides.places), outputs

    def _steps(self, output: int, affordable: float, is_objective: bool) -> int:
        """Outputs take turns at a fraction of a step."""
        rate = min(max(affordable, TUNING.steps[is_objective]), TUNING.steps[2])
        return int((self._rounds + output + 2) * rate) - int((self._rounds + output + 1) * rate)


def _distances(U: np.ndarray, around: np.ndarray) -> np.ndarray:
    return np.sqrt(np.abs(squared_distances(U, around).min(1)))


def _nearly_active(G: np.ndarray) -> np.ndarray:
    G = G.clip(-1e100, 1e100)
    ranges = np.ptp(G, axis=0)
    varied = np.flatnonzero(ranges > 1e-12 * np.abs(G).max(0))
    nearness = G[:, varied].max(0) / ranges[varied]
    order = np.argsort(-nearness, kind="stable")[: TUNING.most_constraints]
    return np.sort(varied[order[nearness[order] > -TUNING.nearly_active]])
