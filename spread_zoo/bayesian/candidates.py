"""A library of candidates as a study reads it."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from spread_zoo.bayesian.definition import ID, STATUS, Definition
from spread_zoo.problems.library import Library
from spread_zoo.problems.outputs import free_name
from spread_zoo.problems.space import Space
from spread_zoo.results.front import Front
from spread_zoo.tables.library import read_library

if TYPE_CHECKING:
    import pandas as pd


def study_library(candidates: Any, definition: Definition) -> Library | None:
    """No further column keeps a name that `tell` would read."""
    if candidates is None:
        return None
    library = read_library(candidates, definition.space, definition.measured, [ID, STATUS])
    return library.within(definition.region)


def with_further(frame: pd.DataFrame, space: Space, library: Library | None) -> pd.DataFrame:
    """A frame of designs, and after its columns what the library says of each."""
    if library is None:
        return frame
    frame = frame.copy()
    for name, cells in library.beside(space.array(frame[space.names]) if len(frame) else library.X[:0]).items():
        frame[free_name(name, frame.columns)] = cells
    return frame


def front_with_further(front: Front, library: Library | None) -> Front:
    return front if library is None else replace(front, outputs=library.beside(front.X, front.outputs))
