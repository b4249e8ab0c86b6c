"""What the text of one cell means: a value, a unit and a qualifier; a date; a word; or nothing."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from spread_zoo.spaces.names import tidy
from spread_zoo.tables import units
from spread_zoo.tables.write import FORMULA_STARTS

# Missing wherever they stand.
_BLANKS = frozenset(["", "na", "n/a", "n.a.", "nan", "<na>", "nat", "null", "\\n", "?", "#n/a", "#na", "#nv"])
# What stands in place of a result that will not come, and the status that it gives its experiment.
VERDICTS = dict.fromkeys(("failed", "fail", "error", "inf", "-inf"), "failed")
VERDICTS |= dict.fromkeys(("cancelled", "canceled", "skipped"), "cancelled")
# Missing among numbers. Among labels they may well be labels: a catalyst can be "none".
_NOT_NUMBERS = _BLANKS | {
    *("none", "nil", "missing", "unknown", "nd", "n.d.", "n/d", "tbd", ".", "-", "--", "---", "\u2013", "\u2014"),
    *("#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!", "+inf", "infinity", "-infinity"),
    *VERDICTS,
    *("not measured", "n.m.", "pending"),
    *("<lod", "< lod", "<loq", "< loq", "bdl", "bql"),
}
_ELEMENTS = ("Na", "Nd")  # sodium and neodymium, in exactly this spelling

BOUND, ABOUT, ERROR, FOOTNOTE, CLOCK, SHORT_CLOCK = "bound", "about", "error", "footnote", "h:mm:ss", "h:mm"
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # a thousand and a bit, or one and a bit
_LONGEST = 80
_PLAIN = re.compile(r"-?\d+(\.\d*)?", re.ASCII)
_UNIT = r"[%‰$€£¥℃]|(?:°|deg) ?[CF]?|/?[^\W\d_][\w^°·.-]*(?: ?/ ?[\w^°·.-]+)*(?: ?%)?"
_QUANTITY = re.compile(
    r"(?:(?P<bound>[<>]=?|[≤≥])|(?P<about>[~≈]|ca\.?|approx\.?|about))? ?"
    r"(?:\((?=[^()]*±))?(?P<sign>[+-]?) ?(?P<currency>[$€£¥]?) ?(?P<digits>[+-]?(?:\d(?:[\d.,']| (?=\d))*+|[.,]\d++))"
    r"(?:(?:[eE]| ?[x×*·] ?10\^)(?P<power>[+-]?\d{1,4}))?+"
    rf"(?:(?P<gap> ?)(?P<unit>{_UNIT}))?"
    rf"(?P<error> ?(?:\(?(?:±|\+/?-) ?|\()[\d.,]+(?:[eE][+-]?\d+)?\)?(?: ?(?P<last_unit>{_UNIT}))?\)?)?"
    r"(?P<footnote> ?[*†‡]+)?"
)
_PLUS_MINUS = re.compile(r" ?\(?(?:±|\+/?-) ?([\d.,]+(?:[eE][+-]?\d+)?)")
_LAYOUTS = {
    mark: re.compile(rf"[+-]?(\d*|[1-9]\d{{0,2}}(?:[{other}' ]\d{{2,3}})*[{other}' ]\d{{3}})(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_SPELT_DURATION = re.compile(r"(?:(\d+) ?d(?:ays?)? ?)?(\d+) ?h(?:rs?|ours?)? ?(\d+) ?(?:m|mins?)?(?: ?(\d+) ?s)?")
_MONTH = r"(?:jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]{0,6}\.?"
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"(?:\d{{4}}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2(?:\d\d){{1,2}}|(?:19|20)\d\d-[01]\d|\d{{4}}年\d\d?月\d\d?日"
    rf"|\d\d?\.?[- ]?{_MONTH}(?:[-, ]*(?:\d\d){{1,2}})?|{_MONTH}[- ]\d\d?(?:,? \d{{4}}|\d\d)?)"
    r"(?:[ T,]+\d\d?:\d\d.*)?|\d\d?:\d\d(?::\d\d)? ?[ap]m",
    re.I,
)
_SIGNS = str.maketrans("\u2212\u2013\u2019", "--'")
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")


class Number(NamedTuple):
    readings: dict[str, float]  # by decimal mark; only the marks that make sense of the digits
    unit: str = ""
    qualifier: str = ""


def text(cell: str) -> str:
    """The cell without the apostrophe that kept a spreadsheet from running it."""
    guarded = cell.startswith("'") and cell.lstrip(" '").startswith(FORMULA_STARTS)
    return tidy(cell[guarded:])


def is_blank(label: str) -> bool:
    """Whether a cell among labels holds none."""
    return label.casefold() in _BLANKS and label not in _ELEMENTS


def is_missing(cell: str) -> bool:
    """Whether a cell among numbers holds none."""
    cell = text(cell)
    return cell.casefold() in _NOT_NUMBERS and cell not in _ELEMENTS


def is_date(cell: str) -> bool:
    return len(cell) <= _LONGEST and bool(_DATE.fullmatch(cell.strip()))


def is_figure(cell: str) -> bool:
    return number(cell) is not None or is_date(cell)


def is_word(cell: str) -> bool:
    return not is_missing(cell) and not is_figure(cell)


@lru_cache(maxsize=4096)
def number(cell: str) -> Number | None:
    """The ways to read a cell as a number. A percentage is a fraction, as in a spreadsheet; a duration is hours."""
    if _PLAIN.fullmatch(cell) and not GROUPED.fullmatch(cell):
        return Number({".": float(cell)} if "." in cell else dict.fromkeys(".,", float(cell)))
    cell = _normalised(cell)
    if len(cell) > _LONGEST or is_date(cell):
        return None
    if parts := _CLOCK.fullmatch(cell) or _SPELT_DURATION.fullmatch(cell):
        days, hours, minutes, seconds = (float(part or 0) for part in parts.groups())
        short = ":" in cell and not parts[1] and not parts[4]
        value = 24 * days + hours + minutes / 60 + seconds / 3600
        return Number(dict.fromkeys(".,", value), "h", SHORT_CLOCK if short else CLOCK)
    parts = _QUANTITY.fullmatch(cell)
    return _quantity(parts) if parts else None


def error_of(cell: str) -> Number | None:
    """What follows the ± in a cell that holds a number, with the number's unit unless it has its own."""
    value, parts = number(cell), _QUANTITY.fullmatch(_normalised(cell)[:_LONGEST])
    if value is None or parts is None or not (found := _PLUS_MINUS.match(parts["error"] or "")):
        return None
    unit = parts["last_unit"] or (value.unit if value.unit == units.FRACTION else "")
    if unit == units.FRACTION and value.unit == units.PERCENT:
        unit = ""
    error = number(f"{found[1]} {unit}".strip())
    return error and error._replace(unit=error.unit or value.unit)


