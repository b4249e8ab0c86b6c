"""`Table`: named columns, which become numbers or labels only when they are asked for."""

import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from spread_zoo.errors import SpreadZooError, unknown
from spread_zoo.problems.space import Space
from spread_zoo.problems.variables import Choice, Variable
from spread_zoo.tables import cells
from spread_zoo.tables.layout import TEXT, counts
from spread_zoo.tables.names import find, matches

SAMPLE = 500  # cells of a column that decide what kind it is


def _alike(label: str) -> str:
    """The same for labels that differ only in case, in their letters' width, or by a full stop."""
    return unicodedata.normalize("NFKC", label).casefold().removesuffix(".") or label


class Table:
    """Columns hold text, or floats if they came typed. A column that nobody asks for can hold anything."""

    def __init__(
        self,
        source: str,
        header: list[str],
        columns: list[np.ndarray],
        rows: np.ndarray,
        notes: Sequence[str] = (),
        decimal: str | None = None,
        delimiter: str | None = None,
    ) -> None:
        self.source, self.rows, self.notes = source, rows, list(notes)
        self._decimal, self._delimiter = decimal, delimiter
        named = [(n, c) for n, c in zip(header, columns, strict=True) if n and not re.fullmatch(r"Unnamed: \d+", n)]
        self.names, self._columns = [name for name, _ in named], dict(named)
        self.percentages: set[str] = set()  # columns that were read with percent signs

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return bool(matches(name, self.names))

    def find(self, name: object) -> str:
        """The column's name as the table spells it."""
        return find(name, self.names, "column")

    def error(self, row: int, name: str, problem: str) -> SpreadZooError:
        return SpreadZooError(f"{self.source}, row {self.rows[row]}, column {name!r}: {problem}.")

    def list_rows(self, mask: np.ndarray) -> str:
        rows = self.rows[mask]
        return "row" + "s" * (len(rows) > 1) + " " + ", ".join(map(str, rows[:6])) + ", ..." * (len(rows) > 6)

    def texts(self, name: str, rows: Any = slice(None)) -> list[str]:
        column = self._columns[self.find(name)][rows]
        if column.dtype == float:
            return ["" if value != value else repr(value).removesuffix(".0") for value in column.tolist()]
        cleaned = {cell: cells.text(cell) for cell in set(column.tolist())}
        return [cleaned[cell] for cell in column.tolist()]

    def holds_numbers(self, name: str) -> bool:
        """Whether most of its filled cells do."""
        sample = self.texts(name, slice(None, None, len(self) // SAMPLE + 1))
        return 2 * sum(map(cells.is_word, sample)) <= sum(not cells.is_missing(cell) for cell in sample)

    def is_index(self, name: str) -> bool:
        """Whether it only numbers the rows."""
        named = re.fullmatch(r"(row|run|sample|trial|exp\w*)?[ _.]*(id|index|no|nr|number|#)?\.?", name, re.I)
        return bool(named) or (name == self.names[0] and len(self) > 9 and counts(self.texts(name, slice(SAMPLE))))

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the file is seen to use."""
        texts = [c[:: len(self) // SAMPLE + 1] for c in self._columns.values() if c.dtype != float]
        return {self._decimal} if self._decimal else set().union(*(cells.decimal_marks(c.tolist()) for c in texts))

    def numbers(self, name: str) -> np.ndarray:
        """The column as floats, with NaN where a value is missing."""
        column = self._columns[self.find(name)]
        values = column if column.dtype == float else self._plain(column)
        if values is None:
            values = self._parsed(self.find(name), column.tolist())
        return np.where(np.isfinite(values), values, np.nan)

    def _plain(self, column: np.ndarray) -> np.ndarray | None:
        """The quick way, for a column with nothing but numbers in the file's own style."""
        mark = "".join(self._marks) or ("" if self._delimiter == ";" else ".")
        if len(mark) != 1 or any((np.strings.find(column, odd) >= 0).any() for odd in ("_", ",."[mark == ","])):
            return None
        try:
            return np.where(column == "", np.array("nan", TEXT), np.strings.replace(column, ",", ".")).astype(float)
        except ValueError:
            return None

    def _parsed(self, name: str, column: list[str]) -> np.ndarray:
        distinct = [cell for cell in dict.fromkeys(column) if not cells.is_missing(cell)]
        marks = {self._decimal} if self._decimal else cells.decimal_marks(distinct) or self._marks
        values: dict[str, float] = {}
        units: dict[str, str] = {}
        for cell in distinct:
            number = cells.number(cell)
            if number is None:
                raise self.error(column.index(cell), name, f"{cell!r:.40} is not a number")
            readings = {number.readings[mark] for mark in marks & number.readings.keys()}
            if not marks and "," not in cell and self._delimiter != ";":
                readings = {number.readings.get(".", np.nan)}
            readings = readings or set(number.readings.values())
            if len(readings) > 1:
                either = " or ".join(f"{value:g}" for value in sorted(readings))
                raise self.error(column.index(cell), name, f"{cell!r} could be {either}. Set decimal to '.' or ','")
            values[cell] = readings.pop()
            if values[cell]:
                units.setdefault(number.unit, cell)
        if len(units.keys() - {""}) > 1 or ("%" in units and "" in units):
            first, second = list(units.values())[-2:]
            raise self.error(column.index(second), name, f"{second!r} and {first!r} may not be in the same unit")
        if "%" in units and name not in self.percentages:
            self.percentages.add(name)
            self.notes.append(f"{name} holds percentages: {units['%']} was read as {values[units['%']]:g}.")
        return np.array([values.get(cell, np.nan) for cell in column])

    def labels(self, name: str) -> list[str]:
        """The column's labels, sorted. Of spellings that are `_alike`, the commonest stands for all."""
        spellings: dict[str, list[str]] = {}
        for label, _ in sorted(Counter(self.texts(name)).items(), key=lambda item: (-item[1], item[0])):
            if label.casefold() not in cells.BLANKS:
                spellings.setdefault(_alike(label), []).append(label)
        for same in spellings.values():
            if len(same) > 1:
                warnings.warn(f"In {name!r}, {' and '.join(map(repr, same))} were taken as one label.", stacklevel=2)
        return sorted(same[0] for same in spellings.values())

    def indices(self, name: str, options: Sequence[Any]) -> np.ndarray:
        """Each row's place among the options, with NaN where a value is missing."""
        exact = {cells.text(str(option)): i for i, option in enumerate(options)}
        loose = {_alike(label): i for label, i in exact.items()} | ({"": exact["None"]} if None in options else {})
        # A spreadsheet turns the label "007" into 7.
        by_value = {found.readings.get("."): i for label, i in exact.items() if (found := cells.number(label))}
        column, places = self.texts(name), {}
        for cell in dict.fromkeys(column):
            place = exact.get(cell, loose.get(_alike(cell)))
            if place is None and (found := cells.number(cell)):
                place = by_value.get(next(iter(found.readings.values())))
            if place is None and not cells.is_missing(cell):
                raise self.error(column.index(cell), name, str(unknown("label", cell, exact)).rstrip("."))
            places[cell] = np.nan if place is None else place
        return np.array([places[cell] for cell in column], dtype=float)

    def values(self, name: str, variable: Variable) -> np.ndarray:
        """The column as an array of designs holds that variable, with NaN where a value is missing."""
        if isinstance(variable, Choice) and not variable.numeric:
            return self.indices(name, variable.options)
        return self.numbers(name)

    def complete_designs(self, space: Space) -> np.ndarray:
        """The variables' columns as an array (rows, d). No value may be missing."""
        X = np.column_stack([self.values(name, variable) for name, variable in space.variables.items()])
        for row, j in np.argwhere(np.isnan(X))[:1]:
            raise self.error(row, space.names[j], "the value is missing")
        return X
