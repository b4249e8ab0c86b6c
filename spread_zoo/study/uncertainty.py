"""The errors that come with results: pairs in Python, "15 ± 0.1" in a cell, or a column of their own."""

import math
import numbers
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.spaces.names import matches
from spread_zoo.study.definition import ID, Definition
from spread_zoo.tables import units
from spread_zoo.tables.table import Table

# What marks a column as another's errors. Where a sheet has several, the first of these counts.
WORDS = (
    *("sem", "se", "stderr", "stderror", "standarderror"),
    *("error", "err", "uncertainty", "±"),
    *("std", "sd", "stdev", "stddev", "standarddeviation", "sigma"),
)


def with_pairs_as_cells(results: Any, definition: Definition) -> Any:
    """A table in memory, with each (value, error) of a result written as a sheet would have it."""
    if hasattr(results, "iloc") and results.ndim == 1:
        results = results.to_dict()
    if isinstance(results, list):
        return [with_pairs_as_cells(row, definition) if isinstance(row, Mapping) else row for row in results]
    if not isinstance(results, Mapping) and not hasattr(results, "iloc"):
        return results

    def among(names: Sequence[str]) -> list[tuple[Any, Any]]:
        return [(key, value) for key, value in results.items() if any(matches(name, [str(key)]) for name in names)]

    one_design = all(not _is_column(value) or len(value) == 1 for _, value in among([ID, *definition.space.names]))
    written = {}
    for key, value in among(definition.recorded):
        if one_design and _is_pair(value):
            written[key] = _cell(key, value)
        elif _is_column(value) and any(map(_is_pair, value)):
            written[key] = [_cell(key, cell) if _is_pair(cell) else cell for cell in value]
    if not written:
        return results
    copy = dict(results) if isinstance(results, Mapping) else results.copy()
    for key, cells in written.items():
        copy[key] = cells
    return copy


def _is_column(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def _is_pair(value: Any) -> bool:
    return isinstance(value, tuple) and len(value) == 2 and not isinstance(value[0], tuple)


def _cell(name: Any, pair: tuple[Any, Any]) -> Any:
    value, error = (part.item() if getattr(part, "ndim", None) == 0 else part for part in pair)
    if error is None or error != error:
        return value
    if not all(isinstance(part, numbers.Real) for part in (value, error)) or not 0 <= error < math.inf:
        raise SpreadZooError(f"{name!r} is {pair!r}. A pair is a result and its error: two numbers, the second >= 0.")
    return f"{float(value):.17e} ± {abs(float(error)):.17e}" if math.isfinite(value) else value


def _squeezed(name: str) -> str:
    return re.sub(r"[\s_.:()\[\]-]", "", name).casefold()


def _spellings(name: str) -> set[str]:
    """With and without a unit in brackets at its end."""
    return {_squeezed(name), _squeezed(re.sub(r"[(\[][^()\[\]]*[)\]]\s*$", "", name))} - {""}


def error_columns(name: str, free: Sequence[str]) -> list[str]:
    """Those of the `free` columns that hold the errors of this result, the most telling first."""
    stems = _spellings(name)
    spelt = {column: _spellings(column) for column in free}
    found = (
        column for word in WORDS for column in free if any({stem + word, word + stem} & spelt[column] for stem in stems)
    )
    return list(dict.fromkeys(found))


def read_errors(table: Table, column: str, beside: Sequence[str]) -> np.ndarray:
    """The errors of a column, in its unit: from its own cells, or else from the columns `beside` it."""
    errors = table.errors(column)
    for other in beside:
        try:
            errors = np.where(np.isnan(errors), _in_unit_of(table, other, column), errors)
        except SpreadZooError as error:  # it may be no column of errors after all, and the results stand without it
            table.note(f"{other} was not taken as the error of {column}. {error}")
    return errors


def _in_unit_of(table: Table, other: str, column: str) -> np.ndarray:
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
