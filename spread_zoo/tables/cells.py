"""Interpret the text of a cell as a number, a date, a label or a missing value.

A "figure" is a cell that holds a number or a date. A "word" is any other cell that is not missing.
"""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from spread_zoo.spaces.names import tidy
from spread_zoo.tables import units
from spread_zoo.tables.write import FORMULA_STARTS

TEXT: Any = np.dtypes.StringDType()
OTHER_MARK = {".": ",", ",": "."}  # the thousands separator that goes with each decimal mark

# Cells that are missing in any column.
_BLANKS = frozenset(["", "na", "n/a", "n.a.", "nan", "<na>", "nat", "null", "\\n", "?", "#n/a", "#na", "#nv"])
# Words that replace a result which will never come, with the status that each gives its experiment.
VERDICTS = dict.fromkeys(("failed", "fail", "error", "inf", "-inf"), "failed")
VERDICTS |= dict.fromkeys(("cancelled", "canceled", "skipped"), "cancelled")
# Cells that are missing in a column of numbers. Elsewhere they may be labels: a catalyst can be "none".
_NOT_NUMBERS = _BLANKS | {
    *("none", "nil", "missing", "unknown", "nd", "n.d.", "n/d", "tbd", ".", "-", "--", "---", "\u2013", "\u2014"),
    *("#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!", "+inf", "infinity", "-infinity"),
    *VERDICTS,
    *("not measured", "n.m.", "pending"),
    *("<lod", "< lod", "<loq", "< loq", "bdl", "bql"),
}
_ELEMENTS = ("Na", "Nd")  # sodium and neodymium, in exactly this spelling

