"""Turn a sheet of an xlsx workbook into rows of text, and record the formats that bear on their meaning."""

import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from itertools import islice
from typing import Any

from openpyxl import load_workbook
from openpyxl.cell.rich_text import CellRichText
from openpyxl.utils import range_boundaries
from openpyxl.xml.functions import fromstring

from spread_zoo.errors import SpreadZooError
from spread_zoo.spaces.names import find
from spread_zoo.tables import cells
from spread_zoo.tables.files import MAX_BYTES, Row
from spread_zoo.tables.raw import HIDDEN, STRUCK, VOID, RawTable
from spread_zoo.utils.spelling import option

# The formats that set no row aside, each as its note.
MERGED = "Merged cells were read in each of their rows: {rows}."
FILTERED = "A filter hides {rows}, which were read like the others. To leave them out, pass {skip}."
PARTLY_STRUCK = "Text that is struck out in {rows} was not read. To read it, pass {keep}."
RAISED = "Superscripts were read as powers of ten, as footnote marks, or as a part of a label: {rows}."
UNSAVED = "The formulas in {rows} have no saved values. Open the workbook in a spreadsheet program, and save it."
MARKED = "A colour or a comment marks {rows}, but was not read. If it means a result is void, pass {skip}."
BLACK_AND_WHITE = {0, 1, 8, 9, 64, "00000000", "FF000000", "00FFFFFF", "FFFFFFFF"}  # by theme, by index and as ARGB

_FORMAT_LITERAL = re.compile(r'"[^"]*"|\\.')
# A workbook escapes the characters that XML cannot hold, and openpyxl does not undo that.
_XML_ESCAPE = re.compile(r"_x((?i:00[01][0-9A-F]|005F|D[89A-F][0-9A-F]{2}|FFF[EF]))_")


def open_workbook(content: bytes, source: str, formulas: bool = False) -> tuple[zipfile.ZipFile, Any]:
    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(part.file_size for part in archive.infolist()) > MAX_BYTES:
        raise SpreadZooError(f"{source} unpacks past the limit of 1 GB. Pass a sample of its rows.")
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter here
        book = load_workbook(io.BytesIO(content), read_only=True, data_only=not formulas, rich_text=True)
    for page in book.worksheets:
        page.reset_dimensions()  # some programs record a wrong size
    return archive, book


def cell_text(cell: Any) -> str:
    """Return a cell as a spreadsheet shows it, with all its digits."""
    shown = cell.number_format if type(cell.value) in (int, float) else ""
    if "%" in shown and "%" in _FORMAT_LITERAL.sub("", shown):
        digits = format(Decimal(repr(cell.value)).scaleb(2), "f")
        return digits + ("0%" if cells.AMBIGUOUS.fullmatch(digits) else "%")
    text = cells.from_value(cell.value)
    text = _XML_ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), text) if "_x" in text else text
    return cells.unguarded(text) if text.startswith("'") and not cell.style_array.quotePrefix else text


