"""A column of cells as numbers on one scale, or the cell that prevents it."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from spread_zoo.tables import cells, units
from spread_zoo.tables.layout import TEXT
from spread_zoo.tables.options import override

SAME_SCALE = 3.0  # a number with no unit passes for one of the others if it is within this factor of their range
_QUALIFIED = {
    cells.BOUND: "limits",
    cells.ABOUT: "rough values",
    cells.ERROR: "values with their errors",
    cells.FOOTNOTE: "values with footnote marks",
}


class UnclearCell(Exception):
    def __init__(self, cell: str, problem: str) -> None:
        self.cell, self.problem = cell, problem


@dataclass(frozen=True)
class Style:
    """What the file, the header and the user say about how a column is written."""

    name: str
    marks: set[str]  # the decimal marks that the whole file is seen to use
    decimal: str | None  # the user's
    delimiter: str | None  # None for typed cells
    header_unit: str | None
    unit: str | None  # the user's: that of bare numbers, into which the others are converted


@dataclass(frozen=True)
class Quantities:
    values: np.ndarray  # NaN where one is missing
    unit: str = ""  # as the cells or the user gave it
    notes: list[str] = field(default_factory=list)


def read_quantities(column: np.ndarray, style: Style) -> Quantities:
    values = column if column.dtype == float else _plain(column, style)
    if values is not None:
        return Quantities(np.where(np.isfinite(values), values, np.nan), style.unit or "")
    listed = column.tolist()
    counts = Counter(listed)
    numbers = {cell: cells.number(cell) for cell in counts}
    for cell, number in numbers.items():
        if number is None and not cells.is_missing(cell):
            raise UnclearCell(cell, f"{cell!r:.40} is not a number. Correct it, or leave its row out with skip_rows")
    found = {cell: number for cell, number in numbers.items() if number is not None}
    read = _readings(found, style)
    by_unit: dict[str, list[str]] = defaultdict(list)
    for cell, number in found.items():
        if read[cell] or number.unit.startswith("°"):  # zero is the same in most units
            by_unit[number.unit].append(cell)
    unit = _common_unit(by_unit, found, read, counts, style)
    for its_unit, group in by_unit.items():
        if its_unit not in ("", unit):
            read.update((cell, _converted(cell, found[cell], read[cell], unit, style)) for cell in group)
    values = np.array([read.get(cell, np.nan) for cell in listed], float)
    return Quantities(np.where(np.isfinite(values), values, np.nan), unit, _notes(by_unit, found, read, unit, style))


def read_errors(column: np.ndarray, style: Style, read: Quantities) -> np.ndarray:
    """The 0.4 of "66.8 ± 0.4", in the unit of the values that were `read`. NaN where a cell has none."""
    errors = np.full(len(column), np.nan)
    listed = [] if column.dtype == float else column.tolist()
    found = {cell: error for cell in set(listed) if ("±" in cell or "+" in cell) and (error := cells.error_of(cell))}
    sizes = _readings(found, replace(style, marks=cells.decimal_marks(list(found)) or style.marks))
    for row, cell in enumerate(listed):
        if cell not in found:
            continue
        error, value = found[cell], cells.number(cell)
        if value and error.unit == units.FRACTION != value.unit:  # as in "15 g ± 2 %"
            errors[row] = sizes[cell] * abs(read.values[row])
        elif error.unit in ("", read.unit) or (value and not read.unit and not read.values[row]):
            errors[row] = sizes[cell]
        else:
            errors[row] = _converted(cell, error, sizes[cell], read.unit, style)
    return np.where(np.isfinite(errors), errors, np.nan)


def errors_note(name: str) -> str:
    """The start of the note which says that a column's errors went unread."""
    return f"{name} holds {_QUALIFIED[cells.ERROR]}:"


def _plain(column: np.ndarray, style: Style) -> np.ndarray | None:
    """The quick way, for a column with nothing but numbers in the file's own style."""
    mark = "".join(style.marks) or ("" if style.delimiter == ";" else ".")
    if len(mark) != 1 or any((np.strings.find(column, odd) >= 0).any() for odd in ("_", ",."[mark == ","])):
        return None
    try:
        pointed = np.strings.replace(column, ",", ".") if mark == "," else column
        return np.where(column == "", np.array("nan", TEXT), pointed).astype(float)
    except ValueError:
        return None


