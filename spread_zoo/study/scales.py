"""Keeping each column of a study on one scale, from one sheet to the next."""

from collections.abc import Mapping

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.tables import units
from spread_zoo.tables.hints import override
from spread_zoo.tables.table import Table

LARGEST_FRACTION = 1.0  # a bare number above this, and above twice every percentage, is a percentage itself


def common_unit(table: Table, column: str, earlier: str | None, known: np.ndarray) -> str | None:
    """The unit to remember for a column, or None if it is empty. This raises if it is at odds with earlier sheets.

    Args:
        earlier: The unit that earlier sheets gave the column: empty for bare numbers, None if there were none.
        known: The values that those sheets held.
    """
    values = table.numbers(column)
    unit = table.unit(column)
    if np.isnan(values).all():
        return None
    if earlier is None and not np.isnan(known).all():  # the study is older than its record of units
        earlier = "" if unit == units.FRACTION else unit
    if earlier in (None, unit):
        return unit
    row = int(np.nanargmax(np.abs(values)))
    told = abs(values[row])
    largest = np.abs(known[~np.isnan(known)]).max(initial=0)
    cell = table.texts(column)[row]

    def refusal(problem: str, suggested: str) -> SpreadZooError:
        remedy = override("units", {column: suggested})
        return table.error(row, column, f"{problem}. Write them alike, or say {remedy}")

    if unit == units.FRACTION:
        if earlier or largest > max(LARGEST_FRACTION, 2 * told):
            raise refusal(f"with percent signs {cell!r} is {told:g}, but earlier results reach {largest:g}", "%")
        return unit
    if earlier == units.FRACTION:
        if unit or told > max(LARGEST_FRACTION, 2 * largest):
            raise table.error(
                row,
                column,
                f"{cell!r} is {told:g}, but earlier results had percent signs and are fractions, up to {largest:g}. "
                "Give these percent signs too",
            )
        if not np.isin(values[~np.isnan(values)], known).all() and not table.declares_unit(column):
            table.note(f"{column} had percent signs before, so {cell!r} is taken as {100 * told:g}%.")
        return earlier
    if not unit:
        return earlier
    if earlier:
        raise refusal(f"{cell!r} is in {unit}, but earlier sheets were in {earlier}", earlier)
    if not (table.declares_unit(column) or unit == units.in_name(column) or unit in units.NO_MULTIPLES):
        raise refusal(f"{cell!r} has a unit, and earlier sheets had none, so theirs may be another", "UNIT")
    return unit


def sheet_units(
    table: Table, columns: Mapping[str, str], earlier: Mapping[str, str], known: Mapping[str, np.ndarray]
) -> dict[str, str]:
    """The units to remember, by the study's names. `known` has the values so far of each name that holds numbers."""
    found = {
        name: common_unit(table, columns[name], earlier.get(name), known[name]) for name in known if name in columns
    }
    return {name: unit for name, unit in found.items() if unit is not None}
