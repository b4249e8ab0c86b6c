"""Interpret the text of a cell as a number, a date, a label or a missing value.

A "figure" is a cell that holds a number or a date. A "word" is any other cell that is not missing.
"""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from itertools import combinations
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

TICKS = frozenset("x✓✔☑√")
_VERDICT = re.compile(rf"({'|'.join(VERDICTS)})(?:$|\W+(.*?)\)?$)", re.I)

# The qualifiers of a number, as in "<5", "~5", "5 ± 1", "5 (4)", "5*", "10³", "9:1", "5:30:00" and "5:30".
BOUND, ABOUT, ERROR, SECOND = "limits", "rough values", "values with their errors", "second numbers in brackets"
FOOTNOTE, POWER, RATIO, CLOCK, SHORT_CLOCK = "footnote marks", "powers of ten", "ratios", "h:mm:ss", "h:mm"
AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # such as "1,250", which may be 1250 or 1.25
_MAX_LENGTH = 80  # of a number or a date
_PLAIN = re.compile(r"-?\d+(\.\d*)?", re.ASCII)
_UNIT = r"[%‰$€£¥℃]|(?:°|deg) ?[CF]?|/?[^\W\d_][\w^°·.-]*(?: ?/ ?[\w^°·.-]+)*(?: ?%)?"
_QUANTITY = re.compile(
    r"(?:(?P<bound>[<>]=?|[≤≥])|(?P<about>[~≈]|ca\.?|approx\.?|about))? ?"
    r"(?:\((?=[^()]*±))?(?P<sign>[+-]?) ?(?P<currency>[$€£¥]?) ?(?P<digits>[+-]?(?:\d(?:[\d.,']| (?=\d))*+|[.,]\d++))"
    r"(?:(?:[eE]| ?[x×*·] ?10\^)(?P<power>[+-]?\d{1,4}))?+"
    rf"(?:(?P<gap> ?)(?P<unit>{_UNIT}))?"
    rf"(?: ?(?:\(?(?P<error>±|\+/?-) ?|\()(?P<second>[\d.,]+(?:[eE][+-]?\d+)?)\)?(?: ?(?P<last_unit>{_UNIT}))?\)?)?"
)
# Superscript digits after a letter are no footnote, but a part of a unit or a formula.
FOOTNOTE_MARK = re.compile(
    r"(?<=\S)(?: ?(?:[*†‡§ᵃ-ᶿªʰʲˡⁱⁿ]|(?<![A-Za-z⁻])[⁰¹²³⁴-⁹]|\[\w(?:, ?\w)*\]|\([a-f]\)|\^[a-z]),?)+$"
)
_RATIO = re.compile(r"[<>]? ?(\d+(?:[.,]\d+)?) ?: ?(\d+(?:[.,]\d+)?)")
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
_RAISED, _LOWERED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-"
_SMILES_RING = re.compile(r"(?=.*\d)(?:[bcfhinops\d()\[\]=#@+\-/\\%]|cl|br)+")  # lower case marks an aromatic atom


class Number(NamedTuple):
    readings: dict[str, float]  # the value under each decimal mark that fits the digits
    unit: str = ""
    qualifier: str = ""
    error: str = ""  # what follows a ±, with its unit


def from_value(value: Any) -> str:
    """Write a typed value as a cell. A number such as 1.234 gets a trailing zero, so that it is not read as 1234."""
    cell = "" if value is None else str(value)
    return cell + "0" if not isinstance(value, str) and AMBIGUOUS.fullmatch(cell) else cell


def unguarded(cell: str) -> str:
    """Remove the apostrophe that kept a spreadsheet from running a cell as a formula."""
    return cell[1:] if cell.startswith("'") and cell.lstrip(" '").startswith(FORMULA_STARTS) else cell


def raised(part: str, after: str, ends_cell: bool) -> str:
    """Write a superscript as plain text. After a letter, as in "m2" and "Ca2+", digits stay as they are."""
    part = part.translate(_SIGNS)
    if re.fullmatch(r"-?\d+", part) and re.search(r"(\d|[%)]) ?$", after):
        return part.translate(str.maketrans(_LOWERED, _RAISED))
    is_mark = re.fullmatch(r"[a-z](, ?\w)*\)?|\d(, ?\w)+", part.strip()) and ends_cell and number(after)
    return f"[{part.strip(' )')}]" if is_mark else part


def to_text(cell: str | float) -> str:
    return tidy(cell) if isinstance(cell, str) else "" if cell != cell else repr(float(cell)).removesuffix(".0")


def texts(column: np.ndarray) -> list[str]:
    """Return a column of text or of floats as tidied text."""
    return list(map(to_text if column.dtype == float else lru_cache(None)(tidy), column.tolist()))


def is_empty(column: np.ndarray) -> np.ndarray:
    return np.isnan(column) if column.dtype == float else np.strings.strip(column) == ""


def may_be_word(column: np.ndarray) -> np.ndarray:
    """Return a cheap mask that includes the words of a column of text. Most numbers sort between these ends."""
    return (column >= "A") | (column < "-0") | np.strings.startswith(column, "-d")


def words_in(column: np.ndarray) -> set[str]:
    """Return the distinct cells of a column that may be words."""
    return set() if column.dtype == float else set(column[may_be_word(column)].tolist())


def verdict(cell: str) -> tuple[str, str] | None:
    """Return the status and the reason that a cell such as "failed" or "failed (gelled)" gives its experiment."""
    found = _VERDICT.match(tidy(cell))
    return (VERDICTS.get(found[1].casefold(), "failed"), found[2] or "") if found else None


