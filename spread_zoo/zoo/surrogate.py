"""`Surrogate`: a model of the objectives that was fitted to a table of results."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from spread_zoo.errors import require_finite_output
from spread_zoo.surrogates.tabular.ensemble import Ensemble
from spread_zoo.surrogates.tabular.features import Features
from spread_zoo.tables.meanings import Replacements
from spread_zoo.tables.read import read_table
from spread_zoo.zoo.pretrained import Pretrained

BATCH = 2048  # designs predicted at once


class Prediction(NamedTuple):
    """A surrogate's prediction for n designs, as a named tuple.

    Attributes:
        F: (n, m) The predicted objectives.
        F_std: (n, m) Their standard deviations. F ± 1.645 F_std is a 90 % interval.
        risk: (n,) 0 at a row of the table, 0.5 as far from the data as its most isolated rows are, and 1 far away.
    """

    F: np.ndarray
    F_std: np.ndarray
    risk: np.ndarray


class Surrogate(Pretrained):
    """The models that `propose` fitted to a table. Pass it to `propose` in place of that table.

    For an objective with a `Target`, it models the measured quantity rather than the distance to the target.
    """

    ROLE = "a model of a table: pass it to `propose`"

    @property
    def network(self) -> Ensemble:
        assert isinstance(self.checkpoint.network, Ensemble)
        return self.checkpoint.network

    @cached_property
    def features(self) -> Features:
        return Features(self.checkpoint.space)

    @property
    def settings(self) -> dict[int, int]:
        """For each objective that is also a variable, the index of that variable."""
        return self.checkpoint.objectives.settings(self.checkpoint.space)

    @property
    def errors(self) -> list[dict[str, Any]]:
        """For each objective, the error on held-out rows of the table."""
        return self.checkpoint.results["rows"]

    def predict(
        self,
        designs: Any,
        *,
        measured: bool = False,
        replace: Replacements = None,
        fill_down: Iterable[str] | None = None,
    ) -> Prediction:
        """Predict the objectives of designs, given in their own units as an array (n, d), a DataFrame or a file.

        For an objective with a `Target`, F holds the distance to the target, or with `measured` the quantity itself.
        `replace` and `fill_down` say what cells stand for, as in `read_table`.
        """
        space = self.checkpoint.space
        if not isinstance(designs, np.ndarray | list | tuple):
            designs = read_table(designs, replace=replace, fill_down=fill_down).complete_designs(space)
        F, F_std, risk, *_ = predict_with_intervals(self, space.array(designs, "designs"))
        return Prediction(F if measured else self.checkpoint.objectives.scored(F), F_std, risk)

    def with_settings(self, F: Tensor, X: Tensor) -> Tensor:
        """Return minimised predictions in which each objective that is also a variable has that variable's value."""
        F = F.clone()
        for objective, variable in self.settings.items():
            F[:, objective] = float(self.checkpoint.objectives.signs[objective]) * X[:, variable]
        return F

    def distance(self, features: Tensor) -> Tensor:
        """Return the distance to the nearest stored row, scaled so that it is 1 for the table's most isolated rows."""
        network = self.network
        stored = self.features(network.X.cpu()).to(network.device)
        return network.distances(features, stored).amin(1) / network.usual_distance


@torch.no_grad()
def predict_with_intervals(model: Surrogate, X: np.ndarray) -> list[np.ndarray]:
    """Return the measured quantities' `Prediction`, and then the lower and upper ends of their 90 % intervals."""
    network, objectives, blocks = model.network, model.checkpoint.objectives, []
    for block in torch.tensor(X, device="cpu").split(BATCH):
        features = model.features(block).to(network.device)
        mean, std = network.moments(features)
        std = network.reported_std(mean, std)
        F, *ends = (model.with_settings(Y, block.to(Y)) for Y in (network.unscaled(mean), *network.interval(mean, std)))
        F_std = torch.maximum(network.deviation(mean, std), 1e-9 * network.spread)
        F_std[:, list(model.settings)] = 0
        blocks.append((F, F_std, risk_at(model.distance(features)), *ends))
    values, deviations, risk, *sides = (torch.cat(parts).cpu().numpy() for parts in zip(*blocks, strict=True))
    require_finite_output(not np.isnan(values).any())
    return [objectives.as_given(values), deviations, risk, *np.sort(objectives.as_given(np.stack(sides)), axis=0)]


def risk_at(distance: Any) -> Any:
    return 1 - 0.5 ** (distance**2)


def distance_at(risk: float) -> float:
    return math.sqrt(-math.log2(1 - risk)) if risk < 1 else math.inf
