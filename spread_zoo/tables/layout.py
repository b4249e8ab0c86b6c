"""Find the table among a file's rows: its title, its header, and the columns of data below."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice, pairwise

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.tables import cells, units
from spread_zoo.tables.files import MAX_COLUMNS, MAX_ROWS, Row
from spread_zoo.tables.raw import Column, RawTable, ReadOptions, list_rows
from spread_zoo.utils.spelling import option

LOOK_AHEAD = 100  # the header must be among this many rows
PROFILED_ROWS = 30  # rows below the header that show which columns hold numbers
BLOCK_SIZE = 10_000  # rows that are held as Python lists at a time
TRANSPOSED = "seems to have one experiment in each column. Transpose it, so that each experiment is a row."

# Headings above several columns that say what those columns are.
RESULTS_HEADING = re.compile(
    r"(result|output|response|outcome|measure(ment|d)|objective|target|propert(y|ie)|yield)s?", re.I
)
SETTINGS_HEADING = re.compile(r"(input|setting|condition|factor|parameter|variable)s?", re.I)
_TYPES = re.compile(r"type|data|meta(data)?|units?|(float|int|str)\w*|numeric|number|text|categor\w*|bool\w*|-+", re.I)
_NEEDS_GROUP = re.compile(r"mean|avg|average|sd|std|sem|\d+|(rep|run)\w* ?\d+", re.I)  # names that say too little


def check_size(source: str, rows: int = 0, columns: int = 0) -> None:
    if rows > MAX_ROWS:
        raise SpreadZooError(f"{source} is past the limit of {MAX_ROWS:,} rows. Pass a sample of them.")
    if columns > MAX_COLUMNS:
        raise SpreadZooError(f"{source} has {columns:,} columns, past the limit of {MAX_COLUMNS:,}. Leave some out.")


def load_rows(raw: RawTable, rows: Iterator[Row], min_rows: int) -> None:
    """Fill `raw` from the rows of a file, of which at least `min_rows` are known to be filled."""
    options = raw.options
    filled = (row for row in rows if "".join(row[1]).strip() and row[0] not in options.skip_rows)
    top = list(islice(filled, LOOK_AHEAD + max(options.header, default=0)))
    if not top:
        raise SpreadZooError(f"{raw.source} is empty.")
    width = max(j for _, row in top for j, cell in enumerate(row, 1) if cell.strip())
    check_size(raw.source, columns=width)
    top = [(number, (row + [""] * width)[:width]) for number, row in top]
    if raw.delimiter and _has_row_names_of_r(top):
        top[0] = (top[0][0], ["", *top[0][1][:-1]])
    header = _given_header(top, raw) if options.header else _guess_header(top, options)
    _name_columns(raw, top, header)
    check_size(raw.source, rows=min_rows - header.stop - len(options.skip_rows))
    while not raw.columns[-1].name:
        raw.columns.pop()
    suffix = r"[. _]\d$" if not all(column.name for column in raw.columns[2:]) else "$"  # an empty column parts them
    names = [re.sub(suffix, "", column.name) for column in raw.columns if column.name]
    if (k := len(set(names))) > 1 and names[:k] == names[k : 2 * k]:
        raise SpreadZooError(f"{raw.source} seems to hold two tables side by side. Put one below the other.")
    _store_rows(raw, _cut_to_header(raw, top[header.stop :], filled))
    _drop_repeated_header(raw, top[header.start : header.stop])


def refuse_transposed(raw: RawTable, rows: list[list[str]]) -> None:
    """Explain why a table cannot be read, if it is wide and each row has a name and then only numbers or labels."""
    kinds = [{cells.is_figure(cell) for cell in row[1:] if not cells.is_missing(cell)} for row in rows[1:]]
    named = all(cells.is_word(row[0]) for row in rows[1:]) and len({row[0] for row in rows}) == len(rows)
    if named and len(rows[0]) > len(rows) and kinds.count({True}) > 1 and {True, False} not in kinds:
        raise SpreadZooError(f"{raw.source} {TRANSPOSED}")


def _count_filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _has_row_names_of_r(top: list[Row]) -> bool:
    """Recognise the output of R, which numbers the rows and writes a header that is one cell short."""
    is_short, first_cells = [bool(cell.strip()) for cell in top[0][1][-2:]] == [True, False], [r[0] for _, r in top[1:]]
    numbered = any(first_cells == [str(i + first) for i in range(len(first_cells))] for first in (0, 1))
    return len(top) > 2 and numbered and is_short and all(row[-1] for _, row in top[1:])


def _given_header(top: list[Row], raw: RawTable) -> range:
    places, given = {number: place for place, (number, _) in enumerate(top)}, raw.options.header
    for number in set(given) - places.keys():
        raise SpreadZooError(f"Row {number} cannot be the header of {raw.source}: it is empty, or too far down.")
    return range(places[given[0]], places[given[-1]] + 1)


def _guess_header(top: list[Row], options: ReadOptions) -> range:
    """Return the positions of the header's rows in `top`. With no header, return an empty range at the data's start."""
    anchor, rows = _wordiest_row(top), [row for _, row in top]
    below = [row for row in rows[anchor + 1 :][:PROFILED_ROWS] if any(map(cells.is_figure, row))]
    numeric = [j for j, column in enumerate(zip(*below, strict=True)) if cells.mostly_figures(column)]
    if _is_data(rows[anchor], numeric, rows[anchor + 1 :]):
        first = next(i for i, row in enumerate(rows) if _count_filled(row) >= _count_filled(rows[anchor]))
        return range(first, first)
    start, stop = anchor, anchor + 1
    while stop < len(top) - 1 and top[stop][0] not in options.keep_rows and _continues_header(rows[stop], numeric):
        stop += 1
    spacing = min((b[0] - a[0] for a, b in pairwise(top)), default=1)
    while start and top[start][0] - top[start - 1][0] <= spacing and _may_hold_groups(rows[start - 1]):
        start -= 1
    return range(start, stop)


def _wordiest_row(top: list[Row]) -> int:
    """Find the first row with the most words above the data. In a tie, a row that follows a blank line wins."""
    best, most, widest = 0, 0, max(_count_filled(row) for _, row in top)
    double_spaced = all(b[0] - a[0] > 1 for a, b in pairwise(top))
    for place, (number, row) in enumerate(top):
        words, figures = sum(map(cells.is_word, row)), sum(map(cells.is_figure, row))
        is_full = words + figures > max(2, widest / 2)
        if figures and is_full and words <= most and not any(map(cells.is_caption, row)):
            break
        after_gap = place == best + 1 and number > top[best][0] + 1 and not figures and not double_spaced
        if words > most or (words == most and after_gap):
            best, most = place, words
    return best


def _is_data(row: list[str], numeric: list[int], below: list[list[str]]) -> bool:
    """Return whether a row has numbers where the rows below do, or, in a table of labels, repeats their labels."""
    if not any(map(cells.is_word, row)):
        return True
    if numeric:
        return any(cells.is_figure(row[j]) for j in numeric) and not any(cells.is_word(row[j]) for j in numeric)
    others = [other for other in below if other != row]
    return sum(bool(cell.strip()) and any(other[j] == cell for other in others) for j, cell in enumerate(row)) > 1


def _is_heading(row: list[str]) -> bool:
    """Return whether only the first cell is filled, as in a title or the heading of a section."""
    return _count_filled(row) == 1 and bool(row[0].strip())


def _continues_header(row: list[str], numeric: list[int]) -> bool:
    """Return whether the row has words, and no number, where the rows below have numbers."""
    if _is_heading(row) and not _is_unit(row[0]):
        return False
    above_numbers = [row[j] for j in numeric if row[j].strip() not in ("1", "1/s", "1/min", "1/h")]  # units
    return any(map(cells.is_word, above_numbers)) and not any(map(cells.is_figure, above_numbers))


def _may_hold_groups(row: list[str]) -> bool:
    return not (_is_heading(row) or any(cells.is_figure(cell) or cells.is_caption(cell) for cell in row))


def _name_columns(raw: RawTable, top: list[Row], header: range) -> None:
    """Create the columns from the header's rows, or from the names that the user gave."""
    body, width, names = [row for _, row in top[header.stop :]], len(top[0][1]), raw.options.names
    used = [j for j in range(width) if 2 * sum(bool(row[j].strip()) for row in body) > len(body)]
    raw.columns, notes = parse_header(top[header.start : header.stop], used, width)
    numbers, named = [number for number, _ in top], [bool(column.name) for column in raw.columns]
    first_as_header = option("header", numbers[0])
    if any(names):
        filled = [j for j in range(width) if any(row[j].strip() for _, row in top)]
        places = next((columns for columns in (filled, range(width), used) if len(columns) == len(names)), None)
        if places is None:
            raise SpreadZooError(f"{raw.source} has {len(filled)} columns, but names has {len(names)}.")
        given = dict(zip(places, names, strict=True))
        raw.columns = [Column(given.get(j, ""), unit=column.unit) for j, column in enumerate(raw.columns)]
        if header.stop:
            notes = [f"The names that were given replace {list_rows(numbers[: header.stop])}."]
    elif not any(named) or 2 * sum(named[j] for j in used[1:]) < len(used[1:]):
        refuse_transposed(raw, [row for _, row in top])
        raise SpreadZooError(
            f"{raw.source} has no header: no row above its data names the columns. Add one, or give them in order with "
            f"{option('names', ['a', 'b'])}. If row {numbers[0]} is the header, pass {first_as_header}."
        )
    elif header.start and not raw.options.header:
        title = list_rows(numbers[: header.start])
        notes.insert(0, f"Set aside as a title: {title}. To use another header, pass {first_as_header}.")
    raw.notes += notes


