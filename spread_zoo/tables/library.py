"""Reading a library of candidates: which of its rows are designs, and what else it says of them."""

import re
import sys
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from spread_zoo.errors import SpreadZooError, unknown
from spread_zoo.problems.library import Library, row_keys
from spread_zoo.problems.outputs import Outputs, free_name
from spread_zoo.spaces.names import matches
from spread_zoo.spaces.space import Designs, Space
from spread_zoo.spaces.variables import describe
from spread_zoo.tables.options import Hints
from spread_zoo.tables.read import Limit, open_table
from spread_zoo.tables.table import Table

MAX_CANDIDATES = 100_000
LIMIT = Limit("The library", MAX_CANDIDATES, "Filter it, or pass a sample of its rows")
ROUNDING = 1e-7  # of a value: so far past a bound or a level, it has only been through single precision
SAMPLE = 200  # cells that show cheaply that a further column is not one of numbers
OF_A_RESULT = ("", "_std", "_se", "_sem", "_error", "_distance")  # endings of the columns that go with one
_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,14}")
_DECIMAL = re.compile(r"(-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?([eE][-+][0-9]{1,2})?)?")


class _Flaw(NamedTuple):
    """Why some rows are no designs."""

    rows: np.ndarray  # a mask
    variable: str
    reason: str


def library_table(given: Any, *, sheet: str | None = None, encoding: str | None = None, **hints: Any) -> Table:
    """As `read_table`, but it stops at a library's limit."""
    if isinstance(given, set | frozenset | tuple):
        raise SpreadZooError(f"candidates must be a DataFrame, a file or an array, not a {type(given).__name__}.")
    return open_table(_with_exact_codes(given), Hints.of(**hints), sheet, encoding, LIMIT)


def read_library(given: Any, space: Space, results: Sequence[str] = (), reserved: Sequence[str] = ()) -> Library:
    """The rows that are designs of the space. One warning counts the others.

    A variable that has one value chooses among the rows, or is filled in if the library lacks it.

    Args:
        given: Whatever `read_table` takes, a front, or an array (N, d) with a label as its index.
        results: Names of what is measured or predicted. The library's columns of those names are dropped.
        reserved: Names that the output needs for itself. The library's columns of those names get a prefix.
    """
    table = library_table(as_columns(given, space))
    if not len(table):
        raise SpreadZooError(f"{table.source} has no rows.")
    columns = _columns(table, space)
    X, flaws = _designs(table, columns, space)
    kept = np.ones(len(table), bool)
    causes = []
    for flaw in flaws:
        if (rows := np.flatnonzero(flaw.rows & kept)).size:
            causes.append((flaw, _count(table, columns[flaw.variable], rows, flaw.reason)))
            kept[rows] = False
    if not kept.any():
        raise SpreadZooError(f"{table.source} has no row to choose. It has {'; '.join(text for _, text in causes)}.")
    notes = [text for flaw, text in causes if flaw.reason != _other_than_fixed(space, flaw.variable)]
    rows, repeats = _distinct(X, np.flatnonzero(kept))
    if len(repeats):
        notes.append(f"{len(repeats):,} with the design of an earlier row (first in row {table.rows[repeats[0]]})")
    further = _further(table, rows, columns.values(), results, [*reserved, *space.names])
    left_out = f"{table.source} has {len(rows):,} of {len(table):,} rows to choose among. Left out: {'; '.join(notes)}."
    table.warn(*([left_out] if notes else []), stacklevel=3)
    return Library(table.source, X[rows], further)


def as_columns(given: Any, space: Space) -> Any:
    """Designs that come as an array or a front get their variables' names. A table stays as it is."""
    if isinstance(getattr(given, "space", None), Space):
        given = Designs(given.X, given.space)
    rows_of_numbers = isinstance(given, list | tuple) and given and isinstance(given[0], list | tuple | np.ndarray)
    if not (rows_of_numbers or isinstance(given, Designs | np.ndarray) or hasattr(given, "detach")):
        return given
    LIMIT.check(len(given.X if isinstance(given, Designs) else given))
    X = space.array(given, "candidates")
    for row, j in np.argwhere(space.labelled & ((X % 1 != 0) | (X < 0) | (space.high < X)))[:1]:
        raise SpreadZooError(
            f"candidates has {space.names[j]} = {X[row, j]:g} in row {row}, which is no label's index."
        )
    labels = space.columns(X) if space.labelled.any() else {}
    return {name: labels[name] if space.labelled[j] else X[:, j] for j, name in enumerate(space.names)}


