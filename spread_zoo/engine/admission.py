"""Decide which candidates are evaluated: they must be new, meet the constraints on variables, and fit the budget."""

import math

import numpy as np

from spread_zoo.constraints.region import Region
from spread_zoo.engine.batch import Batch, Candidates
from spread_zoo.spaces.space import Space


class Admission:
    """Turns candidates into valid designs, drops repeats, and counts the evaluations."""

    def __init__(self, space: Space, region: Region | None = None, max_evals: int | None = None) -> None:
        self.space, self.region = space, region
        self.max_evals = max_evals or math.inf
        self.count = 0  # designs that were admitted, or told with no ask
        self.reserved = 0  # evaluations of the budget that are set aside
        self.n_known = 0  # repeats among the designs that were told with no ask
        # If no design meets the constraints, the least violating are evaluated, to show how far off they are.
        self._strict = region is not None and region.has_designs()
        self._seen: set[int] = set()
        self._salt = np.random.default_rng(0).integers(0, 2**63, len(space), dtype=np.uint64) * 2 + 1

    @property
    def room(self) -> float:
        """How many more designs may be admitted."""
        return max(self.max_evals - self.reserved - self.count, 0)

    def keys(self, X: np.ndarray) -> list[int]:
        """Return a 64-bit hash of each design."""
        bits = np.ascontiguousarray(X + 0.0).view(np.uint64)
        bits = (bits ^ (bits >> np.uint64(32))) * self._salt
        return ((bits ^ (bits >> np.uint64(29))) * self._salt).sum(1).tolist()

    @property
    def spent(self) -> bool:
        """Whether it is certain that no new design is left."""
        return False

    def designs(self, U: np.ndarray) -> np.ndarray:
        """Return admitted points in the user's units."""
        return self.space.decode(U)

    def admit(self, candidates: Candidates, serial: int = 0, step: int = 0) -> Batch:
        room = int(max(0, min(len(candidates) if candidates.most is None else candidates.most, self.room)))
        U, X, rows = self._accepted(np.nan_to_num(candidates.U, nan=0.5), candidates, room)
        self.count += len(rows)
        admitted = Candidates(U, candidates.source[rows], candidates.step_size[rows], candidates.jacobian)
        return Batch(admitted, X, rows, serial, step)

    def _accepted(self, U: np.ndarray, candidates: Candidates, room: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return up to `room` valid designs: in the unit box, in the user's units, and their rows in U."""
        U, X, rows = self.valid(U)
        rows = rows[:room] if candidates.again else rows[self._unseen(X[rows], room)]
        return U[rows], X[rows], rows

    def valid(self, U: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the nearest valid designs, in the unit box and in the user's units, and the rows that are allowed."""
        U = self.space.snap(U) if self.region is None else self.region.project(U)
        X = self.space.decode(U)
        return U, X, np.flatnonzero(self.region.allows(X)) if self.region and self._strict else np.arange(len(X))

    def repeat(self, candidates: Candidates, serial: int = 0, step: int = 0) -> Batch:
        """Admit designs that were evaluated before, unchanged."""
        rows = np.arange(int(min(len(candidates), self.room)))
        self.count += len(rows)
        return Batch(candidates[rows], self.designs(candidates.U[rows]), rows, serial, step)

    def is_new(self, U: np.ndarray) -> np.ndarray:
        """Return a mask of the points that have been neither admitted nor told."""
        return np.array([key not in self._seen for key in self.keys(self.designs(self.space.snap(U)))], dtype=bool)

    def _unseen(self, X: np.ndarray, room: int) -> np.ndarray:
        rows: list[int] = []
        for row, key in enumerate(self.keys(X)):
            if key not in self._seen and len(rows) < room:
                self._seen.add(key)
                rows.append(row)
        return np.array(rows, dtype=int)

    def record(self, X: np.ndarray, U: np.ndarray) -> None:
        """Count designs that were evaluated elsewhere, and remember them before and after rounding in the unit box."""
        self.count += len(X)
        keys = self.keys(X)
        self.n_known += len(keys) - len(set(keys) - self._seen)
        self._seen.update(keys, self.keys(self.space.decode(U)))
