"""Find the rows of a table that are not experiments: summaries such as totals and means, remarks and headings."""

import re
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.tables import cells
from spread_zoo.tables.layout import LOOK_AHEAD, refuse_transposed
from spread_zoo.tables.raw import RawTable
from spread_zoo.utils.spelling import option

SAMPLE_SIZE = 200  # cells of a column that decide what kind it is
MAX_ROWS_TO_RECOMPUTE = 20_000  # in a longer table, a summary is recognised by its label alone
STALE_TOLERANCE = 0.15  # how far an outdated summary may be from its statistic, as a share of the column's range
FOOTER_ROWS = 8  # the usual length of the remarks below a table, at most

_STATISTICS: dict[str, Callable[[np.ndarray], Any]] = {
    "sum": np.sum,
    "mean": np.mean,
    "median": np.median,
    "deviation": lambda values: np.std(values, ddof=1),
    "min": np.min,
    "max": np.max,
}
_UNAMBIGUOUS = ("sum", "mean", "median", "deviation")  # unlike "max", these are seldom the value of a setting
# A cell that is the name of a statistic, and a cell that contains one. The name of the group is the statistic.
_LABEL = re.compile(
    r"(?:(?P<sum>(grand |sub-? ?)?totals?|sum|summe|gesamt|zwischensumme|somme|suma|Σ|∑|合计|合計)"
    r"|(?P<mean>means?|averages?|avg|ave|mittel(wert)?|durchschnitt|moyenne|promedio|Ø|平均值?)|(?P<median>median|50%)"
    r"|(?P<deviation>s\.?d|std?\.? ?dev(iation)?(\.[sp])?|std|(standard|std\.?) (dev(iation)?|err(or)?)|stabw"
    r"|standardabweichung|écart[- ]type|σ|%? ?rsd|sem|variance)|(?P<min>min(imum)?|lowest)|(?P<max>max(imum)?|highest)"
    r"|(?P<other>count|n|range|best|worst|overall|summary|target|goal|spec|limits?|cv|se|q[13]))\W*",
    re.I,
)
_PHRASE = re.compile(
    r"(?:.{1,30}[ :])?(?:(?P<sum>(?:sub-?)?totals?|sum)|(?P<mean>mean|average|avg)|(?P<max>max(?:imum)?)"
    r"|(?P<min>min(?:imum)?)|(?P<median>median)|(?P<deviation>sd|std|stdev))(?:[ :(.].{0,40})?",
    re.I,
)


def set_aside(raw: RawTable) -> None:
    """Drop the remarks and the summaries of a table, and note each."""
    body, kept = _Body(raw), raw.among(raw.options.keep_rows)
    remarks = body.mask(body.remarks()) & ~kept
    summaries = body.mask(body.summaries(~remarks)) & ~kept
    for i in np.flatnonzero(remarks).tolist():
        is_header = sum(map(cells.is_word, body.row(i, body.numeric))) > max(1, len(body.numeric) / 2)
        if is_header and not (remarks | summaries)[i:].all() and not body.first_cell(i).startswith("#"):
            refuse_transposed(raw, [[c.name for c in raw.columns], *map(body.row, range(min(body.size, LOOK_AHEAD)))])
            raise SpreadZooError(
                f"{raw.source}, row {raw.rows[i]}: {body.first_cell(i)!r:.40} seems to begin another table, whose "
                f"columns may differ. Split the file, or leave rows out with {option('skip_rows', [raw.rows.item(i)])}."
            )
    for kind, mask in (("summaries or targets", summaries), ("remarks", remarks)):
        quoted = ", ".join(f"{body.first_cell(i)!r:.30}" for i in np.flatnonzero(mask)[:6])
        raw.set_aside(mask if mask is summaries else mask[~summaries], f"as {kind} ({quoted})")


