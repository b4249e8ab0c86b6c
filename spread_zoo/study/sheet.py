"""Reading a table of results for a study: its columns, standard errors and units."""

import math
import numbers
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from spread_zoo.errors import SpreadZooError, unknown
from spread_zoo.spaces.names import matches
from spread_zoo.spaces.variables import Choice, Integer, Real, Variable, describe
from spread_zoo.study.definition import ID, MAX_RESULTS, REPEATS, STATUS, Definition, has_labels
from spread_zoo.study.log import CANCELLED, DONE, FAILED, PARTIAL, PENDING, WHY_NOT, Log
from spread_zoo.study.remarks import OWN_REMARKS, name_unmodelled, read_remarks
from spread_zoo.tables import units
from spread_zoo.tables.cells import are_ticks
from spread_zoo.tables.doubts import counted_rows, name_far_values
from spread_zoo.tables.read import RowLimit
from spread_zoo.tables.roles import ERROR_WORDS
from spread_zoo.tables.table import Table
from spread_zoo.utils.rounding import rounding_errors
from spread_zoo.utils.spelling import option

LIMIT = RowLimit("The table", MAX_RESULTS, "A study cannot hold more. Use `propose` for a larger table")
MAX_ROUNDING = 0.05  # as a share of the range: a setting that is further off was changed, not rounded
MAX_FRACTION = 1.0  # a bare number above this, and above twice every fraction, is taken to be a percentage


class Sheet:
    """A table, matched to a study's names. Each array has a row for each row of the table, and NaN for empty cells.

    Attributes:
        columns: For each of the study's names that the table has, the name of its column.
        X, Y, E: The designs, the definition's `recorded` results, and their standard errors.
        verdicts: For each row, "failed", "cancelled" or None.
        remarks: For each row, its cells in the columns that the study does not model, and the reason of a failure.
        counted: A mask of the rows that no column such as "valid" rules out.
        rounding: The most by which rounding may have changed each setting.
        averaged: If the table is a front, a mask of the rows that hold means of repeats. Otherwise None.
    """

    def __init__(self, table: Table, log: Log, library_columns: Collection[str]) -> None:
        definition = log.definition
        space, results = definition.domain, definition.recorded
        self.table = table
        self.columns = columns = table.columns_for([ID, STATUS, *space.names, *results])
        unread = [n for n in table.names if n not in columns.values() and not _is_derived(n, definition)]
        errors = {name: error_columns(name, unread) for name in results if name in columns}
        unread = [name for name in unread if not any(name in found for found in errors.values())]
        self._refuse_ambiguous_lists(space.names)
        if not errors and STATUS not in columns:
            raise unknown("column", definition.measured[0], table.names)
        for name in space.names:
            if ID not in columns and name not in columns and name not in definition.earlier:
                raise SpreadZooError(f"With no id column, every variable is needed. {unknown('column', name, unread)}")

        blank = np.full(len(table), np.nan)
        variables = space.variables
        X = [_read_settings(table, columns[n], v) if n in columns else blank for n, v in variables.items()]
        Y = [_read_results(table, columns[n]) if n in columns else blank for n in results]
        E = [_read_errors(table, columns[n], errors[n]) if n in columns else blank for n in results]
        self.X, self.Y, self.E = map(np.column_stack, (X, Y, E))
        self.ids = table.numbers(columns[ID]) if ID in columns else blank
        self.rounding = np.column_stack(list(map(_rounding, X, variables.values())))
        self.averaged = self._averaged(space.names)
        for j in np.flatnonzero(space.labelled).tolist():  # beside ticks, too, an empty cell changes nothing
            if space.names[j] in columns and are_ticks(cells := table.texts(columns[space.names[j]])):
                self.X[(np.array(cells) == "") & ~np.isnan(self.ids), j] = np.nan

        measured = ~np.isnan(self.Y).all(1)
        others = [name for name in unread if name not in library_columns and (name != REPEATS or self.averaged is None)]
        self.verdicts, self.remarks = read_remarks(table, columns, results, others, measured)
        measured &= [verdict is None for verdict in self.verdicts]
        remedy = f"tell them again with the status {FAILED} or {CANCELLED}"
        self.counted = counted_rows(table.raw, set(others) - set(OWN_REMARKS), results, measured, remedy)
        self.notes = name_unmodelled(table, others, columns, log)
        self._name_far_results(log, self.counted & measured)

    def _name_far_results(self, log: Log, rows: np.ndarray) -> None:
        """Name the new results in these rows that lie far from the others, and from those that the study has."""
        earlier = log.recorded[log.having(DONE, PARTIAL)]
        for name, told, known in zip(log.definition.recorded, self.Y.T, earlier.T, strict=True):
            if name in self.columns:
                new = np.where(rows & ~np.isin(told, known), told, np.nan)
                name_far_values(self.table.raw, self.columns[name], new, known)

    def _averaged(self, variables: list[str]) -> np.ndarray | None:
        """Recognise a front's table, which starts with the variables and ends with the id and perhaps the repeats."""
        names, columns = self.table.names, self.columns
        has_repeats = names[-2:] == [ID, REPEATS] and REPEATS not in columns
        if not (has_repeats or names[-1] == ID) or set(names[: len(variables)]) != set(map(columns.get, variables)):
            return None
        return self.table.numbers(REPEATS) > 1 if has_repeats else np.zeros(len(self.table), bool)

    def _refuse_ambiguous_lists(self, variables: list[str]) -> None:
        """Refuse a dict with one design and a list for a result, which could be two runs or a mean and its error."""
        table, columns = self.table, self.columns
        design = {columns[name] for name in ([ID] if ID in columns else variables) if name in columns}
        if table.repeated and table.repeated >= design:
            name = next(name for name in table.names if name not in table.repeated)
            raise SpreadZooError(
                f"{name!r} has {len(table)} values for one design. For a mean and its error, write a tuple: (15, 0.1). "
                "For repeats, pass a list of dicts, one for each run."
            )

    def check_units(self, log: Log, earlier: Mapping[str, str]) -> dict[str, str]:
        """Check that each numeric column has the scale that it had in earlier sheets, and return the units to store."""
        space = log.definition.domain
        settings = zip(space.names, log.X[~log.having(PENDING)].T, space.labelled, strict=True)
        known = {name: values for name, values, labelled in settings if not labelled}
        known |= dict(zip(log.definition.recorded, log.recorded.T, strict=True))
        return {
            name: _common_unit(self.table, self.columns[name], earlier.get(name), values[~np.isnan(values)])
            for name, values in known.items()
            if name in self.columns and not np.isnan(self.table.numbers(self.columns[name])).all()
        }


