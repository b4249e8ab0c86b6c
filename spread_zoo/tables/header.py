"""The top of a table: a title, rows of groups, names and units, and where the data begin."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import accumulate, pairwise

from spread_zoo.errors import SpreadZooError
from spread_zoo.tables import cells, units
from spread_zoo.tables.files import Row
from spread_zoo.tables.options import Hints, list_rows, override

_TYPES = re.compile(r"type|data|meta(data)?|units?|(float|int|str)\w*|numeric|number|text|categor\w*|bool\w*|-+", re.I)
_STATISTIC = re.compile(r"mean|avg|average|sd|std|sem|\d+|(rep|run)\w* ?\d+", re.I)
_PROFILED = 30  # rows below the header that show which columns hold numbers


@dataclass
class Header:
    """Lists have an item for each column, which is empty where the sheet says nothing."""

    names: list[str]
    groups: list[str] = field(default_factory=list)  # what stands above a name, such as "Results"
    units: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)  # as they are written, since joined files repeat them
    size: int = 0  # how many of the file's filled rows come before the data
    notes: list[str] = field(default_factory=list)


def find_header(top: list[Row], hints: Hints, source: str) -> Header:
    """`top` is the file's first filled rows, all of one width."""
    block = _given_block(top, hints, source) if hints.header else _block(top, hints)
    body = [row for _, row in top[block.stop :]]
    width = len(top[0][1])
    used = [j for j in range(width) if 2 * sum(bool(row[j].strip()) for row in body) > len(body)]
    header = compose(top[block.start : block.stop], used, width)
    header.size = block.stop
    if hints.names:
        return _renamed(header, top, hints.names, used, source)
    if not any(header.names) or 2 * sum(bool(header.names[j]) for j in used[1:]) < len(used[1:]):
        raise SpreadZooError(
            f"{source} has no header: no row above its data names the columns. Add one, or give them in order with "
            f"{override('names', ['a', 'b'])}. If row {top[0][0]} is the header, say {override('header', top[0][0])}."
        )
    if block.start and not hints.header:
        title = list_rows([number for number, _ in top[: block.start]])
        header.notes.insert(
            0, f"Set aside as a title: {title}. To use another header: {override('header', top[0][0])}."
        )
    return header


def _given_block(top: list[Row], hints: Hints, source: str) -> range:
    places = {number: place for place, (number, _) in enumerate(top)}
    for number in set(hints.header) - places.keys():
        raise SpreadZooError(f"Row {number} cannot be the header of {source}: it is empty, or too far down.")
    return range(places[hints.header[0]], places[hints.header[-1]] + 1)


def _block(top: list[Row], hints: Hints) -> range:
    """The places of the header's rows. The range is empty, and starts at the data, if there is no header."""
    anchor = _wordiest(top)
    below = [row for _, row in top[anchor + 1 : anchor + 1 + _PROFILED] if any(map(cells.is_figure, row))]
    numeric = [j for j, column in enumerate(zip(*below, strict=True)) if cells.mostly_figures(list(column))]
    if _is_data(top[anchor][1], numeric, [row for _, row in top[anchor + 1 :]]):
        first = next(i for i, (_, row) in enumerate(top) if i == anchor or _filled(row) >= _filled(top[anchor][1]))
        return range(first, first)
    start, stop = anchor, anchor + 1
    while stop < len(top) - 1 and top[stop][0] not in hints.keep_rows and _continues(top[stop][1], numeric):
        stop += 1
    spacing = min((b[0] - a[0] for a, b in pairwise(top)), default=1)
    while start and top[start][0] - top[start - 1][0] <= spacing and _may_group(top[start - 1][1]):
        start -= 1
    return range(start, stop)


def _filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _wordiest(top: list[Row]) -> int:
    """The first row with the most words, short of the first row of data. Of equals, one after a gap wins."""
    best, most, widest = 0, 0, max(_filled(row) for _, row in top)
    double_spaced = all(b[0] - a[0] > 1 for a, b in pairwise(top))
    for place, (number, row) in enumerate(top):
        words, figures = sum(map(cells.is_word, row)), sum(map(cells.is_figure, row))
        if figures and words + figures > max(2, widest / 2) and words <= most and not _is_caption(row):
            break
        after_gap = place == best + 1 and number > top[best][0] + 1 and not figures and not double_spaced
        if words > most or (words == most and after_gap):
            best, most = place, words
    return best


def _is_caption(row: list[str]) -> bool:
    """As in "Date:", "1 March", "Room:", "12"."""
    return any(cell.rstrip().endswith((":", "=")) for cell in row)


def _is_data(row: list[str], numeric: list[int], below: list[list[str]]) -> bool:
    if not any(map(cells.is_word, row)):
        return True
    if numeric:
        return any(cells.is_figure(row[j]) for j in numeric) and not any(cells.is_word(row[j]) for j in numeric)
    others = [other for other in below if other != row]
    return sum(bool(cell.strip()) and any(other[j] == cell for other in others) for j, cell in enumerate(row)) > 1