class _Body:
    """The cells below the header. Throughout, `i` is the position of a row and `j` that of a column."""

    def __init__(self, raw: RawTable) -> None:
        self.columns, self.rows, self.size = [column.cells for column in raw.columns], raw.rows, len(raw.rows)
        self.samples = [cells.texts(column[:: self.size // SAMPLE_SIZE + 1]) for column in self.columns]
        self.numeric = [j for j, sample in enumerate(self.samples) if cells.mostly_figures(sample)]
        self.dense = [j for j, sample in enumerate(self.samples) if 2 * sum(map(bool, sample)) > len(sample)]
        self.labelled: dict[int, tuple[int, str]] = {}  # for a row that names a statistic: that column, and which

    @cached_property
    def values(self) -> np.ndarray:
        """The numeric columns as an array, with NaN where a cell holds no number."""
        return np.column_stack([np.empty((self.size, 0)), *(cells.rough_values(self.columns[j]) for j in self.numeric)])

    def mask(self, rows: Iterable[int]) -> np.ndarray:
        return np.isin(np.arange(self.size), list(rows))

    def row(self, i: int, columns: Iterable[int] | None = None) -> list[str]:
        return [cells.to_text(self.columns[j][i]) for j in (range(len(self.columns)) if columns is None else columns)]

    def first_cell(self, i: int) -> str:
        return next(filter(None, self.row(i)), "")

    def has_gaps(self, i: int) -> bool:
        return not all(self.row(i, self.dense))

    def remarks(self) -> list[int]:
        """Find rows with words in place of numbers, and near the end, lone words and captions such as "Humidity:"."""
        wordy, found = np.arange(self.size) if self.numeric else np.arange(self.size)[-FOOTER_ROWS:], set()
        for j in self.numeric:
            column = self.columns[j][wordy]
            wordy = wordy[np.isnan(column) if column.dtype == float else cells.may_be_word(column)]
        for i in wordy.tolist():
            filled = list(filter(None, self.row(i, self.numeric)))
            if all(map(cells.is_word, filled)) and (filled or sum(map(bool, self.row(i))) == 1 < len(self.dense)):
                found.add(i)
        for i in range(max(self.size - 3 * FOOTER_ROWS, 1), self.size):
            first, *others = list(filter(None, self.row(i))) or [""]
            lone_word = not others and len(self.dense) > 1 and cells.is_word(first)
            if lone_word or (cells.is_caption(first) and not _LABEL.fullmatch(first)):
                found.add(i)
        return sorted(found) if len(found) < self.size else []

    def summaries(self, stays: np.ndarray) -> list[int]:
        """Find the summaries and the targets among the rows that the mask `stays` selects."""
        self._find_labels(np.flatnonzero(stays))
        if not (data := stays & ~self.mask(self.labelled)).any():
            return []
        last = int(np.flatnonzero(data)[-1])
        confirmed = {i for i in self.labelled if self._is_summary(i, data, last)}
        # If "mean" is the value of a setting in some column, then "max" is probably one too.
        settings = {j for i, (j, _) in self.labelled.items() if i not in confirmed and self._has_levels(j)}
        found = {i for i in confirmed if self.labelled[i][0] not in settings or self.labelled[i][1] == "sum"}
        found |= set(filter(self._is_target, np.flatnonzero(stays)[[0, -1]].tolist()))
        return sorted([*found, *self._find_unlabelled(stays & ~self.mask(found))])

    def _find_labels(self, unread: np.ndarray) -> None:
        """Find the rows that have the name of a statistic to the left of their first number."""
        for j, whole in enumerate(self.columns):
            column = whole if len(unread) == self.size else whole[unread]
            for cell in cells.words_in(column):
                name = cells.to_text(cell)
                if (match := _LABEL.fullmatch(name) or _PHRASE.fullmatch(name)) and not cells.is_figure(name):
                    self.labelled |= dict.fromkeys(unread[column == cell].tolist(), (j, str(match.lastgroup)))
            unread = unread[np.isnan(column) if column.dtype == float else cells.may_be_word(column)]

    def _has_levels(self, j: int) -> bool:
        """Return whether the column holds labels that recur, as the levels of a categorical setting do."""
        filled = list(filter(None, self.samples[j]))
        return j in self.dense and j not in self.numeric and (len(filled) < 6 or len(set(filled)) <= len(filled) / 1.5)

    def _is_target(self, i: int) -> bool:
        """Return whether a row has gaps, and no number but limits such as ">80"."""
        numbers = [cell for cell in self.row(i, self.numeric) if re.search(r"\d", cell)]
        return bool(numbers) and all(cell[0] in "<>≤≥" for cell in numbers) and self.has_gaps(i)

    def _is_summary(self, i: int, data: np.ndarray, last: int) -> bool:
        """Decide whether a labelled row is a summary, since "Max" may also be a level of power or a person's name.

        `data` is the mask of the rows with no such label, and `last` is the last of them.
        """
        (j, statistic), row = self.labelled[i], self.row(i)
        if j not in self.dense or (j > self.dense[0] + 1 and not any(row[:j])):
            return not any(row[:j])
        if self._is_target(i) or re.search(r"sub-? ?total|grand total", row[j], re.I):
            return True
        beside_another = any(self.labelled[k][1] != statistic for k in (i - 1, i + 1) if k in self.labelled)
        looks_like_one = statistic in _UNAMBIGUOUS or beside_another or self.has_gaps(i)
        if self._has_levels(j):
            certain = i > last >= 3 and looks_like_one
        else:
            certain = (j in self.numeric or bool(_LABEL.fullmatch(row[j]))) and (i > last or looks_like_one)
        return certain or (statistic in _STATISTICS and self._equals_statistic(i, statistic, data, STALE_TOLERANCE))

    def _equals_statistic(self, i: int, statistic: str, data: np.ndarray, stale: float = 0.0) -> bool:
        """Compare a row with the statistic of the data above it, of their last unbroken run, and of all the data."""
        if self.size > MAX_ROWS_TO_RECOMPUTE or len(filled := np.flatnonzero(np.isfinite(self.values[i]))) < 2:
            return False
        above = np.flatnonzero(data[:i])
        run = above[1 + max(np.flatnonzero(np.diff(above) > 1), default=-1) :]
        stale = 0 if data[i:].any() else stale
        return any(
            len(rows) >= 3 and all(_is_near(self.values[i, j], self.values[rows, j], statistic, slack) for j in filled)
            for rows, slack in ((above, stale), (run, 0), (np.flatnonzero(data), stale))
        )

    def _find_unlabelled(self, data: np.ndarray) -> list[int]:
        """Return the last few rows if they have no label, but are exactly different statistics of the rows above."""
        varied = {tuple(self.samples[j]) for j in self.numeric if len(set(self.samples[j])) > 3}
        places, rows = np.flatnonzero(data), self.rows
        for count in range(min(4, len(places) - 8), 0, -1) if len(varied) > 2 else ():  # two may agree by chance
            tail, i = places[-count:].tolist(), places[-count]
            above = data & (np.arange(self.size) < i)
            kinds = [[k for k in _STATISTICS if self._equals_statistic(row, k, above)] for row in tail]
            apart = self.has_gaps(i) or (rows.dtype.kind == "i" and rows[i] - rows[i - 1] > rows[1] - rows[0])
            differ = len({kind[0] for kind in kinds if kind}) == count
            if differ and (count > 1 or apart or {"sum", "mean"} & set(kinds[0])):
                return tail
        return []


def _is_near(value: float, column: np.ndarray, statistic: str, tolerance: float) -> bool:
    """Return whether `value` is the column's statistic, up to rounding and to `tolerance` times the column's range."""
    column = column[np.isfinite(column)]
    if len(column) < 2:
        return False
    with np.errstate(all="ignore"):
        expected, span = _STATISTICS[statistic](column), np.ptp(column)
        digits = len(repr(float(value)).partition(".")[2].rstrip("0"))
        rounding = min(0.501 * 10.0**-digits, 0.02 * span) + 1e-9 * abs(expected)
        return bool(abs(value - expected) <= tolerance * span + rounding)
