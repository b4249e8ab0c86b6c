"""A fitted surrogate within the region of allowed designs. This is what every offline method searches."""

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
from spread_zoo.offline.fitting import DUPLICATE_DISTANCE, MAX_GP_ROWS
from spread_zoo.offline.scope import LabelMap
from spread_zoo.pareto.dominance import nondominated
from spread_zoo.pareto.points import Points
from spread_zoo.problems.digits import rounded
from spread_zoo.problems.problem import Problem
from spread_zoo.surrogates.problem import surrogate_problem
from spread_zoo.zoo.surrogate import Surrogate, distance_at, risk_at


class TableSurrogate:
    """A fitted model and the region in which to search it. U is in the region's unit box, and X in the user's units.

    Attributes:
        U, F: The model's stored rows, best first, projected into the region, and their measured, minimised values.
        front: A mask of the stored rows that are non-dominated.
        max_distance: The largest distance from the stored rows that `max_risk` allows.
        min_distance: The smallest such distance that the user's limits allow.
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
        self.objectives = model.checkpoint.objectives
        self.labels = LabelMap(region.space, model.checkpoint.space)
        self.U = region.project(self.space.encode(self.labels.from_table(self.network.X.numpy())))
        self.F = self.objectives.scored(self.network.F.numpy())
        self.front = nondominated(self.F)
        self.is_small = len(self.F) <= MAX_GP_ROWS
        self._ideal, span = self.F.min(0), np.ptp(self.F, axis=0)
        self._span = np.where(span == 0, 1.0, span)
        distances, allowed = self.distances(self.U), self._allowed(self.U)
        self.min_distance = float(distances[allowed].min() if allowed.any() else distances.min())
        self.max_distance = math.inf if max_risk is None else distance_at(max_risk)
        if self.min_distance > self.max_distance:
            raise SpreadZooError(
                f"Within the limits that were given, no design with a risk of at most {max_risk:g} was found. "
                f"The safest has {risk_at(self.min_distance):.3g}."
            )

    def designs(self, U: np.ndarray) -> Tensor:
        return torch.from_numpy(self.space.decode(U))

    def features(self, X: Tensor) -> Tensor:
        X = X.clone()
        for j, indices in self.labels.indices.items():
            X[:, j] = torch.from_numpy(indices)[X[:, j].detach().round().long()]
        return self.model.features(X)

    def _quantities(self, X: Tensor, *shifts: float, reported: bool = False) -> list[Tensor]:
        """Return predictions with the maximised ones negated, once for each shift in standard deviations."""
        mean, std = self.network.moments(self.features(X))
        std = self.network.reported_std(mean, std) if reported else std
        return [self.model.with_settings(self.network.unscaled(mean + shift * std), X) for shift in shifts]

    def values(self, X: Tensor, caution: float = 0.0, reported: bool = False) -> Tensor:
        """Return minimised predictions, made worse by `caution` standard deviations. A target takes its worse side.

        With `reported`, the deviations are those that users see, which are wider near the front.
        """
        shifts = (caution, -caution) if caution and self.objectives.targets else (caution,)
        return reduce(torch.maximum, map(self.objectives.scored, self._quantities(X, *shifts, reported=reported)))

    def normalised(self, F: Any) -> Any:
        """Scale minimised values, as an array or a tensor, so that the stored rows run from 0 to 1."""
        if isinstance(F, Tensor):
            return (F - F.new_tensor(self._ideal)) / F.new_tensor(self._span)
        return (F - self._ideal) / self._span

    def distances(self, U: np.ndarray) -> np.ndarray:
        return self.model.distance(self.features(self.designs(U))).numpy()

    def measured(self, U: np.ndarray) -> np.ndarray:
        """Return the minimised values of the designs that repeat a row of the table's front, and inf for the others."""
        front = self.model.features(self.network.X[self.front])
        distance, row = self.network.distances(self.features(self.designs(U)), front).min(1)
        return np.where(distance.numpy()[:, None] < DUPLICATE_DISTANCE, self.F[self.front][row.numpy()], np.inf)

    def nondominated_with_risk(self, points: Points) -> np.ndarray:
        """Return a mask of the designs not dominated by one of equal or lower risk, and those on the table's front."""
        criteria = np.column_stack([points.F, np.maximum(self.distances(points.U), DUPLICATE_DISTANCE)])
        return nondominated(criteria) | np.isfinite(self.measured(points.U)[:, 0])

    @torch.no_grad()
    def rounded(self, points: Points) -> tuple[Points, np.ndarray]:
        """Round the designs, and return them as newly predicted points and in the user's units.

        Each keeps enough digits to meet `max_risk` and the predicted constraints, and to remain a row of the table's
        front if it is one.
        """

        def excess(X: np.ndarray) -> np.ndarray:
            U, designs = self.space.encode(X), torch.from_numpy(X)
            G = self.region.on_outcomes(designs, self.objectives.as_given(self._quantities(designs, 0.0)[0]), torch)
            is_new = np.isinf(self.measured(U)[:, 0])
            return np.column_stack([G.numpy(), self.distances(U) - self.max_distance, is_new])

        exact = self.space.decode(points.U)
        allowed = np.maximum(excess(exact), 0)
        X = rounded(self.region, exact, accept=lambda X, rows: (excess(X) <= allowed[rows]).all(1))
        return replace(points, U=self.space.encode(X), F=self.values(torch.from_numpy(X)).numpy()), X

    def _allowed(self, U: np.ndarray) -> np.ndarray:
        return self.region.violations(self.space.decode(U)).sum(1) == 0

    def problem(self, caution: float = 0.0, max_distance: float = math.inf) -> Problem:
        """Return the predictions as a `Problem`. A limit on the distance from the rows becomes a constraint."""
        max_distance = min(max_distance, self.max_distance)
        is_limited = max_distance < math.inf

        def model(X: Tensor) -> tuple[Tensor, Tensor]:
            F = self.values(X, caution)
            needs_means = self.region.n_predicted and (caution or self.objectives.targets)
            predicted = self._quantities(X, 0.0)[0] if needs_means else F
            G = self.region.on_outcomes(X, self.objectives.as_given(predicted), torch)
            if is_limited:
                G = torch.column_stack([G, self.model.distance(self.features(X)) - max_distance])
            return F, G

        return surrogate_problem(self.region, model, len(self.objectives), self.region.n_predicted + is_limited)

    def points(self, U: np.ndarray) -> Points:
        """Project and predict designs, and return the distinct ones with the least constraint violation.

        If none meets the constraints on variables, the relations and `max_risk`, the table's rows are used instead.
        """
        U = self.region.project(U)
        for designs in (U, self.U):
            if (valid := self._allowed(designs) & (self.distances(designs) <= self.max_distance)).any():
                U = designs[valid]
                break
        points = Evaluator(self.problem())(U).points
        return points[points.violation == points.violation.min()]