def _readings(found: dict[str, cells.Number], style: Style) -> dict[str, float]:
    """Each cell's value. The column decides its decimal mark if it can, and else the file."""
    shown = {mark for number in found.values() if len(number.readings) == 1 for mark in number.readings}
    marks = {style.decimal} if style.decimal else shown or style.marks
    read = {}
    for cell, number in found.items():
        readings = {number.readings[mark] for mark in marks & number.readings.keys()}
        if not marks and "," not in cell and style.delimiter != ";":
            readings = {number.readings.get(".", np.nan)}
        readings = readings or set(number.readings.values())
        if len(readings) > 1:
            either = " or ".join(f"{value:g}" for value in sorted(readings))
            raise UnclearCell(cell, f"{cell!r} could be {either}. Set decimal to '.' or ','")
        read[cell] = readings.pop()
    return read


def _common_unit(
    by_unit: dict[str, list[str]], found: dict[str, cells.Number], read: dict[str, float], counts: Counter, style: Style
) -> str:
    """The unit that the column is read in. Cells in several are converted only if the user names it."""
    if style.unit is not None:
        return style.unit
    sizes = {unit: sum(counts[cell] for cell in group) for unit, group in by_unit.items()}
    written = sorted(sizes.keys() - {""}, key=lambda unit: (-sizes[unit], unit))
    if not written:
        return ""
    unit, named = written[0], style.header_unit
    example = by_unit[unit][0]
    if len(written) > 1:
        raise _mixed(by_unit[written[1]][0], example, unit, style)
    if found[example].qualifier in (cells.CLOCK, cells.SHORT_CLOCK) and units.is_time(named):
        return named or unit
    if unit == units.FRACTION and "" in sizes:
        if named is not None and named.endswith(("%", units.PERCENT)):
            return units.PERCENT
        if style.delimiter is None and all(abs(read[cell]) <= 1 for cell in by_unit[""]):
            return unit  # a workbook in which only some of the fractions are shown as percentages
        raise _mixed(by_unit[""][0], example, "%", style)
    if named and named != unit and units.factor(unit, named) not in (None, 1.0):
        remedy = override("units", {style.name: named})
        raise UnclearCell(example, f"{example!r} is not in {named}, as the header has it. To convert it: {remedy}")
    if "" in sizes and unit != named and unit not in units.NO_MULTIPLES:
        if sizes[unit] <= sizes[""]:
            raise _mixed(example, by_unit[""][0], "UNIT", style)
        magnitudes = [abs(read[cell]) for cell in by_unit[unit]]
        low, high = min(magnitudes) / SAME_SCALE, max(magnitudes) * SAME_SCALE
        for cell in by_unit[""]:
            if not low <= abs(read[cell]) <= high:
                raise _mixed(cell, example, unit, style)
    return unit


def _mixed(odd: str, usual: str, suggested: str, style: Style) -> UnclearCell:
    remedy = override("units", {style.name: suggested})
    return UnclearCell(
        odd, f"{odd!r} and {usual!r} may not be in the same unit. Write them alike, or name the column's with {remedy}"
    )


def _converted(cell: str, number: cells.Number, value: float, unit: str, style: Style) -> float:
    if number.qualifier == cells.SHORT_CLOCK and unit in ("min", "s"):  # 11:35 is then minutes and seconds
        return value if unit == "min" else 60 * value
    # A percentage has been read as a fraction already.
    factor = units.factor("" if number.unit == units.FRACTION else number.unit, unit)
    if factor is None:
        raise UnclearCell(cell, f"{cell!r} cannot be converted to {unit or 'a plain number'}. Write it in that unit")
    return float(f"{value * factor:.15g}")


def _notes(
    by_unit: dict[str, list[str]], found: dict[str, cells.Number], read: dict[str, float], unit: str, style: Style
) -> list[str]:
    name, notes = style.name, []
    for its_unit in sorted(by_unit.keys() - {""}):
        cell = by_unit[its_unit][0]
        reading = f"{cell!r} was read as {read[cell]:g}"
        if unit == units.FRACTION:
            remedy = override("units", {name: "%"})
            notes.append(f"{name} holds percentages: {reading}. To read it as {100 * read[cell]:g}: {remedy}.")
        elif style.unit is None:
            bare = ", as are its numbers with no unit" if "" in by_unit else ""
            notes.append(
                f"{name} is in {unit}{bare}: {reading}. For another unit: {override('units', {name: 'UNIT'})}."
            )
        elif its_unit != unit:
            notes.append(f"{name} was converted to {unit or 'plain numbers'}: {reading}.")
    examples = {number.qualifier: cell for cell, number in reversed(found.items()) if number.qualifier}
    for qualifier, cell in examples.items():
        if qualifier not in (cells.CLOCK, cells.SHORT_CLOCK):
            notes.append(
                f"{name} holds {_QUALIFIED[qualifier]}: {cell!r} was read as {read[cell]:g}. "
                "To leave such rows out, use skip_rows."
            )
    return notes
