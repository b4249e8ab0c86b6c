"""Turn a delimited text file or an xlsx workbook into rows of text."""

import codecs
import csv
import io
import re
import warnings
import zipfile
from collections import Counter, defaultdict
from collections.abc import Iterator
from decimal import Decimal
from itertools import chain, islice
from pathlib import Path
from typing import Any

from spread_zoo.errors import SpreadZooError
from spread_zoo.spaces.names import find
from spread_zoo.tables import cells

Row = tuple[int, list[str]]  # the row's number, as a spreadsheet or an editor shows it, and its cells

MAX_BYTES, MAX_ROWS, MAX_COLUMNS = 2**30, 2_000_000, 2000
PREFERRED_TO_COMMAS = 0.75  # a delimiter that finds as many numbers as commas need fit only this share of their lines
XLSX_SIGNATURE, XLS_SIGNATURE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5", "mac_roman"]
_NEXT_MULTILINE_CELL = re.compile(r'(?:[^"]++|"[^"\n]*+")*+(?:"([^"]*+)"?)?')

_PERCENT_STYLE = re.compile(rb'numFmtId="(9|10)"|formatCode="[^"]*%')
_MERGED_RANGE = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_FORMAT_LITERAL = re.compile(r'"[^"]*"|\\.')
# A workbook escapes the characters that XML cannot hold, and openpyxl does not undo that.
_XML_ESCAPE = re.compile(r"_x((?i:00[01][0-9A-F]|005F|D[89A-F][0-9A-F]{2}|FFF[EF]))_")
_ADDITIONS = re.compile(r"xl/(comments|threadedComments|charts|chartsheets|media|embeddings|vbaProject)")


def read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise SpreadZooError(f"{path} is past the limit of 1 GB. Pass a sample of its rows.")
        return path.read_bytes()
    except OSError as error:
        raise SpreadZooError(f"Cannot read {path}: {error.strerror}.") from None


