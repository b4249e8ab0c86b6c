"""Telling a command's earlier output from a file that holds something of the user's.

Each check returns why the file must stay, or None. A checksum decides where the file has one. Copies, and files
on systems with no extended attributes, have none, and are judged by their contents.
"""

import codecs
import csv
import io
import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

from spread_zoo.tables.cells import VERDICTS
from spread_zoo.tables.workbooks import plain_cells
from spread_zoo.tables.write import csv_lines
from spread_zoo.utils.destinations import is_unedited

Check = Callable[[Path], str | None]

_EDITED = "was changed after it was written"
_FOREIGN = "exists, and is not an earlier output of this command"
_CONSTRAINT = re.compile(r"g\d+_*")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d{1,3})?", re.I)
_PICTURE_SIGNS = (
    b"pHYs\x00\x00\x13\xfe\x00\x00\x13\xfe",  # a PNG of 130 dots an inch
    b"<dc:title>Matplotlib",
    b"/Creator (Matplotlib",
    b'<script id="data" type="application/json">{"columns"',
    b'<script id="data" type="application/json">{"charts"',
)


def _by_checksum_or(looks_written: Callable[[bytes], bool]) -> Check:
    def check(path: Path) -> str | None:
        unedited = is_unedited(path)
        if unedited is None:
            return None if looks_written(path.read_bytes()) else _FOREIGN
        return None if unedited else _EDITED

    return check


picture = _by_checksum_or(lambda content: any(sign in content for sign in _PICTURE_SIGNS))


def _table(fits: Callable[[list[str]], bool], filled: int | None = None) -> Check:
    """A table with a header that `fits`, spelled as `write_csv` does it, with no gap in its first `filled` columns."""

    def looks_written(content: bytes) -> bool:
        try:
            text = content.decode("utf-8-sig")
            header, *rows = csv.reader(io.StringIO(text, newline=""))
        except (ValueError, csv.Error):
            return False
        again = io.StringIO(newline="")
        csv.writer(again).writerows([header, *rows])
        if again.getvalue() != text or not all(len(row) == len(header) and all(row[:filled]) for row in rows):
            return False
        # Objectives are floats, and a spreadsheet that saves the file respells some.
        return fits([_unescaped(name) for name in header]) and all(any(map(_is_float, row)) for row in rows)

    return _by_checksum_or(looks_written)


def _is_float(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) and repr(float(cell)) == cell


def _unescaped(cell: str) -> str:
    return cell.strip().lstrip("' ")


def _without_constraints(header: Sequence[str]) -> list[str]:
    return [_unescaped(name) for name in header if not _CONSTRAINT.fullmatch(name)]


def table_of(names: Sequence[str], outputs: Collection[str] | None = ()) -> Check:
    """A table with these columns, or the front of any problem whose columns have no names.

    Any of a function's further `outputs` may follow. None allows any names, while those are not yet known.
    """
    own = _without_constraints(names)
    known = None if outputs is None else {_unescaped(name).rstrip("_") for name in outputs}

    def is_output(name: str) -> bool:
        return bool(name) and not _is_float(name) if known is None else name.rstrip("_") in known

    def fits(header: list[str]) -> bool:
        found = _without_constraints(header)
        if found[: len(own)] == own and all(map(is_output, found[len(own) :])):
            return True
        return bool(re.fullmatch(r"(x\d+,)+(f\d+,)+", ",".join(found) + ","))

    return _table(fits, None if known == set() else len(names))


def start_of(columns: Mapping[str, Sequence[Any]]) -> Check:
    """A table that holds nothing but the first rows of these columns, as an export of a history that has grown."""

    def looks_written(content: bytes) -> bool:
        try:
            header = next(csv.reader(io.StringIO(content.decode("utf-8-sig"), newline="")), [])
        except (ValueError, csv.Error):
            return False
        written = set(map(_unescaped, header))
        lines = csv_lines({name: values for name, values in columns.items() if _unescaped(name) in written})
        return bool(header) and "".join(lines).startswith(content.decode("utf-8-sig"))

    return _by_checksum_or(looks_written)