# The qualifiers of a number, as in "<5", "~5", "5 ± 1", "5*", "5:30:00" and "5:30".
BOUND, ABOUT, ERROR, FOOTNOTE, CLOCK, SHORT_CLOCK = "bound", "about", "error", "footnote", "h:mm:ss", "h:mm"
AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # such as "1,250", which may be 1250 or 1.25
_MAX_LENGTH = 80  # of a number or a date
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
_DIGIT_GROUPS = {
    mark: re.compile(rf"[+-]?(\d*|[1-9]\d{{0,2}}(?:[{other}' ]\d{{2,3}})*[{other}' ]\d{{3}})(?:[{mark}]\d*)?")
    for mark, other in OTHER_MARK.items()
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
_SMILES_RING = re.compile(r"(?=.*\d)(?:[bcfhinops\d()\[\]=#@+\-/\\%]|cl|br)+")  # lower case marks an aromatic atom


class Number(NamedTuple):
    readings: dict[str, float]  # the value under each decimal mark that fits the digits
    unit: str = ""
    qualifier: str = ""


def from_value(value: Any) -> str:
    """Write a typed value as a cell. A number such as 1.234 gets a trailing zero, so that it is not read as 1234."""
    cell = "" if value is None else str(value)
    return cell + "0" if not isinstance(value, str) and AMBIGUOUS.fullmatch(cell) else cell


def text(cell: str) -> str:
    """Tidy a cell, and remove the apostrophe that kept a spreadsheet from running it as a formula."""
    guarded = cell.startswith("'") and cell.lstrip(" '").startswith(FORMULA_STARTS)
    return tidy(cell[guarded:])


def to_text(cell: str | float) -> str:
    if isinstance(cell, str):
        return text(cell)
    return "" if cell != cell else repr(float(cell)).removesuffix(".0")


def texts(column: np.ndarray) -> list[str]:
    """Return a column of text or of floats as tidied text."""
    listed = column.tolist()
    return list(map(to_text if column.dtype == float else lru_cache(None)(text), listed))


def is_blank(label: str) -> bool:
    """Return whether a cell in a column of labels is missing."""
    return label.casefold() in _BLANKS and label not in _ELEMENTS


def is_missing(cell: str) -> bool:
    """Return whether a cell in a column of numbers is missing."""
    cell = text(cell)
    return cell.casefold() in _NOT_NUMBERS and cell not in _ELEMENTS


def is_date(cell: str) -> bool:
    return len(cell) <= _MAX_LENGTH and bool(_DATE.fullmatch(cell.strip()))


def is_figure(cell: str) -> bool:
    return number(cell) is not None or is_date(cell)


def is_word(cell: str) -> bool:
    return not is_missing(cell) and not is_figure(cell)


def is_caption(cell: str) -> bool:
    """Return whether a cell introduces the next one, as "Date:" does."""
    return cell.rstrip().endswith((":", "="))


@lru_cache(maxsize=4096)
def number(cell: str) -> Number | None:
    """Parse a cell as a number, or return None. A percentage becomes a fraction, and a duration becomes hours."""
    if _PLAIN.fullmatch(cell) and not AMBIGUOUS.fullmatch(cell):
        return Number({".": float(cell)} if "." in cell else dict.fromkeys(".,", float(cell)))
    cell = _normalised(cell)
    if len(cell) > _MAX_LENGTH or is_date(cell):
        return None
    if parts := _CLOCK.fullmatch(cell) or _SPELT_DURATION.fullmatch(cell):
        days, hours, minutes, seconds = (float(part or 0) for part in parts.groups())
        short = ":" in cell and not parts[1] and not parts[4]
        value = 24 * days + hours + minutes / 60 + seconds / 3600
        return Number(dict.fromkeys(".,", value), "h", SHORT_CLOCK if short else CLOCK)
    parts = _QUANTITY.fullmatch(cell)
    return _quantity(parts) if parts else None


def plain_value(cell: str) -> float | None:
    """Return the value of a cell that holds a number with no unit and no qualifier."""
    found = number(cell)
    return next(iter(found.readings.values())) if found and not found.unit and not found.qualifier else None


def rough_values(column: np.ndarray, mark: str = ".") -> np.ndarray:
    """Return a column's numbers, ignoring their units, with NaN for other cells. `mark` settles ambiguous digits."""
    if column.dtype == float:
        return column
    found = map(number, column.tolist())
    return np.array([n.readings.get(mark, next(iter(n.readings.values()))) if n else np.nan for n in found])


def error_of(cell: str) -> Number | None:
    """Parse what follows the ± in a cell. The error gets the number's unit, unless it has its own."""
    value, parts = number(cell), _QUANTITY.fullmatch(_normalised(cell)[:_MAX_LENGTH])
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
    if unit and not parts["gap"] and not _may_follow_without_space(unit):
        return None
    power = int(parts["power"] or 0)
    if unit == units.FRACTION:
        power -= 2
    elif not unit and parts["last_unit"]:  # in "85 ± 2 %" the sign may belong to the error alone
        unit = units.PERCENT if parts["last_unit"] == units.FRACTION else parts["last_unit"]
    digits = parts["sign"] + parts["digits"]
    readings = {
        mark: float(re.sub(rf"[^\d{mark}+-]", "", digits).replace(",", ".") + f"e{power}")
        for mark, layout in _DIGIT_GROUPS.items()
        if layout.fullmatch(digits) and not (parts["power"] and OTHER_MARK[mark] in digits)
    }
    qualifier = next((kind for kind in (BOUND, ABOUT, ERROR, FOOTNOTE) if parts[kind]), "")
    return Number(readings, parts["currency"] + _canonical(unit), qualifier) if readings else None


_canonical = lru_cache(maxsize=256)(units.canonical)


@lru_cache(maxsize=256)
def _may_follow_without_space(unit: str) -> bool:
    """Tell the unit in "66.8g" from the end of a label such as "3a", "2nd" or "4F2"."""
    spelt_out = len(unit) > 2 and unit.isalpha() and unit.islower()
    return units.is_known(unit) or spelt_out or "/" in unit


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks that are the only way to read some cell."""
    numbers = (number(cell) for cell in set(cells) if "," in cell or "." in cell)
    return {mark for found in numbers if found and len(found.readings) == 1 for mark in found.readings}


def mostly_figures(column: Sequence[str]) -> bool:
    """Return whether there are figures, and at least as many as there are words."""
    figures = sum(map(is_figure, column))
    return figures > 0 and figures >= sum(map(is_word, column))


def _plain_label(label: str) -> str:
    """Remove differences in the width of letters, and a closing full stop."""
    return unicodedata.normalize("NFKC", label).removesuffix(".") or label


def is_same_label(a: str, b: str) -> bool:
    """Return whether two spellings are one label. "Water" and "water" are, but "Co" and "CO" are not."""
    a, b = _plain_label(a), _plain_label(b)
    folded = a.casefold()
    if a == b or folded != b.casefold():
        return a == b
    letters = sum(map(str.isalpha, folded))
    if _SMILES_RING.fullmatch(folded) or len(folded) < 2:
        return False
    if a.islower() or b.islower():  # no chemical formula is in lower case, but units are: mM is not mm
        other = b if a.islower() else a
        return letters > 2 or other[0].isupper()
    ordinary = [label.isupper() or label.istitle() or label == label.capitalize() for label in (a, b)]
    if all(ordinary):
        return bool(re.search(r"[^\W\d_]{3}", folded))
    return any(ordinary) and letters > 3


def _group_ignoring_case(labels: Iterable[str]) -> dict[str, list[str]]:
    groups = defaultdict(list)
    for label in labels:
        groups[_plain_label(label).casefold()].append(label)
    return groups


def group_spellings(labels: Iterable[str]) -> tuple[list[list[str]], list[list[str]]]:
    """Return the spellings of each label, commonest first, and the groups of labels that differ only in case."""
    counts = Counter(labels)
    alike = _group_ignoring_case(sorted(counts, key=lambda label: (-counts[label], label)))
    same, apart = [], []
    for folded, group in alike.items():
        is_answer = folded == "no" and "yes" in alike  # otherwise "NO" may be nitric oxide
        if is_answer or all(is_same_label(a, b) for i, a in enumerate(group) for b in group[:i]):
            same.append(group)
        else:
            same += [[label] for label in group]
            apart.append(group)
    return same, apart


def label_matcher(labels: Iterable[str]) -> Callable[[str], str | None]:
    """Return a function that gives the label which a cell spells, or None unless there is exactly one."""
    alike = _group_ignoring_case(labels)

    def match(cell: str) -> str | None:
        group = alike.get(_plain_label(cell).casefold(), [])
        if cell in group:
            return cell
        found = [label for label in group if is_same_label(cell, label)]
        if not found and cell.casefold() == "no" and any(label.casefold() == "yes" for label in alike.get("yes", ())):
            found = [label for label in group if label.casefold() == "no"]
        return found[0] if len(found) == 1 else None

    return match
