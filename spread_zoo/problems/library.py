"""`Library`: the designs that exist, and among which a search must choose."""

from __future__ import annotations

import hashlib
import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spread_zoo.constraints.region import Region
from spread_zoo.errors import SpreadZooError
from spread_zoo.problems.outputs import Outputs, free_name


def row_keys(X: np.ndarray) -> list[bytes]:
    """Equal for equal rows, and for no others."""
    rows = np.ascontiguousarray(X + 0.0, "<f8")  # the sum turns -0 into 0
    return rows.view(f"V{8 * X.shape[1]}").ravel().tolist()


@dataclass(frozen=True, eq=False)
class Library:
    """
    Attributes:
        source: How messages name it.
        X: Distinct designs (N, d) in the user's units, exactly as the user wrote them.
        further: Its other columns, such as a catalogue number, each (N,).
    """

    source: str
    X: np.ndarray
    further: Outputs

    def __len__(self) -> int:
        return len(self.X)

    def __getitem__(self, rows: np.ndarray) -> Library:
        return replace(self, X=self.X[rows], further={name: column[rows] for name, column in self.further.items()})

    @cached_property
    def _places(self) -> dict[bytes, int]:
        return {key: row for row, key in enumerate(row_keys(self.X))}

    def find(self, X: np.ndarray) -> np.ndarray:
        """The row of each design, or -1 for one that it does not hold."""
        return np.array([self._places.get(key, -1) for key in row_keys(X)], int)

    def beside(self, X: np.ndarray, others: Outputs | None = None) -> Outputs:
        """Any `others`, and then the further columns of these designs. A design from elsewhere has NaN in them."""
        columns = dict(others or {})
        rows = self.find(X) if self.further else np.empty(0, int)
        for name, column in self.further.items():
            cells = column[rows]
            if cells.dtype.kind != "f" and (cells.dtype.kind != "i" or (rows < 0).any()):
                cells = cells.astype(object)
            if (rows < 0).any():
                cells[rows < 0] = np.nan
            columns[free_name(name, columns)] = cells
        return columns

    def within(self, region: Region) -> Library:
        """The rows that meet the constraints on variables."""
        allowed = region.allows(self.X)
        broken = self.X[~allowed]
        as_made = region.excess(broken, np.ones((len(broken), len(region.outcomes))), as_measured=True)
        nearly = int((as_made[:, : as_made.shape[1] - region.n_predicted] <= 0).all(1).sum())
        note = ""
        if nearly:
            note = (
                f" It has {nearly:,} that miss only narrowly, as by rounding, and are left out. To keep them, widen "
                'the constraint: "99.9 <= a + b <= 100.1" in place of "a + b == 100".'
            )
        if not allowed.any():
            raise SpreadZooError(f"{self.source} has no row that meets the constraints on the variables.{note}")
        if nearly:
            warnings.warn(f"{self.source} has {allowed.sum():,} rows that meet the constraints.{note}", stacklevel=4)
        return self[allowed]

    @property
    def digest(self) -> str:
        """Of the designs, in whatever order they stand."""
        return hashlib.sha256(b"".join(sorted(row_keys(self.X)))).hexdigest()