def _with_exact_codes(given: Any) -> Any:
    """A table holds numbers as floats, which would change the last digits of a long barcode."""
    pd = sys.modules.get("pandas")
    if pd is None or not isinstance(given, pd.DataFrame) or len(given) > MAX_CANDIDATES:
        return given
    long = [name for name, column in given.items() if column.dtype.kind in "iu" and (column.abs() > 2**53).any()]
    return given.astype(dict.fromkeys(long, "string")) if long else given


def _columns(table: Table, space: Space) -> dict[str, str]:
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


def _other_than_fixed(space: Space, name: str) -> str:
    return f"with another {name}, which is {describe(space.variables[name])}"


def _designs(table: Table, columns: dict[str, str], space: Space) -> tuple[np.ndarray, list[_Flaw]]:
    """Every row as a design, and the reasons why some are none. Those of fixed variables come first."""
    X = np.tile(space.low, (len(table), 1))
    fixed: list[_Flaw] = []
    flaws: list[_Flaw] = []
    for j, (name, variable) in enumerate(space.variables.items()):
        if name not in columns:
            continue
        if space.labelled[j]:
            X[:, j], strange = table.known_indices(columns[name], getattr(variable, "options", ()))
            wrong = [_Flaw(strange, name, f"with an unknown label of {name}, which is {describe(variable)}")]
            blank = np.isnan(X[:, j]) & ~strange
        else:
            values = table.values(columns[name], variable)
            blank = np.isnan(values)
            X[:, j] = _nearest(np.where(blank, space.low[j], values), Space({name: variable}))
            wrong = list(_misfits(values, X[:, j], space, j))
        if space.low[j] == space.high[j]:
            fixed += [flaw._replace(reason=_other_than_fixed(space, name)) for flaw in wrong]
            wrong = []
        flaws += [_Flaw(blank, name, f"with no value of {name}"), *wrong]
    return X, fixed + flaws


def _nearest(values: np.ndarray, line: Space) -> np.ndarray:
    """The nearest values that the one variable of `line` takes."""
    if line.levels[0]:
        return line.decode(line.encode(values[:, None]))[:, 0]
    return np.clip(values, line.low[0], line.high[0])


def _misfits(values: np.ndarray, nearest: np.ndarray, space: Space, j: int) -> Iterator[_Flaw]:
    name = space.names[j]
    slack = ROUNDING * np.abs(nearest)
    if space.levels[j] > 1:  # a level at 0 may come as 1e-17, and a large whole number must still be whole
        spacing = (space.high[j] - space.low[j]) / (space.levels[j] - 1)
        slack = np.clip(slack, 1e-12 * spacing, 1e-3 * spacing)
    off = np.abs(values - nearest) > slack
    outside = off & ((values < space.low[j]) | (values > space.high[j]))
    kind = describe(space.variables[name])
    yield _Flaw(outside, name, f"outside the bounds of {name}, which is {kind}")
    yield _Flaw(off & ~outside, name, f"between the values of {name}, which is {kind}")


def _count(table: Table, column: str, rows: np.ndarray, reason: str) -> str:
    cell = table.texts(column, rows[:1])[0]
    shown = f"{cell!r:.40} in" if cell else "in"
    return f"{len(rows):,} {reason} (first {shown} row {table.rows[rows[0]]})"


def _distinct(X: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those of `rows` that hold a design for the first time, and the others."""
    first = dict(zip(reversed(row_keys(X[rows])), reversed(rows.tolist()), strict=True))
    kept = np.sort(list(first.values()))
    return kept, np.setdiff1d(rows, kept, assume_unique=True)


def _further(
    table: Table, rows: np.ndarray, used: Collection[str], results: Sequence[str], reserved: Sequence[str]
) -> Outputs:
    further: dict[str, np.ndarray] = {}
    for name in table.names:
        if name in used or any(matches(result + ending, [name]) for result in results for ending in OF_A_RESULT):
            continue
        taken = any(matches(word, [name]) for word in reserved)
        further[free_name(f"library_{name}" if taken else name, further)] = _typed(table, name, rows)
    return further


def _typed(table: Table, name: str, rows: np.ndarray) -> np.ndarray:
    """Numbers only where nothing is lost by it: "007" and "1,5" stay text."""
    column = table.written(name)[rows]
    if column.dtype == float:
        whole = (np.abs(column) <= 2**53).all() and (column % 1 == 0).all()
        return column.astype(np.int64) if whole else column
    if table.source == LIMIT.name:  # a frame's text is meant as text
        return column == "True" if all(cell in ("True", "False") for cell in column) else column
    if all(map(_DECIMAL.fullmatch, column[:SAMPLE].tolist())) and (column != "").any():
        texts = column.tolist()
        if all(map(_WHOLE.fullmatch, texts)):
            return column.astype(np.int64)
        if not table.has_decimal_commas and all(map(_DECIMAL.fullmatch, texts)):
            return np.array([float(text or "nan") for text in texts])
    return column
