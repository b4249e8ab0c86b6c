"""`ConstraintSystem`, which evaluates all the constraints that name only variables, and their Jacobian."""

from collections.abc import Mapping, Sequence

import numpy as np

from spread_zoo.constraints.conditions import HUGE, Atom, Comparison, atoms, joined
from spread_zoo.constraints.formulas import Formula
from spread_zoo.constraints.linear import LinearInequalities
from spread_zoo.constraints.tolerance import DefaultTolerance, default_for, size_on_variables
from spread_zoo.errors import SpreadZooError
from spread_zoo.spaces.space import Space, typical_designs
from spread_zoo.spaces.variables import Real

# Tolerances, as shares of an atom's typical size.
TOLERANCE = 1e-9  # of an equality
EXACT_TOLERANCE = 1e-14  # of an equality, as projection aims to satisfy it
ROUNDED_TOLERANCE = 1e-6  # of an inequality, for the recorded values of an experiment
WEIGHED_TOLERANCE = 0.01  # of an equality, for the recorded values of an experiment
# A setting is recorded to this share of its value, but to no more than this share of its range.
PRECISION, MAX_PRECISION = 0.01, 0.02
MAX_CELLS = 4_000_000  # atoms × variables, the size of one design's Jacobian
DIFFERENCE = 1e-6  # the step of a finite difference, in the unit box


