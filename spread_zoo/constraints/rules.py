"""The constraints on variables alone, as a table of their atoms, each in units of its size over the space."""

from collections.abc import Mapping, Sequence

import numpy as np

from spread_zoo.constraints.conditions import Atom, Junction, atoms, joined
from spread_zoo.constraints.formulas import Formula
from spread_zoo.constraints.tolerance import DefaultTolerance, default_for, size_on_variables
from spread_zoo.spaces.space import Space

TOLERANCE = 1e-9  # how far an equality may miss, as a share of its range over the space
AIMED_AT = 1e-14  # how far it misses where projection goes well
ROUNDED, WEIGHED = 1e-6, 0.01  # the same for a design as it was made: for an inequality, and for an equality
DIFFERENCE = 1e-6  # the step of a finite difference, in the unit box


class Rules:
    """Arrays (n, a) have a column for each atom, and arrays (n, k) one for each condition.

    Attributes:
        places: The index of each variable, by its name as typed.
        involved: The variables that are named.
        sliding: Those that a smooth atom names.
        plain: Whether there are only smooth comparisons, all of which must hold.
    """

    def __init__(
        self, space: Space, formulas: Sequence[Formula], places: Mapping[str, int], sample: np.ndarray
    ) -> None:
        self.space = space
        self.places = {name: places[name] for formula in formulas for name in formula.names}
        self.conditions = [condition for formula in formulas for condition in formula.conditions]
        self.atoms = [atom for condition in self.conditions for atom in atoms(condition)]
        self.index = {atom: i for i, atom in enumerate(self.atoms)}
        self.equal = np.array([atom.equal for atom in self.atoms], bool)
        self.smooth = np.array([atom.smooth for atom in self.atoms], bool)
        self.involved = sorted(set(self.places.values()))
        self.sliding = sorted({places[name] for atom in self.atoms if atom.smooth for name in atom.names})
        alone = np.array([atom in self.conditions for atom in self.atoms], bool)
        self.plain = bool((alone & self.smooth).all())
        self._tolerant = alone & self.smooth & self.equal  # other equalities bring their own tolerance
        on_levels = np.array([all(space.levels[places[name]] for name in atom.names) for atom in self.atoms], bool)
        strict = np.array([atom.strict for atom in self.atoms], bool)
        weighed = self.equal & (alone | ~on_levels)
        self._as_made = np.select([~self.smooth | strict, weighed], [0.0, WEIGHED], ROUNDED)
        self.size = np.ones(len(self.atoms))
        values = np.abs(self.values(sample))
        typical = np.median(np.where(values < 1e30, values, 0), axis=0)
        self.size = np.where(self.smooth, np.where(typical > 0, typical, 1e-12), 1.0)
        stated = [getattr(atom, "stated_size", 1.0) for atom in self.atoms]
        self._default_band = default_for(np.array(list(map(size_on_variables, stated, self.size, on_levels))))

    def columns(self, X: np.ndarray) -> dict[str, np.ndarray]:
        return {name: X[:, j] for name, j in self.places.items()}

    def values(self, X: np.ndarray) -> np.ndarray:
        """The atoms' signed values (n, a)."""
        return self._scaled(self.columns(X), len(X), np.ones(len(self.atoms), bool))

    def _scaled(self, columns: Mapping[str, np.ndarray], n: int, which: np.ndarray) -> np.ndarray:
        zero = np.zeros(n)
        with np.errstate(all="ignore"):
            sides = [self.atoms[i].value(columns, np, zero) for i in np.flatnonzero(which)]
            values = np.column_stack([np.empty((n, 0)), *sides]) / self.size[which]
        return np.nan_to_num(values, nan=1e30).clip(-1e30, 1e30)

    def missed(self, X: np.ndarray, band: float = 0.0, exactly: bool = False) -> np.ndarray:
        """By how much each atom is missed (n, a), at <= 0 if it is met: within `band`, or else `exactly`."""
        values = self.values(X)
        missed = np.where(self.equal, np.abs(values) - TOLERANCE * self._tolerant, values)
        widths = self._default_band if isinstance(band, DefaultTolerance) else band
        return missed - self._tolerant * (AIMED_AT - TOLERANCE if exactly else widths / self.size)

    def excess(self, X: np.ndarray, as_made: bool) -> np.ndarray:
        """The conditions (n, k), in the user's units."""
        return self.joined((self.missed(X) - as_made * self._as_made) * self.size)

    def joined(self, missed: np.ndarray) -> np.ndarray:
        """(n, a) -> (n, k)"""
        if self.plain:
            return missed

        def column(atom: Atom) -> np.ndarray:
            return missed[:, self.index[atom]]

        return np.column_stack(
            [joined(part, column, np) if isinstance(part, Junction) else column(part) for part in self.conditions]
        )

    def jacobian(self, X: np.ndarray, variables: list[int]) -> np.ndarray:
        """Of the smooth atoms, (n, smooth, variables): finite differences in the unit box, towards its inside."""
        n, count = len(X), len(variables)
        step = np.where(X[:, variables] >= self.space.high[variables], -DIFFERENCE, DIFFERENCE)
        moved = np.repeat(X.T[self.sliding, :, None], count, axis=2)
        shift = step * self.space.slope(X)[:, variables]
        moved[np.searchsorted(self.sliding, variables), :, np.arange(count)] += shift.T
        by_place = dict(zip(self.sliding, moved.reshape(len(moved), -1), strict=True))
        columns = {name: by_place[j] for name, j in self.places.items() if j in by_place}
        values = self._scaled(columns, n * count, self.smooth).reshape(n, count, -1)
        here = self._scaled(self.columns(X), n, self.smooth)
        return ((values - here[:, None]) / step[..., None]).transpose(0, 2, 1)
