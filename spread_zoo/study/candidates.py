"""A library of candidates as a study reads it."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from spread_zoo.problems.library import Library
from spread_zoo.problems.outputs import free_name
from spread_zoo.results.front import Front
from spread_zoo.study.definition import ID, REPEATS, STATUS, Definition
from spread_zoo.study.uncertainty import error_columns
from spread_zoo.tables.library import read_library

if TYPE_CHECKING:
    import pandas as pd


class Candidates:
    """What the user offers, if anything. It is read anew only when the study has changed."""

    def __init__(self, given: Any) -> None:
        self._given = given
        self._definition: Definition | None = None
        self._library: Library | None = None

    def under(self, definition: Definition) -> Library | None:
        """No further column keeps a name that `tell` would read."""
        if self._given is not None and definition is not self._definition:
            library = read_library(self._given, definition.space, definition.recorded, [ID, STATUS, REPEATS])
            errors = {column for name in definition.recorded for column in error_columns(name, list(library.further))}
            further = {name: column for name, column in library.further.items() if name not in errors}
            self._library = replace(library, further=further).within(definition.region)
            self._definition = definition
        return self._library

    def beside(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A frame of designs, and after its columns what the library, as it was last read, says of each."""
        if self._library is None or self._definition is None:
            return frame
        frame = frame.copy()
        domain = self._definition.domain
        X = domain.array(frame[domain.names]) if len(frame) else self._library.X[:0]
        for name, cells in self._library.beside(X).items():
            frame[free_name(name, frame.columns)] = cells
        return frame


def front_with_further(front: Front, library: Library | None) -> Front:
    """The id and the number of repeats stay last: by that, `tell` knows a front's table."""
    if library is None:
        return front
    outputs = library.beside(front.X, front.outputs)
    return replace(front, outputs=dict(sorted(outputs.items(), key=lambda item: item[0] in (ID, REPEATS))))
