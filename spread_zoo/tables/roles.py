"""What each column is for: a setting, a result or bookkeeping. Its values speak first, and its name second."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spread_zoo.tables import cells
from spread_zoo.tables.header import group_role

SETTING, RESULT, BOOKKEEPING = "setting", "result", "bookkeeping"
MAX_LABELS = 100
FEWEST_COUNTED = 10  # rows in which whole numbers must rise by one before that is no coincidence
ALIKE = 0.7  # the correlation above which a numbered sibling of a result is a repeat of it

_THINGS = r"row|line|run|sample|specimen|trial|test|exp|expt|experiment|entry|record|case|serial|order|std|job|versuch"
_BATCHES = r"batch|lot|plate|well|vial|block|rep|replicate|repeat|repetition|seed"
_TAGS = r"id|index|idx|no|nr|num|number|#|code|order|name"
_COUNTER = re.compile(rf"({_THINGS}|{_BATCHES})? ?({_TAGS})?", re.I)
_BATCH = re.compile(rf"({_BATCHES}) ?({_TAGS})?|({_THINGS}) ?({_TAGS})|id", re.I)
_TAGGED = re.compile(r".* (id|no|nr|#|code)", re.I)
_REPEATS = re.compile(r"(#|n|no|number)( of)? (measurements|replicates|repeats|reps)", re.I)
_NOTES = re.compile(
    r"(.* )?(notes?|comments?|remarks?|observations?|memo|bemerkung(en)?|kommentar|notiz(en)?|remarques?|备注|備考)"
    r"|description|status|operator|analyst|technician|author|user|initials|who|(done|run|made|measured) by"
    r"|file( ?name)?|path|url|doi|ref(erence)?|notebook( page)?|weekday",
    re.I,
)
_WHEN = re.compile(r"(.* )?(date|datum|timestamp|datetime)( .*)?", re.I)
_CLOCK_TIME = re.compile(r".*\b(start(ed)?|end(ed)?|finish(ed)?|clock|stamp|of day|uhrzeit)\b.*", re.I)
_DEVIATION = r"sd|s d|std?|st ?dev|std dev|standard (?:deviation|error)|sem|stderr|rsd|uncertainty|±|\+/"
_QUALIFIER = re.compile(rf"(?<![^ ])(?:{_DEVIATION}|se|cv|err|error|dev|sigma|var|variance|ci(?: ?95)?)(?![^ ])", re.I)
_REPLICATE = re.compile(
    r"\b(mean|avg|average|median|min|max|rep(licate)?|run|trial|repeat)(\b|\d+)|(?<= )[a-e]$|#|\d+", re.I
)
_A_REPEAT = re.compile(r"(rep(licate)?|run|trial|repeat) ?\d+", re.I)


class Role(NamedTuple):
    kind: str
    reason: str = ""


@dataclass(frozen=True)
class Sample:
    """Evenly spaced cells of a column. `values` holds them as numbers, if that is what they are."""

    name: str
    group: str
    texts: list[str]
    values: np.ndarray | None
    step: int  # rows from one cell to the next

    @property
    def words(self) -> str:
        """The name, with its words set apart."""
        return " ".join(re.sub(r"(?<=[a-z]{2})(?=[A-Z])|[_.\-()\[\]]", " ", self.name).split())

    @property
    def filled(self) -> list[str]:
        absent = cells.is_blank if self.values is None else cells.is_missing
        return [text for text in self.texts if not absent(text)]


def assign_roles(samples: Sequence[Sample], results: Sequence[str] = ()) -> dict[str, Role]:
    """`results` are the columns that the user has named as such."""
    measured = [sample for sample in samples if sample.name in results and sample.values is not None]
    last = max((j for j, sample in enumerate(samples) if sample.name in results), default=len(samples))
    found = {}
    for j, sample in enumerate(samples):
        if sample.name in results:
            found[sample.name] = Role(RESULT, "is an objective")
        elif reason := _bookkeeping(sample, first=j == 0):
            found[sample.name] = Role(BOOKKEEPING, reason)
        elif reason := _measured(sample, measured, samples, after_the_results=j > last):
            found[sample.name] = Role(RESULT, reason)
        else:
            found[sample.name] = Role(SETTING)
    if not any(role.kind == SETTING for role in found.values()):  # one setting, swept in steps of one
        for sample in samples:
            if sample.name not in results and numbers_rows(sample, True) and not _COUNTER.fullmatch(sample.words):
                found[sample.name] = Role(SETTING)
    return found


def _bookkeeping(sample: Sample, first: bool) -> str | None:
    filled = sample.filled
    if 2 * sum(map(cells.is_date, filled)) > len(filled) or _dates_as_numbers(sample):
        return "holds dates"
    if _NOTES.fullmatch(sample.words) and (sample.values is None or any(re.search("[a-z]{3}", t) for t in filled)):
        return "holds names or notes"
    if 2 * len(filled) < len(sample.texts):
        return "is mostly empty"
    if numbers_rows(sample, first):
        return "numbers the rows"
    if sample.values is None:
        many = len(set(filled)) > min(MAX_LABELS, max(len(sample.texts) / 2, 4))
        return "holds names or notes" if many or _BATCH.fullmatch(sample.words) else None
    if _REPEATS.fullmatch(sample.words):
        return "counts the measurements"
    return "holds times of day" if _times_of_day(sample) else None


def numbers_rows(sample: Sample, first: bool) -> bool:
    values = np.empty(0) if sample.values is None else sample.values[np.isfinite(sample.values)]
    if not len(values) or (values % 1).any() or values.min() < 0:
        return False
    distinct, steps = len(np.unique(values)) == len(values), np.abs(np.diff(values))
    if len(values) >= FEWEST_COUNTED and distinct:
        in_order = (steps == sample.step).mean() > 0.7
        if in_order or (first and sample.step == 1 and np.ptp(values) == len(values) - 1):
            return True
    if sample.name == "NO":  # nitric oxide, unless its values have said otherwise
        return False
    if re.fullmatch("index|order|number|num|no|case|line|std", sample.words, re.I):  # these also name quantities
        return distinct
    return bool(_COUNTER.fullmatch(sample.words) or (distinct and _TAGGED.fullmatch(sample.words)))


def _dates_as_numbers(sample: Sample) -> bool:
    """As 20260301; or, under a name that says so, as a count of days or seconds."""
    filled = sample.filled
    compact = filled and all(re.fullmatch(r"20\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])", text) for text in filled)
    return bool(compact or _WHEN.fullmatch(sample.words))


def _times_of_day(sample: Sample) -> bool:
    assert sample.values is not None
    if not all(":" in text for text in sample.filled) or np.nanmax(sample.values, initial=0) >= 24:
        return False
    irregular = (np.round(sample.values * 60, 6) % 5 > 0).any()
    rising = len(sample.values) >= FEWEST_COUNTED and (np.diff(sample.values) > 0).mean() > 0.85
    return bool(_CLOCK_TIME.fullmatch(sample.words) or (rising and irregular))


def _stem(sample: Sample, *without: re.Pattern[str]) -> str:
    """The name less its unit, and less the words that tell a result's columns apart."""
    words = re.sub(r"[(\[](?!mean|avg|s[dt])[^()\[\]]*[)\]]\s*$|%", "", sample.name, flags=re.I)
    words = " ".join(re.sub(r"(?<=[a-z]{2})(?=[A-Z])|[_.\-()\[\],]", " ", words).split())
    for pattern in without:
        words = pattern.sub("", words)
    return re.sub(r"\bof\b|\W", "", words).casefold()


