"""From a text file's bytes to rows of cells."""

import codecs
import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from spread_zoo.errors import SpreadZooError
from spread_zoo.tables import cells

MAX_BYTES = 2**30
MAX_ROWS, MAX_COLUMNS = 2_000_000, 2000
PREFERRED_TO_COMMAS = 0.75  # another delimiter wins if it fits this share of as many lines
Row = tuple[int, list[str]]  # its number, as a spreadsheet or an editor shows it, and its cells
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_UP_TO_A_CELL_OF_SEVERAL_LINES = re.compile(r'(?:[^"]++|"[^"\n]*+")*+(?:"([^"]*+)"?)?')
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5", "mac_roman"]


def read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise SpreadZooError(f"{path} is past the limit of 1 GB. Pass a sample of its rows.")
        return path.read_bytes()
    except OSError as error:
        raise SpreadZooError(f"Cannot read {path}: {error.strerror}.") from None


def text_rows(content: bytes, path: Path, encoding: str | None) -> tuple[Iterator[Row], str, int]:
    """Return the rows of a delimited file, its delimiter, and how many filled rows it has at the least."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise SpreadZooError(f"{path} is an old or password-protected workbook. Save it as plain .xlsx or CSV.")
    text = _decode(content, path, encoding).rstrip("\x1a\0").lstrip("\ufeff")
    if "\0" in text:
        raise SpreadZooError(f"{path} is not a CSV, TSV or xlsx file, or is damaged: it holds a NUL character.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    declared = re.match(r'"?sep=(.)"?\n', text, re.I)
    delimiter = declared[1] if declared else _delimiter(text[:200_000])
    return (
        islice(_split(text, delimiter, path), bool(declared), None),
        delimiter,
        _count_rows(text, delimiter) - bool(declared),
    )


def _count_rows(text: str, delimiter: str) -> int:
    """Count the filled rows quickly, without splitting them. Return 0 if the file is surely below the limit."""
    if text.count("\n") < MAX_ROWS:
        return 0
    quoted = sum((found[1] or "").count("\n") for found in _UP_TO_A_CELL_OF_SEVERAL_LINES.finditer(text))
    lines = "\n" + text + "\n"
    blank = sum(1 for _ in re.finditer(rf'\n(?:[^\S\n]|["{re.escape(delimiter)}])*(?=\n)', lines))
    return lines.count("\n") - 1 - quoted - blank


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

    lines = {delimiter: regularity(delimiter) for delimiter in "\t;|,"}
    best = max("\t;|", key=lambda delimiter: lines[delimiter])
    return best if lines[best] and lines[best] >= PREFERRED_TO_COMMAS * lines[","] else ","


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


def as_text(value: Any) -> str:
    """A typed value as a cell that can be read in one way only."""
    text = "" if value is None else str(value)
    return text + "0" if not isinstance(value, str) and cells.GROUPED.fullmatch(text) else text
