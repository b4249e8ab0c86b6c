"""Convert a column of cells to numbers in one unit, or report the cell that prevents it."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.tables import cells, units
from spread_zoo.tables.doubts import without_codes
from spread_zoo.tables.raw import Column, RawTable
from spread_zoo.utils.spelling import NUMBER, option

SAME_SCALE = 3.0  # a number with no unit gets the unit of the others if it is within this factor of their range


class Quantities(NamedTuple):
    values: np.ndarray  # NaN where a value is missing
    unit: str  # as the cells or the user gave it


class NumberReader:
    """Reads one column as numbers. If the user declared a `unit`, plain numbers are in it and others are converted."""

    def __init__(self, raw: RawTable, column: Column, unit: str | None) -> None:
        self.raw, self.name, self.cells, self.declared_unit = raw, column.name, column.cells, unit
        self.column, self.header_unit = column, units.canonical(column.unit) or units.in_name(column.name)
        # These describe the distinct cells that hold numbers. `read` fills them.
        self.numbers: dict[str, cells.Number] = {}
        self.values: dict[str, float] = {}
        self.by_unit: dict[str, list[str]] = defaultdict(list)

    def read(self) -> Quantities:
        values = self.cells if self.cells.dtype == float else self._read_plain()
        if values is not None:
            return Quantities(without_codes(self.raw, self.column, values), self.declared_unit or "")
        listed = self.cells.tolist()
        counts = Counter(listed)
        parse = cells.ratio if cells.are_ratios(self.name, counts) else cells.number
        self.numbers = {cell: number for cell in counts if (number := parse(cell))}
        if words := [c for c in counts if not (c in self.numbers or cells.is_missing(c) or cells.verdict(c))]:
            remedy = option("replace", {self.name: dict.fromkeys(map(cells.to_text, words[:4]), NUMBER)})
            raise self._error(words[0], f"{words[0]!r:.40} is not a number. Correct it, or pass {remedy}")
        self.values = self._choose_readings(self.numbers, self.raw.decimal_marks)
        for cell, number in self.numbers.items():
            if self.values[cell] or number.unit.startswith("°"):  # zero is the same in all units but degrees
                self.by_unit[number.unit].append(cell)
        unit = self._common_unit(counts) if self.declared_unit is None else self.declared_unit
        for its_unit, group in self.by_unit.items():
            if its_unit not in ("", unit):
                for cell in group:
                    self.values[cell] = self._convert(cell, self.numbers[cell], self.values[cell], unit)
        values = np.array([self.values.get(cell, np.nan) for cell in listed], float)
        self.raw.notes += self._notes(unit)
        return Quantities(without_codes(self.raw, self.column, values), unit)

    def read_errors(self, read: Quantities) -> np.ndarray:
        """Return the 0.4 of each "66.8 ± 0.4" in the unit of the values that were `read`, or NaN if a cell has none."""
        errors = np.full(len(self.cells), np.nan)
        listed = [] if self.cells.dtype == float else self.cells.tolist()
        found = {cell: error for cell in set(listed) if (n := cells.number(cell)) and (error := cells.number(n.error))}
        sizes = self._choose_readings(found, cells.decimal_marks(found) or self.raw.decimal_marks)
        for row, cell in enumerate(listed):
            if cell not in found:
                continue
            value = cells.number(cell)
            assert value is not None
            error = found[cell]._replace(unit=found[cell].unit or value.unit)
            if error.unit == units.FRACTION != value.unit:  # a relative error, as in "15 g ± 2 %"
                errors[row] = sizes[cell] * abs(read.values[row])
            elif error.unit in ("", read.unit) or not (read.unit or read.values[row]):
                errors[row] = sizes[cell]
            else:
                errors[row] = self._convert(cell, error, sizes[cell], read.unit)
        return np.where(np.isfinite(errors), errors, np.nan)

    def _error(self, cell: str, problem: str) -> SpreadZooError:
        return self.raw.error(self.cells.tolist().index(cell), self.name, problem)

    def _read_plain(self) -> np.ndarray | None:
        """Convert a column of plain numbers at once, which is fast. Return None for any other column."""
        column, mark = self.cells, "".join(self.raw.decimal_marks) or ("" if self.raw.delimiter == ";" else ".")
        if len(mark) != 1 or any((np.strings.find(column, odd) >= 0).any() for odd in ("_", cells.OTHER_MARK[mark])):
            return None
        try:
            pointed = np.strings.replace(column, ",", ".") if mark == "," else column
            return np.where(column == "", np.array("nan", cells.TEXT), pointed).astype(float)
        except ValueError:
            return None

    def _choose_readings(self, numbers: dict[str, cells.Number], file_marks: set[str]) -> dict[str, float]:
        """Return each cell's value. The user decides the decimal mark, or else the column, or else the whole file."""
        column_marks = {mark for number in numbers.values() if len(number.readings) == 1 for mark in number.readings}
        marks = {self.raw.options.decimal} if self.raw.options.decimal else column_marks or file_marks
        values = {}
        for cell, number in numbers.items():
            readings = {number.readings[mark] for mark in marks & number.readings.keys()}
            if not marks and "," not in cell and self.raw.delimiter != ";":
                readings = {number.readings.get(".", np.nan)}
            readings = readings or set(number.readings.values())
            if len(readings) > 1:
                either = " or ".join(f"{value:g}" for value in sorted(readings))
                raise self._error(cell, f"{cell!r} could be {either}. Give the decimal mark with {option('decimal')}")
            values[cell] = readings.pop()
        return values

    def _common_unit(self, counts: Counter[str]) -> str:
        """Return the unit that the cells are written in. Raise if they may be in several."""
        sizes = {unit: sum(counts[cell] for cell in group) for unit, group in self.by_unit.items()}
        written = sorted(sizes.keys() - {""}, key=lambda unit: (-sizes[unit], unit))
        if not written:
            return ""
        unit, named, plain = written[0], self.header_unit or "", self.by_unit.get("", [])
        example = self.by_unit[unit][0]
        if len(written) > 1:
            raise self._mixed_units(self.by_unit[written[1]][0], example, unit)
        if self.numbers[example].qualifier in (cells.CLOCK, cells.SHORT_CLOCK) and units.factor("s", named):
            return named
        if unit == units.FRACTION and plain:
            if named.endswith(("%", units.PERCENT)):
                return units.PERCENT
            if self.raw.delimiter is None and all(abs(self.values[cell]) <= 1 for cell in plain):
                return unit  # a workbook in which only some of the fractions are formatted as percentages
            raise self._mixed_units(plain[0], example, "%")
        if named and units.factor(unit, named) not in (None, 1.0):
            remedy = option("units", {self.name: named})
            raise self._error(example, f"{example!r} is not in {named}, the header's unit. Convert it with {remedy}")
        if plain and unit != named and unit not in units.NO_MULTIPLES:
            if sizes[unit] <= sizes[""]:
                raise self._mixed_units(example, plain[0], "UNIT")
            magnitudes = [abs(self.values[cell]) for cell in self.by_unit[unit]]
            low, high = min(magnitudes) / SAME_SCALE, max(magnitudes) * SAME_SCALE
            for cell in plain:
                if not low <= abs(self.values[cell]) <= high:
                    raise self._mixed_units(cell, example, unit)
        return unit

    def _mixed_units(self, odd: str, usual: str, suggested: str) -> SpreadZooError:
        remedy = f"Write them alike, or give the column's unit with {option('units', {self.name: suggested})}"
        return self._error(odd, f"{odd!r} and {usual!r} may not be in the same unit. {remedy}")

    def _convert(self, cell: str, number: cells.Number, value: float, unit: str) -> float:
        if number.qualifier == cells.SHORT_CLOCK and unit in ("min", "s"):  # 11:35 is then minutes and seconds
            return value if unit == "min" else 60 * value
        # A percentage has been read as a fraction already.
        factor = units.factor("" if number.unit == units.FRACTION else number.unit, unit)
        if factor is None:
            raise self._error(cell, f"{cell!r} cannot be converted to {unit or 'a plain number'}. Convert it by hand")
        return float(f"{value * factor:.15g}")

    def _notes(self, unit: str) -> Iterator[str]:
        """Yield a note for each unit and each qualifier in the column, with an example of how it was read."""

        def reading(cell: str) -> str:
            return f"{cell!r} was read as {self.values[cell]:g}"

        for its_unit in sorted(self.by_unit.keys() - {""}):
            cell = self.by_unit[its_unit][0]
            if unit == units.FRACTION:
                remedy = f"To read it as {100 * self.values[cell]:g}, pass {option('units', {self.name: '%'})}"
                yield f"{self.name} holds percentages: {reading(cell)}. {remedy}."
            elif self.declared_unit is None:
                plain = ", as are its numbers with no unit" if "" in self.by_unit else ""
                remedy = option("units", {self.name: "UNIT"})
                yield f"{self.name} is in {unit}{plain}: {reading(cell)}. To convert it, pass {remedy}."
            elif its_unit != unit:
                yield f"{self.name} was converted to {unit or 'plain numbers'}: {reading(cell)}."
        examples = {number.qualifier: cell for cell, number in reversed(self.numbers.items())}
        for qualifier, cell in examples.items():
            if qualifier not in ("", cells.CLOCK, cells.SHORT_CLOCK):
                remedy = option("replace", {self.name: {cells.to_text(cell): NUMBER}})
                yield f"{self.name} holds {qualifier}: {reading(cell)}. For another value, pass {remedy}."
