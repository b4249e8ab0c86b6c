"""What a model of stored runs reads of a design. It goes by names and the user's units, so bounds may differ."""

import numpy as np

from spread_zoo.spaces.space import Space
from spread_zoo.spaces.variables import Choice, Integer, Real, Variable

KNEE = 0.05  # of the range of a variable that reaches 0: where its logarithm gives way to a line


class Inputs:
    """Each number, and something like its logarithm, since much of engineering is power laws; then labels, one-hot.

    Args:
        trained: The model's variables.
        space: The same names in any order, in whose unit box designs are given.
    """

    def __init__(self, trained: Space, space: Space) -> None:
        self.trained, self.space = trained, space
        places = np.array([space.names.index(name) for name in trained.names])
        self.columns = places[~trained.labelled]
        low, high = trained.low[~trained.labelled], trained.high[~trained.labelled]
        self.middle = (low + high) / 2
        self.half = np.where(high > low, (high - low) / 2, np.abs(high) + 1)
        self.knee = np.where(low > 0, low / 4, 2 * KNEE * self.half)
        self.bent_middle = (np.arcsinh(low / self.knee) + np.arcsinh(high / self.knee)) / 2
        self.bent_half = np.arcsinh((self.middle + self.half) / self.knee) - self.bent_middle

        variables = [space.variables[space.names[j]] for j in self.columns]
        self.log = np.array([isinstance(v, Real) and v.log for v in variables], bool)
        cells = np.array([_cell(v) for v in variables])
        ends = np.array([space.low[self.columns] - cells / 2, space.high[self.columns] + cells / 2])
        ends[:, self.log] = np.log(ends[:, self.log])
        self.origin, self.span = ends[0], ends[1] - ends[0]
        self.tables = {j: np.sort(v.options) for j, v in enumerate(variables) if isinstance(v, Choice)}

        labels = [(j, option) for j in places[trained.labelled] for option in _options(trained, space.names[j])]
        self.label_columns = np.array([j for j, _ in labels], int)
        self.label_cells = np.array([_place(option, _options(space, space.names[j])) for j, option in labels])
        self.size = 2 * len(self.columns) + len(labels)

    def __call__(self, U: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inputs (n, size); and the slopes (n, 2, len(columns)) of the first two groups in their variables."""
        X = self.origin + U[:, self.columns] * self.span
        np.exp(X, out=X, where=self.log)
        slopes = np.where(self.log, X, 1.0) * self.span
        for j, table in self.tables.items():
            X[:, j] = np.interp(U[:, self.columns[j]] * len(table) - 0.5, np.arange(len(table)), table)
            slopes[:, j] = np.interp(X[:, j], table, np.gradient(table)) * len(table) if len(table) > 1 else 0
        levels = self.space.levels[self.label_columns]
        hot = np.minimum(np.floor(U[:, self.label_columns] * levels), levels - 1) == self.label_cells
        bent = (np.arcsinh(X / self.knee) - self.bent_middle) / self.bent_half
        inputs = np.concatenate([(X - self.middle) / self.half, bent, hot], axis=1)
        return inputs, np.stack([slopes / self.half, slopes / (np.hypot(X, self.knee) * self.bent_half)], 1)

    def carried_over(self, U: np.ndarray) -> np.ndarray:
        """From the model's unit box to the nearest designs of this one. A label that it lacks becomes its first."""
        columns = self.trained.columns(self.trained.decode(U))
        for name in np.array(self.space.names)[self.space.labelled]:
            options = _options(self.space, name)
            columns[name] = [label if label in options else options[0] for label in columns[name]]
        return self.space.encode(self.space.from_columns(columns).astype(float))


def _cell(variable: Variable) -> float:
    """The width of the equal cells at whose centres its values sit, or 0."""
    if isinstance(variable, Real) and variable.step and not variable.log:
        return variable.step
    return float(isinstance(variable, Integer))


def _options(space: Space, name: str) -> list:
    variable = space.variables[name]
    assert isinstance(variable, Choice)
    return list(variable.options)


def _place(option: object, options: list) -> int:
    return options.index(option) if option in options else -1
