"""Encode designs for a model of stored runs. Variables are matched by name and read unscaled, so bounds may differ."""

import numpy as np
from scipy.interpolate import PchipInterpolator

from spread_zoo.spaces.space import Space
from spread_zoo.spaces.variables import Choice, Integer, Real, Variable, is_log

KNEE = 0.05  # if a variable reaches 0, its logarithm turns linear below this share of its range


class Inputs:
    """The network's inputs: each number, then each number's asinh, and then the labels, one-hot.

    The asinh acts as a logarithm, which suits the power laws that are common in engineering.

    Args:
        trained: The variables that the model was trained on.
        space: Variables with the same names, in any order. Designs are given in their unit box.
    """

    def __init__(self, trained: Space, space: Space) -> None:
        self.trained, self.space = trained, space
        indices = np.array([space.names.index(name) for name in trained.names])
        self.columns = indices[~trained.labelled]
        low, high = trained.low[~trained.labelled], trained.high[~trained.labelled]
        self.middle = (low + high) / 2
        self.half = np.where(high > low, (high - low) / 2, np.abs(high) + 1)
        self.knee = np.where(low > 0, low / 4, 2 * KNEE * self.half)
        self.asinh_middle = (np.arcsinh(low / self.knee) + np.arcsinh(high / self.knee)) / 2
        self.asinh_half = np.arcsinh((self.middle + self.half) / self.knee) - self.asinh_middle

        variables = [space.variables[space.names[j]] for j in self.columns]
        self.log = np.array([is_log(v) for v in variables], bool)
        spacings = np.array([_spacing(v) for v in variables])
        ends = np.array([space.low[self.columns] - spacings / 2, space.high[self.columns] + spacings / 2])
        ends[:, self.log] = np.log(ends[:, self.log])
        self.origin, self.span = ends[0], ends[1] - ends[0]
        # A numeric choice is relaxed to a smooth curve through its options, or SLSQP's line searches would fail. One
        # curve passes through the options of all choices in turn, and continues each for two more at both ends.
        tables = {j: np.sort(v.options) for j, v in enumerate(variables) if isinstance(v, Choice)}
        self.choices, self.sizes = np.array(list(tables), int), np.array(list(map(len, tables.values())), int)
        self.firsts = np.cumsum(self.sizes + 4) - self.sizes - 2
        padded = np.concatenate([*(np.pad(t, 2, "reflect", reflect_type="odd") for t in tables.values()), [0, 0]])
        self.curve = PchipInterpolator(np.arange(len(padded)), padded)

        labels = [(j, option) for j in indices[trained.labelled] for option in _options(trained, space.names[j])]
        self.label_columns = np.array([j for j, _ in labels], int)
        self.label_indices = np.array([_index(option, _options(space, space.names[j])) for j, option in labels])
        self.size = 2 * len(self.columns) + len(labels)

    def __call__(self, U: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the inputs (n, size), and the derivatives (n, 2, len(columns)) of the numbers and of their asinh."""
        X = self.origin + U[:, self.columns] * self.span
        np.exp(X, out=X, where=self.log)
        derivatives = np.where(self.log, X, 1.0) * self.span
        if len(self.choices):
            places = self.firsts + U[:, self.columns[self.choices]] * self.sizes - 0.5
            X[:, self.choices], derivatives[:, self.choices] = self.curve(places), self.curve(places, 1) * self.sizes
        levels = self.space.levels[self.label_columns]
        one_hot = np.minimum(np.floor(U[:, self.label_columns] * levels), levels - 1) == self.label_indices
        asinh = (np.arcsinh(X / self.knee) - self.asinh_middle) / self.asinh_half
        inputs = np.concatenate([(X - self.middle) / self.half, asinh, one_hot], axis=1)
        return inputs, np.stack([derivatives / self.half, derivatives / (np.hypot(X, self.knee) * self.asinh_half)], 1)

    def carried_over(self, U: np.ndarray) -> np.ndarray:
        """Map designs of the trained space to the nearest ones of this space. An unknown label becomes the first."""
        columns = self.trained.columns(self.trained.decode(U))
        for name in np.array(self.space.names)[self.space.labelled]:
            options = _options(self.space, name)
            columns[name] = [label if label in options else options[0] for label in columns[name]]
        return self.space.encode(self.space.from_columns(columns).astype(float))


def _spacing(variable: Variable) -> float:
    """Return the spacing of a variable's values if they are evenly spaced, or else 0."""
    if isinstance(variable, Real) and variable.step and not variable.log:
        return variable.step
    return float(isinstance(variable, Integer) and not variable.log)


def _options(space: Space, name: str) -> list:
    variable = space.variables[name]
    assert isinstance(variable, Choice)
    return list(variable.options)


def _index(option: object, options: list) -> int:
    return options.index(option) if option in options else -1
