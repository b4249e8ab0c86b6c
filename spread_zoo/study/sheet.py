"""Reading a table of results: which columns are whose, and what each row says."""

import re
from dataclasses import dataclass

import numpy as np

from spread_zoo.errors import SpreadZooError, unknown
from spread_zoo.spaces.variables import Choice, Integer, Real, Variable, describe
from spread_zoo.study.definition import ID, REPEATS, STATUS, Definition
from spread_zoo.study.uncertainty import error_columns, read_errors
from spread_zoo.tables.cells import VERDICTS
from spread_zoo.tables.read import Limit
from spread_zoo.tables.rounding import rounding_errors
from spread_zoo.tables.table import Table

MAX_RESULTS = 20_000
LIMIT = Limit("The table", MAX_RESULTS, "A study holds no more. Use `propose` for a larger table")
COARSEST = 0.05  # of a variable's range: a setting further off than this was changed, not rounded
_EXPECTATION = re.compile(r"expected", re.I)  # starts the columns in which a sheet says what the models expect


@dataclass(frozen=True)
class Sheet:
    """Arrays have a row for each of the table's, and NaN where it says nothing."""

    table: Table
    ids: np.ndarray
    X: np.ndarray
    Y: np.ndarray  # by the definition's `recorded`
    E: np.ndarray  # the standard errors of Y
    verdicts: list[str | None]  # failed or cancelled
    notes: list[str]
    columns: dict[str, str]  # the table's column for each of the study's names that has one
    rounding: np.ndarray  # the most that rounding may have changed each setting
    averaged: np.ndarray | None  # if the table is a front: the mask of its rows that hold means of repeats


def read_sheet(table: Table, definition: Definition) -> Sheet:
    space, results = definition.domain, definition.recorded
    blank = np.full(len(table), np.nan)
    columns = table.columns_for([ID, STATUS, *space.names, *results])
    free = [name for name in table.names if name not in columns.values() and not _EXPECTATION.match(name)]
    beside = {name: error_columns(name, free) for name in results if name in columns}
    free = [name for name in free if not any(name in found for found in beside.values())]
    absent = [name for name in definition.measured if name not in columns]
    _refuse_pairs(table, columns, space.names)
    if not beside and STATUS not in columns:
        raise unknown("column", absent[0], table.names)
    if ID not in columns:
        for name in space.names:
            if name not in columns and name not in definition.earlier:
                raise SpreadZooError(f"With no id column, every variable is needed. {unknown('column', name, free)}")
    # A setting that was changed under a mistyped name must not pass unnoticed.
    absent += [name for name in space.names if name not in columns]
    notes = []
    if absent and free:
        notes.append(f"{table.source} has no column for {', '.join(absent)}; {', '.join(free)} went unread.")
    X = np.column_stack(
        [_settings(table, columns[n], v) if n in columns else blank for n, v in space.variables.items()]
    )
    Y = np.column_stack([table.numbers(columns[n]) if n in columns else blank for n in results])
    E = np.column_stack([read_errors(table, columns[n], beside[n]) if n in columns else blank for n in results])
    words = [table.texts(columns[name]) for name in (STATUS, *results) if name in columns]
    verdicts = [next(filter(None, (VERDICTS.get(w.casefold()) for w in row)), None) for row in zip(*words, strict=True)]
    ids = table.numbers(columns[ID]) if ID in columns else blank
    rounding = np.column_stack(
        [_rounding(x, variable) for x, variable in zip(X.T, space.variables.values(), strict=True)]
    )
    return Sheet(table, ids, X, Y, E, verdicts, notes, columns, rounding, _averaged(table, columns, space.names))


def _averaged(table: Table, columns: dict[str, str], variables: list[str]) -> np.ndarray | None:
    """A front's table starts with the variables, and ends with the id and any number of repeats."""
    names = table.names
    counted = names[-2:] == [ID, REPEATS] and REPEATS not in columns
    if not (counted or names[-1] == ID) or set(names[: len(variables)]) != set(map(columns.get, variables)):
        return None
    return table.numbers(REPEATS) > 1 if counted else np.zeros(len(table), bool)


def _refuse_pairs(table: Table, columns: dict[str, str], variables: list[str]) -> None:
    """A dict with one design and a list for a result may hold two runs, or a mean and its error."""
    designs = [columns[name] for name in ([ID] if ID in columns else variables) if name in columns]
    if table.repeated and table.repeated >= set(designs):
        name = next(name for name in table.names if name not in table.repeated)
        raise SpreadZooError(
            f"{name!r} has {len(table)} values for one design. For a mean and its error, write a tuple: (15, 0.1). "
            "For repeats, tell a row for each, as a list of dicts."
        )


def _rounding(values: np.ndarray, variable: Variable) -> np.ndarray:
    if isinstance(variable, Real):
        coarsest = COARSEST * (variable.high - variable.low)
        if variable.log:
            coarsest = np.minimum(coarsest, COARSEST * np.log(variable.high / variable.low) * values)
        return np.minimum(rounding_errors(values), coarsest)
    if isinstance(variable, Choice) and variable.numeric and len(variable.options) > 1:
        return np.minimum(rounding_errors(values), np.diff(sorted(variable.options)).min() / 2.1)
    return np.zeros(len(values))


def _settings(table: Table, column: str, variable: Variable) -> np.ndarray:
    """A setting may be a little off. One that is far off is more likely a slip of the hand or of the unit."""
    values = table.values(column, variable)
    if isinstance(variable, Choice) and not variable.numeric:
        return values
    ends = (
        (min(variable.options), max(variable.options))
        if isinstance(variable, Choice)
        else (variable.low, variable.high)
    )
    with np.errstate(all="ignore"):
        warp = np.log if isinstance(variable, Real) and variable.log else np.asarray
        low, high = warp(ends)
        wrong = ~(np.abs(warp(values) - (low + high) / 2) <= (high - low or 0.1 * abs(high))) & ~np.isnan(values)
    if isinstance(variable, Integer):
        wrong |= values % 1 > 0
    for row in np.flatnonzero(wrong)[:1]:
        raise table.error(row, column, f"{values[row]:g} does not suit the variable, which is {describe(variable)}")
    return values
