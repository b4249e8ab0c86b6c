"""The records that pass between the engine and its caller."""

from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from spread_zoo.pareto.points import Points

# Origins of designs besides the proposal sources, which are numbered after these.
RANDOM, GIVEN, GUIDANCE = ORIGINS = range(3)
UNASKED = -1  # the serial number of a batch that this engine did not ask for


@dataclass(frozen=True)
class Candidates:
    """Proposed designs, before admission. The arrays mean the same as in `Points`."""

    U: np.ndarray
    source: np.ndarray
    step_size: np.ndarray
    jacobian: bool = False  # whether their gradients are wanted too
    again: bool = False  # whether designs that were evaluated before are allowed
    most: int | None = None  # how many of them to take, from the first on

    def __len__(self) -> int:
        return len(self.U)

    def __getitem__(self, rows: np.ndarray | slice) -> "Candidates":
        return replace(self, U=self.U[rows], source=self.source[rows], step_size=self.step_size[rows])

    @classmethod
    def of(cls, U: np.ndarray, source: int, **options: Any) -> "Candidates":
        return cls(U, np.full(len(U), source), np.ones(len(U)), **options)

    @classmethod
    def join(cls, *parts: "Candidates") -> "Candidates":
        arrays = (np.concatenate([getattr(part, name) for part in parts]) for name in ("U", "source", "step_size"))
        return cls(next(arrays), next(arrays), next(arrays))


@dataclass(frozen=True, eq=False)
class Batch:
    """Admitted designs that the engine wants evaluated."""

    candidates: Candidates
    X: np.ndarray  # in the user's units
    origin: np.ndarray  # each design's row among the proposed candidates
    serial: int = 0  # the engine learns from batches in this order, whichever is told first
    step: int = 0

    def __len__(self) -> int:
        return len(self.X)

    @property
    def jacobian(self) -> bool:
        return self.candidates.jacobian


@dataclass(frozen=True)
class Evaluated:
    """The designs of a batch that were evaluated successfully."""

    points: Points
    rows: np.ndarray  # each design's row among the proposed candidates
    jacobian: np.ndarray | None = None  # (n, m + k, d) of the points' F and G, in the unit box

    @classmethod
    def nothing(cls, d: int, m: int) -> "Evaluated":
        F, none = np.empty((0, m)), np.empty(0, int)
        return cls(Points(np.empty((0, d)), F, F[:, :0], np.empty(0), none, np.empty(0), none), none)

    @classmethod
    def join(cls, *parts: "Evaluated") -> "Evaluated":
        filled = [part for part in parts if len(part.points)] or [parts[0]]
        if len(filled) == 1:
            return filled[0]
        jacobians = [part.jacobian for part in filled if part.jacobian is not None]
        points, rows = Points.join(*(part.points for part in filled)), np.concatenate([part.rows for part in filled])
        return cls(points, rows, np.vstack(jacobians) if jacobians else None)


Result = TypeVar("Result")
# A generator that yields candidates and is sent their results. It lets a procedure such as a line search read like an
# ordinary loop, although it never calls the function itself.
Routine = Generator[Candidates, Evaluated, Result]


def thinned(U: np.ndarray, count: int) -> np.ndarray:
    """Return at most `count` rows at even intervals, from the first to the last."""
    return U[np.linspace(0, len(U) - 1, min(count, len(U))).round().astype(int)]
