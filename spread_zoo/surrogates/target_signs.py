"""Restore the sign of a distance from a target, because the signed difference is smooth and easier to model."""

import numpy as np

from spread_zoo.pareto.points import Points
from spread_zoo.problems.objectives import Objectives
from spread_zoo.problems.outputs import Outputs


class TargetSigns:
    """Records which evaluated designs fell below each target. Designs are known by their number in the history."""

    def __init__(self, objectives: Objectives) -> None:
        self._targets = objectives.targets
        self.columns = [objectives.names.index(name) for name in objectives.targets]
        self._below = np.zeros((0, len(objectives)), bool)

    def record(self, numbers: np.ndarray, outputs: Outputs) -> None:
        if (needed := numbers.max(initial=-1) + 1) > len(self._below):
            self._below = np.pad(self._below, ((0, 2 * needed - len(self._below)), (0, 0)))
        for j, (name, value) in zip(self.columns, self._targets.items(), strict=True):
            self._below[numbers, j] = outputs[name] < value

    def signed(self, points: Points) -> np.ndarray:
        """Return the points' objectives, with each distance from a target replaced by the signed difference."""
        return np.where(self._below[points.number], -points.F, points.F)
