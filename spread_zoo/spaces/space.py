"""`Space`, which maps designs between the user's units (X) and the unit box [0, 1]^d (U)."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from spread_zoo.errors import SpreadZooError, distinct, ordered
from spread_zoo.spaces.arrays import fields, floats, is_missing, positions
from spread_zoo.spaces.variables import (
    Choice,
    Integer,
    Real,
    Variables,
    array_of,
    as_variable,
    element,
    element_names,
    from_record,
    grid_of,
    is_log,
    to_record,
)
from spread_zoo.utils.array_api import Array, beside, namespace

MAX_VARIABLES = 10_000
FINE_GRID = 200  # a variable with a step and at least this many values is searched as a continuous one
OFF_GRID = 0.1  # a value further than this share of a step from the grid is never put down to rounding
ZERO_SLACK = 1e-15  # a decoded value within this share of its range from zero is set to zero


@dataclass(frozen=True)
class Designs:
    """An array of designs, together with the space that defines its columns and the indices of its labels."""

    X: np.ndarray
    space: "Space"


class Space:
    """The named variables of a problem.

    A variable with k possible values divides [0, 1] into k equal cells, and each value maps to the centre of its
    cell. The exception is a variable with both a step and a log scale, whose values map as they would without the step.

    Attributes:
        arrays, shapes: For each variable that was given with a shape, the names of its elements, and that shape.
        levels: The number of possible values of each variable, or 0 if there are infinitely many.
        continuous: A mask of the variables that are searched as continuous.
        labelled: A mask of the choices whose options are labels instead of numbers.
    """

    def __init__(self, variables: Variables, prefix: str = "x") -> None:
        if isinstance(variables, str) or not isinstance(variables, Iterable):
            raise SpreadZooError(f"variables must be a list of (low, high) or a dict by name, not {variables!r}.")
        ordered("variables", variables)
        numbered = ((f"{prefix}{j}", variable) for j, variable in enumerate(variables, 1))
        given = list(
            islice(_elements(variables.items() if isinstance(variables, Mapping) else numbered), MAX_VARIABLES + 1)
        )
        if not 0 < len(given) <= MAX_VARIABLES:
            raise SpreadZooError(f"A problem needs from 1 to {MAX_VARIABLES:,} variables.")
        distinct("variable", (name for name, _ in given))
        self.variables = {str(name): as_variable(name, variable) for name, variable in given}
        self.names = list(self.variables)
        kinds = list(self.variables.values())
        self.shapes = dict(filter(None, map(array_of, kinds)))
        arrays = {name: element_names(name, math.prod(shape)) for name, shape in self.shapes.items()}
        self.arrays = {name: names for name, names in arrays.items() if self.variables.keys() >= set(names)}
        distinct("variable", [*self.names, *self.arrays])

        self._tables = {j: _table(v) for j, v in enumerate(kinds) if isinstance(v, Choice)}
        self._grids = {j: grid for j, v in enumerate(kinds) if (grid := grid_of(v))}
        self._log = np.array([is_log(v) for v in kinds])
        self._integer = np.array([isinstance(v, Integer) and not v.log for v in kinds])
        ends = [self._tables[j][[0, -1]] if isinstance(v, Choice) else (v.low, v.high) for j, v in enumerate(kinds)]
        self.low, self.high = np.array(ends, dtype=float).T
        self._origin = self._warp(self.low)
        self._span = self._warp(self.high) - self._origin

        self.levels = np.where(self._integer | (self._span == 0), self._span + 1, 0.0)
        for j, table in self._tables.items():
            self.levels[j] = len(table)
        for j, grid in self._grids.items():
            self.levels[j] = grid.size
        self.stepped = np.isin(np.arange(len(kinds)), list(self._grids))
        self.continuous = (self.levels == 0) | (self.stepped & (self.levels >= FINE_GRID))
        self.labelled = np.array([isinstance(v, Choice) and not v.numeric for v in kinds])
        self._uneven = [j for j, grid in self._grids.items() if self._log[j] and grid.size > 1]
        self._discrete = np.setdiff1d(np.flatnonzero(self.levels), self._uneven)
        self.unit_low = self.snap(np.zeros((1, len(kinds))))[0]
        self.unit_high = self.snap(np.ones((1, len(kinds))))[0]

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Derive everything from the variables, since the other attributes differ between releases."""
        Space.__init__(self, state["variables"])

    def __len__(self) -> int:
        return len(self.names)

    @property
    def n_features(self) -> int:
        """The number of a model's inputs. A choice has one for each descriptor, or else one for each label."""
        total = int((~self.labelled).sum())
        for variable in self.variables.values():
            if isinstance(variable, Choice) and variable.embedding is not None:
                total += variable.embedding.shape[1]
            elif isinstance(variable, Choice) and not variable.numeric:
                total += len(variable.options)
        return total

    def _warp(self, X: np.ndarray) -> np.ndarray:
        return np.log(X, out=np.array(X, dtype=float), where=self._log)

    def _cells(self, U: np.ndarray) -> np.ndarray:
        levels = self.levels[self._discrete]
        return np.minimum(np.floor(U[:, self._discrete] * levels), levels - 1)

    def snap(self, U: np.ndarray) -> np.ndarray:
        """Return the nearest points (n, d) of the unit box that are valid designs."""
        U = np.clip(U, 0.0, 1.0)
        if len(self._discrete):
            U[:, self._discrete] = (self._cells(U) + 0.5) / self.levels[self._discrete]
        for j in self._uneven:
            U[:, j] = self._on_log_grid(j, np.exp(self._origin[j] + U[:, j] * self._span[j]))
        return U

    def _on_log_grid(self, j: int, values: np.ndarray) -> np.ndarray:
        """Round values of variable j to its grid, and map them to [0, 1]."""
        grid = self._grids[j]
        return np.clip((np.log(grid.values(grid.indices(values))) - self._origin[j]) / self._span[j], 0.0, 1.0)

    def decode(self, U: np.ndarray) -> np.ndarray:
        """Map designs (n, d) from the unit box to the user's units."""
        X = self._origin + U * self._span
        if self._log.any():
            X[:, self._log] = np.exp(X[:, self._log])
        if (self.low < 0).any():
            X[(np.abs(X) < ZERO_SLACK * self._span) & (self.low < 0)] = 0.0
        X = np.where(U >= 1, self.high, np.where(U <= 0, self.low, np.clip(X, self.low, self.high)))
        if len(self._discrete):
            cells = self._cells(U)
            X[:, self._discrete] = self.low[self._discrete] + cells
            for j, table in self._tables.items():
                X[:, j] = table[cells[:, np.searchsorted(self._discrete, j)].astype(int)]
        for j, grid in self._grids.items():
            cell = grid.indices(X[:, j]) if j in self._uneven else np.clip(U[:, j] * grid.size // 1, 0, grid.size - 1)
            X[:, j] = grid.values(cell)
        return X

    def decode_continuous(self, U: Array) -> tuple[Array, Array]:
        """Return `decode` and `slope` for a space without discrete variables. A tensor stays on its device."""
        xp = namespace(U)
        origin, span, low, high, log = (
            beside(U, part) for part in (self._origin, self._span, self.low, self.high, self._log)
        )
        X = origin + U * span
        X = xp.where(log, xp.exp(X * log), X).clip(low, high)
        X = xp.where(U >= 1, high, xp.where(U <= 0, low, X))
        return X, xp.where(log, X, 1.0) * span

    def encode(self, X: np.ndarray) -> np.ndarray:
        """Map designs (n, d) from the user's units to the unit box. An invalid value goes to the nearest valid one."""
        X = np.clip(X, self.low, self.high)
        U = (self._warp(X) - self._origin) / np.where(self._span > 0, self._span, 1.0)
        whole = self._integer
        U[:, whole] = (np.rint(X[:, whole]) - self.low[whole] + 0.5) / self.levels[whole]
        for j, table in self._tables.items():
            U[:, j] = (np.searchsorted((table[1:] + table[:-1]) / 2, X[:, j]) + 0.5) / len(table)
        for j, grid in self._grids.items():
            if j not in self._uneven:
                U[:, j] = (grid.indices(X[:, j]) + 0.5) / grid.size
        return self.snap(U)

    def slope(self, X: np.ndarray) -> np.ndarray:
        """Return dX/dU (n, d) for the chain rule. Discrete numbers are interpolated linearly, and labels have 0."""
        slope = np.where(self._log, X, 1.0) * self._span
        for j, grid in self._grids.items():
            if grid.size > 1 and j not in self._uneven:
                slope[:, j] = grid.size * grid.step
        for j, table in self._tables.items():
            ordered = len(table) > 1 and not self.labelled[j]
            slope[:, j] = np.interp(X[:, j], table, np.gradient(table)) * len(table) if ordered else 0.0
        return slope

    def by_name(self, designs: Any, what: str) -> Any:
        """Convert designs with named variables to an array in this space's order. Return other input unchanged."""
        if isinstance(designs, Designs):
            parts = list(designs.space.columns(designs.X).items())
        elif (found := fields(designs)) is not None:
            parts = found
        elif isinstance(designs, list) and designs and fields(designs[0]) is not None:
            return [np.ravel(self.by_name(row, what)) for row in designs]
        else:
            return designs
        places = positions((label for label, _ in parts), self.names, what)
        if places is None:
            if not isinstance(designs, Designs):
                return designs
            if not np.array_equal(designs.space.labelled, self.labelled):
                return designs.X
            places = list(range(len(self)))
        columns = (parts[j][1] for j in places)
        return self.from_columns({name: c if np.ndim(c) else [c] for name, c in zip(self.names, columns, strict=True)})

    def array(self, designs: Any, what: str = "X") -> np.ndarray:
        """Check the user's designs and return them as a float array (n, d). `what` names them in errors."""
        designs = self.by_name(designs, what)
        try:
            X = floats(designs)
        except (TypeError, ValueError) as error:
            raise SpreadZooError(f"{what} must hold numbers, one row a design: {error}") from None
        if X.shape == (len(self),):
            X = X[None]
        if X.ndim != 2 or X.shape[1] != len(self):
            raise SpreadZooError(f"{what} must have shape (n, {len(self)}), not {X.shape}.")
        if not np.isfinite(X).all():
            row, column = np.argwhere(~np.isfinite(X))[0]
            raise SpreadZooError(f"{what} has no finite value for {self.names[column]!r} in row {row}.")
        return X

    def inside(self, designs: Any, what: str) -> np.ndarray:
        """Return `array(designs)`, after checking that the designs lie within the bounds, up to rounding errors."""
        X = self.array(designs, what)
        slack = 1e-6 * (self.high - self.low) + 1e-12 * np.abs(self.high)
        for row, j in np.argwhere((self.low - slack > X) | (self.high + slack < X))[:1]:
            raise SpreadZooError(
                f"{what} has {self.names[j]} = {X[row, j]:g} in row {row}, "
                f"outside its bounds ({self.low[j]:g}, {self.high[j]:g})."
            )
        return X

    def between_levels(self, X: np.ndarray) -> np.ndarray:
        """Return a mask (n, d) of the values that are within the bounds, but that a discrete variable cannot take."""
        nearest = self.decode(self.encode(X))
        apart = ~np.isclose(nearest, X, rtol=1e-6, atol=1e-9 * (self.high - self.low))
        for j, grid in self._grids.items():
            apart[:, j] |= np.abs(nearest[:, j] - X[:, j]) > OFF_GRID * grid.step
        return apart & (self.levels > 0) & (self.low <= X) & (self.high >= X)

    def from_columns(self, columns: Any) -> np.ndarray:
        """Return designs (n, d) from their columns by name. This is the inverse of `columns`."""
        return np.column_stack([self._numbers(name, columns[name]) for name in self.names])

    def _numbers(self, name: str, column: Iterable[Any]) -> list[Any]:
        variable = self.variables[name]
        if not isinstance(variable, Choice) or variable.numeric:
            return list(column)
        index = {option: i for i, option in enumerate(variable.options)}
        try:  # pandas turns None into NaN
            return [index[None if None in index and is_missing(label) else label] for label in column]
        except KeyError as error:
            raise SpreadZooError(f"{error} is not an option of {name!r}: {list(index)}.") from None

    def columns(self, X: np.ndarray) -> dict[str, list[Any]]:
        """Return the columns of designs by name, as lists of floats, ints or labels."""
        columns = {}
        for j, (name, variable) in enumerate(self.variables.items()):
            values = X[:, j].tolist()
            if isinstance(variable, Integer):
                values = [round(value) for value in values]
            elif isinstance(variable, Choice):
                keys = variable.options if variable.numeric else range(len(variable.options))
                options = dict(zip(keys, variable.options, strict=True))
                values = [options.get(value, value) for value in values]
            columns[name] = values
        return columns

    def keywords(self, X: np.ndarray) -> dict[str, Any]:
        """Return one design (1, d) as a function's keyword arguments, in which an array is one argument."""
        named = {name: value for name, [value] in self.columns(X).items()}
        for array, names in self.arrays.items():
            named[array] = np.reshape([named.pop(name) for name in names], self.shapes[array])
        return named

    @property
    def keyword_names(self) -> list[str]:
        return list(self.keywords(self.low[None]))

    def to_records(self, descriptors: bool = True) -> list[dict[str, Any]]:
        """Return the variables as JSON data. Descriptors are needed only in a file whose model reads them."""
        return [{"name": name, **to_record(variable, descriptors)} for name, variable in self.variables.items()]

    @classmethod
    def from_records(cls, records: Iterable[Mapping[str, Any]]) -> "Space":
        return cls({record["name"]: from_record(record) for record in records})


def _elements(variables: Iterable[tuple[Any, Any]]) -> Iterator[tuple[Any, Any]]:
    """Yield the variables by name, with each that has a shape replaced by its elements."""
    for name, variable in variables:
        if isinstance(variable, Real | Integer) and isinstance(shape := variable.shape, tuple):
            each = element(variable, str(name), shape)
            yield from ((one, each) for one in element_names(name, min(math.prod(shape), MAX_VARIABLES + 1)))
        else:
            yield name, variable


def _table(choice: Choice) -> np.ndarray:
    """Return the numbers that stand for the options in an array, in ascending order."""
    return np.sort(np.array(choice.options if choice.numeric else range(len(choice.options)), dtype=float))


def latin_hypercube(n: int, d: int, rng: np.random.Generator) -> np.ndarray:
    """Return a Latin hypercube sample of n points in the unit box."""
    return (rng.permuted(np.tile(np.arange(n), (d, 1)), axis=1).T + rng.random((n, d))) / n


def typical_designs(space: Space) -> np.ndarray:
    """Return a fixed sample of 64 designs, on which the typical size of a constraint is measured."""
    return space.decode(latin_hypercube(64, len(space), np.random.default_rng(0)))
