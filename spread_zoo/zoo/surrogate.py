"""A checkpoint that was fitted to a table, ready to predict."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from spread_zoo.models.ensemble import Z_90, Ensemble
from spread_zoo.models.features import Features
from spread_zoo.tables.read import read_table
from spread_zoo.zoo.pretrained import Pretrained


class Prediction(NamedTuple):
    F: np.ndarray  # (n, m)
    F_std: np.ndarray  # (n, m); F ± 1.645 F_std is a 90 % interval
    risk: np.ndarray  # (n,) 0 on a row of the table, 0.5 as far out as its loneliest rows, 1 far from all


class Surrogate(Pretrained):
    """Pass it to `propose` in place of the table."""

    ROLE = "a model of a table: pass it to `propose`"

    @property
    def network(self) -> Ensemble:
        assert isinstance(self.checkpoint.network, Ensemble)
        return self.checkpoint.network

    @cached_property
    def features(self) -> Features:
        return Features(self.checkpoint.space)

    @property
    def errors(self) -> list[dict[str, Any]]:
        """For each objective, how well rows were predicted by a network that had not seen them."""
        return self.checkpoint.results["rows"]

    def predict(self, designs: Any) -> Prediction:
        """For an array (n, d), a DataFrame or a file, in the user's units."""
        space = self.checkpoint.space
        if not isinstance(designs, np.ndarray | list | tuple):
            designs = read_table(designs).complete_designs(space)
        with torch.no_grad():
            blocks = [self._predict(block) for block in torch.tensor(space.array(designs, "designs")).split(2048)]
        F, F_std, risk = (torch.cat(parts).cpu().numpy() for parts in zip(*blocks, strict=True))
        return Prediction(self.checkpoint.objectives.as_given(F), F_std, risk)

    def _predict(self, X: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        network = self.network
        features, kept = (self.features(rows).to(network.device) for rows in (X, network.X.cpu()))
        mean, std = network.moments(features)
        F, worse, better = (network.unscaled(mean + side * Z_90 * std) for side in (0, 1, -1))
        distance = network.distances(features, kept).amin(1) / network.usual_distance
        return F, torch.maximum((worse - better) / 2 / Z_90, 1e-9 * network.spread), 1 - 0.5 ** (distance**2)