def parse_header(header: list[Row], used: list[int], width: int) -> tuple[list[Column], list[str]]:
    """Return the columns that the header's rows describe, and notes. `used` lists the columns that hold data."""
    rows = {number: list(map(cells.to_text, row)) for number, row in header}
    naming = [header[i][0] for i in _rows_of_names(list(rows.values()), used)]
    others = [number for number in rows if number not in naming]
    names = [next((rows[i][j] for i in reversed(naming) if rows[i][j]), "") for j in range(width)]
    groups, notes = [""] * width, []
    if len(naming) > 1:
        for j, cell in enumerate(rows[naming[-2]]):
            if cell:  # a group reaches to the right, up to the next one
                groups[j:] = [cell] * (width - j)
        notes.append(f"The names come from {list_rows(naming)}. To use one, pass {option('header', naming[-1])}.")
    notes += [f"Row {i} was read as units or types. If it is data, pass {option('keep_rows', [i])}." for i in others]
    columns, counts = [], Counter(names)
    for j, name in enumerate(names):
        group = "" if groups[j] == name else groups[j]
        if name and (counts[name] > 1 or _NEEDS_GROUP.fullmatch(name)):
            name = f"{group} {name}".strip()
        found = (rows[i][j].strip("[]() ") for i in others if _is_unit(rows[i][j]))
        columns.append(Column(name, group, next((unit for unit in found if not _TYPES.fullmatch(unit)), "")))
    return columns, notes


