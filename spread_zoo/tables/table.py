"""`Table`: named columns, which become numbers or labels only when they are asked for."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from spread_zoo.errors import SpreadZooError, unknown
from spread_zoo.spaces.names import find, matches
from spread_zoo.spaces.space import Space
from spread_zoo.spaces.variables import Choice, Variable
from spread_zoo.tables import cells, labels, units
from spread_zoo.tables.layout import Grid
from spread_zoo.tables.options import Hints, list_rows, override
from spread_zoo.tables.quantities import Quantities, Style, UnclearCell, errors_note, read_errors, read_quantities
from spread_zoo.tables.roles import BOOKKEEPING, SETTING, Role, Sample, assign_roles, numbers_rows

if TYPE_CHECKING:
    import pandas as pd

SAMPLE = 1000  # cells of a column that decide what kind it is
MOST_NOTES = 10  # in one warning


class Table:
    """What `read_table` understood. Print it to see. A column that nobody asks for can hold anything.

    Attributes:
        names: Of the columns.
        rows: Each row's number in its file, or its label in its frame.
        notes: What has been set aside or converted so far, and how to overrule that.
        percentages: The columns that have been read as fractions, for their percent signs.
        repeated: The columns for which a dict gave one value beside lists.
    """

    def __init__(
        self, source: str, grid: Grid, hints: Hints, delimiter: str | None = None, repeated: Collection[str] = ()
    ) -> None:
        self.source, self.rows, self.notes, self.names = source, grid.rows, list(grid.notes), grid.header.names
        self.percentages: set[str] = set()
        self.repeated = set(repeated)
        self._decimal, self._delimiter = hints.decimal, delimiter
        self._columns = dict(zip(self.names, grid.columns, strict=True))
        self._groups = dict(zip(self.names, grid.header.groups, strict=True))
        self._header_units = dict(zip(self.names, map(units.canonical, grid.header.units), strict=True))
        self._units = {self.find(name): _named_unit(unit) for name, unit in hints.units.items()}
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

    def _describe(self, name: str, role: Role) -> str:
        try:
            if role.kind == BOOKKEEPING or not self.holds_numbers(name):
                found = sorted(set(filter(None, self.texts(name))))
                shown = ", ".join(f"{text:.30}" for text in found[:6]) or "empty"
                return f"{shown}, ..." if len(found) > 6 else shown
            values = self.numbers(name)
        except SpreadZooError as error:
            return f"unclear: {str(error).removeprefix(self.source + ', ').rstrip('.')}"
        known = values[~np.isnan(values)]
        span = f"numbers from {known.min():.6g} to {known.max():.6g}" if len(known) else "empty"
        return span if len(known) == len(values) else f"{span}, {len(values) - len(known):,} missing"

    def to_frame(self) -> pd.DataFrame:
        """The table as it was understood: floats, labels and booleans, with NaN or None where one is missing."""
        import pandas as pd

        columns: dict[str, Any] = {}
        for name in self.names:
            sample = self._sample(self.find(name))
            if sample.values is None:
                options = self.options(name)
                columns[name] = [None if i != i else options[int(i)] for i in self.indices(name, options).tolist()]
            elif assign_roles([sample])[name].kind == BOOKKEEPING and not self._is_readable(name):
                columns[name] = [text or None for text in self.texts(name)]
            else:
                columns[name] = self.numbers(name)
        return pd.DataFrame(columns)

    def _is_readable(self, name: str) -> bool:
        try:
            self.numbers(name)
        except SpreadZooError:
            return False
        return True

    def find(self, name: object) -> str:
        """The column's name as the table spells it."""
        return find(name, self.names, "column")

    def columns_for(self, names: Sequence[str]) -> dict[str, str]:
        """Each name's column, if it has one. A column that is exactly another name is no misspelling of this one."""
        columns = {}
        for name in names:
            if found := matches(name, [column for column in self.names if column == name or column not in names]):
                columns[name] = self.find(name if len(found) > 1 else found[0])
        return columns

    def error(self, row: int, name: str, problem: str) -> SpreadZooError:
        return SpreadZooError(f"{self.source}, row {self.rows[row]}, column {name!r}: {problem}.")

    def list_rows(self, mask: np.ndarray) -> str:
        return list_rows(self.rows[mask])

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, *further: str, stacklevel: int = 2) -> None:
        """Say the notes, and any further ones, in one warning."""
        notes = [*self.notes, *further]
        if len(notes) > MOST_NOTES:
            notes[MOST_NOTES:] = [f"And {len(notes) - MOST_NOTES} more."]
        if notes:
            warnings.warn(" ".join(notes), stacklevel=stacklevel + 1)

    def written(self, name: str) -> np.ndarray:
        """The column as it was written: text, or floats if they came typed."""
        return self._columns[self.find(name)]

    def texts(self, name: str, rows: Any = slice(None)) -> list[str]:
        return _texts(self._columns[self.find(name)][rows])

    def holds_numbers(self, name: str) -> bool:
        """Whether most of its filled cells do."""
        return self._sample(self.find(name)).values is not None

    def is_index(self, name: str) -> bool:
        """Whether it only numbers the rows."""
        return numbers_rows(self._sample(self.find(name)), first=self.find(name) == self.names[0])

    def roles(self, results: Sequence[str] = ()) -> dict[str, Role]:
        """What each column is for, given that these are results."""
        return assign_roles([self._sample(name) for name in self._columns], [self.find(name) for name in results])

    def _sample(self, name: str) -> Sample:
        step = len(self) // SAMPLE + 1
        column = self._columns[name][::step]
        texts = _texts(column)
        values = column
        if column.dtype != float:
            found = [cells.number(text) for text in texts]
            if name not in self._units and not _are_quantities(name, texts, found):
                return Sample(name, self._groups[name], texts, None, step)
            mark = "," if self._marks == {","} else "."
            values = np.array([n.readings.get(mark, next(iter(n.readings.values()))) if n else np.nan for n in found])
        return Sample(name, self._groups[name], texts, values, step)

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the file is seen to use."""
        texts = [c[:: len(self) // SAMPLE + 1] for c in self._columns.values() if c.dtype != float]
        return {self._decimal} if self._decimal else set().union(*(cells.decimal_marks(c.tolist()) for c in texts))

    @property
    def has_decimal_commas(self) -> bool:
        return "," in self._marks

    def numbers(self, name: str) -> np.ndarray:
        """The column as floats, with NaN where a value is missing."""
        return self._read(self.find(name)).values.copy()

    def errors(self, name: str) -> np.ndarray:
        """What follows the ± in the column's cells, in the unit of its numbers, with NaN where a cell has none."""
        name = self.find(name)
        column = self._columns[name]
        try:
            errors = read_errors(column, self._style(name), self._read(name))
        except UnclearCell as unclear:
            raise self.error(column.tolist().index(unclear.cell), name, unclear.problem) from None
        if not np.isnan(errors).all():
            self.notes[:] = [note for note in self.notes if not note.startswith(errors_note(name))]
        return errors

    def unit(self, name: str) -> str:
        """The unit that the column's cells, or the user, give its numbers. It is empty if there is none."""
        return self._read(self.find(name)).unit

    def declares_unit(self, name: str) -> bool:
        """Whether the user has said which unit the column is in."""
        return self.find(name) in self._units

    def _style(self, name: str) -> Style:
        named = self._header_units[name] or units.in_name(name)
        return Style(name, self._marks, self._decimal, self._delimiter, named, self._units.get(name))

    def _read(self, name: str) -> Quantities:
        if name not in self._quantities:
            column, style = self._columns[name], self._style(name)
            try:
                self._quantities[name] = found = read_quantities(column, style)
            except UnclearCell as unclear:
                raise self.error(column.tolist().index(unclear.cell), name, unclear.problem) from None
            self.notes += found.notes
            if found.unit == units.FRACTION:
                self.percentages.add(name)
        return self._quantities[name]

    def labels(self, name: str) -> list[str]:
        """The column's labels, sorted. Of spellings that are plainly one word, the commonest stands for all."""
        same, apart = labels.spellings(text for text in self.texts(name) if not cells.is_blank(text))
        for group in same:
            if len(group) > 1:
                warnings.warn(
                    f"In {name!r}, {' and '.join(map(repr, group))} were taken as one label. "
                    "To keep them apart, list the labels in bounds (--range).",
                    stacklevel=2,
                )
        for group in apart:
            self.note(f"In {name!r}, {' and '.join(map(repr, group))} are different labels. If not, spell them alike.")
        return sorted(group[0] for group in same)

    def options(self, name: str) -> list[Any]:
        """As `labels`, but a column of true and false gives booleans."""
        found = {text.casefold() for text in set(self.texts(name)) if not cells.is_blank(text)}
        if found and found <= {"true", "false"}:
            return sorted(text == "true" for text in found)
        return self.labels(name)

    def indices(self, name: str, options: Sequence[Any]) -> np.ndarray:
        """Each row's place among the options, with NaN where a value is missing."""
        places, strange = self.known_indices(name, options)
        for row in np.flatnonzero(strange)[:1]:
            problem = unknown("label", self.texts(name, [row])[0], places_by_text(name, options))
            raise self.error(row, name, str(problem).rstrip("."))
        return places

    def known_indices(self, name: str, options: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
        """As `indices`, with NaN for an unknown label too; and the mask of those."""
        exact = places_by_text(name, options)
        # A spreadsheet turns the label "007" into 7.
        by_value = {_bare_value(label): i for label, i in exact.items()}
        by_value.pop(None, None)
        match = labels.matcher(exact)
        column, places = self.texts(name), {}
        for cell in dict.fromkeys(column):
            label = cell if cell in exact else None if cells.is_blank(cell) else match(cell)
            place = exact[label] if label is not None else by_value.get(_bare_value(cell)) if by_value else None
            places[cell] = place if place is not None else np.nan if cells.is_missing(cell) else -1
        found = np.array([places[cell] for cell in column], dtype=float)
        return np.where(found < 0, np.nan, found), found < 0

    def values(self, name: str, variable: Variable) -> np.ndarray:
        """The column as an array of designs holds that variable, with NaN where a value is missing."""
        if isinstance(variable, Choice) and not variable.numeric:
            return self.indices(name, variable.options)
        values = self.numbers(name)
        high = max(variable.options) if isinstance(variable, Choice) else variable.high
        if self.unit(name) == units.FRACTION and high > 2 * max(1, np.nanmax(values)):
            row = int(np.nanargmax(values))
            raise self.error(
                row,
                name,
                f"{self.texts(name)[row]!r} is {values[row]:g}, but the variable runs to {high:g}. If it is in "
                f"percent, say {override('units', {name: '%'})}, and if not, {override('units', {name: '1'})}",
            )
        return values

    def complete_designs(self, space: Space) -> np.ndarray:
        """The variables' columns as an array (rows, d). No value may be missing."""
        X = np.column_stack([self.values(name, variable) for name, variable in space.variables.items()])
        for row, j in np.argwhere(np.isnan(X))[:1]:
            raise self.error(row, space.names[j], "the value is missing")
        self.warn(stacklevel=3)
        return X


def _texts(column: np.ndarray) -> list[str]:
    if column.dtype == float:
        return ["" if value != value else repr(value).removesuffix(".0") for value in column.tolist()]
    listed = column.tolist()
    cleaned = {cell: cells.text(cell) for cell in set(listed)}
    return [cleaned[cell] for cell in listed]


def places_by_text(name: str, options: Sequence[Any]) -> dict[str, int]:
    """Return each option's place, by the text that a table has for it. None is also an empty cell."""
    places: dict[str, int] = {}
    for place, option in enumerate(options):
        for text in ("None", "") if option is None else (cells.text(str(option)),):
            if places.setdefault(text, place) != place:
                raise SpreadZooError(
                    f"The options {options[places[text]]!r} and {option!r} of {name!r} look the same in a table. "
                    "Rename one of them."
                )
    return places


def _named_unit(unit: str) -> str:
    return {"1": "", units.FRACTION: units.PERCENT}.get(unit.strip(), units.canonical(unit))


def _bare_value(label: str) -> float | None:
    found = cells.number(label)
    return next(iter(found.readings.values())) if found and not found.unit and not found.qualifier else None


def _are_quantities(name: str, texts: list[str], found: list[cells.Number | None]) -> bool:
    """Whether a column holds numbers. Labels can look like them: 316L, 1:10, <18, or "4 Å" beside "5 wt%"."""
    numbers = [(text, number) for text, number in zip(texts, found, strict=True) if number]
    others = sum(number is None and not cells.is_missing(text) for text, number in zip(texts, found, strict=True))
    strange = Counter(number.unit for _, number in numbers if number.unit and not units.is_known(number.unit))
    distinct = {text for text, _ in numbers}
    doubtful = sum(strange.values()) if len(strange) > 1 or (others and len(distinct) <= 4) else 0
    if len(numbers) - doubtful < others + doubtful:
        return False
    if not distinct:
        return True
    if len(distinct) <= 4 and all(re.fullmatch(r"\d+[A-JLN-Z]", text) for text in distinct):
        return False
    if len(distinct) <= 4 and (others or all(number.qualifier == cells.BOUND for _, number in numbers)):
        return not all(number.qualifier for _, number in numbers)
    if all(number.qualifier == cells.SHORT_CLOCK for _, number in numbers):
        pairs = [[int(part) for part in text.split(":")] for text in distinct if re.fullmatch(r"\d+:\d+", text)]
        shares = len(pairs) > 1 and (all(a == 1 for a, _ in pairs) or all(a + b == 100 for a, b in pairs))
        return not (others or re.search("ratio|dilution", name, re.I) or (shares and "time" not in name.lower()))
    return True