class ConstraintSystem:
    """The atoms of some formulas, each divided by its typical size over the space.

    Arrays (n, a) have a column for each atom, and arrays (n, k) have one for each condition.

    Attributes:
        places: The index of each variable, by its name as typed.
        involved: The indices of the variables that any atom names.
        movable: The indices of the variables that a smooth atom names.
        extremes: The indices of the elements of each array whose minimum or maximum an atom takes.
        plain: Whether all conditions are smooth comparisons, with no `or`.
    """

    def __init__(self, space: Space, formulas: Sequence[Formula], places: Mapping[str, int]) -> None:
        self.space = space
        self.places = {name: places[name] for formula in formulas for name in formula.names}
        self.conditions = [condition for formula in formulas for condition in formula.conditions]
        self.atoms = atoms(*self.conditions)
        self.index = {atom: i for i, atom in enumerate(self.atoms)}
        self.equal = np.array([atom.equal for atom in self.atoms], bool)
        self.smooth = np.array([atom.smooth for atom in self.atoms], bool)
        self.involved = sorted(set(self.places.values()))
        self.movable = sorted({places[name] for atom in self.atoms if atom.smooth for name in atom.names})
        if len(self.atoms) * len(self.movable) > MAX_CELLS:
            raise SpreadZooError(
                f"{len(self.atoms):,} constraints on {len(self.movable):,} variables are too many to enforce: their "
                f"product may be {MAX_CELLS:,}. Write a limit on single variables as their bounds, or use a function."
            )
        extremes = [a.left.extremes + a.right.extremes if isinstance(a, Comparison) else [] for a in self.atoms]
        self.has_extremes = np.array(list(map(bool, extremes)), bool)
        self.extremes = list(dict.fromkeys(tuple(map(places.__getitem__, names)) for of in extremes for names in of))
        self.linear = LinearInequalities(self.atoms)
        self._factors = np.zeros((len(self.linear.places), len(space)))
        np.add.at(self._factors.T, np.array([places[name] for name in self.linear.names], int), self.linear.matrix().T)
        self._others = np.setdiff1d(np.arange(len(self.atoms)), self.linear.places)
        alone = {part for part in self.conditions if isinstance(part, Atom)}
        top_level = np.array([atom in alone for atom in self.atoms], bool)
        self.plain = bool((top_level & self.smooth).all())

        self.size = np.ones(len(self.atoms))
        sample = np.abs(self.values(typical_designs(space)))
        sizes = np.where(self.smooth, np.median(np.where(sample < HUGE, sample, 0), axis=0), 1.0)
        self.size = np.where(sizes > 0, sizes, 1e-12)
        discrete = np.array([all(space.levels[places[name]] for name in atom.names) for atom in self.atoms], bool)
        stated = [atom.stated_size for atom in self.atoms]
        self._default_band = default_for(np.array(list(map(size_on_variables, stated, self.size, discrete))))
        self._has_band = top_level & self.smooth & self.equal  # other equalities have a tolerance of their own
        exact = ~self.smooth | np.array([atom.strict for atom in self.atoms], bool)
        weighed = self.equal & (top_level | ~discrete)
        self._measured_slack = np.select([exact, weighed], [0.0, WEIGHED_TOLERANCE], ROUNDED_TOLERANCE)

    def columns(self, X: np.ndarray) -> dict[str, np.ndarray]:
        return {name: X[:, j] for name, j in self.places.items()}

    def values(self, X: np.ndarray) -> np.ndarray:
        """Return the signed values of the atoms (n, a)."""
        columns, values = self.columns(X), np.empty((len(X), len(self.atoms)))
        values[:, self._others] = self._scaled(columns, len(X), self._others)
        if places := self.linear.places:
            values[:, places] = self.linear(columns, np) / self.size[places]
        return values

    def _scaled(self, columns: Mapping[str, np.ndarray], n: int, which: np.ndarray) -> np.ndarray:
        zero = np.zeros(n)
        with np.errstate(all="ignore"):
            sides = [self.atoms[i].value(columns, np, zero) for i in which]
            values = np.column_stack([np.empty((n, 0)), *sides]) / self.size[which]
        return np.nan_to_num(values, nan=HUGE).clip(-HUGE, HUGE)

    def violations(self, X: np.ndarray, band: float = 0.0, exactly: bool = False) -> np.ndarray:
        """Return values (n, a) that are <= 0 where an atom holds. Equalities may be off by `band`, unless `exactly`."""
        values = self.values(X)
        violations = np.where(self.equal, np.abs(values) - TOLERANCE * self._has_band, values)
        widths = self._default_band if isinstance(band, DefaultTolerance) else band
        return violations - self._has_band * (EXACT_TOLERANCE - TOLERANCE if exactly else widths / self.size)

    def excess(self, X: np.ndarray, planned: np.ndarray | None = None) -> np.ndarray:
        """Return the violations of the conditions (n, k) in the user's units. For `planned`, see `Region.excess`."""
        violations = self.violations(X)
        if planned is not None:
            violations -= self._measured_slack
            excused = (violations > 0) & self.smooth & (self.equal | (self.violations(planned) <= self._measured_slack))
            rows = excused.any(1)
            excused[rows] &= violations[rows] <= self._imprecision(X[rows])
            violations[excused | (self.equal & (violations < 0))] = 0
        return self.joined(violations * self.size)

    def _imprecision(self, X: np.ndarray) -> np.ndarray:
        """Return by how much the atoms (n, a) change at most if each real variable is off by its `PRECISION`."""
        space, values = self.space, self.values(X)
        errors = np.minimum(PRECISION * np.abs(X), MAX_PRECISION * (space.high - space.low))
        total = np.zeros_like(values)
        for j in self.movable if len(X) else ():
            if isinstance(space.variables[space.names[j]], Real):
                total += np.abs(self.values(X + errors * (np.arange(len(space)) == j)) - values)
        return total

    def joined(self, violations: np.ndarray) -> np.ndarray:
        """Combine the violations of the atoms (n, a) into those of the conditions (n, k)."""
        if self.plain:
            return violations
        columns = dict(zip(self.atoms, violations.T, strict=True))
        return np.column_stack([joined(condition, columns.__getitem__, np) for condition in self.conditions])

    def jacobian(self, X: np.ndarray, variables: list[int]) -> np.ndarray:
        """Return the smooth atoms' Jacobian (n, smooth, variables) in the unit box."""
        jacobian, slope = np.empty((len(X), self.smooth.sum(), len(variables))), self.space.slope(X)[:, variables]
        rows, linear, others = np.cumsum(self.smooth) - 1, self.linear.places, self._others[self.smooth[self._others]]
        jacobian[:, rows[linear]] = self._factors[:, variables] / self.size[linear, None] * slope[:, None]
        if len(others):
            jacobian[:, rows[others]] = self._differences(X, variables, slope, others)
        return jacobian

    def _differences(self, X: np.ndarray, variables: list[int], slope: np.ndarray, which: np.ndarray) -> np.ndarray:
        """Return the Jacobian of some atoms by one-sided finite differences."""
        n, count = len(X), len(variables)
        step = np.where(X[:, variables] >= self.space.high[variables], -DIFFERENCE, DIFFERENCE)
        moved = np.repeat(X.T[self.movable, :, None], count, axis=2)
        moved[np.searchsorted(self.movable, variables), :, np.arange(count)] += (step * slope).T
        by_place = dict(zip(self.movable, moved.reshape(len(moved), -1), strict=True))
        columns = {name: by_place[j] for name, j in self.places.items() if j in by_place}
        values = self._scaled(columns, n * count, which).reshape(n, count, -1)
        here = self._scaled(self.columns(X), n, which)
        return ((values - here[:, None]) / step[..., None]).transpose(0, 2, 1)
