"""What the text of one cell means."""

import re
import unicodedata
from typing import NamedTuple

from spread_zoo.tables.names import tidy
from spread_zoo.tables.write import FORMULA_STARTS

# Missing wherever they stand.
BLANKS = frozenset(["", "na", "n/a", "n.a.", "nan", "<na>", "null", "\\n", "?", "#n/a", "#na", "#nv"])
# Missing among numbers. Among labels they may well be labels: a catalyst can be "none".
NOT_NUMBERS = BLANKS | {
    *("none", "nil", "missing", "unknown", "nd", "n.d.", "n/d", "tbd", ".", "-", "--", "---", "\u2013", "\u2014"),
    *("#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!", "inf", "+inf", "-inf", "infinity", "-infinity"),
    *("fail", "failed", "error", "cancelled", "canceled", "skipped"),
}
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # a thousand and a bit, or one and a bit
_NUMBER = re.compile(
    r"(?P<sign>[+-]?) ?(?P<before>[$€£¥]?) ?(?P<digits>[+-]?(?:\d[\d.,' ]*?|[.,]\d+))(?:[eE](?P<power>[+-]?\d{1,4}))?"
    r"(?: ?(?P<symbol>[%$€£¥]|°\w?)| (?P<unit>[^\W\d][\w/^]*))?"
)
_LAYOUTS = {
    mark: re.compile(rf"[+-]?(\d*|[1-9]\d{{0,2}}(?:[{other}' ]\d{{2,3}})*[{other}' ]\d{{3}})(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_SIGNS = str.maketrans("\u2212\u2013\u2019", "--'")


class Number(NamedTuple):
    readings: dict[str, float]  # by decimal mark; only the marks that make sense of the digits
    unit: str


def text(cell: str) -> str:
    """The cell without the apostrophe that kept a spreadsheet from running it."""
    guarded = cell.startswith("'") and cell.lstrip(" '").startswith(FORMULA_STARTS)
    return tidy(cell[guarded:])


def is_missing(cell: str) -> bool:
    return text(cell).casefold() in NOT_NUMBERS


def number(cell: str) -> Number | None:
    """The ways to read a cell as a number. A percentage is a fraction, as it is in a spreadsheet."""
    cell = tidy(cell).removeprefix("'").translate(_SIGNS)
    if len(cell) > 80 or not (parts := _NUMBER.fullmatch(re.sub("[\uff00-\uffef]", _narrow, cell))):
        return None
    digits, power = parts["sign"] + parts["digits"], int(parts["power"] or 0) - 2 * (parts["symbol"] == "%")
    readings = {
        mark: float(re.sub(rf"[^\d{mark}+-]", "", digits).replace(",", ".") + f"e{power}")
        for mark, layout in _LAYOUTS.items()
        if layout.fullmatch(digits) and not (parts["power"] and ",."[mark == ","] in digits)
    }
    return Number(readings, parts["before"] + (parts["symbol"] or parts["unit"] or "")) if readings else None


def _narrow(match: re.Match[str]) -> str:
    return unicodedata.normalize("NFKC", match[0])


def is_word(cell: str) -> bool:
    return not is_missing(cell) and number(cell) is None


def decimal_marks(cells: list[str]) -> set[str]:
    """The decimal marks that some cell cannot be read without."""
    numbers = (number(cell) for cell in set(cells) if "," in cell or "." in cell)
    return {mark for found in numbers if found and len(found.readings) == 1 for mark in found.readings}
