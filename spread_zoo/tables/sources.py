"""From a file's bytes to rows of text."""

import codecs
import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from spread_zoo.errors import SpreadZooError
from spread_zoo.tables import cells
from spread_zoo.tables.names import find

MAX_BYTES = 2**30
Row = tuple[int, list[str]]  # its number, as a spreadsheet or an editor shows it, and its cells
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5", "mac_roman"]


def open_rows(path: Path, sheet: str | None, encoding: str | None) -> tuple[Iterator[Row], str | None]:
    """The rows of a file, and its delimiter if it is text. What is in it decides how it is read, not its name."""
    try:
        if path.stat().st_size > MAX_BYTES:
            raise SpreadZooError(f"{path} is past the limit of 1 GB. Pass a sample of its rows.")
        content = path.read_bytes()
    except OSError as error:
        raise SpreadZooError(f"Cannot read {path}: {error.strerror}.") from None
    if content.startswith(b"PK\x03\x04"):
        return iter(_workbook_rows(content, path, sheet)), None
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise SpreadZooError(f"{path} is an old or password-protected workbook. Save it as plain .xlsx or CSV.")
    if sheet is not None:
        raise SpreadZooError(f"{path} is not a workbook, so it has no sheet {sheet!r}.")
    text = _decode(content, path, encoding).rstrip("\x1a\0").lstrip("\ufeff")
    if "\0" in text:
        raise SpreadZooError(f"{path} is not a CSV, TSV or xlsx file, or is damaged: it holds a NUL character.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    declared = re.match(r'"?sep=(.)"?\n', text, re.I)
    delimiter = declared[1] if declared else _delimiter(text[:200_000])
    return islice(_text_rows(text, delimiter, path), bool(declared), None), delimiter


def _decode(content: bytes, path: Path, encoding: str | None) -> str:
    encoding = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    even, odd = content[:400:2], content[1:400:2]
    if encoding is None and max(even.count(0), odd.count(0)) > len(even) / 2:
        encoding = "utf-16-be" if even.count(0) > odd.count(0) else "utf-16-le"
    try:
        return content.decode(encoding or "utf-8")
    except (UnicodeDecodeError, LookupError) as error:
        if encoding is not None:
            raise SpreadZooError(f"Cannot read {path} as {encoding}: {error}.") from None
    if b"\0" in content:
        raise SpreadZooError(f"{path} is not a CSV, TSV or xlsx file.")
    mostly = content.decode("utf-8", "surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    if 4 * len(stray.findall(mostly)) < len(content) - len(mostly):
        warnings.warn(f"{path} is UTF-8 but for a few bytes, which were read as cp1252.", stacklevel=2)
        return stray.sub(lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), mostly)
    encoding = _code_page(content)
    warnings.warn(f"{path} is not UTF-8, and was read as {encoding}. If names look wrong, set encoding.", stacklevel=2)
    return content.decode(encoding, "replace")


def _code_page(content: bytes) -> str:
    """Western text has its accents one or two at a time, and those are too few for a detector to go by."""
    from charset_normalizer import from_bytes

    words = list(islice(re.finditer(rb"[\x80-\xff][\x40-\xff]{0,40}", content), 2000))
    if not any(re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", word[0]) for word in words):
        return "cp1252"
    guess = from_bytes(b" ".join(word[0] for word in words), cp_isolation=_CODE_PAGES).best()
    return guess.encoding if guess else "cp1252"


def _delimiter(start: str) -> str:
    """The one that cuts the most lines into the same number of cells. Commas come last, being also in numbers."""

    def regularity(delimiter: str) -> int:
        try:
            rows = list(islice(csv.reader(io.StringIO(start), delimiter=delimiter, skipinitialspace=True), 200))
        except csv.Error:
            return 0
        widths = Counter(len(row) for row in rows if len(row) > 1)
        # Rows that stop short of the header, as when their last cells are empty, still count.
        named = max((len(row) for row in rows[:20] if len(row) > 1 and all(map(cells.is_word, row))), default=0)
        return max(*widths.values(), 0, sum(count for width, count in widths.items() if width <= named))

    best = max("\t;|,", key=regularity)
    return best if regularity(best) else ","


def _text_rows(text: str, delimiter: str, path: Path) -> Iterator[Row]:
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


def _workbook_rows(content: bytes, path: Path, sheet: str | None) -> Iterator[Row]:
    from openpyxl import load_workbook

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()) > MAX_BYTES:
            raise SpreadZooError(f"{path} unpacks past the limit of 1 GB. Pass a sample of its rows.")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter here
            book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = {page.title: page for page in book.worksheets}
        yield from _sheet_rows(sheets[_only_table(sheets, path) if sheet is None else find(sheet, sheets, "sheet")])
    except SpreadZooError:
        raise
    except Exception as error:  # a damaged workbook fails in many ways
        raise SpreadZooError(f"{path} is not a readable xlsx workbook ({error}). Save it as .xlsx or CSV.") from None


def _only_table(sheets: dict[str, Any], path: Path) -> str:
    def holds_numbers(page: Any) -> bool:
        rows = (row for _, row in islice(_sheet_rows(page), 60))
        return sum(sum(cells.number(cell) is not None for cell in row) > 1 for row in rows) > 0

    tables = [name for name, page in sheets.items() if page.sheet_state == "visible" and holds_numbers(page)]
    if len(tables) > 1:
        raise SpreadZooError(f"{path} has tables on the sheets {', '.join(map(repr, tables))}. Choose one with sheet.")
    return tables[0] if tables else next(iter(sheets))


def _sheet_rows(page: Any) -> Iterator[Row]:
    page.reset_dimensions()  # some programs record a wrong size
    for number, row in enumerate(page.iter_rows(values_only=True), 1):
        yield number, [as_text(value) for value in row]


def as_text(value: Any) -> str:
    """A typed value as a cell that can be read in one way only."""
    text = "" if value is None else str(value)
    return text + "0" if not isinstance(value, str) and cells.GROUPED.fullmatch(text) else text
