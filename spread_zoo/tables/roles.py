"""Guess what each column is for: a setting, a result or bookkeeping. Its values count for more than its name."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spread_zoo.tables import cells, doubts, units
from spread_zoo.tables.layout import RESULTS_HEADING, SETTINGS_HEADING
from spread_zoo.tables.raw import Column, RawTable

SETTING, RESULT, BOOKKEEPING = "setting", "result", "bookkeeping"
NOTES, DATES, FLAGS = "holds names or notes", "holds dates", "says which rows count"
SPARSE, COUNTS = "is mostly empty", "numbers the rows"
MAX_LABELS = 100
MIN_RISING_ROWS = 10  # rows over which values must rise before that is taken as no coincidence
MIN_CORRELATION = 0.7  # between a result and a replicate of it

# The words that mark a column as the errors of another. Spaces are optional. If a sheet has several, the first wins.
ERROR_WORDS = (
    *("sem", "se", "std err", "std error", "standard error"),
    *("error", "err", "uncertainty", "±"),
    *("std", "s d", "st dev", "std dev", "standard deviation", "sigma"),
)
_SPREAD_WORDS = (*ERROR_WORDS, "st", "rsd", "+/", "cv", "dev", "var", "variance", "ci", "ci95")
_AMBIGUOUS_WORDS = ("se", "error", "err", "sigma", "cv", "dev", "var", "variance", "ci", "ci95")


def _any_of(words: Sequence[str]) -> str:
    return "|".join(" ?".join(map(re.escape, word.split())) for word in sorted(words, key=len, reverse=True))


_SPREAD_WORD = re.compile(rf"(?<![^ ])(?:{_any_of(_SPREAD_WORDS)})(?![^ ])", re.I)  # beside the name of a result
_SPREAD_NAME = re.compile(rf"(?:{_any_of([w for w in _SPREAD_WORDS if w not in _AMBIGUOUS_WORDS])})[ \d]*|error", re.I)
_REPLICATE_WORD = re.compile(
    r"\b(mean|avg|average|median|min|max|rep(licate)?|run|trial|repeat)(\b|\d+)|(?<= )[a-e]$|#|\d+", re.I
)
_REPLICATE_NAME = re.compile(r"(rep(licate)?|run|trial|repeat) ?\d+", re.I)
_REPLICATE_COUNT = re.compile(r"(#|n|no|number)( of)? (measurements|replicates|repeats|reps)", re.I)

_THINGS = r"row|line|run|sample|specimen|trial|test|exp|expt|experiment|entry|record|case|serial|order|std|job|versuch"
_BATCHES = r"batch|lot|plate|well|vial|block|rep|replicate|repeat|repetition|seed"
_TAGS = r"id|index|idx|no|nr|num|number|#|code|order|name"
_COUNTER = re.compile(rf"({_THINGS}|{_BATCHES})? ?({_TAGS})?", re.I)
_COUNTER_IF_DISTINCT = re.compile(r"index|order|number|num|no|case|line|std", re.I)  # these also name quantities
_TAGGED = re.compile(r".* (id|no|nr|#|code)", re.I)
_PAGES = re.compile(r"(.* )?(pages?|seite|eln|lims|\w*(book|journal)( p)?|serial|barcode)", re.I)
_COMPOUND = re.compile(r"(substrate?|ligand|compound|product|catalyst|amine|entry|cmpd|cpd)s?( (no|id|#))?", re.I)
_IDENTIFIER = re.compile(rf"({_BATCHES}) ?({_TAGS})?|({_THINGS}) ?({_TAGS})|id", re.I)
NOTES_NAME = re.compile(
    r"(.* )?(notes?|comments?|remarks?|observations?|memo|bemerkung(en)?|kommentar|notiz(en)?|remarques?|备注|備考)"
    r"|description|status|operator|analyst|technician|author|user|initials|who|(done|run|made|measured) by"
    r"|file( ?name)?|path|url|doi|ref(erence)?|notebook( page)?|weekday",
    re.I,
)
_DATE_NAME = re.compile(r"(.* )?(date|datum|timestamp|datetime)( .*)?", re.I)
_COMPACT_DATE = re.compile(r"20\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_TIME_OF_DAY_NAME = re.compile(r".*\b(start(ed)?|end(ed)?|finish(ed)?|clock|stamp|of day|uhrzeit)\b.*", re.I)


class ColumnRole(NamedTuple):
    kind: str
    reason: str = ""  # completes a sentence that starts with the column's name


class ColumnSample:
    """Evenly spaced cells of a column. If it is `numeric`, `values` holds their numbers.

    A column for which the user declared a unit is always numeric.
    """

    def __init__(self, raw: RawTable, column: Column, has_declared_unit: bool) -> None:
        self.name, self.group, self.step = column.name, column.group, raw.sample_step
        self.words = _split_words(column.name)
        sample = column.cells[:: self.step]
        self.texts = cells.texts(sample)
        self.numeric = sample.dtype == float or has_declared_unit or _are_quantities(self.words, self.texts)
        self.values = np.empty(0)
        if self.numeric:
            texts = sample if sample.dtype == float else np.array(self.texts, cells.TEXT)
            self.values = cells.rough_values(texts, "," if raw.decimal_marks == {","} else ".")

    @cached_property
    def stem(self) -> str:
        """The name without its unit and without words such as "mean" or "rep 2"."""
        return _stem(self.name, _REPLICATE_WORD)


def _are_quantities(name: str, texts: list[str]) -> bool:
    """Return whether cells hold numbers. Labels can look like numbers: 3h, 316L, 1:10, <18, or "4 Å" and "5 wt%"."""
    distinct = {text for text in texts if not cells.is_missing(text)}
    if cells.are_ratios(name, distinct):  # a few ratios that recur are the levels of a setting
        return len(distinct) > max(len(texts) / 2, 4)
    codes = [text for text in distinct if re.fullmatch(r"\d+[a-z]{1,2}", text)]  # as chemists number compounds
    sizes = [int(code[:-1]) for code in codes if re.fullmatch(r"\d{1,6}[a-j]", code)]
    are_masses = all(code[-1] == "g" for code in codes) and (np.ptp(sizes or 0) >= len(sizes) or "cat" in name.lower())
    are_compounds = _COMPOUND.fullmatch(name) and len(sizes) == len(codes) and not are_masses
    if 2 * len(codes) > len(distinct) and (are_compounds or 3 * sum(map(cells.is_word, codes)) >= len(codes)):
        return False
    numbers = {text: number for text in set(texts) if (number := cells.number(text))}
    found = [numbers[text] for text in texts if text in numbers]
    n_words = sum(text not in numbers and not cells.is_missing(text) for text in texts)
    unknown_units = Counter(number.unit for number in found if number.unit and not units.is_known(number.unit))
    few, qualifiers = len(numbers) <= 4, {number.qualifier for number in found}
    doubtful = unknown_units.total() if len(unknown_units) > 1 or (n_words and few) else 0
    if len(found) - doubtful < n_words + doubtful:
        return False
    if numbers and few and all(re.fullmatch(r"\d+[A-JLN-Z]", text) for text in numbers):
        return False
    return "" in qualifiers if numbers and few and (n_words or qualifiers == {cells.BOUND}) else True


def assign_roles(samples: Sequence[ColumnSample], objectives: Sequence[str]) -> dict[str, ColumnRole]:
    """Return each column's role, given the names of the columns that are objectives."""
    results = [sample for sample in samples if sample.name in objectives and sample.numeric]
    last = max((j for j, sample in enumerate(samples) if sample.name in objectives), default=len(samples))
    roles = {}
    for j, sample in enumerate(samples):
        if sample.name in objectives:
            roles[sample.name] = ColumnRole(RESULT, "is an objective")
        elif doubts.flagged(sample.name, sample.texts, objectives) is not None:
            roles[sample.name] = ColumnRole(BOOKKEEPING, FLAGS)
        elif reason := _why_bookkeeping(sample, first=j == 0):
            roles[sample.name] = ColumnRole(BOOKKEEPING, reason)
        elif reason := _why_result(sample, results, samples, after_objectives=j > last):
            roles[sample.name] = ColumnRole(RESULT, reason)
        else:
            roles[sample.name] = ColumnRole(SETTING)
    # A setting may rise like a row number. It is one if there is no other, or if it completes a sum.
    rising = [s for s in samples if roles[s.name].reason == COUNTS and not _COUNTER.fullmatch(s.words)]
    settings = [sample for sample in samples if roles[sample.name].kind == SETTING]
    for sample in rising:
        if not settings or _completes_sum(sample, [s for s in settings + rising if s.numeric and s is not sample]):
            roles[sample.name] = ColumnRole(SETTING)
    return roles