def _continues(row: list[str], numeric: list[int]) -> bool:
    """Whether the row has words, and no number, where the rows below have numbers."""
    above_numbers = [row[j] for j in numeric if row[j].strip() not in ("1", "1/s", "1/min", "1/h")]
    if _filled(row) == 1 and row[0].strip() and not _is_unit(row[0]):  # the heading of a section
        return False
    return any(map(cells.is_word, above_numbers)) and not any(map(cells.is_figure, above_numbers))


def _may_group(row: list[str]) -> bool:
    alone_at_the_left = _filled(row) == 1 and row[0].strip()
    return not alone_at_the_left and not any(map(cells.is_figure, row)) and not _is_caption(row)


def _is_unit(cell: str) -> bool:
    cell = cell.strip()
    return bool(re.fullmatch(r"\[.*\]|\(.*\)", cell) or _TYPES.fullmatch(cell) or units.is_known(cell))


def _holds_units(row: list[str]) -> bool:
    return 2 * sum(map(_is_unit, row)) > _filled(row)


def _names_all(row: list[str], used: list[int]) -> bool:
    """Whether each column of data has a name of its own. The first may be an index, which needs none."""
    names = [row[j] for j in used if row[j] or j != used[0]]
    return all(names) and len(set(names)) == len(names) and not _is_caption(names)


def compose(block: list[Row], used: list[int], width: int) -> Header:
    """A column's name is in the first row that names all columns, or else in its lowest row that is not of units."""
    rows = [[cells.text(cell) for cell in row] for _, row in block]
    whole = next((i for i, row in enumerate(rows) if _names_all(row, used)), len(rows))
    if whole + 1 < len(rows) and not _holds_units(rows[whole + 1]) and _splits_a_group(*rows[whole : whole + 2]):
        whole += 1
    naming = [row for i, row in enumerate(rows[: whole + 1]) if i in (0, whole) or not _holds_units(row)]
    if whole < len(rows) and whole and _holds_units(rows[whole]) and not _names_groups(rows[whole - 1]):
        naming.pop()
    names = [next((row[j] for row in reversed(naming) if row[j]), "") for j in range(width)]
    groups = [""] * width
    if len(naming) > 1:
        groups = list(accumulate(naming[-2], _own_or_left))
        groups = [group if name != group else "" for name, group in zip(names, groups, strict=True)]
    counts = Counter(names)
    names = [
        f"{g} {n}".strip() if n and (counts[n] > 1 or _STATISTIC.fullmatch(n)) else n
        for n, g in zip(names, groups, strict=True)
    ]

    further = [(number, row) for (number, _), row in zip(block, rows, strict=True) if not any(row is n for n in naming)]
    header = Header(names, groups, rows=[row for _, row in block])
    header.units = [
        next((row[j].strip("[]() ") for _, row in further if _is_measure(row[j])), "") for j in range(width)
    ]
    if len(naming) > 1:
        numbers = [number for (number, _), row in zip(block, rows, strict=True) if any(row is n for n in naming)]
        header.notes.append(f"The names come from {list_rows(numbers)}. To use one: {override('header', numbers[-1])}.")
    for number, _ in further:
        header.notes.append(
            f"Row {number} was read as units or types. If it is data: {override('keep_rows', [number])}."
        )
    return header


def _own_or_left(left: str, cell: str) -> str:
    return cell or left


def _is_measure(cell: str) -> bool:
    return _is_unit(cell) and not _TYPES.fullmatch(cell.strip("[]() "))


def _names_groups(row: list[str]) -> bool:
    return any(group_role(cell) for cell in row)


def _splits_a_group(upper: list[str], lower: list[str]) -> bool:
    """Whether the lower row has two names under one of the upper's, as for results that are not filled in yet."""
    return any(b and not a for a, b in zip(upper[1:], lower[1:], strict=True)) or _names_groups(upper)


def group_role(group: str) -> str | None:
    """What the word above some columns says that they are."""
    if re.fullmatch(
        r"(result|output|response|outcome|measure(ment|d)|objective|target|propert(y|ie)|yield)s?", group, re.I
    ):
        return "result"
    if re.fullmatch(r"(input|setting|condition|factor|parameter|variable)s?", group, re.I):
        return "setting"
    return None


def _renamed(header: Header, top: list[Row], names: tuple[str, ...], used: list[int], source: str) -> Header:
    """The user's names go to the columns that hold anything, from the left."""
    width = len(top[0][1])
    filled = [j for j in range(width) if any(row[j].strip() for _, row in top)]
    places = next((columns for columns in (filled, range(width), used) if len(columns) == len(names)), None)
    if places is None:
        raise SpreadZooError(f"{source} has {len(filled)} columns, but names has {len(names)}.")
    given = dict(zip(places, names, strict=True))
    header.names, header.groups = [given.get(j, "") for j in range(width)], [""] * width
    if header.size:
        above = [number for number, _ in top[: header.size]]
        header.notes = [f"The names that were given replace {list_rows(above)}."]
    return header
