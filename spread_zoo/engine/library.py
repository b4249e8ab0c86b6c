"""Admission from a library of candidates: each proposal is replaced by the nearest row that has not been tried."""

import numpy as np

from spread_zoo.engine.admission import Admission
from spread_zoo.engine.batch import Candidates
from spread_zoo.problems.library import Library, row_keys
from spread_zoo.spaces.space import Space

OTHER_LABEL = 1.0  # the squared distance between plain labels: as from one end of a range to the other
SAME = 1e-12  # a told design within this squared distance of a row is that row, rounded to single precision
MOST_DISTANCES = 2_000_000  # in memory at once


class _Distances:
    """Squared distances between designs. Plain labels are compared directly, since one-hot columns cost memory."""

    def __init__(self, space: Space) -> None:
        from spread_zoo.surrogates.tabular.features import Features

        described = [getattr(variable, "embedding", None) is not None for variable in space.variables.values()]
        self._plain = space.labelled & ~np.array(described)
        others = {
            name: space.variables[name] for name, plain in zip(space.names, self._plain, strict=True) if not plain
        }
        self._features = Features(Space(others)) if others else None

    def points(self, X: np.ndarray) -> np.ndarray:
        """Return the plain labels, the features of the other variables, and the squared length of those features."""
        Z = X[:, :0] if self._features is None else self._features(X[:, ~self._plain]).numpy()
        return np.asfortranarray(np.column_stack([X[:, self._plain], Z, (Z**2).sum(1)]))

    def __call__(self, A: np.ndarray, B: np.ndarray) -> np.ndarray:
        labels = int(self._plain.sum())
        distances = (-2 * A[:, labels:-1]) @ B[:, labels:-1].T
        distances += A[:, -1:]
        distances += B[:, -1]
        for j in range(labels):
            distances += OTHER_LABEL * (A[:, j, None] != B[:, j])
        return distances


class LibraryAdmission(Admission):
    """Admits only rows of the library. All of them must meet the constraints on variables."""

    def __init__(self, space: Space, library: Library, max_evals: int | None = None) -> None:
        super().__init__(space, None, max_evals)
        self.library = library
        self._distances = _Distances(space)
        self._untried = np.ones(len(library), bool)
        # The rows that are searched. Tried ones lie infinitely far away, until there are enough of them to drop.
        self._rows = np.arange(len(library))
        self._points = self._distances.points(library.X)
        self._admitted: dict[bytes, int] = {}  # the row of each admitted point of the unit box

    @property
    def spent(self) -> bool:
        return not self._untried.any()

    def designs(self, U: np.ndarray) -> np.ndarray:
        """Look up the exact rows, since decoding from the unit box may change a last digit."""
        rows = np.array([self._admitted.get(key, -1) for key in row_keys(U)], int)
        return np.where(rows[:, None] < 0, super().designs(U), self.library.X[rows])

    def _accepted(self, U: np.ndarray, candidates: Candidates, room: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        count = min(len(U), room, int(self._untried.sum()))
        rows = self._claim(self.space.decode(self.space.snap(U[:count])), np.inf)
        X = self.library.X[rows]
        U = self.space.encode(X)
        self._admitted.update(zip(row_keys(U), rows.tolist(), strict=True))
        self._seen.update(self.keys(X))
        return U, X, np.arange(count)

    def record(self, X: np.ndarray, U: np.ndarray) -> None:
        super().record(X, U)
        rows = self.library.find(X)
        self._admitted.update((key, row) for key, row in zip(row_keys(U), rows.tolist(), strict=True) if row >= 0)
        self._untried[rows[rows >= 0]] = False
        self._claim(X[rows < 0], SAME)

    def _claim(self, X: np.ndarray, reach: float) -> np.ndarray:
        """Return the nearest untried row within reach of each design in turn, and mark it as tried."""
        if 2 * self._untried.sum() < len(self._rows):
            left = self._untried[self._rows]
            self._rows, self._points = self._rows[left], np.asfortranarray(self._points[left])
        claimed: list[int] = []
        size = max(MOST_DISTANCES // max(len(self._rows), 1), 1)
        for first in range(0, len(X) if len(self._rows) else 0, size):
            self._points[~self._untried[self._rows], -1] = np.inf
            block = self._distances(self._distances.points(X[first : first + size]), self._points)
            for distances in block:
                place = int(distances.argmin())
                if distances[place] < reach:
                    block[:, place] = np.inf
                    self._untried[self._rows[place]] = False
                    claimed.append(self._rows[place])
        return np.array(claimed, int)