def _completes_sum(sample: ColumnSample, others: list[ColumnSample]) -> bool:
    A = np.column_stack([other.values for other in (sample, *others)])
    A = A[np.isfinite(A).all(1)]
    if len(A) < len(others) + 4:
        return False
    parts = np.linalg.lstsq(A[:, 1:] - A[:, 1:].mean(0), A[:, 0])[0].round() == -1
    return bool((A[:, 0] + A[:, 1:] @ parts).std() < 0.1 * A[:, 0].std())


def _why_bookkeeping(sample: ColumnSample, first: bool) -> str | None:
    is_absent = cells.is_missing if sample.numeric else cells.is_blank
    filled = [text for text in sample.texts if not is_absent(text)]
    compact_dates = filled and all(map(_COMPACT_DATE.fullmatch, filled))
    if 2 * sum(map(cells.is_date, filled)) > len(filled) or compact_dates or _DATE_NAME.fullmatch(sample.words):
        return DATES
    if NOTES_NAME.fullmatch(sample.words) and (
        not sample.numeric or any(re.search("[a-z]{3}", text) for text in filled)
    ):
        return NOTES
    if (5 if cells.are_ticks(sample.texts) else 2) * len(filled) < len(sample.texts):
        return SPARSE
    if not sample.numeric:
        many = len(set(filled)) > min(MAX_LABELS, max(len(sample.texts) / 2, 4))
        return NOTES if many or _IDENTIFIER.fullmatch(sample.words) else None
    if is_row_number(sample, first):
        return COUNTS
    if _REPLICATE_COUNT.fullmatch(sample.words):
        return "counts the measurements"
    if all(":" in text for text in filled) and np.nanmax(sample.values, initial=0) < 24:
        irregular = (np.round(sample.values * 60, 6) % 5 > 0).any()  # durations tend to be multiples of 5 minutes
        rising = len(sample.values) >= MIN_RISING_ROWS and (np.diff(sample.values) > 0).mean() > 0.85
        if _TIME_OF_DAY_NAME.fullmatch(sample.words) or (rising and irregular):
            return "holds times of day"
    return None