def _measured(sample: Sample, results: list[Sample], all_: Sequence[Sample], after_the_results: bool) -> str | None:
    if role := group_role(sample.group):
        return f"stands under {sample.group!r}" if role == RESULT else None
    if sample.values is None:
        return None
    if not (sample.values < 0).any():
        if re.fullmatch(rf"(?:{_DEVIATION})[ \d]*|error", sample.words, re.I):
            return "is the error of a result"
        for result in results:
            stem = _stem(result, _REPLICATE)
            bare = re.sub(r"\W", "", _QUALIFIER.sub("", sample.words)).casefold()  # as in "SD (cost)"
            if _QUALIFIER.search(sample.words) and stem in (_stem(sample, _QUALIFIER, _REPLICATE), bare):
                return f"is the error of {result.name}"
    siblings = [s for s in all_ if s.values is not None and _stem(s, _REPLICATE) == _stem(sample, _REPLICATE)]
    for result in results:
        namesake = _stem(sample, _REPLICATE) == _stem(result, _REPLICATE) or _A_REPEAT.fullmatch(sample.words)
        if (namesake and _tracks(sample, result)) or _average_to([s for s in siblings if s is not result], result):
            return f"is a further measurement like {result.name}"
    if after_the_results and np.isnan(sample.values).mean() > 0.25:
        return "stands after the objectives, and is often not measured"
    return None


def _where_filled(a: np.ndarray, b: np.ndarray, test: Callable[[np.ndarray, np.ndarray], bool]) -> bool:
    both = np.isfinite(a) & np.isfinite(b)
    with np.errstate(all="ignore"):
        return bool(both.sum() > 3 and np.ptp(a[both]) and np.ptp(b[both]) and test(a[both], b[both]))


def _tracks(sample: Sample, result: Sample) -> bool:
    assert sample.values is not None and result.values is not None
    return _where_filled(
        sample.values, result.values, lambda a, b: np.corrcoef(a, b)[0, 1] > ALIKE and abs(np.mean(a - b)) < np.std(b)
    )


def _average_to(siblings: list[Sample], result: Sample) -> bool:
    """Settings may average to a result too, but only repeats each follow it closely."""
    if not 1 < len(siblings) <= 12 or not all(_tracks(sample, result) for sample in siblings):
        return False
    assert result.values is not None
    columns = np.array([sample.values for sample in siblings])
    agree = _where_filled(columns[0], columns[1], lambda a, b: np.corrcoef(a, b)[0, 1] > ALIKE)
    return agree and _where_filled(columns.mean(0), result.values, lambda a, b: np.std(a - b) < 0.3 * np.std(b))
