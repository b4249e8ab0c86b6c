"""Designs as a model of the objectives reads them."""

import numpy as np
import torch
from torch import Tensor

from spread_zoo.problems.space import Space
from spread_zoo.problems.variables import Real


class Features:
    """Numbers go to [0, 1] over their range, and past it if they lie outside. A label has a column to itself."""

    def __init__(self, space: Space) -> None:
        self._numbers = torch.from_numpy(np.flatnonzero(~space.labelled))
        labelled = np.flatnonzero(space.labelled)
        pairs = [(j, index) for j in labelled for index in range(int(space.levels[j]))]
        self._owners, self._labels = torch.tensor(pairs, dtype=torch.long).reshape(-1, 2).T
        logs = [isinstance(variable, Real) and variable.log for variable in space.variables.values()]
        self._log = torch.tensor(logs)[self._numbers]
        self._low, high = self._warp(torch.from_numpy(np.stack([space.low, space.high])))
        self._span = torch.where(high > self._low, high - self._low, self._low.abs().clamp(min=1))
        self.size = len(self._numbers) + len(pairs)

    def _warp(self, X: Tensor) -> Tensor:
        X = X[:, self._numbers]
        return torch.where(self._log, X.clamp(min=1e-300).log(), X) if self._log.any() else X

    def __call__(self, X: Tensor | np.ndarray) -> Tensor:
        """(n, d) in the user's units -> (n, size)"""
        X = torch.as_tensor(X)
        return torch.hstack([(self._warp(X) - self._low) / self._span, X[:, self._owners] == self._labels])
