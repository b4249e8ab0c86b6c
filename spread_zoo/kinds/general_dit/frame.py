"""One step's trials as the local models see them: their goals, the unit of their steps, and guidance."""

from typing import NamedTuple

import numpy as np

from spread_zoo.constraints.projection import project
from spread_zoo.engine.trust_region.regions import Step

LEAST_UNIT = 0.002
SOFTNESS = 0.05  # of a trial's swing: objectives this near to the one that limits a ray share in its gradient
TINY = 1e-300


class Slopes(NamedTuple):
    """The models at designs (B, C, d)."""

    goal: np.ndarray  # (B, C)
    weights: np.ndarray  # (B, C, m) the goal's derivatives in the objectives
    gradient: np.ndarray  # (B, C, d) of the goal
    values: np.ndarray  # (B, C, K)
    jacobian: np.ndarray  # (B, C, K, d)


def rms(x: np.ndarray) -> np.ndarray:
    return np.sqrt((x * x).mean(-1))


class LocalCoordinates:
    """A step is measured from its trial's centre, in a unit between the models' own step and the region's radius.

    Each coordinate points downhill, so that the network need not learn both directions.
    """

    def __init__(self, step: Step) -> None:
        self.step, plans = step, step.plans
        self.m, self.d = step.known.F.shape[1], len(step.space)
        self.movable = ~step.space.labelled & (step.space.levels != 1)
        self.centres = np.array([plan.centre for plan in plans])
        self.before = np.array([[plan.before] for plan in plans])
        self.radius = np.array([plan.radius for plan in plans])
        self.length = rms(step.solved - self.centres)
        self.unit = np.maximum(np.sqrt(self.radius * (self.length + 0.1 * self.radius)), LEAST_UNIT)
        goals = [plan.goal for plan in plans]
        self._anchors = np.array([[goal.anchor] for goal in goals])
        self._weights = np.array([[goal.weights] for goal in goals])
        self._rays = np.array([[0 * goal.weights if goal.direction is None else 1 / goal.direction] for goal in goals])
        slopes = rms(step.model.linearised(self.centres)[1][:, None, : self.m])
        # How much a step of one unit could change the goal if its objectives did not conflict. (B, 1)
        self.swing = ((self._weights + self._rays / self.m) * slopes).sum(2) * self.unit[:, None] * self.d + TINY
        self.ends = self.slopes(np.stack([self.centres, step.solved], 1))  # of the models' own steps
        self.side = np.where(self.ends.gradient[:, 0] > 0, -1.0, 1.0)

    def steps(self, U: np.ndarray) -> np.ndarray:
        """(B, C, d), as are the designs."""
        return (U - self.centres[:, None]) * (self.side / self.unit[:, None])[:, None]

    def designs(self, steps: np.ndarray) -> np.ndarray:
        return (self.centres[:, None] + steps * (self.side * self.movable * self.unit[:, None])[:, None]).clip(0, 1)

    def goal(self, values: np.ndarray) -> np.ndarray:
        """Each trial's, at outputs (B or 1, C, ·) that begin with the objectives."""
        gaps = (values[..., : self.m] - self._anchors).clip(-1e100, 1e100)
        return (gaps * self._weights).sum(2) + (gaps * self._rays).max(2)

    def slopes(self, U: np.ndarray) -> Slopes:
        values, J = self.step.model.linearised(U.reshape(-1, self.d))
        values, J = values.reshape(*U.shape[:2], -1), J.reshape(*U.shape[:2], -1, self.d) * self.movable
        along = (values[..., : self.m] - self._anchors) * self._rays
        shares = np.exp((along - along.max(2, keepdims=True)) / (SOFTNESS * self.swing[..., None]))
        weights = self._weights + self._rays * shares / shares.sum(2, keepdims=True)
        return Slopes(self.goal(values), weights, (weights[..., None] * J[:, :, : self.m]).sum(2), values, J)

    def deviations(self, U: np.ndarray) -> np.ndarray:
        return self.step.model.deviations(U.reshape(-1, self.d)).reshape(*U.shape[:2], -1)

    def guided(self, U: np.ndarray, strength: np.ndarray, margins: np.ndarray | float, free: np.ndarray) -> np.ndarray:
        """Moved to lie `margins` inside the modelled constraints, and then down the goal for as long as it falls.

        Only the `free` variables move, and downhill by at most `strength` (C, 1) of the way from the centre.
        """
        at, m = self.slopes(U), self.m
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
        means = self.step.model.mean(ends.reshape(-1, self.d)).reshape(*ends.shape[:3], -1)
        slope = (at.gradient * (ends[1] - ends[0])).sum(2)
        curvature = self.goal(means[1]) - self.goal(means[0]) - slope
        share = np.nan_to_num(np.where(curvature > 0, -slope / (2 * curvature), slope < 0)).clip(0, 1)
        return ends[0] + share[..., None] * (ends[1] - ends[0])
