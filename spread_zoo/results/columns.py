"""The columns that fronts and histories begin with."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from spread_zoo.problems.objectives import Objectives
from spread_zoo.problems.outputs import Outputs
from spread_zoo.spaces.space import Space
from spread_zoo.spaces.variables import Choice

if TYPE_CHECKING:
    import pandas as pd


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


def to_frame(columns: Mapping[str, Any], space: Space, index: Any = None) -> pd.DataFrame:
    """Make a frame in which every option of a `Choice` stays as it was given.

    pandas would turn the options None and 3 into NaN and 3.0.
    """
    import pandas as pd

    columns = dict(columns)
    for name, variable in space.variables.items():
        if name in columns and isinstance(variable, Choice) and not variable.numeric:
            kinds = set(map(type, variable.options))
            if kinds not in ({str}, {bool}):
                columns[name] = pd.Series(list(columns[name]), index, dtype=object)
    return pd.DataFrame(columns, index)
