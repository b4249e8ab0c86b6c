"""Decide whether a command may replace an existing file, which it may only if none of the user's work is lost.

An output carries a checksum in an extended attribute, which shows whether it has been edited. A copy has none, and
neither has a file outside Linux. Then a picture must name this package as its creator, and a table must have the
command's columns and the layout of `write_csv`. A study's sheet is meant to be edited, so it may be replaced once the
study holds everything in it.
"""

import csv
import io
import math
import re
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from decimal import Decimal
from itertools import zip_longest
from pathlib import Path
from typing import Any

from spread_zoo.errors import SpreadZooError
from spread_zoo.utils.destinations import CREATOR, is_unedited

Check = Callable[[Path], str | None]  # returns the reason why the file must be kept, or None

_CONSTRAINT = re.compile(r"g\d+_*")
_ADDITIONS = re.compile(r"xl/(comments|threadedComments|charts|chartsheets|media|embeddings|vbaProject)")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d{1,3})?", re.I)


def _checksum_or(looks_like_output: Callable[[bytes], bool]) -> Check:
    def check(path: Path) -> str | None:
        unedited = is_unedited(path)
        if unedited is None and not looks_like_output(path.read_bytes()):
            return "exists, and is not an earlier output of this command"
        return "was changed after it was written" if unedited is False else None

    return check


picture = _checksum_or(lambda content: CREATOR.encode() in content)


def _plain(cell: str) -> str:
    """Remove the apostrophe that stops a spreadsheet from reading a cell as a formula."""
    return cell.strip().lstrip("' ")


def _names(header: Collection[str]) -> list[str]:
    """Return the names of all columns but the constraints, less the underscores that are added to make them unique."""
    return [_plain(name).rstrip("_") for name in header if not _CONSTRAINT.fullmatch(name)]


def _written_rows(content: bytes) -> list[list[str]]:
    """Return the rows of a file that has exactly the layout of `write_csv`. Any other file gives one empty row."""
    try:
        text = content.decode("utf-8-sig")
        rows = list(csv.reader(io.StringIO(text, newline="")))
    except (ValueError, csv.Error):
        return [[]]
    csv.writer(rewritten := io.StringIO(newline="")).writerows(rows)
    return rows if rewritten.getvalue() == text and len(set(map(len, rows))) == 1 else [[]]


def _table(is_header: Callable[[list[str]], bool], filled: int | None = None, may_be_empty: str | None = None) -> Check:
    """Accept a table whose column names pass `is_header`, with no gaps in its first `filled` columns (or in any).

    The columns whose names end in `may_be_empty` may have gaps.
    """

    def looks_like_output(content: bytes) -> bool:
        header, *rows = _written_rows(content)
        # Each row of an output holds a float, where a table that was typed may have only words and whole numbers.
        needed = [j for j, name in enumerate(header[:filled]) if not (may_be_empty and name.endswith(may_be_empty))]
        complete = all(all(row[j] for j in needed) and any(map(_is_float, row)) for row in rows)
        return complete and bool(_names(header)) and is_header(_names(header))

    return _checksum_or(looks_like_output)


def _is_float(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) and repr(float(cell)) == cell


def table_of(columns: Sequence[str], further: Collection[str] | None = ()) -> Check:
    """Accept a table with these columns, or the front of any problem with the default names x1, ..., f1, ....

    Columns with names in `further` may follow. None allows any names, for when they are not yet known.
    """
    own = _names(columns)

    def is_further(name: str) -> bool:
        return bool(name) and not _is_float(name) if further is None else name in _names(further)

    def is_header(names: list[str]) -> bool:
        has_default_names = bool(re.fullmatch(r"(x\d+,)+(f\d+,)+", ",".join(names) + ","))
        return has_default_names or (names[: len(own)] == own and all(map(is_further, names[len(own) :])))

    return _table(is_header, len(columns) if further is None or further else None)