def _rows_of_names(rows: list[list[str]], used: list[int]) -> list[int]:
    """Return the header's rows that hold groups and names, not units. They end with the first to name every column."""
    has_roles = [any(RESULTS_HEADING.fullmatch(c) or SETTINGS_HEADING.fullmatch(c) for c in row) for row in rows]
    last = next((i for i, row in enumerate(rows) if _names_all(row, used)), len(rows))
    if last + 1 < len(rows) and not _holds_units(rows[last + 1]):
        # The next row may name further columns under a group, such as results that are not filled in yet.
        upper, lower = rows[last : last + 2]
        last += has_roles[last] or any(b and not a for a, b in zip(upper[1:], lower[1:], strict=True))
    naming = [i for i, row in enumerate(rows[: last + 1]) if i in (0, last) or not _holds_units(row)]
    if 0 < last < len(rows) and _holds_units(rows[last]) and not has_roles[last - 1]:
        naming.pop()
    return naming


def _names_all(row: list[str], used: list[int]) -> bool:
    """Return whether each column of data has a name of its own. The first may be an index, which needs none."""
    names = [row[j] for j in used if row[j] or j != used[0]]
    return all(names) and len(set(names)) == len(names) and not any(map(cells.is_caption, names))


def _is_unit(cell: str) -> bool:
    """Return whether a cell of the header holds a unit or a data type."""
    cell = cell.strip()
    return bool(re.fullmatch(r"\[.*\]|\(.*\)", cell) or _TYPES.fullmatch(cell) or units.is_known(cell))


