"""Read the labels of a `Choice` and their numerical descriptors from a file."""

import warnings
from collections import Counter
from typing import Any

from spread_zoo.errors import SpreadZooError, unknown
from spread_zoo.spaces.names import matches
from spread_zoo.spaces.variables import Choice
from spread_zoo.tables import cells
from spread_zoo.tables.read import read_table
from spread_zoo.tables.table import Table
from spread_zoo.utils.files import PathLike

LONG_FORMAT = ("variable", "label", "descriptor", "value")  # the columns of the long format; the first may be absent


def read_choice(path: PathLike, variable: str) -> Choice:
    """Read a file with a row for each label (wide format), or for each number (long format, header optional)."""
    table = _read_without_header(path) or read_table(path)
    if not len(table):
        raise SpreadZooError(f"{path} has no rows below its header.")
    rows = _parse_long(table, variable) if _is_long(table) else _parse_wide(table)
    with warnings.catch_warnings(action="ignore"):
        choice = Choice(rows)
    if choice.descriptors is None:
        raise SpreadZooError(f"{path} has no columns of finite numbers beside its labels.")
    if gaps := [label for label, row in choice.descriptors.items() if None in row]:
        table.note(f"In {path}, {len(gaps):,} label(s) lack a descriptor, such as {gaps[0]!r}. Its median is used.")
    table.warn()
    return choice


def _read_without_header(path: PathLike) -> Table | None:
    """Read a file that is in the long format and has no header. Return None for any other file."""
    try:
        if not cells.is_figure(read_table(path).names[-1]):
            return None
    except SpreadZooError:
        pass
    for names in (LONG_FORMAT, LONG_FORMAT[1:]):
        try:
            table = read_table(path, names=names)
        except SpreadZooError:
            continue
        if _is_long(table):
            return table
    return None


def _filled_columns(table: Table) -> list[str]:
    return [name for name in table.names if any(table.texts(name))] or table.names


def _is_long(table: Table) -> bool:
    """Return whether the table has columns of text in which labels recur, and then one column of numbers."""
    *keys, value = _filled_columns(table)
    if len(keys) not in (2, 3) or not table.holds_numbers(value) or table.holds_numbers(keys[-1]):
        return False
    labels = list(zip(*map(table.texts, keys[:-1]), strict=True))
    return len(set(labels)) < len(labels) or (len(keys) == 3 and len(set(table.texts(keys[0]))) < len(labels))


def _parse_long(table: Table, variable: str) -> dict[str, dict[str, float]]:
    *owner, label, descriptor, value = _filled_columns(table)
    owners = table.texts(owner[0]) if owner else [variable] * len(table)
    own = {whose for whose in set(owners) if matches(variable, [whose.rstrip(".")])}
    if not own:
        raise unknown(f"variable in {table.source}:", variable, dict.fromkeys(owners))
    rows: dict[str, dict[str, float]] = {}
    entries = zip(owners, table.texts(label), table.texts(descriptor), table.numbers(value).tolist(), strict=True)
    for row, (whose, option, name, number) in enumerate(entries):
        if whose not in own:
            continue
        if not option or not name:
            raise table.error(row, descriptor if option else label, "the cell is empty")
        if name in rows.setdefault(option, {}):
            raise table.error(row, descriptor, f"{option!r} has {name!r} twice")
        rows[option][name] = number
    return rows


def _parse_wide(table: Table) -> dict[str, Any]:
    """Return each label's descriptors. The labels are in the first column of text, or else in the first column."""
    names = _filled_columns(table)
    first = next((name for name in names if not table.holds_numbers(name)), names[0])
    others = [name for name in names if name != first and not (name == names[0] and table.is_index(name))]
    labels = table.texts(first)
    counts = Counter(labels)
    for row, label in enumerate(labels):
        if not label or counts[label] > 1:
            raise table.error(row, first, f"the label {label!r} has several rows" if label else "the label is missing")
    numeric = [name for name in others if table.holds_numbers(name)]
    if texts := [name for name in others if name not in numeric]:
        table.note(f"In {table.source}, these columns hold no numbers and were ignored: {', '.join(texts)}.")
    columns = [table.numbers(name).tolist() for name in numeric]
    return {label: [column[row] for column in columns] for row, label in enumerate(labels)}