def _ends_with_estimates(names: list[str]) -> bool:
    """Return whether the columns end with predicted values and their standard deviations, such as cost and cost_std."""
    stds = {f"{name}_std" for name in names}
    values = [name for name in names if name not in stds]
    return bool(values) and names[-1] in stds and f"{values[-1].removesuffix('_distance')}_std" in names


def _describes_estimate(name: str, names: list[str], *endings: str) -> bool:
    """Return whether a column is NAME_ENDING, for a NAME that also has a standard deviation."""
    stem, _, ending = name.rpartition("_")
    return ending in endings and f"{stem}_std" in names


def _is_proposal(names: list[str]) -> bool:
    names = [n for n in names if n != "beats_table" and not _describes_estimate(n, names, "low", "high", "measured")]
    return names[-1:] == ["risk"] and _ends_with_estimates(names[:-1])


proposals = _table(_is_proposal, may_be_empty="_measured")


def predictions_for(variables: Sequence[str]) -> Check:
    """Accept a table of these variables, then values with their standard deviations, and the chance of failure."""
    own = _names(variables)

    def is_header(names: list[str]) -> bool:
        rest = [
            n for n in names[len(own) :] if n != "failure_chance" and not _describes_estimate(n, names, "low", "high")
        ]
        return names[: len(own)] == own and bool(rest) and [f"{name}_std" for name in rest[::2]] == rest[1::2]

    return _table(is_header)


def first_rows_of(columns: Mapping[str, Sequence[Any]]) -> Check:
    """Accept a table that holds only the first rows of these columns: an export of a history that has since grown."""
    from spread_zoo.tables.write import csv_lines

    def looks_like_output(content: bytes) -> bool:
        header = set(map(_plain, _written_rows(content)[0]))
        lines = csv_lines({name: values for name, values in columns.items() if _plain(name) in header})
        return bool(header) and "".join(lines).startswith(content.decode("utf-8-sig"))

    return _checksum_or(looks_like_output)


def study_sheet(study: Any, candidates: Any = None) -> Check:
    """Accept a sheet in which every cell repeats what the study or the table of `candidates` holds.

    This compares raw cells, because `read_table` drops the very remarks and summary rows that must not be lost.
    """
    from spread_zoo.study.log import WHY_NOT
    from spread_zoo.study.sheet import error_columns

    def check(path: Path) -> str | None:
        if (rows := _raw_rows(path)) is None:
            return "exists, and is not one plain sheet"
        experiments, variables = study.to_frame(), study.variable_names
        header = [_plain(name) for name in rows[0]]
        stored = {_plain(name): name for name in experiments.columns}  # the study's name for each heading
        if not stored.keys() & header:
            return "exists, and is not a table of this study"
        others = [name for name in header if name not in stored]
        for sem in [name for name in stored if name.endswith("_sem")]:
            stored |= dict.fromkeys(error_columns(sem.removesuffix("_sem"), others), stored[sem])
        is_front = "id" not in header[: len(variables)]
        columns: dict[str, list[str]] = {}
        for column in zip_longest(*rows, fillvalue=""):
            name, *cells = map(_plain, column)
            if name in stored and stored[name] not in columns:
                columns[stored[name]] = cells
            elif name in stored:
                return f"has the column {name!r} twice"
            elif not name and any(cells):
                return f"holds {max(cells)!r}, which the study does not keep"
            elif (
                name
                and name != WHY_NOT
                and not (_is_added_by_ask(name, cells, candidates) or (is_front and _is_derived(name, stored)))
            ):
                return f"has a column {name!r} that the study does not keep"
        records = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True) if any(row)]
        return None if is_unedited(path) else _untold_row(records, experiments.to_dict("records"), variables)

    return check


def _raw_rows(path: Path) -> list[list[str]] | None:
    from spread_zoo.tables.files import text_rows

    content = path.read_bytes()
    if content.startswith(b"PK\x03\x04"):  # a zip file, as a workbook is
        return _workbook_cells(content)
    try:
        with warnings.catch_warnings(action="ignore"):
            return [cells for _, cells in text_rows(content, path, None)[0]] or None
    except SpreadZooError:
        return None