def _holds_units(row: list[str]) -> bool:
    return 2 * sum(map(_is_unit, row)) > _count_filled(row)


def _cut_to_header(raw: RawTable, first_rows: list[Row], later_rows: Iterator[Row]) -> Iterator[Row]:
    """Yield the rows at the header's width. Cells further right are remarks, unless a stray delimiter moved them."""
    width, remarks = len(raw.columns), {}
    ends_in_numbers = cells.mostly_figures([row[width - 1] for _, row in first_rows])
    for number, row in chain(first_rows, later_rows):
        if len(row) == width:
            yield number, row
            continue
        if beside := [cell for cell in row[width:] if cell.strip()]:
            if raw.delimiter and _is_shifted(row, width, ends_in_numbers):
                raise SpreadZooError(
                    f"{raw.source}, row {number}, column {width + 1}: {beside[0]!r:.40} stands past the last name in "
                    "the header. Name that column, or look for a stray delimiter in the row."
                )
            remarks[number] = beside[0]
        if not beside or _count_filled(row) > len(beside):
            yield number, (row + [""] * width)[:width]
    if remarks:
        raw.notes.append(
            f"Set aside as remarks: what stands beside the table in {list_rows(list(remarks))} "
            f"({remarks[min(remarks)]!r:.30}). To use that column, name it in the header."
        )


def _is_shifted(row: list[str], width: int, ends_in_numbers: bool) -> bool:
    last, extra = row[width - 1 : width + 1]
    if not extra.strip() or not any(map(cells.is_figure, row)):  # a remark, or a sentence with commas
        return False
    return cells.is_figure(extra) or (bool(last.strip()) and cells.is_figure(last) != ends_in_numbers)


def _store_rows(raw: RawTable, rows: Iterator[Row]) -> None:
    """Store the rows in the columns of `raw`, converting a block at a time to save memory."""
    numbers: list[int] = []
    blocks = [np.empty((0, len(raw.columns)), cells.TEXT)]
    while block := list(islice(rows, BLOCK_SIZE)):
        numbers += [number for number, _ in block]
        check_size(raw.source, rows=len(numbers))
        blocks.append(np.array([row for _, row in block], cells.TEXT))
    raw.rows = np.array(numbers, int)
    for column, values in zip(raw.columns, np.concatenate(blocks).T, strict=True):
        column.cells = values


def _drop_repeated_header(raw: RawTable, header: list[Row]) -> None:
    """Drop the rows that equal a row of the header, as in files that were joined."""
    repeated = np.zeros(len(raw.rows), bool)
    for _, row in header:
        places = np.flatnonzero(np.strings.strip(raw.columns[-1].cells) == row[len(raw.columns) - 1].strip())
        for column, cell in zip(raw.columns, row, strict=False):
            places = places[np.strings.strip(column.cells[places]) == cell.strip()]
        repeated[places] = True
    raw.set_aside(repeated, "as a repeated header")