def _is_derived(column: str, definition: Definition) -> bool:
    """Return whether the study computes a column for its exports, so that it holds nothing new."""
    is_constraint = re.fullmatch(r"g\d+_*", column) and definition.constraints
    is_distance = column in definition.objectives.columns
    return bool(is_constraint or is_distance or column == WHY_NOT or column.lower().startswith("expected"))


def _read_results(table: Table, column: str) -> np.ndarray:
    try:
        return table.numbers(column)
    except SpreadZooError as error:
        if "is not a number" not in str(error):
            raise
        raise SpreadZooError(f'{error} For an experiment that failed, write or pass "{FAILED}" as its value.') from None


def _read_settings(table: Table, column: str, variable: Variable) -> np.ndarray:
    """Read a variable's column. A value may be a little out of range; one far out is a typo or in the wrong unit."""
    values = table.values(column, variable)
    if has_labels(variable):
        return values
    ends = variable.options if isinstance(variable, Choice) else (variable.low, variable.high)
    with np.errstate(all="ignore"):
        warp = np.log if isinstance(variable, Real) and variable.log else np.asarray
        low, high = warp([min(ends), max(ends)])
        wrong = ~(np.abs(warp(values) - (low + high) / 2) <= (high - low or 0.1 * abs(high))) & ~np.isnan(values)
    if isinstance(variable, Integer):
        wrong |= values % 1 > 0
    for row in np.flatnonzero(wrong)[:1]:
        raise table.error(row, column, f"{values[row]:g} does not suit the variable, which is {describe(variable)}")
    return values


def _rounding(values: np.ndarray, variable: Variable) -> np.ndarray:
    if isinstance(variable, Real):
        most = MAX_ROUNDING * (variable.high - variable.low)
        if variable.log:
            most = np.minimum(most, MAX_ROUNDING * np.log(variable.high / variable.low) * values)
        return np.minimum(rounding_errors(values), most)
    if isinstance(variable, Choice) and variable.numeric and len(variable.options) > 1:
        return np.minimum(rounding_errors(values), np.diff(sorted(variable.options)).min() / 2.1)
    return np.zeros(len(values))