def _workbook_cells(content: bytes) -> list[list[str]] | None:
    """Return a workbook's cells as they were typed, or None if it also has a second sheet, a comment or a chart."""
    from spread_zoo.tables.workbooks import cell_text, open_workbook

    try:
        archive, book = open_workbook(content, "The workbook", formulas=True)
        sheets = [[list(map(cell_text, row)) for row in page.iter_rows()] for page in book.worksheets]
    except Exception:  # a damaged workbook fails in many ways
        return None
    filled = [rows for rows in sheets if any(map(any, rows))]
    return filled[0] if len(filled) == 1 and not any(map(_ADDITIONS.match, archive.namelist())) else None


def _is_added_by_ask(name: str, cells: list[str], candidates: Any) -> bool:
    """Return whether a column holds only the models' predictions, or only cells copied from the candidates."""
    if name.startswith("expected_") and all(isinstance(_value(cell), float) for cell in cells if cell):
        return True
    for source in () if candidates is None else candidates.names:
        if name in (_plain(source), _plain(f"library_{source}")):
            return set(map(_value, cells)) <= set(map(_value, {"", *candidates.texts(source)}))
    return False


def _is_derived(name: str, stored: Collection[str]) -> bool:
    """Return whether a study's front computes this column from the experiments."""
    return bool(_CONSTRAINT.fullmatch(name)) or name == "repeats" or name.removesuffix("_distance") in stored


def _value(cell: str) -> float | str:
    """Return a cell's number, with either decimal mark, or else its text."""
    digits = cell.replace(",", ".")
    return float(digits) if _NUMBER.fullmatch(digits) else " ".join(_plain(cell).split())


def _untold_row(rows: list[dict[str, str]], experiments: list[dict[str, Any]], variables: Sequence[str]) -> str | None:
    """Describe the first row that matches no experiment. A row with no id, or a repeated id, is matched by value."""
    unmatched = {experiment["id"]: experiment for experiment in experiments}
    valid_ids = {"", *unmatched}
    for row in rows:
        number = _value(row.get("id", ""))
        cells = {name: cell for name, cell in row.items() if cell and name != "id"}
        options = [unmatched[number]] if number in unmatched else unmatched.values()
        matches = (e for e in options if all(_agrees(c, e, name, name in variables) for name, c in cells.items()))
        if number not in valid_ids or (match := next(matches, None)) is None:
            shown = ", ".join(filter(None, row.values()))
            return f"holds results or remarks that the study lacks, as in the row {shown:.80}. Tell them first"
        del unmatched[match["id"]]
    return None


def _agrees(cell: str, experiment: dict[str, Any], name: str, is_variable: bool) -> bool:
    """Return whether a cell adds nothing to what the study holds. A spreadsheet may have rounded a variable."""
    from spread_zoo.study.log import REASON
    from spread_zoo.tables.cells import verdict

    stored, word = experiment[name], cell.casefold()
    if word == _plain(str(stored)).casefold():
        return True
    if not is_variable and (said := verdict(cell)):
        return said[0] == experiment["status"] and said[1] in ("", experiment.get(REASON))
    if len(pair := re.split(r" *(?:±|\+/?-) *", cell)) == 2 and f"{name}_sem" in experiment:
        return _agrees(pair[0], experiment, name, False) and _agrees(pair[1], experiment, f"{name}_sem", False)
    if name == "status":
        return word in ("pending", "partial")
    digits = cell.removesuffix("%").strip().replace(",", ".")
    if not _NUMBER.fullmatch(digits) or not isinstance(stored, int | float):
        return False
    rounding = 10.0 ** min(0, int(Decimal(digits).as_tuple().exponent)) / 2 if is_variable else 0.0
    scales = (1, 100) if cell.endswith("%") else (1,)
    return any(math.isclose(float(digits), stored * scale, abs_tol=rounding) for scale in scales)
