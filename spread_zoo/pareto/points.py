"""A batch of evaluated designs."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Points:
    """Row i of every array belongs to design i."""

    U: np.ndarray  # (n, d) in the unit box
    F: np.ndarray  # (n, m) objectives, minimised
    G: np.ndarray  # (n, k) constraints, feasible at <= 0; an equality is two, one for each side
    violation: np.ndarray  # (n,) 0 where feasible
    source: np.ndarray  # (n,) the source of proposals that made it
    step_size: np.ndarray  # (n,) the descent step that last worked for it or its parent
    number: np.ndarray  # (n,) its index in the run's history

    def __len__(self) -> int:
        return len(self.U)

    def __getitem__(self, rows: Any) -> "Points":
        return Points(*(array[rows] for array in vars(self).values()))

    @staticmethod
    def join(*batches: "Points") -> "Points":
        filled = [batch for batch in batches if len(batch)] or [batches[0]]
        if len(filled) == 1:
            return filled[0]
        return Points(*map(np.concatenate, zip(*(vars(batch).values() for batch in filled), strict=True)))