def _is_proposal(header: list[str]) -> bool:
    """Variables, objectives, each objective's deviation, and the risk."""
    names = _without_constraints(header)
    return bool(re.fullmatch("risk_*", header[-1] if header else "")) and any(
        _are_deviations(names[-m - 1 : -1], names[: -m - 1]) for m in range(1, len(names) // 2 + 1)
    )


def _are_deviations(last: list[str], first: list[str]) -> bool:
    """Of the objectives that `first` ends with, and of any variables that are objectives too."""
    owners = [name.rstrip("_").removesuffix("_std") for name in last if name.rstrip("_").endswith("_std")]
    ends = first[-1] in owners or first[-1].removesuffix("_distance") in owners
    return len(owners) == len(last) and set(owners) <= set(first) and ends


proposals = _table(_is_proposal)


def predictions_for(variables: Sequence[str]) -> Check:
    """These variables, then values with their deviations, and perhaps the chance of failure."""

    def fits(header: list[str]) -> bool:
        rest = [name.rstrip("_") for name in header[len(variables) :] if not re.fullmatch("failure_chance_*", name)]
        paired = bool(rest) and [f"{name}_std" for name in rest[::2]] == rest[1::2]
        return paired and header[: len(variables)] == list(map(_unescaped, variables))

    return _table(fits)


def sheet_of(experiments: Any, variables: Sequence[str], library: Any = None) -> Check:
    """A sheet in which every cell says only what the study's frame of `experiments` holds, or a `library`'s table.

    `read_table` is no judge of that, since it sets aside the very remarks and summaries that must not be lost.
    """

    def check(path: Path) -> str | None:
        columns = {_unescaped(name): name for name in experiments.columns}
        content = path.read_bytes()
        cells = plain_cells(content) if content.startswith(b"PK\x03\x04") else _cells(content, set(columns))
        if cells is None:
            return "exists, and holds more than one plain sheet"
        header, *rows = _without_expectations([list(map(_unescaped, row)) for row in cells], columns)
        if not set(header) & set(columns):
            return "exists, and is not a table of this study"
        if library is not None:
            header, *rows = _without_copies(header, rows, library, columns)
        header = _with_errors_as_kept(header, columns)
        is_front = "id" not in header[: len(variables)]
        for name, count in Counter(filter(None, header)).items():
            if count > 1 or not (name in columns or (is_front and _is_derived(name, columns))):
                return f"has a column {name!r} that the study does not keep"
        if is_unedited(path):
            return None
        records = []
        for row in rows:
            if stray := [cell for j, cell in enumerate(row) if cell and not any(header[j : j + 1])]:
                return f"holds {stray[0]!r}, which the study does not keep"
            named = zip(header, row, strict=False)
            records.append({columns[name]: cell for name, cell in named if cell and name in columns})
        return _untold(list(filter(None, records)), experiments.to_dict("records"), variables)

    return check


def _without_copies(header: list[str], rows: list[list[str]], library: Any, own: Collection[str]) -> list[list[str]]:
    """The header and the rows, less the further columns that hold nothing but cells of the library's."""
    sources = {_unescaped(prefix + name): name for prefix in ("library_", "") for name in library.names}

    def value(cell: str) -> float | str:
        number = _number(cell)
        return " ".join(_unescaped(cell).split()) if number is None else number

    def is_copy(j: int) -> bool:
        if header[j] in own or header[j] not in sources:
            return False
        known = {"", *map(value, set(library.texts(sources[header[j]])))}
        return all(value(row[j]) in known for row in rows if j < len(row))

    copies = set(filter(is_copy, range(len(header))))
    return [[cell for j, cell in enumerate(row) if j not in copies] for row in (header, *rows)]


def _with_errors_as_kept(header: list[str], own: Collection[str]) -> list[str]:
    """The header, with each column of errors under the name that the study gives it."""
    from spread_zoo.study.uncertainty import error_columns

    free = [name for name in header if name not in own]
    kept = [name for name in own if name.endswith("_sem")]
    names = {column: name for name in kept for column in error_columns(name.removesuffix("_sem"), free)}
    return [names.get(name, name) for name in header]


def _is_derived(name: str, columns: Collection[str]) -> bool:
    """Whether a study's front works this column out from the experiments."""
    return bool(_CONSTRAINT.fullmatch(name)) or name == "repeats" or name.removesuffix("_distance") in columns


def _without_expectations(rows: list[list[str]], known: Collection[str]) -> list[list[str]]:
    """What `ask` expected is none of the user's work. A remark in such a column is."""
    places = {
        j
        for j, name in enumerate(rows[0])
        if name.startswith("expected_") and name not in known
        if all(_number(cell) is not None for row in rows[1:] for cell in row[j : j + 1] if cell)
    }
    return [[cell for j, cell in enumerate(row) if j not in places] for row in rows]


def _cells(content: bytes, names: set[str]) -> list[list[str]]:
    """The rows, cut at whichever delimiter brings out most of the `names` in the first."""
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("cp1252", "replace")
    text = re.sub(r"\Asep=.\r?\n", "", text)

    def cut(delimiter: str) -> list[list[str]]:
        try:
            rows = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
            return [[_unescaped(cell) for cell in row] for row in rows] or [[]]
        except csv.Error:
            return [[]]

    return max(map(cut, ",;\t|"), key=lambda rows: len(names.intersection(rows[0])))


def _untold(rows: list[dict[str, str]], experiments: list[dict[str, Any]], variables: Sequence[str]) -> str | None:
    """Each row must be an experiment of its own. One with no id, or with an id again, is known by its values."""
    unclaimed = {experiment["id"]: experiment for experiment in experiments}
    ids = set(unclaimed)
    for row in rows:
        number = _number(row.get("id", ""))
        cells = {name: cell for name, cell in row.items() if name != "id"}
        candidates = [unclaimed[number]] if number in unclaimed else unclaimed.values()
        matches = (e for e in candidates if all(_says(c, e, name, name in variables) for name, c in cells.items()))
        match = next(matches, None)
        if match is None or ("id" in row and number not in ids):
            shown = ", ".join(row.values())
            return f"holds results or remarks that the study lacks, as in the row {shown:.80}. Tell them first"
        del unclaimed[match["id"]]
    return None


def _number(cell: str) -> float | None:
    text = cell.replace(",", ".")
    return float(text) if _NUMBER.fullmatch(text) else None


def _says(cell: str, experiment: dict[str, Any], name: str, is_setting: bool) -> bool:
    """Whether a cell adds nothing to what the study holds. A spreadsheet may have rounded a setting."""
    held, status, word = experiment[name], experiment["status"], cell.casefold()
    if word == _unescaped(str(held)).casefold():
        return True
    if not is_setting and word in VERDICTS:
        return VERDICTS[word] == status
    if len(pair := re.split(r" *(?:±|\+/?-) *", cell)) == 2 and f"{name}_sem" in experiment:
        return _says(pair[0], experiment, name, False) and _says(pair[1], experiment, f"{name}_sem", False)
    if name == "status":
        return word in ("pending", "partial")
    digits = cell.removesuffix("%").strip()
    number = _number(digits)
    if number is None or not isinstance(held, int | float):
        return False
    last_place = 10.0 ** min(0, int(Decimal(digits.replace(",", ".")).as_tuple().exponent))
    rounding = last_place / 2 if is_setting else 0.0
    scales = (1, 100) if cell.endswith("%") else (1,)
    return any(math.isclose(number, held * scale, abs_tol=rounding) for scale in scales)