def text_rows(content: bytes, path: Path, encoding: str | None) -> tuple[Iterator[Row], str, int]:
    """Return the rows of a delimited file, its delimiter, and a lower bound on the number of filled rows."""
    if content.startswith(XLS_SIGNATURE):
        raise SpreadZooError(f"{path} is an old or password-protected workbook. Save it as plain .xlsx or CSV.")
    text = _decode(content, path, encoding or _unicode_encoding(content)).rstrip("\x1a\0").lstrip("\ufeff")
    if "\0" in text:
        raise SpreadZooError(f"{path} is not a CSV, TSV or xlsx file, or is damaged: it holds a NUL character.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    declared = re.match(r'"?sep=(.)"?\n', text, re.I)
    delimiter = declared[1] if declared else _guess_delimiter(text[:200_000])
    rows = islice(_split(text, delimiter, path), bool(declared), None)
    return rows, delimiter, _count_rows(text, delimiter) - bool(declared)


def _count_rows(text: str, delimiter: str) -> int:
    """Count the filled rows quickly, without splitting them. Return 0 if the file is clearly below the limit."""
    if text.count("\n") < MAX_ROWS:
        return 0
    quoted = sum((found[1] or "").count("\n") for found in _NEXT_MULTILINE_CELL.finditer(text))
    lines = "\n" + text + "\n"
    blank = sum(1 for _ in re.finditer(rf'\n(?:[^\S\n]|["{re.escape(delimiter)}])*(?=\n)', lines))
    return lines.count("\n") - 1 - quoted - blank


def _unicode_encoding(content: bytes) -> str | None:
    """Return the encoding that a byte-order mark shows, or that zeros in every other byte suggest."""
    for encoding, marks in _BYTE_ORDER_MARKS.items():
        if content.startswith(marks):
            return encoding
    even, odd = content[:400:2], content[1:400:2]
    if max(even.count(0), odd.count(0)) > len(even) / 2:
        return "utf-16-be" if even.count(0) > odd.count(0) else "utf-16-le"
    return "utf-8-sig" if content.startswith(codecs.BOM_UTF8) else None


def _decode(content: bytes, path: Path, encoding: str | None) -> str:
    """Decode with `encoding`. If that is None, try UTF-8, and then guess with a warning."""
    try:
        return content.decode(encoding or "utf-8")
    except (UnicodeDecodeError, LookupError) as error:
        if encoding is not None:
            raise SpreadZooError(f"Cannot read {path} as {encoding}: {error}.") from None
    if b"\0" in content:
        raise SpreadZooError(f"{path} is not a CSV, TSV or xlsx file.")
    as_utf8 = content.decode("utf-8", "surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    if 4 * len(stray.findall(as_utf8)) < len(content) - len(as_utf8):
        warnings.warn(f"{path} is UTF-8 except for a few bytes, which were read as cp1252.", stacklevel=2)
        return stray.sub(lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), as_utf8)
    encoding = _guess_code_page(content)
    warnings.warn(f"{path} is not UTF-8, and was read as {encoding}. If names look wrong, set encoding.", stacklevel=2)
    return content.decode(encoding, "replace")


def _guess_code_page(content: bytes) -> str:
    from charset_normalizer import from_bytes

    words = list(islice(re.finditer(rb"[\x80-\xff][\x40-\xff]{0,40}", content), 2000))
    # Western text has one or two accented letters at a time, which is too little for the detector.
    if not any(re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", word[0]) for word in words):
        return "cp1252"
    guess = from_bytes(b" ".join(word[0] for word in words), cp_isolation=_CODE_PAGES).best()
    return guess.encoding if guess else "cp1252"


def _guess_delimiter(start: str) -> str:
    """Choose the delimiter that cuts the most lines into equally many cells. Avoid commas, which numbers also hold."""
    lines, split = Counter[str](), {}
    for delimiter in "\t;|,":
        try:
            rows = list(islice(csv.reader(io.StringIO(start), delimiter=delimiter, skipinitialspace=True), 200))
        except csv.Error:
            continue
        widths = Counter(len(row) for row in rows if len(row) > 1)
        # Rows that are shorter than the header count too, since their last cells may be empty.
        named = max((len(row) for row in rows[:20] if len(row) > 1 and all(map(cells.is_word, row))), default=0)
        lines[delimiter] = max(*widths.values(), 0, sum(count for width, count in widths.items() if width <= named))
        split[delimiter] = rows
    best = max("\t;|", key=lambda delimiter: lines[delimiter])
    if PREFERRED_TO_COMMAS * lines[","] <= lines[best] < lines[","]:
        numbers, with_commas = (sum(map(cells.is_figure, chain(*split[d][:20]))) for d in (best, ","))
        return best if numbers >= with_commas else ","
    return best if lines[best] >= max(lines[","], 1) else ","


def _split(text: str, delimiter: str, path: Path) -> Iterator[Row]:
    lines = (match[0] for match in re.finditer(r".*\n|.+", text))
    reader, number = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for row in reader:
            if reader.line_num > number and any(cell.count(delimiter) > len(row) and "\n" in cell for cell in row):
                raise csv.Error("a quote is never closed")
            yield number, row
            number = reader.line_num + 1
    except csv.Error as error:
        raise SpreadZooError(f"{path}, row {number}: {error}.") from None


def workbook_rows(content: bytes, path: Path, sheet: str | None, notes: list[str]) -> Iterator[Row]:
    """Yield the rows of one sheet as a spreadsheet shows them. Add to `notes` if the sheet has merged cells."""
    try:
        archive, book = _open_workbook(content, path, formulas=False)
        sheets = {page.title: page for page in book.worksheets}
        page = sheets[_choose_sheet(sheets, path) if sheet is None else find(sheet, sheets, "sheet")]
        styles = b"".join(archive.read(name) for name in archive.namelist() if name.endswith("styles.xml"))
        rows = _sheet_rows(page, percentages=bool(_PERCENT_STYLE.search(styles)))
        yield from _fill_merged_cells(rows, _merged_ranges(archive, page), notes)
    except SpreadZooError:
        raise
    except Exception as error:  # a damaged workbook fails in many ways
        raise SpreadZooError(f"{path} is not a readable xlsx workbook ({error}). Save it as .xlsx or CSV.") from None


def plain_cells(content: bytes) -> list[list[str]] | None:
    """Return a workbook's cells as they were typed, or None if it also has a second sheet, a comment or a chart."""
    try:
        archive, book = _open_workbook(content, "The workbook", formulas=True)
        sheets = [[row for _, row in _sheet_rows(page, percentages=True)] for page in book.worksheets]
    except Exception:  # a damaged workbook fails in many ways
        return None
    filled = [rows for rows in sheets if any(map(any, rows))]
    return filled[0] if len(filled) == 1 and not any(map(_ADDITIONS.match, archive.namelist())) else None


def _open_workbook(content: bytes, path: Path | str, formulas: bool) -> tuple[zipfile.ZipFile, Any]:
    from openpyxl import load_workbook

    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(part.file_size for part in archive.infolist()) > MAX_BYTES:
        raise SpreadZooError(f"{path} unpacks past the limit of 1 GB. Pass a sample of its rows.")
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter here
        return archive, load_workbook(io.BytesIO(content), read_only=True, data_only=not formulas)


def _choose_sheet(sheets: dict[str, Any], path: Path) -> str:
    """Return the name of the only visible sheet that holds numbers, or of the first sheet if none does."""

    def holds_numbers(page: Any) -> bool:
        rows = (row for _, row in islice(_sheet_rows(page), 60))
        return any(sum(cells.number(cell) is not None for cell in row) > 1 for row in rows)

    tables = [name for name, page in sheets.items() if page.sheet_state == "visible" and holds_numbers(page)]
    if len(tables) > 1:
        raise SpreadZooError(f"{path} has tables on the sheets {', '.join(map(repr, tables))}. Choose one with sheet.")
    return tables[0] if tables else next(iter(sheets))


def _sheet_rows(page: Any, percentages: bool = False) -> Iterator[Row]:
    """Yield a sheet's rows. With `percentages`, look at each cell's number format, which is slower."""
    page.reset_dimensions()  # some programs record a wrong size
    for number, row in enumerate(page.iter_rows(values_only=not percentages), 1):
        yield number, list(map(_formatted_text if percentages else _value_text, row))


def _formatted_text(cell: Any) -> str:
    if type(cell.value) in (int, float) and "%" in _FORMAT_LITERAL.sub("", cell.number_format):
        digits = format(Decimal(repr(cell.value)).scaleb(2), "f")
        return digits + ("0%" if cells.AMBIGUOUS.fullmatch(digits) else "%")
    return _value_text(cell.value)


def _value_text(value: Any) -> str:
    text = cells.from_value(value)
    return _XML_ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), text) if "_x" in text else text