def _normalised(cell: str) -> str:
    if cell.isascii():
        return " ".join(cell.split()).removeprefix("'")
    cell = tidy(cell).removeprefix("'").translate(_SIGNS)
    cell = re.sub("(?<=10)[⁰¹²³⁴-⁹⁻]+", lambda power: "^" + power[0].translate(_SUPERSCRIPTS), cell)
    return re.sub("[\uff00-\uffef]", lambda wide: unicodedata.normalize("NFKC", wide[0]), cell)


def _quantity(parts: re.Match[str]) -> Number | None:
    unit = parts["unit"] or ""
    if unit and not parts["gap"] and not _may_touch_its_number(unit):
        return None
    power = int(parts["power"] or 0)
    if unit == units.FRACTION:
        power -= 2
    elif not unit and parts["last_unit"]:  # in "85 ± 2 %" the sign may belong to the error alone
        unit = units.PERCENT if parts["last_unit"] == units.FRACTION else parts["last_unit"]
    digits = parts["sign"] + parts["digits"]
    readings = {
        mark: float(re.sub(rf"[^\d{mark}+-]", "", digits).replace(",", ".") + f"e{power}")
        for mark, layout in _LAYOUTS.items()
        if layout.fullmatch(digits) and not (parts["power"] and ",."[mark == ","] in digits)
    }
    qualifier = next((kind for kind in (BOUND, ABOUT, ERROR, FOOTNOTE) if parts[kind]), "")
    return Number(readings, parts["currency"] + _canonical(unit), qualifier) if readings else None


_canonical = lru_cache(maxsize=256)(units.canonical)


@lru_cache(maxsize=256)
def _may_touch_its_number(unit: str) -> bool:
    """Labels such as 3a, 2nd and 4F2 look much like 66.8g."""
    spelt_out = len(unit) > 2 and unit.isalpha() and unit.islower()
    return units.is_known(unit) or spelt_out or "/" in unit


def decimal_marks(cells: list[str]) -> set[str]:
    """The decimal marks that some cell cannot be read without."""
    numbers = (number(cell) for cell in set(cells) if "," in cell or "." in cell)
    return {mark for found in numbers if found and len(found.readings) == 1 for mark in found.readings}


def mostly_figures(column: list[str]) -> bool:
    """Whether numbers and dates are at least as common as words, and there is one."""
    figures = sum(map(is_figure, column))
    return figures > 0 and figures >= sum(map(is_word, column))
