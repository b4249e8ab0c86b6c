"""The encoding of designs as the inputs of a surrogate."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from spread_zoo.spaces.space import Space
from spread_zoo.spaces.variables import Choice, is_log


class Features:
    """Scales numbers to [0, 1] without clipping. Labels are one-hot encoded, or replaced by their descriptors.

    Attributes:
        owners: For each of the `size` columns, the index of its variable.
    """

    def __init__(self, space: Space) -> None:
        self._numbers = torch.from_numpy(np.flatnonzero(~space.labelled))
        self._described = {
            j: _lookup(variable)
            for j, variable in enumerate(space.variables.values())
            if isinstance(variable, Choice) and variable.embedding is not None
        }
        labelled = [j for j in np.flatnonzero(space.labelled) if j not in self._described]
        pairs = [(j, index) for j in labelled for index in range(int(space.levels[j]))]
        self._owners, self._labels = torch.from_numpy(np.array(pairs, np.int64)).reshape(-1, 2).T
        logs = [is_log(variable) for variable in space.variables.values()]
        self._log = torch.from_numpy(np.array(logs))[self._numbers]
        self._low, high = self._warp(torch.from_numpy(np.stack([space.low, space.high])))
        self._span = torch.where(high > self._low, high - self._low, self._low.abs().clamp(min=1))
        described = [j for j, (_, points) in self._described.items() for _ in range(points.shape[1])]
        self.owners = np.array([*self._numbers.tolist(), *self._owners.tolist(), *described], dtype=int)
        self.size = len(self.owners)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_described": {}} | state)  # pickles of release 0.1.0 lack this attribute

    def _warp(self, X: Tensor) -> Tensor:
        X = X[:, self._numbers]
        return torch.where(self._log, X.clamp(min=1e-300).log(), X) if self._log.any() else X

    def __call__(self, X: Tensor | np.ndarray) -> Tensor:
        """Encode designs in the user's units: (n, d) -> (n, size)."""
        X = X if isinstance(X, Tensor) else torch.as_tensor(X, device="cpu")
        columns = [(self._warp(X) - self._low) / self._span, X[:, self._owners] == self._labels]
        for j, (borders, points) in self._described.items():
            columns.append(points[torch.bucketize(X[:, j].detach().contiguous(), borders)])
        return torch.hstack(columns)


def _lookup(choice: Choice) -> tuple[Tensor, Tensor]:
    """Return the midpoints between the options' encoded values, and the descriptors in the same order."""
    held = torch.tensor(
        choice.options if choice.numeric else range(len(choice.options)), dtype=torch.float64, device="cpu"
    )
    held, order = held.sort()
    return (held[1:] + held[:-1]) / 2, torch.tensor(choice.embedding, device="cpu")[order]
