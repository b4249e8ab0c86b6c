"""Carrying designs and entries from one definition of a study to another, by names and labels."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from spread_zoo.spaces.space import Space
from spread_zoo.spaces.variables import Choice, Variable
from spread_zoo.study.definition import Definition
from spread_zoo.study.log import Entry


def designs_in(X: np.ndarray, old: Space, new: Space, earlier: Mapping[str, Any]) -> np.ndarray:
    """Designs of `old` as an array of `new`, which has all their labels. `earlier` has the variables that they lack."""
    columns = []
    for name, variable in new.variables.items():
        if name not in old.variables:
            columns.append(np.full(len(X), held_as(earlier[name], variable)))
            continue
        was, values = old.variables[name], X[:, old.names.index(name)]
        if isinstance(was, Choice) and (has_labels(was) or has_labels(variable)):
            places = np.abs(values[:, None] - was.options).argmin(1) if was.numeric else values.astype(int)
            used, places = np.unique(places, return_inverse=True)
            values = np.array([held_as(was.options[i], variable) for i in used])[places]
        columns.append(values)
    return np.column_stack(columns)


def has_labels(variable: Variable) -> bool:
    return isinstance(variable, Choice) and not variable.numeric


def held_as(value: Any, variable: Variable) -> float:
    """What an array holds for a value of the variable."""
    return float(variable.options.index(value) if isinstance(variable, Choice) and not variable.numeric else value)


def entries_in(entries: list[Entry], old: Definition, new: Definition) -> list[Entry]:
    """Entries of `old`, laid out for a definition that follows from it."""
    if old is new or not entries:
        return entries
    X = designs_in(np.array([entry.x for entry in entries]), old.domain, new.domain, new.earlier)
    places = [old.recorded.index(name) if name in old.recorded else -1 for name in new.recorded]

    def moved(values: np.ndarray) -> np.ndarray:
        return np.append(values, np.nan)[places]

    return [
        replace(entry, x=x, y=moved(entry.y), e=None if entry.e is None else moved(entry.e))
        for entry, x in zip(entries, X, strict=True)
    ]