def _common_unit(table: Table, column: str, earlier: str | None, known: np.ndarray) -> str:
    """Return the unit to store for a column, or raise an error if it conflicts with earlier sheets.

    Args:
        earlier: The column's unit in earlier sheets: "" for bare numbers, and None if no unit is stored.
        known: The column's values in those sheets.
    """
    values, unit = table.numbers(column), table.unit(column)
    if earlier is None and len(known):  # the values were told before units were stored
        earlier = "" if unit == units.FRACTION else unit
    if earlier is None or earlier == unit:
        return unit
    row = int(np.nanargmax(np.abs(values)))
    cell, told, largest = table.texts(column)[row], abs(values[row]), np.abs(known).max(initial=0)

    def conflict(problem: str, suggested: str) -> SpreadZooError:
        return table.error(row, column, f"{problem}. Use one unit, or pass {option('units', {column: suggested})}")

    if unit == units.FRACTION:
        if earlier or largest > max(MAX_FRACTION, 2 * told):
            raise conflict(f"with percent signs {cell!r} is {told:g}, but earlier results reach {largest:g}", "%")
        return unit
    if earlier == units.FRACTION:
        if unit or told > max(MAX_FRACTION, 2 * largest):
            problem = f"{cell!r} is {told:g}, but earlier results had percent signs and are fractions up to {largest:g}"
            raise table.error(row, column, f"{problem}. Give these percent signs too")
        if not np.isin(values[~np.isnan(values)], known).all() and not table.declares_unit(column):
            table.note(f"{column} had percent signs before, so {cell!r} is taken as {100 * told:g}%.")
        return earlier
    if not unit:
        return earlier
    if earlier:
        raise conflict(f"{cell!r} is in {unit}, but earlier sheets were in {earlier}", earlier)
    if not (table.declares_unit(column) or unit == units.in_name(column) or unit in units.NO_MULTIPLES):
        raise conflict(f"{cell!r} has a unit, but earlier sheets had none and may have meant another", "UNIT")
    return unit


def error_columns(name: str, columns: Sequence[str]) -> list[str]:
    """Return the columns that hold the errors of the result `name`, in the order of `ERROR_WORDS`."""

    def spellings(text: str) -> set[str]:
        without_unit = re.sub(r"[(\[][^()\[\]]*[)\]]\s*$", "", text)
        return {re.sub(r"[\s_.:()\[\]-]", "", form).casefold() for form in (text, without_unit)} - {""}

    stems, spelt = spellings(name), {column: spellings(column) for column in columns}
    words = [word.replace(" ", "") for word in ERROR_WORDS]
    wanted = [{form for stem in stems for form in (stem + word, word + stem)} for word in words]
    return list(dict.fromkeys(column for forms in wanted for column in columns if forms & spelt[column]))


def _read_errors(table: Table, column: str, others: Sequence[str]) -> np.ndarray:
    """Return a column's standard errors, from its own cells or else from the `others`."""
    errors = table.errors(column)
    for other in others:
        try:
            errors = np.where(np.isnan(errors), _errors_in_unit_of(table, other, column), errors)
        except SpreadZooError as error:  # the column may hold something else, and the results are valid without it
            table.note(f"{other} was not taken as the error of {column}. {error}")
    return errors


def _errors_in_unit_of(table: Table, other: str, column: str) -> np.ndarray:
    errors = table.numbers(other)
    for row in np.flatnonzero(errors < 0)[:1]:
        raise table.error(row, other, "an error cannot be negative")
    theirs, ours = (table.unit(name) or units.in_name(name) or "" for name in (other, column))
    fractions = [table.unit(name) == units.FRACTION for name in (other, column)]
    if np.isnan(errors).all() or all(fractions):
        return errors
    factor = None if any(fractions) else 1.0 if theirs in ("", ours) else units.factor(theirs, ours)
    if factor is None:
        raise SpreadZooError("Write both in the same unit.")
    return errors * factor


def format_error_pairs(results: Any, definition: Definition) -> Any:
    """Return a table in memory with each (value, error) tuple of a result written as "value ± error"."""
    if hasattr(results, "iloc") and results.ndim == 1:
        results = results.to_dict()
    if isinstance(results, list):
        return [format_error_pairs(row, definition) if isinstance(row, Mapping) else row for row in results]
    if not isinstance(results, Mapping) and not hasattr(results, "iloc"):
        return results

    def items(names: Sequence[str]) -> list[tuple[Any, Any]]:
        return [(key, value) for key, value in results.items() if any(matches(name, [str(key)]) for name in names)]

    one_design = all(not _is_column(value) or len(value) == 1 for _, value in items([ID, *definition.space.names]))
    formatted = dict(results) if isinstance(results, Mapping) else results.copy()
    for key, value in items(definition.recorded):
        if one_design and _is_pair(value):
            formatted[key] = _format_pair(key, value)
        elif _is_column(value) and any(map(_is_pair, value)):
            formatted[key] = [_format_pair(key, cell) if _is_pair(cell) else cell for cell in value]
    return formatted


def _is_column(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def _is_pair(value: Any) -> bool:
    return isinstance(value, tuple) and len(value) == 2 and not isinstance(value[0], tuple)


def _format_pair(name: Any, pair: tuple[Any, Any]) -> Any:
    value, error = (part.item() if getattr(part, "ndim", None) == 0 else part for part in pair)
    if error is None or error != error:
        return value
    if not all(isinstance(part, numbers.Real) for part in (value, error)) or not 0 <= error < math.inf:
        raise SpreadZooError(f"{name!r} is {pair!r}. A pair is a result and its error: two numbers, the second >= 0.")
    return f"{float(value):.17e} ± {abs(float(error)):.17e}" if math.isfinite(value) else value
