"""The columns that fronts and histories begin with."""

from typing import Any

import numpy as np

from spread_zoo.problems.objectives import Objectives
from spread_zoo.problems.outputs import Outputs
from spread_zoo.problems.space import Space


def leading_columns(
    space: Space, objectives: Objectives, X: np.ndarray, F: np.ndarray, outputs: Outputs
) -> tuple[dict[str, Any], Outputs]:
    """The variables and the objectives as lists by name, and the outputs that are not among them.

    A target's measured value is the output of its name, and stands before its distance. A variable that is an
    objective stands once.
    """
    columns = space.columns(X)
    for name, column, values in zip(objectives.names, objectives.columns, F.T, strict=True):
        if name in objectives.targets and name in outputs:
            columns.setdefault(name, outputs[name].tolist())
        columns.setdefault(column, values.tolist())
    return columns, {name: values for name, values in outputs.items() if name not in objectives.targets}
