"""Pool the repeated evaluations of each design into a mean and a sum of squares."""

from dataclasses import dataclass, replace

import numpy as np

from spread_zoo.pareto.points import Points

DECIMALS = 11  # designs that agree to this many decimals in the unit box count as the same
PRIOR_REPEATS = 8  # the weight of a prior variance, in repeats


def design_keys(U: np.ndarray) -> list[bytes]:
    return [row.tobytes() for row in np.round(U, DECIMALS) + 0.0]


@dataclass(frozen=True)
class Replicates:
    """Distinct designs, in the order in which they first came."""

    points: Points  # F and G are means; the rest is of each design's first evaluation
    count: np.ndarray  # (n,)
    squares: np.ndarray  # (n, m + k) sums of squared deviations from the means

    @classmethod
    def of(cls, points: Points, earlier: "Replicates | None" = None) -> "Replicates":
        count = np.ones(len(points))
        squares = np.zeros((len(points), points.F.shape[1] + points.G.shape[1]))
        if earlier is not None:
            points = Points.join(earlier.points, points)
            count = np.concatenate([earlier.count, count])
            squares = np.vstack([earlier.squares, squares])
        rows: dict[bytes, int] = {}
        firsts = [rows.setdefault(key, row) for row, key in enumerate(design_keys(points.U))]
        first, group = np.unique(firsts, return_inverse=True)

        def total(values: np.ndarray) -> np.ndarray:
            return np.column_stack([np.bincount(group, column) for column in values.T])

        values, pooled = np.hstack([points.F, points.G]), np.bincount(group, count)
        # As offsets from the first value, so that a column with no noise keeps every digit.
        means = values[first] + total(count[:, None] * (values - values[first][group])) / pooled[:, None]
        F, G = np.hsplit(means, [points.F.shape[1]])
        squares = total(squares + count[:, None] * (values - means[group]) ** 2)
        return cls(replace(points[first], F=F, G=G), pooled, squares)

    def __len__(self) -> int:
        return len(self.count)

    def __getitem__(self, rows: np.ndarray) -> "Replicates":
        return Replicates(self.points[rows], self.count[rows], self.squares[rows])

    def variance(self, prior: np.ndarray) -> np.ndarray:
        """Return the variance (m + k,) of one evaluation, given a `prior` for the first columns. NaN means unknown."""
        prior = np.concatenate([prior, np.full(self.squares.shape[1] - len(prior), np.nan)])
        weight = PRIOR_REPEATS * np.isfinite(prior)
        freedom = (self.count - 1).sum() + weight
        return (self.squares.sum(0) + weight * np.nan_to_num(prior)) / np.where(freedom > 0, freedom, np.nan)

    def standard_errors(self, variance: np.ndarray) -> np.ndarray:
        """Return the standard errors (n, m + k) of the means, using each design's own scatter as well."""
        count = self.count[:, None]
        return np.sqrt((self.squares + PRIOR_REPEATS * variance) / (count - 1 + PRIOR_REPEATS) / count)
