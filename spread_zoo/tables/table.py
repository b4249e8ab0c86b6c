"""`Table`: named columns, which are converted to numbers or labels when they are asked for."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from spread_zoo.errors import SpreadZooError, unknown
from spread_zoo.spaces.names import find, matches, tidy
from spread_zoo.spaces.space import Space
from spread_zoo.spaces.variables import Choice, Variable
from spread_zoo.tables import cells, doubts, units
from spread_zoo.tables.layout import TRANSPOSED
from spread_zoo.tables.quantities import NumberReader, Quantities
from spread_zoo.tables.raw import RawTable, list_rows
from spread_zoo.tables.roles import (
    BOOKKEEPING,
    MAX_LABELS,
    SETTING,
    ColumnRole,
    ColumnSample,
    assign_roles,
    is_row_number,
)
from spread_zoo.utils.spelling import Placeholder, option

if TYPE_CHECKING:
    import pandas as pd

MAX_NOTES = 20  # in one warning


class Table:
    """A table as `read_table` understood it. Print it for a summary. A column that is never used can hold anything.

    Attributes:
        names: The names of the columns.
        rows: Each row's number in its file, or its label in its frame.
        notes: What has been set aside or converted so far, and how to overrule that.
        percentages: The columns that have been read as fractions because of their percent signs.
        raw: The cells before they are interpreted, for the package's own use.
        repeated: The columns for which a dict gave a single value, which was repeated in every row.
    """

    def __init__(self, raw: RawTable, repeated: Collection[str] = ()) -> None:
        self.source, self.rows, self.notes = raw.source, raw.rows, raw.notes
        self.names = [column.name for column in raw.columns]
        self.percentages: set[str] = set()
        self.repeated = set(repeated)
        self.raw = raw
        self._columns = {column.name: column for column in raw.columns}
        self._units = {self.find(name): units.from_option(unit) for name, unit in raw.options.units.items()}
        self._quantities: dict[str, Quantities] = {}

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return bool(matches(name, self.names))

    def __repr__(self) -> str:
        lines = [f"{self.source}: {len(self):,} rows, {len(self.names)} columns"]
        width = max(map(len, self.names), default=0)
        for name, role in self.roles().items():
            purpose = "" if role.kind == SETTING else f"; {role.kind}: it {role.reason}"
            lines.append(f"  {name:{width}}  {self._describe(name, role)}{purpose}")
        return "\n".join(lines + self.notes)

    def _describe(self, name: str, role: ColumnRole) -> str:
        try:
            if role.kind == BOOKKEEPING or not self.holds_numbers(name):
                found = sorted(set(filter(None, self.texts(name))))
                if role.kind == SETTING:
                    self._spellings(name)
                shown = ", ".join(f"{text:.30}" for text in found[:6]) or "empty"
                return f"{shown}, ..." if len(found) > 6 else shown
            values = self.numbers(name)
        except SpreadZooError as error:
            return f"unclear: {str(error).removeprefix(self.source + ', ').rstrip('.')}"
        doubts.name_far_values(self.raw, name, values)
        known = values[~np.isnan(values)]
        span = f"numbers from {known.min():.6g} to {known.max():.6g}" if len(known) else "empty"
        return span if len(known) == len(values) else f"{span}, {len(values) - len(known):,} missing"

    def to_frame(self) -> pd.DataFrame:
        """Return a frame of floats, labels and booleans, with NaN or None where a value is missing."""
        import pandas as pd

        return pd.DataFrame({name: self._frame_column(name) for name in self.names})

    def _frame_column(self, name: str) -> Any:
        if not (sample := self._sample(self.find(name))).numeric:
            options = self.options(name)
            return [None if i != i else options[int(i)] for i in self.indices(name, options).tolist()]
        try:
            return self.numbers(name)
        except SpreadZooError:
            if assign_roles([sample], ())[name].kind != BOOKKEEPING:
                raise
            return [text or None for text in self.texts(name)]

    def find(self, name: object) -> str:
        """Return a column's name as the table spells it."""
        if self.names and str(name) not in self and matches(name, self.texts(self.names[0], slice(MAX_LABELS))):
            raise SpreadZooError(f"{name!r} is not a column but a row: {self.source} {TRANSPOSED}")
        return find(name, self.names, "column")

    def columns_for(self, names: Sequence[str]) -> dict[str, str]:
        """Map each name that has a column to that column. A column that equals one name is not matched to another."""
        columns = {}
        for name in names:
            if found := matches(name, [column for column in self.names if column == name or column not in names]):
                columns[name] = self.find(name if len(found) > 1 else found[0])
        return columns

    def error(self, row: int, name: str, problem: str) -> SpreadZooError:
        """Return an error about one cell. `row` is its position, from 0."""
        return self.raw.error(row, name, problem)

    def list_rows(self, mask: np.ndarray) -> str:
        """Name the first few rows that the mask selects, for a message."""
        return list_rows(self.rows[mask])

    def note(self, text: str) -> None:
        """Add a note, unless it is there already."""
        self.raw.note(text)

    def warn(self, *further: str, stacklevel: int = 2) -> None:
        """Issue one warning with the notes and any further ones."""
        notes = [*self.notes, *further]
        if len(notes) > MAX_NOTES:
            notes[MAX_NOTES:] = [f"And {len(notes) - MAX_NOTES} more."]
        if notes:
            warnings.warn(" ".join(notes), stacklevel=stacklevel + 1)

    def written(self, name: str) -> np.ndarray:
        """Return a column as it was written: text, or floats if a frame held numbers."""
        return self._columns[self.find(name)].cells

    def texts(self, name: str, rows: Any = slice(None)) -> list[str]:
        """Return a column's cells as tidied text."""
        return cells.texts(self.written(name)[rows])

    def holds_numbers(self, name: str) -> bool:
        """Return whether most of a column's filled cells hold numbers."""
        return self._sample(self.find(name)).numeric

    def is_index(self, name: str) -> bool:
        """Return whether a column only numbers the rows."""
        return is_row_number(self._sample(self.find(name)), first=self.find(name) == self.names[0])

    def roles(self, results: Sequence[str] = ()) -> dict[str, ColumnRole]:
        """Guess what each column is for, given the names of those that are results."""
        return assign_roles([self._sample(name) for name in self._columns], [self.find(name) for name in results])

    def _sample(self, name: str) -> ColumnSample:
        return ColumnSample(self.raw, self._columns[name], name in self._units)

    @property
    def has_decimal_commas(self) -> bool:
        """Whether any number is written with a decimal comma."""
        return "," in self.raw.decimal_marks

    def numbers(self, name: str) -> np.ndarray:
        """Return a column as floats, with NaN where a value is missing."""
        return self._read(self.find(name)).values.copy()

    def errors(self, name: str) -> np.ndarray:
        """Return what follows the ± in a column's cells, in the unit of its numbers, with NaN where a cell has none."""
        name = self.find(name)
        errors = NumberReader(self.raw, self._columns[name], self._units.get(name)).read_errors(self._read(name))
        if not np.isnan(errors).all():  # withdraw the note which says that the errors were ignored
            ignored = f"{name} holds {cells.ERROR}:"
            self.notes[:] = [note for note in self.notes if not note.startswith(ignored)]
        return errors

    def unit(self, name: str) -> str:
        """Return the unit that the cells or the user give a column, or "" if there is none."""
        return self._read(self.find(name)).unit

    def declares_unit(self, name: str) -> bool:
        """Return whether the user has said which unit a column is in."""
        return self.find(name) in self._units

    def _read(self, name: str) -> Quantities:
        if name not in self._quantities:
            self._quantities[name] = found = NumberReader(self.raw, self._columns[name], self._units.get(name)).read()
            if found.unit == units.FRACTION:
                self.percentages.add(name)
        return self._quantities[name]

    def labels(self, name: str) -> list[str]:
        """Return a column's labels, sorted. If a label is spelt in several ways, the commonest spelling is used."""
        same = self._spellings(name)
        for group in same:
            if len(group) > 1:
                warnings.warn(
                    f"In {name!r}, {' and '.join(map(repr, group))} were taken as one label. "
                    f"To keep them apart, list the labels with {option('bounds')}.",
                    stacklevel=2,
                )
        column = self.written(name)  # the spaces around a label count only in a frame
        as_given = {tidy(cell): cell for cell in column.tolist()} if self.raw.is_frame and column.dtype != float else {}
        return sorted(as_given.get(group[0], group[0]) for group in same)

    def _spellings(self, name: str) -> list[list[str]]:
        """Return the spellings of each label, and name the labels that only look alike."""
        same, apart = cells.group_spellings(text for text in self.texts(name) if not cells.is_blank(text))
        for first, *others in (sorted(group, key=len) for group in apart):
            remedy = option("replace", {name: dict.fromkeys(others, first)})
            self.note(f"In {name!r}, {first!r} and {others[0]!r} are different labels. If they are one, pass {remedy}.")
        return same

    def options(self, name: str) -> list[Any]:
        """Return a column's `labels`, or booleans if it holds only true and false."""
        if cells.are_ticks(self.texts(name)):
            return ["no", "yes"]
        found = {text.casefold() for text in set(self.texts(name)) if not cells.is_blank(text)}
        if found and found <= {"true", "false"}:
            return sorted(text == "true" for text in found)
        return self.labels(name)

    def indices(self, name: str, options: Sequence[Any]) -> np.ndarray:
        """Return each row's index among the options, with NaN where a value is missing. An unknown label raises."""
        indices, is_unknown = self.known_indices(name, options)
        for row in np.flatnonzero(is_unknown)[:1]:
            problem = unknown("label", self.texts(name, [row])[0], index_options(name, options))
            remedy = option("replace", {name: {self.texts(name, [row])[0]: Placeholder("LABEL")}})
            raise self.error(row, name, f"{problem} Correct it, or pass {remedy}")
        return indices

    def known_indices(self, name: str, options: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
        """Return the `indices` with NaN for unknown labels too, and the mask of the rows that have such a label."""
        by_text = index_options(name, options)
        by_value = {cells.plain_value(label): i for label, i in by_text.items()}  # a spreadsheet turns "007" into 7
        by_value.pop(None, None)
        match = cells.label_matcher(by_text)
        column, indices = self.texts(name), {}
        no, yes = match("no") or match("False"), match("yes") or match("True")
        if no and yes and cells.are_ticks(column):
            self.note(f"In {name!r}, a tick was read as {yes} and an empty cell as {no}.")
            column = [yes if cell else no for cell in column]
        for cell in dict.fromkeys(column):
            label = cell if cell in by_text else None
            if label is None and not cells.is_blank(cell):
                label = match(cell) or match(cells.unguarded(cell))
            index = by_text[label] if label is not None else by_value.get(cells.plain_value(cell)) if by_value else None
            indices[cell] = index if index is not None else np.nan if cells.is_missing(cell) else -1
        found = np.array([indices[cell] for cell in column], dtype=float)
        return np.where(found < 0, np.nan, found), found < 0

    def values(self, name: str, variable: Variable) -> np.ndarray:
        """Return a column as the values of a variable: numbers, or indices of labels. NaN marks a missing value."""
        if isinstance(variable, Choice) and not variable.numeric:
            return self.indices(name, variable.options)
        values = self.numbers(name)
        high = max(variable.options) if isinstance(variable, Choice) else variable.high
        if self.unit(name) == units.FRACTION and high > 2 * max(1, np.nanmax(values)):
            row = int(np.nanargmax(values))
            problem = f"{self.texts(name)[row]!r} is {values[row]:g}, but the variable runs to {high:g}"
            percent, fraction = (option("units", {name: unit}) for unit in "%1")
            raise self.error(row, name, f"{problem}. If it is in percent, pass {percent}, and if not, {fraction}")
        return values

    def complete_designs(self, space: Space) -> np.ndarray:
        """Return the variables' columns as an array of shape (rows, d). Raise if a value is missing."""
        X = np.column_stack([self.values(name, variable) for name, variable in space.variables.items()])
        for row, j in np.argwhere(np.isnan(X))[:1]:
            raise self.error(row, space.names[j], "the value is missing")
        self.warn(stacklevel=3)
        return X


def index_options(name: str, options: Sequence[Any]) -> dict[str, int]:
    """Map the text that a table has for each option to the option's index. An empty cell also stands for None."""
    indices: dict[str, int] = {}
    for index, choice in enumerate(options):
        for text in ("None", "") if choice is None else (tidy(str(choice)),):
            if indices.setdefault(text, index) != index:
                raise SpreadZooError(
                    f"The options {options[indices[text]]!r} and {choice!r} of {name!r} look the same in a table. "
                    "Rename one of them."
                )
    return indices
