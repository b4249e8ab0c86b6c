"""Read a library: a table of candidate designs to choose from, which may have further columns about them."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from spread_zoo.errors import SpreadZooError, unknown
from spread_zoo.problems.library import Library, row_keys
from spread_zoo.problems.outputs import Outputs, free_name
from spread_zoo.spaces.names import matches
from spread_zoo.spaces.space import Designs, Space
from spread_zoo.spaces.variables import describe
from spread_zoo.tables.meanings import Meanings
from spread_zoo.tables.read import RowLimit, read_limited
from spread_zoo.tables.table import Table

LIBRARY_LIMIT = RowLimit("The library", 100_000, "Filter it, or pass a sample of its rows")
ROUNDING = 1e-7  # the relative error of single precision, by which a value may miss a bound or a level
SAMPLE_SIZE = 200  # cells that show cheaply that a further column does not hold numbers
# The endings of the columns that belong to a result.
RESULT_SUFFIXES = ("", "_std", "_se", "_sem", "_error", "_distance", "_low", "_high", "_measured")
_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,14}")
_DECIMAL = re.compile(r"(-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?([eE][-+][0-9]{1,2})?)?")


def read_candidates(given: Any, space: Space, meanings: Meanings | None = None) -> Table:
    """Read a table, a front or an array of designs as a `Table`, within the limit on a library's size."""
    given = _name_columns(given, space)
    if isinstance(given, set | frozenset | tuple):
        raise SpreadZooError(f"candidates must be a DataFrame, a file or an array, not a {type(given).__name__}.")
    return read_limited(given, LIBRARY_LIMIT, meanings)


def read_library(given: Any, space: Space, results: Sequence[str] = (), reserved: Sequence[str] = ()) -> Library:
    """Return the rows that are designs of the space. One warning counts the other rows.

    A variable that is fixed to one value selects rows, or is filled in if the library has no column for it.

    Args:
        given: Whatever `read_table` takes, a front, or an array of shape (N, d) in which labels are indices.
        results: The names of what is measured or predicted. The library's columns of those names are dropped.
        reserved: Names that the output needs for itself. The library's columns of those names get a prefix.
    """
    table = read_candidates(given, space)
    if not len(table):
        raise SpreadZooError(f"{table.source} has no rows.")
    columns = _variable_columns(table, space)
    X, flaws = _read_designs(table, columns, space)
    valid = np.ones(len(table), bool)
    causes, notes = [], []
    for name, reason, mask in flaws:
        if (rows := np.flatnonzero(mask & valid)).size:
            valid[rows] = False
            cell = table.texts(columns[name], rows[:1])[0]
            example = f"{cell!r:.40} in" if cell else "in"
            causes.append(f"{len(rows):,} {reason} (first {example} row {table.rows[rows[0]]})")
            if reason != _differs_from_fixed(space, name):  # selecting rows by a fixed value needs no warning
                notes.append(causes[-1])
    if not valid.any():
        raise SpreadZooError(f"{table.source} has no row to choose. It has {'; '.join(causes)}.")
    rows, repeats = _split_repeats(X, np.flatnonzero(valid))
    if len(repeats):
        notes.append(f"{len(repeats):,} with the design of an earlier row (first in row {table.rows[repeats[0]]})")
    further = _further_columns(table, rows, columns.values(), results, [*reserved, *space.names])
    left_out = f"{table.source} has {len(rows):,} of {len(table):,} rows to choose among. Left out: {'; '.join(notes)}."
    table.warn(*([left_out] if notes else []), stacklevel=3)
    return Library(table.source, X[rows], further)


def _name_columns(given: Any, space: Space) -> Any:
    """Turn an array or a front into a dict of the variables' columns. Return a table as it is."""
    if isinstance(getattr(given, "space", None), Space):
        given = Designs(given.X, given.space)
    rows_of_numbers = isinstance(given, list | tuple) and given and isinstance(given[0], list | tuple | np.ndarray)
    if not (rows_of_numbers or isinstance(given, Designs | np.ndarray) or hasattr(given, "detach")):
        return given
    LIBRARY_LIMIT.check(len(given.X if isinstance(given, Designs) else given))
    X = space.array(given, "candidates")
    for row, j in np.argwhere(space.labelled & ((X % 1 != 0) | (X < 0) | (space.high < X)))[:1]:
        raise SpreadZooError(
            f"candidates has {space.names[j]} = {X[row, j]:g} in row {row}, which is not the index of a label."
        )
    labels = space.columns(X) if space.labelled.any() else {}
    return {name: labels[name] if space.labelled[j] else X[:, j] for j, name in enumerate(space.names)}