def _merged_ranges(archive: zipfile.ZipFile, page: Any) -> set[str]:
    """Scan the sheet's XML for merged ranges, since openpyxl does not report them in read-only mode."""
    ranges: set[str] = set()
    overlap = b""
    with archive.open(page._worksheet_path) as file:
        while chunk := file.read(2**20):
            ranges.update(found.decode() for found in _MERGED_RANGE.findall(overlap + chunk))
            overlap = chunk[-64:]
    return ranges


def _fill_merged_cells(rows: Iterator[Row], ranges: set[str], notes: list[str]) -> Iterator[Row]:
    """Repeat a cell that spans several rows in each of them."""
    from openpyxl.utils import range_boundaries

    starts, example = defaultdict(list), None
    for text in sorted(ranges):
        column, first, last_column, last = range_boundaries(text)
        if last > first and column == last_column:
            starts[first].append((column - 1, last))
            example = text
    if example:
        notes.append(f"Merged cells, such as {example}, were read in each of their rows.")
    spanning: dict[int, tuple[str, int]] = {}
    for number, row in rows:
        spanning = {j: (value, last) for j, (value, last) in spanning.items() if last >= number}
        if any(row):
            row += [""] * (max(spanning, default=-1) + 1 - len(row))
            for j, (value, _) in spanning.items():
                row[j] = value
        spanning |= {j: (row[j], last) for j, last in starts.get(number, ()) if j < len(row)}
        yield number, row
