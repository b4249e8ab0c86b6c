"""A library of candidate designs that a study chooses from."""

from dataclasses import replace
from typing import Any

from spread_zoo.evaluation.library import read_library
from spread_zoo.problems.library import Library
from spread_zoo.problems.outputs import free_name
from spread_zoo.results.front import Front
from spread_zoo.study.definition import ID, REPEATS, STATUS, Definition
from spread_zoo.study.sheet import error_columns


class CandidateLibrary:
    """The user's `candidates`, which may be None. They are read again only when the study's definition changes."""

    def __init__(self, given: Any) -> None:
        self._given = given
        self._definition: Definition | None = None
        self._library: Library | None = None

    def read(self, definition: Definition) -> Library | None:
        """Return the rows that suit the definition. Columns that `tell` would read are renamed or dropped."""
        if self._given is not None and definition is not self._definition:
            library = read_library(self._given, definition.space, definition.recorded, [ID, STATUS, REPEATS])
            errors = {column for name in definition.recorded for column in error_columns(name, list(library.further))}
            further = {name: column for name, column in library.further.items() if name not in errors}
            self._library = replace(library, further=further).within(definition.region)
            self._definition = definition
        return self._library

    def annotate_frame(self, frame: Any) -> Any:
        """Return a DataFrame of designs with the extra columns of the library, as it was last read."""
        if self._library is None or self._definition is None:
            return frame
        frame = frame.copy()
        domain = self._definition.domain
        X = domain.array(frame[domain.names]) if len(frame) else self._library.X[:0]
        for name, cells in self._library.beside(X).items():
            frame[free_name(name, frame.columns)] = cells
        return frame

    def annotate_front(self, front: Front) -> Front:
        """Do the same for a front. Its id and repeats stay last, because `tell` recognises a front's table by that."""
        if self._library is None:
            return front
        outputs = self._library.beside(front.X, front.outputs)
        return replace(front, outputs=dict(sorted(outputs.items(), key=lambda item: item[0] in (ID, REPEATS))))