def _variable_columns(table: Table, space: Space) -> dict[str, str]:
    columns = table.columns_for(space.names)
    for j, name in enumerate(space.names):
        if name not in columns and space.low[j] < space.high[j]:
            free = [column for column in table.names if column not in columns.values()]
            raise SpreadZooError(
                f"{table.source} needs a column for each variable that is not fixed. {unknown('column', name, free)}"
            )
    if not columns:
        raise SpreadZooError(f"{table.source} has a column for none of the variables: {', '.join(space.names)}.")
    return columns


def _differs_from_fixed(space: Space, name: str) -> str:
    return f"with another {name}, which is {describe(space.variables[name])}"


def _read_designs(table: Table, columns: dict[str, str], space: Space) -> tuple[np.ndarray, list[Any]]:
    """Return every row as a design, and the flaws: a variable, a reason, and the mask of the rows that it rules out.

    The flaws of fixed variables come first.
    """
    X = np.tile(space.low, (len(table), 1))
    fixed, flaws = [], []
    for j, (name, variable) in enumerate(space.variables.items()):
        if name not in columns:
            continue
        if space.labelled[j]:
            X[:, j], is_unknown = table.known_indices(columns[name], getattr(variable, "options", ()))
            blank = np.isnan(X[:, j]) & ~is_unknown
            wrong = {"with an unknown label": is_unknown}
        else:
            values = table.values(columns[name], variable)
            blank = np.isnan(values)
            X[:, j], missed = _snap(values, Space({name: variable}))
            outside = missed & ((values < space.low[j]) | (values > space.high[j]))
            wrong = {"outside the bounds": outside, "between the values": missed & ~outside}
        flaws.append((name, f"with no value of {name}", blank))
        if space.low[j] == space.high[j]:
            fixed += [(name, _differs_from_fixed(space, name), mask) for mask in wrong.values()]
        else:
            flaws += [(name, f"{how} of {name}, which is {describe(variable)}", mask) for how, mask in wrong.items()]
    return X, fixed + flaws


def _snap(values: np.ndarray, line: Space) -> tuple[np.ndarray, np.ndarray]:
    """Return the nearest values that the only variable of `line` takes, and a mask of those that are not near."""
    low, high, levels = line.low[0], line.high[0], line.levels[0]
    filled = np.where(np.isnan(values), low, values)
    nearest = line.decode(line.encode(filled[:, None]))[:, 0] if levels else np.clip(filled, low, high)
    slack = ROUNDING * np.abs(nearest)
    if levels > 1:  # a level at 0 may come as 1e-17, and a large whole number must still be whole
        spacing = (high - low) / (levels - 1)
        slack = np.clip(slack, 1e-12 * spacing, 1e-3 * spacing)
    return nearest, np.abs(values - nearest) > slack


def _split_repeats(X: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split `rows` into those that hold a design for the first time and those that repeat one."""
    first = dict(zip(reversed(row_keys(X[rows])), reversed(rows.tolist()), strict=True))
    firsts = np.sort(list(first.values()))
    return firsts, np.setdiff1d(rows, firsts, assume_unique=True)


def _further_columns(
    table: Table, rows: np.ndarray, used: Collection[str], results: Sequence[str], reserved: Sequence[str]
) -> Outputs:
    further: dict[str, np.ndarray] = {}
    for name in table.names:
        if name in used or any(matches(result + ending, [name]) for result in results for ending in RESULT_SUFFIXES):
            continue
        taken = any(matches(word, [name]) for word in reserved)
        further[free_name(f"library_{name}" if taken else name, further)] = _infer_type(table, name, rows)
    return further


def _infer_type(table: Table, name: str, rows: np.ndarray) -> np.ndarray:
    """Convert a column to numbers if that loses nothing. "007" and "1,5" stay text."""
    column = table.written(name)[rows]
    if column.dtype == float:
        whole = (np.abs(column) <= 2**53).all() and (column % 1 == 0).all()
        return column.astype(np.int64) if whole else column
    if table.raw.is_frame:  # a frame's text is meant as text
        return column == "True" if all(cell in ("True", "False") for cell in column) else column
    if all(map(_DECIMAL.fullmatch, column[:SAMPLE_SIZE].tolist())) and (column != "").any():
        texts = column.tolist()
        if all(map(_WHOLE.fullmatch, texts)):
            return column.astype(np.int64)
        if not table.has_decimal_commas and all(map(_DECIMAL.fullmatch, texts)):
            return np.array([float(text or "nan") for text in texts])
    return column