def is_blank(label: str) -> bool:
    """Return whether a cell in a column of labels is missing."""
    return label.casefold() in _BLANKS and label not in _ELEMENTS


def is_missing(cell: str) -> bool:
    """Return whether a cell in a column of numbers is missing."""
    cell = tidy(cell)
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
    if mark := FOOTNOTE_MARK.search(cell):
        found = number(cell[: mark.start()])
        return found and found._replace(qualifier=found.qualifier or FOOTNOTE)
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


def ratio(cell: str) -> Number | None:
    """Parse a cell such as "91:9" as its first part divided by its second."""
    parts = _RATIO.fullmatch(cell.strip())
    first, second = (float(part.replace(",", ".")) for part in parts.groups()) if parts else (0, 0)
    return Number(dict.fromkeys(".,", first / second), "", RATIO) if second else None


def are_ratios(name: str, column: Iterable[str]) -> bool:
    """Tell a column of ratios, such as 1:10 and 70:30, from one of times."""
    found = [_RATIO.fullmatch(cell.strip()) for cell in set(column) if not is_missing(cell)]
    pairs = [parts.groups() for parts in found if parts]
    if 2 * len(pairs) <= len(found) or re.search(r"ratio\b|dilution|^[edr]\.?r\b", name.replace("_", " "), re.I):
        return 2 * len(pairs) > len(found)
    shares = {a if a == "1" else sum(float(part.replace(",", ".")) for part in (a, b)) for a, b in pairs}
    are_times = all(_CLOCK.fullmatch(":".join(pair)) for pair in pairs)
    return "time" not in name.lower() and (not are_times or (len(pairs) > 1 and shares in ({"1"}, {100})))


def _normalised(cell: str) -> str:
    if not cell.isascii():
        cell, lowered = tidy(cell).translate(_SIGNS), str.maketrans(_RAISED, _LOWERED)
        cell = re.sub(rf"(?<![\d.,])10([{_RAISED}]+)", lambda power: "10^" + power[1].translate(lowered), cell)
        cell = re.sub("[\uff00-\uffef]", lambda wide: unicodedata.normalize("NFKC", wide[0]), cell)
    return re.sub(r"^(?=10\^)", "1x", " ".join(cell.split()).removeprefix("'"))


def _quantity(parts: re.Match[str]) -> Number | None:
    unit, last_unit = parts["unit"] or "", parts["last_unit"] or ""
    if unit and not parts["gap"] and not _may_follow_without_space(unit):
        return None
    power = int(parts["power"] or 0)
    if unit == units.FRACTION:
        power, last_unit = power - 2, last_unit or unit
    elif not unit and last_unit:  # in "85 ± 2 %" the sign may belong to the error alone
        unit, last_unit = units.PERCENT if last_unit == units.FRACTION else last_unit, ""
    digits = parts["sign"] + parts["digits"]
    readings = {
        mark: float(re.sub(rf"[^\d{mark}+-]", "", digits).replace(",", ".") + f"e{power}")
        for mark, layout in _DIGIT_GROUPS.items()
        if layout.fullmatch(digits) and not (parts["power"] and OTHER_MARK[mark] in digits)
    }
    kinds = {BOUND: parts["bound"], ABOUT: parts["about"], ERROR: parts["error"], SECOND: parts["second"]}
    qualifier = next(filter(kinds.get, kinds), POWER if parts[0].startswith("1x10^") else "")
    error = f"{parts['second']} {last_unit}".strip() if parts["error"] else ""
    return Number(readings, parts["currency"] + _canonical(unit), qualifier, error) if readings else None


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


def are_ticks(column: Iterable[str]) -> bool:
    """Return whether a column has ticks and empty cells, and nothing else."""
    found = {cell.casefold() for cell in column}
    return "" in found and len(found) > 1 and found <= {"", "y", "yes", *TICKS}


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


def _key(label: str) -> str:
    """Return what labels have in common if they differ only in case, in spacing or by a footnote mark."""
    return _plain_label(FOOTNOTE_MARK.sub("", label[:_MAX_LENGTH])).casefold().replace(" ", "") + label[_MAX_LENGTH:]


def label_matcher(labels: Iterable[str]) -> Callable[[str], str | None]:
    """Return a function that gives the label which a cell spells, or None unless there is exactly one."""
    alike = defaultdict(list)
    for label in labels:
        alike[_key(label)].append(label)

    def match(cell: str) -> str | None:
        group = alike.get(_key(cell), [])
        is_answer = _key(cell) == "no" and "yes" in alike  # otherwise "NO" may be nitric oxide
        found = [cell] if cell in group else [label for label in group if is_answer or is_same_label(cell, label)]
        return found[0] if len(found) == 1 else None

    return match


def group_spellings(labels: Iterable[str]) -> tuple[list[list[str]], list[list[str]]]:
    """Return the spellings of each label, commonest first, and the groups of labels that only look alike."""
    counts, same, apart = Counter(labels), [], []
    alike: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for label in sorted(counts, key=lambda label: (-counts[label], label)):
        alike[_key(label)][_plain_label(label).casefold()].append(label)
    for key, groups in alike.items():
        found = []
        for group in groups.values():
            is_one = (key == "no" and "yes" in alike) or all(is_same_label(*pair) for pair in combinations(group, 2))
            found += [group] if is_one else [[label] for label in group]
        same += found
        apart += [[group[0] for group in found]] if len(found) > 1 else []
    return same, apart