def is_row_number(sample: ColumnSample, first: bool) -> bool:
    """Return whether a column only numbers the rows or batches. `first` says that it is the leftmost column."""
    values = sample.values[np.isfinite(sample.values)]
    if not len(values) or (values % 1).any() or values.min() < 0:
        return False
    distinct = len(np.unique(values)) == len(values)
    is_sorted = len(values) >= MIN_RISING_ROWS and (np.diff(values) >= 0).all()
    if len(values) >= MIN_RISING_ROWS and distinct:
        in_order = (np.abs(np.diff(values)) == sample.step).mean() > 0.7
        steps = np.diff(values) / sample.step  # a notebook's pages or a sample's numbers rise in small, uneven steps
        serial = is_sorted and np.ptp(steps) > 0 and np.median(steps) < 5 and values.min() >= 1000
        if (
            in_order
            or (serial and not units.in_name(sample.name))
            or (first and sample.step == 1 and np.ptp(values) == len(values) - 1)
        ):
            return True
    if sample.name == "NO":  # nitric oxide, since the values do not count the rows
        return False
    if _COUNTER_IF_DISTINCT.fullmatch(sample.words) or _PAGES.fullmatch(sample.words):
        return distinct or bool(is_sorted and _PAGES.fullmatch(sample.words))
    return bool(_COUNTER.fullmatch(sample.words) or (distinct and _TAGGED.fullmatch(sample.words)))


def _split_words(name: str) -> str:
    """Separate the words of a name such as "runOrder" or "yield_sd" by single spaces."""
    return " ".join(re.sub(r"(?<=[a-z]{2})(?=[A-Z])|[_.\-()\[\]]", " ", name).split())


def _stem(name: str, *without: re.Pattern[str]) -> str:
    """Reduce a name to its letters, without its unit and without the words that the patterns match."""
    words = re.sub(r"[(\[](?!mean|avg|s[dt])[^()\[\]]*[)\]]\s*$|%", "", name, flags=re.I)
    words = _split_words(words.replace(",", " "))
    for pattern in without:
        words = pattern.sub("", words)
    return re.sub(r"\bof\b|\W", "", words).casefold()


def _why_result(
    sample: ColumnSample, results: list[ColumnSample], samples: Sequence[ColumnSample], after_objectives: bool
) -> str | None:
    if RESULTS_HEADING.fullmatch(sample.group):
        return f"stands under {sample.group!r}"
    if SETTINGS_HEADING.fullmatch(sample.group) or not sample.numeric:
        return None
    if not (sample.values < 0).any():
        if _SPREAD_NAME.fullmatch(sample.words):
            return "is the error of a result"
        if _SPREAD_WORD.search(sample.words):
            with_brackets = re.sub(r"\W", "", _SPREAD_WORD.sub("", sample.words)).casefold()  # as in "SD (cost)"
            for result in results:
                if result.stem in (_stem(sample.name, _SPREAD_WORD, _REPLICATE_WORD), with_brackets):
                    return f"is the error of {result.name}"
    siblings = [other for other in samples if other.numeric and other.stem == sample.stem]
    for result in results:
        named_alike = sample.stem == result.stem or _REPLICATE_NAME.fullmatch(sample.words)
        replicates = [other.values for other in siblings if other is not result]
        if (named_alike and _tracks(sample.values, result.values)) or _average_to(replicates, result.values):
            return f"is a further measurement like {result.name}"
    if after_objectives and np.isnan(sample.values).mean() > 0.25:
        return "stands after the objectives, and is often not measured"
    return None


def _tracks(values: np.ndarray, result: np.ndarray, scatter: float = np.inf) -> bool:
    """Return whether the values correlate with a result, are of about its size, and differ by less than `scatter`."""
    both = np.isfinite(values) & np.isfinite(result)
    a, b = values[both], result[both]
    with np.errstate(all="ignore"):
        if len(a) <= 3 or not np.corrcoef(a, b)[0, 1] > MIN_CORRELATION:
            return False
        return bool(abs(np.mean(a - b)) < b.std() and np.std(a - b) < scatter * b.std())


def _average_to(columns: list[np.ndarray], result: np.ndarray) -> bool:
    """Return whether the result is the mean of these columns. Settings can be that too, but do not track each other."""
    alike = 1 < len(columns) <= 12 and all(_tracks(column, result) for column in columns)
    return alike and _tracks(columns[0], columns[1]) and _tracks(np.mean(columns, axis=0), result, scatter=0.3)
