"""The surrogates over the designs that the user will accept. Every method searches this."""

import math
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import torch
from torch import Tensor

from spread_zoo.constraints.region import Region
from spread_zoo.errors import SpreadZooError
from spread_zoo.evaluation.explore import Evaluator
from spread_zoo.offline.fitting import REPEAT
from spread_zoo.offline.region import Labels
from spread_zoo.pareto.dominance import nondominated
from spread_zoo.pareto.points import Points
from spread_zoo.problems.digits import rounded
from spread_zoo.problems.problem import Problem
from spread_zoo.surrogates.problem import surrogate_problem
from spread_zoo.zoo.surrogate import Surrogate, distance_at, risk_at


class TableSurrogate:
    """A fitted model within a region.

    Attributes:
        U, F: The kept rows, best first: moved into the region, with their measured and minimised values.
        front: Mask of those that no other dominates.
        reach: How far from the rows a design may lie, by `max_risk`.
        nearest: How near to them it can come, which the user's limits decide.
    """

    def __init__(
        self, model: Surrogate, region: Region, ref_point: np.ndarray | None = None, max_risk: float | None = None
    ) -> None:
        self.model = model
        self.network = model.network
        self.region = region
        self.space = region.space
        self.ref_point = ref_point
        self.max_risk = max_risk
        self.reach = math.inf if max_risk is None else distance_at(max_risk)
        self.objectives = model.checkpoint.objectives
        self._labels = Labels(region.space, model.checkpoint.space)
        self.U = region.project(self.space.encode(self._labels.as_narrowed(self.network.X.numpy())))
        self.F = self.objectives.scored(self.network.F.numpy())
        self.front = nondominated(self.F)
        distances = self.distances(self.U)
        allowed = self._allowed(self.U)
        self.nearest = float(distances[allowed].min() if allowed.any() else distances.min())
        if self.nearest > self.reach:
            raise SpreadZooError(
                f"Within the limits that were given, no design with a risk of at most {max_risk:g} was found. "
                f"The safest has {risk_at(self.nearest):.3g}."
            )

    def as_fitted(self, X: Tensor) -> Tensor:
        """With the table's numbering of labels."""
        X = X.clone()
        for j, labels in self._labels.maps.items():
            X[:, j] = torch.from_numpy(labels)[X[:, j].detach().round().long()]
        return X

    def features(self, X: Tensor) -> Tensor:
        return self.model.features(self.as_fitted(X))

    def _quantities(self, X: Tensor, *shifts: float) -> list[Tensor]:
        """Predictions with maximised ones negated, moved by each of these numbers of standard deviations."""
        mean, std = self.network.moments(self.features(X))
        return [self.model.with_settings(self.network.unscaled(mean + shift * std), X) for shift in shifts]

    def values(self, X: Tensor, caution: float = 0.0) -> Tensor:
        """Minimised predictions, made worse by `caution` standard deviations: for a target, on its worse side."""
        shifts = (caution, -caution) if caution and self.objectives.targets else (caution,)
        return reduce(torch.maximum, map(self.objectives.scored, self._quantities(X, *shifts)))

    def normalised(self, F: Any) -> Any:
        """Minimised values on the scale where the kept rows run from 0 to 1. A tensor keeps its graph."""
        ideal, span = self.F.min(0), np.ptp(self.F, axis=0)
        span[span == 0] = 1
        if isinstance(F, Tensor):
            return (F - F.new_tensor(ideal)) / F.new_tensor(span)
        return (F - ideal) / span

    def distances(self, U: np.ndarray) -> np.ndarray:
        return self.model.distance(self.features(torch.from_numpy(self.space.decode(U)))).numpy()

    def measured(self, U: np.ndarray) -> np.ndarray:
        """The minimised values (n, m) of designs that repeat a row of the table's front. The others' are infinite."""
        front = self.model.features(self.network.X[self.front])
        nearest = self.network.distances(self.features(torch.from_numpy(self.space.decode(U))), front).min(1)
        return np.where(nearest.values.numpy()[:, None] < REPEAT, self.F[self.front][nearest.indices.numpy()], np.inf)

    def worthwhile(self, points: Points) -> np.ndarray:
        """Mask of the designs that none as safe is predicted to dominate, and of those on the table's front."""
        merits = np.column_stack([points.F, np.maximum(self.distances(points.U), REPEAT)])
        return nondominated(merits) | np.isfinite(self.measured(points.U)[:, 0])

    def with_sensible_digits(self, points: Points) -> tuple[Points, np.ndarray]:
        """The points rounded and predicted anew, and their designs in the user's units.

        Each keeps enough digits to stay within `max_risk` and the predicted constraints, and to stay a row of the
        table's front if it is one.
        """

        @torch.no_grad()
        def misses(X: np.ndarray) -> np.ndarray:
            U, designs = self.space.encode(X), torch.from_numpy(X)
            G = self.region.on_outcomes(designs, self.objectives.as_given(self._quantities(designs, 0.0)[0]), torch)
            is_new = np.isinf(self.measured(U)[:, 0])
            return np.column_stack([G.numpy(), self.distances(U) - self.reach, is_new])

        exact = self.space.decode(points.U)
        allowed = np.maximum(misses(exact), 0)
        X = rounded(self.region, exact, accept=lambda X, rows: (misses(X) <= allowed[rows]).all(1))
        with torch.no_grad():
            return replace(points, U=self.space.encode(X), F=self.values(torch.from_numpy(X)).numpy()), X

    def _allowed(self, U: np.ndarray) -> np.ndarray:
        return self.region.violations(self.space.decode(U)).sum(1) == 0

    def problem(self, caution: float = 0.0, reach: float = math.inf) -> Problem:
        """Lying further from the rows than `reach`, or than `max_risk` allows, breaks a constraint."""
        reach = min(reach, self.reach)
        capped = reach < math.inf

        def model(X: Tensor) -> tuple[Tensor, Tensor]:
            F = self.values(X, caution)
            differs = self.region.n_predicted and (caution or self.objectives.targets)
            predicted = self._quantities(X, 0.0)[0] if differs else F
            G = self.region.on_outcomes(X, self.objectives.as_given(predicted), torch)
            if capped:
                G = torch.column_stack([G, self.model.distance(self.features(X)) - reach])
            return F, G

        return surrogate_problem(self.region, model, len(self.objectives), self.region.n_predicted + capped)

    def points(self, U: np.ndarray) -> Points:
        """The distinct designs among U, projected and predicted.

        They meet what is known without a prediction: constraints on variables, relations and `max_risk`. If none
        does, the table's rows take their place.
        """
        U = self.region.project(U)
        for designs in (U, self.U):
            if (sound := self._allowed(designs) & (self.distances(designs) <= self.reach)).any():
                return Evaluator(self.problem())(designs[sound]).points
        return Evaluator(self.problem())(U).points
