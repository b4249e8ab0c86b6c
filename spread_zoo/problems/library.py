"""`Library`, a finite list of candidate designs from which a search must choose."""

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
    """Return a hashable key for each row. Keys are equal exactly if the rows are."""
    rows = np.ascontiguousarray(X + 0.0, "<f8")  # the sum turns -0 into 0
    return rows.view(f"V{8 * X.shape[1]}").ravel().tolist()


@dataclass(frozen=True, eq=False)
class Library:
    """A table of candidate designs.

    Attributes:
        source: The name of the table in messages.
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
        """Return the row of each design, or -1 for one that is not in the library."""
        return np.array([self._places.get(key, -1) for key in row_keys(X)], int)

    def beside(self, X: np.ndarray, others: Outputs | None = None) -> Outputs:
        """Return `others` followed by the further columns of these designs, with NaN for a design not listed here."""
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
        """Return the rows that satisfy the constraints on variables, and warn about those that nearly do."""
        allowed = region.allows(self.X)
        rejected = self.X[~allowed]
        excess = region.excess(rejected, np.ones((len(rejected), len(region.outcomes))), planned=rejected)
        nearly = int((excess[:, : excess.shape[1] - region.n_predicted] <= 0).all(1).sum())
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
        """A hash of the designs that does not depend on their order."""
        return hashlib.sha256(b"".join(sorted(row_keys(self.X)))).hexdigest()
