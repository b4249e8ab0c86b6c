"""Turn a delimited text file into rows of text."""

import codecs
import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

from spread_zoo.errors import SpreadZooError
from spread_zoo.tables import cells
from spread_zoo.utils.spelling import option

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
    if not declared and delimiter in ",\t" and _is_spaced(_as_spaced(text[:200_000])):
        text, delimiter = _as_spaced(text), " "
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
    remedy = f"If names look wrong, name its encoding with {option('encoding')}"
    warnings.warn(f"{path} is not UTF-8, and was read as {encoding}. {remedy}.", stacklevel=2)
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


def _as_spaced(text: str) -> str:
    """Remove the marks of comments, and tie a unit in brackets to the name before it."""
    return re.sub(r" +(?=[(\[])", "\xa0", re.sub(r"(?m)^ *# *", "", text))


def _is_spaced(start: str) -> bool:
    """Return whether spaces separate the columns, as in the output of `numpy.savetxt` and of many solvers."""
    rows = [re.findall("[^ ]+", line) for line in start.splitlines()[:200] if line.strip()][:199]
    counts = (sum(cells.plain_value(cell) is not None and cell[-1] != "," for cell in row) for row in rows)
    data = [i for i, count in enumerate(counts) if count > 1 and "\t" not in "".join(rows[i])]
    return 2 * len(data) >= len(rows) > 0 and len({len(rows[i]) for i in (max(data[0] - 1, 0), *data)}) == 1


def _split(text: str, delimiter: str, path: Path) -> Iterator[Row]:
    lines = (match[0] for match in re.finditer(r".*\n|.+", text))
    reader, number = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    guarded = "'" in text
    try:
        for row in reader:
            for cell in (cell for cell in row if "\n" in cell) if reader.line_num > number else ():
                if cell.count(delimiter) > len(row) or (cell[0] in (delimiter, "\n") and cell[-1] == delimiter):
                    raise csv.Error("a quote is never closed")
            yield number, list(map(cells.unguarded, row)) if guarded else row
            number = reader.line_num + 1
    except csv.Error as error:
        raise SpreadZooError(f"{path}, row {number}: {error}.") from None
