"""Group a table's rows into recipes. A recipe is one design with all its repeats."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from spread_zoo.offline.data import TrainingTable
from spread_zoo.offline.networks import BLOCK
from spread_zoo.problems.library import row_keys

MIN_RECIPES = 5  # one for each fold


@dataclass(frozen=True)
class Recipes:
    """A model is fitted to the recipes' means, so repeats share a fold, and is then tested on the single rows.

    Attributes:
        means: A table with one row for each recipe.
        of_row: The recipe of each of the original rows.
        F: The original rows' values.
        series: For each recipe, a number that it shares with those that differ from it only in fixed variables, as the
            ages of one concrete mix do. A proposed design belongs to no known series, so each is held out as a whole.
    """

    means: TrainingTable
    of_row: np.ndarray
    F: np.ndarray
    series: np.ndarray

    @classmethod
    def of(cls, data: TrainingTable, fixed: Collection[str] = ()) -> "Recipes":
        of_row = _groups(data.X)
        _, first, counts = np.unique(of_row, return_index=True, return_counts=True)
        offsets = data.F - data.F[first][of_row]  # so that the mean of equal values is exactly that value
        F = data.F[first] + np.column_stack([np.bincount(of_row, column) / counts for column in offsets.T])
        X = data.X if len(first) == len(of_row) else data.X[first]
        series = _groups(X * ~np.isin(data.space.names, list(fixed))) if fixed else np.arange(len(X))
        return cls(replace(data, X=X, F=F), of_row, data.F, series)

    def by_series(self, order: np.ndarray) -> np.ndarray:
        """Reorder the recipes so that those of a series follow its first."""
        first = np.unique(self.series[order], return_index=True)[1]
        return order[np.argsort(first[self.series[order]], kind="stable")]

    def rows_of(self, recipes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the values of these recipes' rows, and for each row the position of its recipe among them."""
        places = np.full(len(self.means.F), -1)
        places[recipes] = np.arange(len(recipes))
        rows = np.flatnonzero(places[self.of_row] >= 0)
        return self.F[rows], places[self.of_row[rows]]


def _groups(X: np.ndarray) -> np.ndarray:
    """Number the distinct rows in their order. If they are too few to fill the folds, give each row its own number."""
    numbers: dict[int, int] = {}
    keys = (hash(key) for block in np.array_split(X, len(X) // BLOCK + 1) for key in row_keys(block))
    groups = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
    return groups if len(numbers) >= MIN_RECIPES else np.arange(len(X))
