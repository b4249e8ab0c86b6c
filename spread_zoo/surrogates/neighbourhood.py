"""Fit local GPs to those evaluations of a run that lie near given designs."""

import numpy as np

from spread_zoo.pareto.points import Points
from spread_zoo.surrogates.failure import with_failures
from spread_zoo.surrogates.gp import GP, WARPED_LENGTH_STD, Hyperparameters
from spread_zoo.surrogates.input_warping import KumaraswamyWarp
from spread_zoo.surrogates.linear import squared_distances
from spread_zoo.surrogates.target_signs import TargetSigns

FAILURE = -1  # the number of the output that says where the function fails, which is modelled as one more constraint

MAX_STORED = 4000
ROWS_PER_VARIABLE, MIN_ROWS, MAX_ROWS = 12, 160, 500  # the designs of one fit, whose time grows with their cube
# Designs are chosen by their distance divided by this power of their isolation. At 0, a tight cluster would fill the
# model, which would then know nothing at any larger scale.
ISOLATION_POWER = 0.6
REMOTENESS_POWER = 6.0  # a design's noise grows with this power of its distance
MAX_CONSTRAINTS = 24
NEARLY_ACTIVE = 0.25  # a constraint gets no model if it stays further from 0 than this share of its range nearby
# After the first fit, a round takes WORK / (rows² + OVERHEAD) Adam steps for all outputs together, within these limits.
WORK, OVERHEAD = 1.5e5, 5000.0
FIRST_STEPS, MIN_CONSTRAINT_STEPS, MIN_OBJECTIVE_STEPS, MAX_STEPS = 8, 0.3, 1.0, 4.0


class Neighbourhood:
    """A run's latest evaluations, and the hyperparameters that each local fit passes on to the next.

    Attributes:
        warp: The input warp of the latest model, which all its outputs share. It acts on the `continuous` variables.
    """

    def __init__(self, continuous: np.ndarray, target_signs: TargetSigns | None = None) -> None:
        self.warp = KumaraswamyWarp(continuous)
        self._warp_gradient: tuple[np.ndarray, np.ndarray] | None = None  # the last fit's designs, and its gradient
        self._target_signs = target_signs
        self.points: Points | None = None
        self._isolation = np.empty(0)  # each design's distance from the nearest earlier one
        self._hyperparameters: dict[int, Hyperparameters] = {}
        self._rounds = 0

    def add(self, new: Points) -> None:
        self.points = new if self.points is None else Points.join(self.points, new)
        total, d = self.points.U.shape
        squared = np.abs(squared_distances(new.U, self.points.U))
        squared[np.arange(total) >= np.arange(total - len(new), total)[:, None]] = d / 6  # as for two random designs
        self._isolation = np.concatenate([self._isolation, np.sqrt(squared.min(1))])[-MAX_STORED:]
        self.points = self.points[-MAX_STORED:]

    def model(self, around: np.ndarray, failed: np.ndarray) -> tuple[GP, np.ndarray]:
        """Return a GP near the designs `around`, and the numbers of its outputs. Its inputs are warped by `warp`.

        The outputs are the objectives, the constraints that may be active, and FAILURE if a design nearby failed.
        """
        assert self.points is not None
        # Once glibc has freed a large block, it keeps the fits' arrays for reuse, which halves their time.
        np.empty(2**21)
        d, m = around.shape[1], self.points.F.shape[1]
        most = int(np.clip(ROWS_PER_VARIABLE * d, MIN_ROWS, MAX_ROWS))
        distance = _distances(self.points.U, around)
        rows = np.argsort(distance / (self._isolation + 1e-9) ** ISOLATION_POWER, kind="stable")[:most]
        rows = rows[np.argsort(distance[rows], kind="stable")]
        near, distance = self.points[rows], distance[rows]
        outputs = np.concatenate([np.arange(m), m + _nearly_active(near.G[: max(len(rows) // 3, 2 * d)])])
        F = near.F if self._target_signs is None else self._target_signs.signed(near)
        U, Y = near.U, np.hstack([F, near.G])[:, outputs].clip(-1e100, 1e100)

        away = _distances(failed, around)
        failures = np.argsort(away, kind="stable")[: most // 3]
        failures = failures[away[failures] <= distance.max()]
        if len(failures):
            U, Y = with_failures(U, Y, failed[failures])
            distance = np.concatenate([distance, away[failures]])
            outputs = np.append(outputs, FAILURE)

        if self._warp_gradient is not None:
            self.warp.ascend(*self._warp_gradient)
        centre, V = self.warp(around).mean(0), self.warp(U)
        scale = np.sqrt(((V - centre) ** 2).sum(1).mean()) + 1e-12
        remoteness = (distance / (distance.mean() + 1e-300)) ** REMOTENESS_POWER
        affordable = WORK / (len(U) ** 2 + OVERHEAD) / len(outputs)
        self._rounds += 1
        thetas = [
            self._hyperparameters.setdefault(output, Hyperparameters(d, length_std=WARPED_LENGTH_STD))
            for output in outputs.tolist()
        ]
        steps = [self._steps(output, affordable, 0 <= output < m) for output in outputs.tolist()]
        model = GP.fit(V, Y, thetas, steps, scaling=(centre, scale), remoteness=remoteness)
        self._warp_gradient = U, model.input_gradient
        if self._target_signs is not None:
            model.absolute = self._target_signs.columns
        return model, outputs

    def _steps(self, output: int, affordable: float, is_objective: bool) -> int:
        """Return an output's Adam steps in this round. Fractions add up over the rounds, so outputs take turns."""
        if not self._hyperparameters[output].adam.steps:
            return FIRST_STEPS
        rate = min(max(affordable, MIN_OBJECTIVE_STEPS if is_objective else MIN_CONSTRAINT_STEPS), MAX_STEPS)
        return int((self._rounds + output + 2) * rate) - int((self._rounds + output + 1) * rate)


def _distances(U: np.ndarray, around: np.ndarray) -> np.ndarray:
    return np.sqrt(np.abs(squared_distances(U, around).min(1)))


def _nearly_active(G: np.ndarray) -> np.ndarray:
    """Return the columns of the constraints that vary and come close to their limit."""
    G = G.clip(-1e100, 1e100)
    ranges = np.ptp(G, axis=0)
    varied = np.flatnonzero(ranges > 1e-12 * np.abs(G).max(0))
    nearness = G[:, varied].max(0) / ranges[varied]
    order = np.argsort(-nearness, kind="stable")[:MAX_CONSTRAINTS]
    return np.sort(varied[order[nearness[order] > -NEARLY_ACTIVE]])
