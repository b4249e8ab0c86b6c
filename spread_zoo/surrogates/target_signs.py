"""On which side of its targets each design fell, so that models learn the smooth quantity and not its distance."""

import numpy as np

from spread_zoo.pareto.points import Points
from spread_zoo.problems.objectives import Objectives
from spread_zoo.problems.outputs import Outputs


class TargetSigns:
    """By the designs' places in the run's history."""

    def __init__(self, objectives: Objectives) -> None:
        self._targets = objectives.targets
        self.places = [objectives.names.index(name) for name in objectives.targets]  # among the objectives
        self._below = np.zeros((0, len(objectives)), bool)

    def record(self, numbers: np.ndarray, outputs: Outputs) -> None:
        if (needed := numbers.max(initial=-1) + 1) > len(self._below):
            self._below = np.pad(self._below, ((0, 2 * needed - len(self._below)), (0, 0)))
        for j, (name, value) in zip(self.places, self._targets.items(), strict=True):
            self._below[numbers, j] = outputs[name] < value

    def signed(self, points: Points) -> np.ndarray:
        """Their objectives, with each distance from a target as a difference."""
        return np.where(self._below[points.number], -points.F, points.F)
