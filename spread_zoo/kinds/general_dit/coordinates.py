"""The coordinates in which the network sees a batch of trials, and guidance by the local Gaussian processes.

Shapes: B trials, C designs for each, d variables, m objectives, K modelled outputs.
"""

from typing import NamedTuple

import numpy as np

from spread_zoo.constraints.projection import project
from spread_zoo.engine.trust_region.regions import SolvedTrials

MIN_UNIT = 0.002
TEMPERATURE = 0.05  # of the softmax that smooths a ray's maximum over the objectives, as a share of `goal_scale`
TINY = 1e-300


class Linearisation(NamedTuple):
    """The predictions of the Gaussian processes at designs (B, C, d), with their derivatives."""

    goal: np.ndarray  # (B, C) the value of each trial's scalarisation
    weights: np.ndarray  # (B, C, m) the goal's derivatives with respect to the objectives
    gradient: np.ndarray  # (B, C, d) of the goal
    values: np.ndarray  # (B, C, K)
    jacobian: np.ndarray  # (B, C, K, d)


def rms(x: np.ndarray) -> np.ndarray:
    return np.sqrt((x * x).mean(-1))


class LocalCoordinates:
    """Steps measured from each trial's centre, in a unit between the GP step's length and the trial's radius.

    Each coordinate is flipped to point downhill, so that the network need not learn both directions.
    """

    def __init__(self, solved: SolvedTrials) -> None:
        self.solved, self.model, trials = solved, solved.model, solved.trials
        self.m, self.d = solved.known.F.shape[1], len(solved.space)
        self.movable = ~solved.space.labelled & (solved.space.levels != 1)
        self.centres = np.array([trial.centre for trial in trials])
        self.baseline = np.array([[trial.baseline] for trial in trials])
        self.radius = np.array([trial.radius for trial in trials])
        self.length = rms(solved.designs - self.centres)
        self.unit = np.maximum(np.sqrt(self.radius * (self.length + 0.1 * self.radius)), MIN_UNIT)
        goals = [trial.goal for trial in trials]
        self._anchors = np.array([[goal.anchor] for goal in goals])
        self._weights = np.array([[goal.weights] for goal in goals])
        self._rays = np.array([[0 * goal.weights if goal.direction is None else 1 / goal.direction] for goal in goals])
        sizes = rms(self.model.linearised(self.centres)[1][:, None, : self.m])
        # How much a step of one unit could change the goal if the objectives did not conflict, (B, 1).
        self.goal_scale = ((self._weights + self._rays / self.m) * sizes).sum(2) * self.unit[:, None] * self.d + TINY
        self.ends = self.linearised(np.stack([self.centres, solved.designs], 1))  # at both ends of the GP step
        self.sign = np.where(self.ends.gradient[:, 0] > 0, -1.0, 1.0)
        self.gp_step = self.steps(solved.designs[:, None])

    def steps(self, U: np.ndarray) -> np.ndarray:
        """Convert designs (B, C, d) to steps."""
        return (U - self.centres[:, None]) * (self.sign / self.unit[:, None])[:, None]

    def designs(self, steps: np.ndarray) -> np.ndarray:
        return (self.centres[:, None] + steps * (self.sign * self.movable * self.unit[:, None])[:, None]).clip(0, 1)

    def goal(self, values: np.ndarray) -> np.ndarray:
        """Return each trial's scalarisation of outputs (B or 1, C, K)."""
        gaps = (values[..., : self.m] - self._anchors).clip(-1e100, 1e100)
        return (gaps * self._weights).sum(2) + (gaps * self._rays).max(2)

    def linearised(self, U: np.ndarray) -> Linearisation:
        values, J = self.model.linearised(U.reshape(-1, self.d))
        values, J = values.reshape(*U.shape[:2], -1), J.reshape(*U.shape[:2], -1, self.d) * self.movable
        along = (values[..., : self.m] - self._anchors) * self._rays
        shares = np.exp((along - along.max(2, keepdims=True)) / (TEMPERATURE * self.goal_scale[..., None]))
        weights = self._weights + self._rays * shares / shares.sum(2, keepdims=True)
        return Linearisation(self.goal(values), weights, (weights[..., None] * J[:, :, : self.m]).sum(2), values, J)

    def deviations(self, U: np.ndarray) -> np.ndarray:
        return self.model.deviations(U.reshape(-1, self.d)).reshape(*U.shape[:2], -1)

    def guided(self, U: np.ndarray, strength: np.ndarray, margins: np.ndarray | float, free: np.ndarray) -> np.ndarray:
        """Move designs to `margins` inside the modelled constraints, and then down the goal by a line search.

        Only the `free` variables move. `strength` (C, 1) limits the descent, as a share of the distance to the centre.
        """
        at, m = self.linearised(U), self.m
        length = rms(U - self.centres[:, None])[..., None] + 0.2 * self.unit[:, None, None]
        gradient = at.gradient * (free & np.where(at.gradient > 0, U > 0, U < 1))
        ends = np.stack([U, (U - strength * length * gradient / (rms(gradient)[..., None] + TINY)).clip(0, 1)])
        if at.values.shape[2] > m:
            normals = at.jacobian[:, :, m:] * free
            G = at.values[..., m:] + margins + 1e-7 * rms(normals)
            start, G, normals = (np.concatenate([part.reshape(-1, *part.shape[2:])] * 2) for part in (U, G, normals))
            projected = project(ends.reshape(-1, self.d), start, G, normals, passes=2)
            moves = np.nan_to_num(projected.reshape(ends.shape) - ends)
            ends += moves * np.minimum(1, (length + self.unit[:, None, None]) / 2 / (rms(moves)[..., None] + TINY))
        # Fit a parabola between the two ends, and go to its minimum.
        means = self.model.mean(ends.reshape(-1, self.d)).reshape(*ends.shape[:3], -1)
        derivative = (at.gradient * (ends[1] - ends[0])).sum(2)
        curvature = self.goal(means[1]) - self.goal(means[0]) - derivative
        share = np.nan_to_num(np.where(curvature > 0, -derivative / (2 * curvature), derivative < 0)).clip(0, 1)
        return ends[0] + share[..., None] * (ends[1] - ends[0])
