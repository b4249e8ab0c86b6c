"""The surrogates over the designs that the user will accept. Every method searches this."""

import numpy as np
import torch
from torch import Tensor

from spread_zoo.evaluation.explore import Evaluator
from spread_zoo.pareto.dominance import nondominated
from spread_zoo.pareto.points import Points
from spread_zoo.problems.problem import Problem
from spread_zoo.problems.region import Region
from spread_zoo.problems.space import Space
from spread_zoo.surrogates.problem import surrogate_problem
from spread_zoo.zoo.surrogate import Surrogate


class TableSurrogate:
    """A fitted model within a region.

    Attributes:
        U, F: The kept rows, best first: moved into the region, with their measured and minimised values.
        front: Mask of those that no other dominates.
    """

    def __init__(self, model: Surrogate, region: Region, ref_point: np.ndarray | None = None) -> None:
        self.model = model
        self.network = model.network
        self.region = region
        self.space = region.space
        self.ref_point = ref_point
        self.objectives = model.checkpoint.objectives
        self._labels = _label_maps(region.space, model.checkpoint.space)
        X, self.F = self.network.X.numpy().copy(), self.network.F.numpy()
        for j, labels in self._labels.items():
            X[:, j] = (X[:, j, None] == labels).argmax(1)
        self.U = region.project(self.space.encode(X))
        self.front = nondominated(self.F)

    def as_fitted(self, X: Tensor) -> Tensor:
        """A region may hold fewer labels than the table, and numbers them anew."""
        X = X.clone()
        for j, labels in self._labels.items():
            X[:, j] = torch.from_numpy(labels)[X[:, j].detach().round().long()]
        return X

    def features(self, X: Tensor) -> Tensor:
        return self.model.features(self.as_fitted(X))

    def values(self, X: Tensor, caution: float = 0.0) -> Tensor:
        """Minimised predictions, made worse by `caution` standard deviations."""
        mean, std = self.network.moments(self.features(X))
        return self.network.unscaled(mean + caution * std)

    def problem(self, caution: float = 0.0) -> Problem:
        def model(X: Tensor) -> tuple[Tensor, Tensor]:
            F = self.values(X, caution)
            predicted = self.values(X) if caution and self.region.n_predicted else F
            return F, self.region.on_outcomes(X, self.objectives.as_given(predicted), torch)

        return surrogate_problem(self.region, model, len(self.objectives), self.region.n_predicted)

    def points(self, U: np.ndarray) -> Points:
        """The distinct designs among U, projected and predicted."""
        return Evaluator(self.problem())(self.region.project(U)).points


def _label_maps(narrow: Space, whole: Space) -> dict[int, np.ndarray]:
    options = ([getattr(v, "options", ()) for v in space.variables.values()] for space in (narrow, whole))
    pairs = enumerate(zip(*options, strict=True))
    return {j: np.array([known.index(o) for o in mine], dtype=float) for j, (mine, known) in pairs if whole.labelled[j]}