class Worksheet:
    """Reads the sheet that the options of `raw` select. `formats` collects the rows that have each format."""

    def __init__(self, content: bytes, raw: RawTable) -> None:
        self.content, self.raw = content, raw
        self.formats: dict[str, list[int]] = defaultdict(list)
        self._merged: dict[int, list[tuple[int, int]]] = defaultdict(list)  # by first row: a column and its last row
        self._colours: dict[frozenset[Any], list[int]] = defaultdict(list)

    def __iter__(self) -> Iterator[Row]:
        source = self.raw.source
        try:
            archive, book = open_workbook(self.content, source)
            page = self._choose({page.title: page for page in book.worksheets})
            self._scan(archive, page._worksheet_path)
            spanning: dict[int, tuple[str, int]] = {}  # the text of a merged cell and its last row, by column
            for number, row in enumerate(page.iter_rows(), 1):
                texts = self._texts(number, row)
                if any(texts) and (spanning := {j: span for j, span in spanning.items() if span[1] >= number}):
                    texts += [""] * (max(spanning) + 1 - len(texts))
                    texts = [spanning[j][0] if j in spanning else text for j, text in enumerate(texts)]
                    self.formats[MERGED].append(number)
                spanning |= {j: (texts[j], last) for j, last in self._merged.get(number, ()) if j < len(texts)}
                yield number, texts
        except SpreadZooError:
            raise
        except Exception as error:  # a damaged workbook fails in many ways
            raise SpreadZooError(f"{source} is not a readable xlsx workbook ({error}). Save it anew.") from None

    def _choose(self, pages: dict[str, Any]) -> Any:
        """Return the sheet that the user named, or else the only visible one that holds numbers, or else the first."""

        def holds_numbers(page: Any) -> bool:
            return any(sum(bool(cells.number(cell_text(c))) for c in row) > 1 for row in islice(page.iter_rows(), 60))

        if self.raw.options.sheet is not None:
            return pages[find(self.raw.options.sheet, pages, "sheet")]
        tables = [name for name, page in pages.items() if page.sheet_state == "visible" and holds_numbers(page)]
        if len(tables) > 1:
            names, remedy = ", ".join(map(repr, tables)), option("sheet", tables[0])
            raise SpreadZooError(f"{self.raw.source} has tables on the sheets {names}. Choose one, as in {remedy}.")
        return pages[tables[0] if tables else next(iter(pages))]

    def _scan(self, archive: zipfile.ZipFile, path: str) -> None:
        """Search the sheet's XML for what openpyxl does not report when it reads one row at a time."""

        def part(name: str) -> bytes:
            return b"".join(archive.read(found) for found in archive.namelist() if found.endswith(name))

        xml = archive.read(path)
        for span in re.findall(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"', xml):
            column, first, last_column, last = range_boundaries(span.decode())
            self._merged[first] += [(column - 1, last)] if last > first and column == last_column else []
        hidden = rb'%s (?=[^>]*\b(?:hidden="(?:1|true)"|ht="0"))[^>]*\b%s="(\d+)"'
        rows, columns = ([*map(int, re.findall(hidden % names, xml))] for names in ((b"row", b"r"), (b"col", b"min")))
        self.formats[FILTERED if b"filterColumn " in xml else HIDDEN] = rows
        self.raw.notes += [f"Column {column} is hidden. It was read like the others." for column in columns]
        for name in re.findall(rb'[^/"]*comment[^/"]*\.xml', part(f"/{path.rpartition('/')[2]}.rels")):
            self.formats[MARKED] += map(int, re.findall(rb'comment ref="[A-Z]+(\d+)"', part(name.decode())))
        self._runs = dict(re.findall(rb'<c r="(\w+)"[^>]*>(<is><r>.*?</is>)', xml, re.S))
        # A program that cannot compute formulas saves no values, or saves 0 for all and asks for a recalculation.
        saved = dict(re.findall(rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*>(?:[^<]*</f>)?(?:<v>([^<]*))?', xml))
        all_zero = {*saved.values()} == {b"0"} and b'fullCalcOnLoad="1"' in part("workbook.xml")
        self._unsaved = {place for place, value in saved.items() if all_zero or not value}

    def _texts(self, number: int, row: Any) -> list[str]:
        """Return a row's cells without what is struck out, unless that is most of the row or its first cell."""
        texts, struck, colours = [], [], set()
        for j, cell in enumerate(row):
            place = cell.coordinate.encode() if (self._runs or self._unsaved) and cell.font else None
            runs = CellRichText.from_tree(fromstring(self._runs[place])) if place in self._runs else cell.value
            texts.append(self._joined(number, runs) if isinstance(runs, CellRichText) else cell_text(cell))
            if place in self._unsaved:
                self.formats[UNSAVED].append(number)
                texts[j] = ""
            elif texts[j] and cell.has_style:
                struck += [j] if cell.font.strike and not isinstance(runs, CellRichText) else []
                shade = cell.fill.fgColor if getattr(cell.fill, "patternType", None) else None
                colours |= {colour.value for colour in (cell.font.color, shade) if colour} - BLACK_AND_WHITE
        if colours:
            self._colours[frozenset(colours)].append(number)
        if not struck or number in self.raw.options.keep_rows:
            return texts
        is_whole = 2 * len(struck) > sum(map(bool, texts)) or not any(texts[: struck[0]])
        self.formats[STRUCK if is_whole else PARTLY_STRUCK].append(number)
        return [text if is_whole or j not in struck else "" for j, text in enumerate(texts)]

    def _joined(self, number: int, runs: CellRichText) -> str:
        """Join the differently formatted parts of a cell. A superscript after a number never becomes a part of it."""
        text = ""
        for run in runs:
            font, part = getattr(run, "font", None), str(run)
            if font and font.strike and number not in self.raw.options.keep_rows:
                self.formats[PARTLY_STRUCK].append(number)
            elif font and font.vertAlign == "superscript":
                self.formats[RAISED].append(number)
                text += cells.raised(part, after=text, ends_cell=run is runs[-1])
            else:
                text += part
        return text

    def account(self) -> None:
        """Set aside the rows of the table that are hidden or struck out, and note the other formats."""
        raw = self.raw
        self.formats[MARKED] += [n for rows in self._colours.values() if 3 * len(rows) <= len(raw.rows) for n in rows]
        for kind in sorted(self.formats, key=lambda kind: kind not in VOID):
            if kind in VOID:
                raw.set_aside(raw.among(self.formats[kind]), kind)
            else:
                raw.note("", raw.among(self.formats[kind]), kind)
