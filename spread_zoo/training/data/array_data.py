"""DiT-MOO's training data, from designs that the user has already evaluated."""

import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from spread_zoo.errors import SpreadZooError
from spread_zoo.models.box import to_network
from spread_zoo.models.scaler import ObjectiveScaler
from spread_zoo.pareto.dominance import ranks
from spread_zoo.problems.objectives import Objectives
from spread_zoo.spaces.labelled import floats, in_order
from spread_zoo.spaces.space import Space
from spread_zoo.training.data.base import ExampleData, Samples


class ArrayData(ExampleData):
    """Designs and their values. With no function to call, validation reports the loss alone.

    Args:
        designs: An array (n, d), or a .npy file, or `file.npz:name`.
        values: Likewise, (n, m).
        variables: As for `Problem`; give those of the problem to be sampled. By default, the data's ranges.
        objectives: As for `Problem`. By default all are minimised.
        keep: The share of the rows to learn from, best non-dominated ranks first.
        batch_size: Examples in a batch, on each rank.
        steps_per_epoch: Batches between validations, and between saves.
        seed: For the batches.
    """

    def __init__(
        self,
        designs: Any,
        values: Any,
        variables: Any = None,
        objectives: Any = None,
        keep: float = 0.2,
        batch_size: int = 256,
        steps_per_epoch: int = 200,
        seed: int = 0,
    ) -> None:
        super().__init__(batch_size, steps_per_epoch, seed)
        space = None if variables is None else Space(variables)
        goals = None if objectives is None else Objectives(objectives)
        if space is not None and hasattr(designs, "columns"):
            designs = space.by_name(designs, "designs")
        if goals is not None and hasattr(values, "columns"):
            values = in_order(values, goals.names, "values")
        X, F = _matrix(designs, "designs"), _matrix(values, "values")
        if len(X) != len(F):
            raise SpreadZooError(f"designs has {len(X)} rows, but values has {len(F)}.")
        if not 0 < keep <= 1:
            raise SpreadZooError(f"keep must be above 0 and at most 1, not {keep}.")
        whole_rows = np.isfinite(X).all(1) & np.isfinite(F).all(1)
        if not whole_rows.any():
            raise SpreadZooError("No row has finite designs and values.")
        if not whole_rows.all():
            warnings.warn(
                f"{(~whole_rows).sum()} of {len(X)} rows hold NaN or infinity, and are left out.",
                stacklevel=2,
            )
        X, F = X[whole_rows], F[whole_rows]
        self.space = space or Space(np.column_stack([X.min(0), X.max(0)]))
        self.objectives = goals or Objectives(F.shape[1])
        if F.shape[1] != len(self.objectives):
            raise SpreadZooError(f"values has {F.shape[1]} columns, for {len(self.objectives)} objectives.")
        F = self.objectives.scored(F)
        self._all = Samples(self.space.encode(self.space.inside(X, "designs")), self.objectives.minimised(F), len(X))
        self.keep = keep
        self.record = {"problems": [], "taught_by": "the best rows of given arrays"}

    @property
    def n_jobs(self) -> int:
        return 1

    def job(self, index: int) -> Samples:
        rank = ranks(self._all.F)
        best = rank <= np.quantile(rank, self.keep)
        return Samples(self._all.U[best], self._all.F[best], self._all.n_evals)

    def examples(self, samples: list[Samples]) -> tuple[Tensor, Tensor]:
        self.scaler = ObjectiveScaler.fit(samples[0].F)
        return to_network(samples[0].U), self.scaler(samples[0].F)


def _matrix(given: Any, what: str) -> np.ndarray:
    try:
        if isinstance(given, str) and ".npz:" in given:
            path, _, name = given.rpartition(":")
            with np.load(path) as arrays:
                given = arrays[name]
        elif isinstance(given, str | Path):
            if Path(given).suffix != ".npy":
                raise ValueError("name a .npy file, or an array as file.npz:name")
            given = np.load(given)
        matrix = floats(given)
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise SpreadZooError(f"Cannot read {what}: {error}.") from None
    if matrix.ndim not in (1, 2) or not matrix.size:
        raise SpreadZooError(f"{what} must have one row a design, not shape {matrix.shape}.")
    return matrix.reshape(len(matrix), -1)
