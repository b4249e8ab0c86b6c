"""Rewrite the cells that stand for something else: ditto marks, and those that `replace` and `fill_down` name."""

import re
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.spaces.names import find, tidy
from spread_zoo.tables import cells
from spread_zoo.tables.raw import Column, RawTable, list_rows
from spread_zoo.tables.roles import NOTES_NAME
from spread_zoo.utils.spelling import Placeholder, option

DITTO = re.compile(r"[-\u2013 ]*([\"”“„〃]|''|,,|//|ditt?o|dto|do\W|idem|s\.o|(same )?as above|同上)[-\u2013. ]*", re.I)
Replacements = Mapping[str, Mapping[Any, Any]] | None


class Meanings:
    """The checked options `replace` and `fill_down`."""

    def __init__(self, replace: Replacements = None, fill_down: Iterable[str] | None = None) -> None:
        self.replace = {} if replace is None else replace
        if not isinstance(self.replace, Mapping) or not all(
            isinstance(pairs, Mapping) and all(isinstance(v, str | Real | np.bool_ | None) for v in pairs.values())
            for pairs in self.replace.values()
        ):
            raise SpreadZooError(f'replace must be a dict such as {{"heat": {{"rt": 25}}}}, not {replace!r}.')
        if not isinstance(fill_down, Iterable | None):
            raise SpreadZooError(f"fill_down must be a list of columns, not {fill_down!r}.")
        self.fill_down = [] if fill_down is None else [fill_down] if isinstance(fill_down, str) else list(fill_down)

    def rewrite(self, raw: RawTable, empty: bool) -> None:
        """Replace the filled cells, or the `empty` ones. Those have a meaning only once headings are set aside."""
        columns = {column.name: column for column in raw.columns}
        if empty:
            filled = [find(name, columns, "column") for name in self.fill_down]
            for column in raw.columns:
                _fill_down(raw, column, column.name in filled)
        for name, pairs in self.replace.items():
            pairs = {tidy(cells.from_value(cell if cell == cell else None)): meant for cell, meant in pairs.items()}
            if pairs := {cell: meant for cell, meant in pairs.items() if (cell == "") == empty}:
                _replace_cells(raw, columns[find(name, columns, "column")], pairs)


def _replace_cells(raw: RawTable, column: Column, pairs: dict[str, Any]) -> None:
    """Replace the cells that spell a key, as "RT" spells "rt" and "-999.0" spells "-999"."""
    mark = "," if raw.decimal_marks == {","} else "."
    new = {key: v if isinstance(v, str) else cells.from_value(v).replace(".", mark) or "NA" for key, v in pairs.items()}
    match, by_value = cells.label_matcher(new), {cells.plain_value(key): key for key in new}
    listed = [cells.from_value(cell) if cell == cell else "" for cell in column.cells.tolist()]
    found = {cell: new[key] for cell in set(listed) if (key := match(tidy(cell))) is not None}
    found |= {cell: new[by_value[v]] for cell in {*listed} if (v := cells.plain_value(cell)) in {*by_value} - {None}}
    column.cells = np.array([found.get(cell, cell) for cell in listed], cells.TEXT)
    column.stated |= set(new.values())


def _fill_down(raw: RawTable, column: Column, empty: bool) -> None:
    """Give each ditto mark, and each `empty` cell too, the value of the cell above it."""
    mask = cells.is_empty(column.cells) if empty else np.zeros(len(raw.rows), bool)
    for mark in (word for word in cells.words_in(column.cells) if DITTO.fullmatch(word)):
        rows = list_rows(raw.rows[column.cells == mark])
        remedy = option("replace", {column.name: {mark: Placeholder("LABEL")}})
        raw.notes.append(f"In {column.name!r}, {mark!r} was read as the cell above ({rows}). If not, pass {remedy}.")
        mask |= column.cells == mark
    if mask.any():
        column.cells = column.cells[np.maximum.accumulate(np.where(mask, 0, np.arange(len(mask))))]


def fill_row_groups(raw: RawTable) -> None:
    """Fill down leading columns that name each group of rows once, as merged cells do when they are saved as text."""
    for column in raw.columns:
        starts, length = np.flatnonzero(column.cells != ""), len(column.cells)
        grouped = length >= 10 and 1 < len(starts) <= length / 2 and starts[0] == 0 and np.diff(starts).min() > 1
        labels = set(column.cells[starts].tolist()) if grouped and not NOTES_NAME.fullmatch(column.name) else set()
        if len(labels) < 2 or not all(map(cells.is_word, labels)):
            return
        _fill_down(raw, column, empty=True)
        remedy = option("replace", {column.name: {"": "none"}})
        raw.notes.append(f"In {column.name!r}, an empty cell was read as the label above. If not, pass {remedy}.")
