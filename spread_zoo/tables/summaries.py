"""Find the rows of a table that are not experiments: summaries such as totals and means, remarks and headings."""

import re
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.tables import cells
from spread_zoo.tables.options import ReadOptions, format_option, list_rows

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
    r"|(?P<other>count|n|range|best|worst|overall|summary|target|limits?|cv|se|q[13]))\W*",
    re.I,
)
_PHRASE = re.compile(
    r"(?:.{1,30}[ :])?(?:(?P<sum>(?:sub-?)?totals?|sum)|(?P<mean>mean|average|avg)|(?P<max>max(?:imum)?)"
    r"|(?P<min>min(?:imum)?)|(?P<median>median)|(?P<deviation>sd|std|stdev))(?:[ :(.].{0,40})?",
    re.I,
)
_Labelled = dict[int, tuple[int, str]]  # for each row that has a statistic's name: its column, and the statistic


def find(
    columns: list[np.ndarray], rows: np.ndarray, options: ReadOptions, source: str
) -> tuple[np.ndarray, list[str]]:
    """Return a mask of the rows to set aside, and notes about them. A column holds text or floats."""
    body = _Body(columns, rows)
    stays = np.ones(len(rows), bool)
    protected = np.isin(rows, list(options.keep_rows)) if options.keep_rows else ~stays
    remarks = [i for i in body.remarks() if not protected[i]]
    stays[remarks] = False
    summaries = [i for i in body.summaries(stays) if not protected[i]]
    stays[summaries] = False
    for i in remarks:
        is_header = body.count_words(i) > max(1, len(body.numeric) / 2)
        if is_header and stays[i:].any() and not body.first_cell(i).startswith("#"):
            raise SpreadZooError(
                f"{source}, row {rows[i]}: {body.first_cell(i)!r:.40} seems to begin another table, whose columns may "
                f"differ. Split the file, or leave rows out with {format_option('skip_rows', [rows[i].item()])}."
            )
    notes = []
    for kind, places in (("summaries", summaries), ("remarks", remarks)):
        if numbers := rows[places].tolist():
            quoted = ", ".join(f"{body.first_cell(i)!r:.30}" for i in places[:6])
            keep = format_option("keep_rows", numbers[:6])
            notes.append(f"Set aside as {kind}: {list_rows(numbers)} ({quoted}). If they are experiments: {keep}.")
    return ~stays, notes


def _may_be_word(column: np.ndarray) -> np.ndarray:
    """Return a cheap mask that includes the words of a column. Letters sort after digits and signs."""
    return (column >= "A") | np.strings.startswith(column, "#") | np.strings.startswith(column, "*")


class _Body:
    """The cells below the header. Throughout, `i` is the position of a row and `j` that of a column."""

    def __init__(self, columns: list[np.ndarray], rows: np.ndarray) -> None:
        self.columns, self.rows, self.size = columns, rows, len(rows)
        self.samples = [cells.texts(column[:: self.size // SAMPLE_SIZE + 1]) for column in columns]
        self.numeric = [j for j, sample in enumerate(self.samples) if cells.mostly_figures(sample)]
        self.dense = [j for j, sample in enumerate(self.samples) if 2 * sum(map(bool, sample)) > len(sample)]

    @cached_property
    def values(self) -> np.ndarray:
        """The numeric columns as an array, with NaN where a cell holds no number."""
        return np.column_stack([np.empty((self.size, 0)), *(cells.rough_values(self.columns[j]) for j in self.numeric)])

    def row(self, i: int) -> list[str]:
        return [cells.to_text(column[i]) for column in self.columns]

    def first_cell(self, i: int) -> str:
        return next(filter(None, self.row(i)), "")

    def count_words(self, i: int) -> int:
        """Count the words that a row has in numeric columns."""
        return sum(cells.is_word(cells.to_text(self.columns[j][i])) for j in self.numeric)

    def has_gaps(self, i: int) -> bool:
        return not all(cells.to_text(self.columns[j][i]) for j in self.dense)

    def remarks(self) -> list[int]:
        """Find rows with words in place of numbers, and near the end, lone words and captions such as "Humidity:"."""
        wordy = np.arange(self.size) if self.numeric else np.arange(self.size)[-FOOTER_ROWS:]
        for j in self.numeric:
            column = self.columns[j][wordy]
            wordy = wordy[np.isnan(column) if column.dtype == float else (column == "") | _may_be_word(column)]
        found = set(filter(self._is_remark, wordy.tolist()))
        for i in range(max(self.size - 3 * FOOTER_ROWS, 1), self.size):
            first, *others = list(filter(None, self.row(i))) or [""]
            lone_word = not others and len(self.dense) > 1 and cells.is_word(first)
            if lone_word or (cells.is_caption(first) and not _LABEL.fullmatch(first)):
                found.add(i)
        return sorted(found) if len(found) < self.size else []

    def _is_remark(self, i: int) -> bool:
        row = self.row(i)
        if any(row[j] and not cells.is_word(row[j]) for j in self.numeric):
            return False
        return any(row[j] for j in self.numeric) or sum(map(bool, row)) == 1 < len(self.dense)

    def summaries(self, stays: np.ndarray) -> list[int]:
        """Find the summaries among the rows that the mask `stays` selects."""
        labelled = dict(self._find_labelled(stays))
        data = _without(stays, labelled)
        if not data.any():
            return []
        last = int(np.flatnonzero(data)[-1])
        confirmed = {i for i in labelled if self._is_summary(i, labelled, data, last)}
        # If "mean" is the value of a setting in some column, then "max" is probably one too.
        settings = {j for i, (j, _) in labelled.items() if i not in confirmed and self._has_levels(j)}
        found = {i for i in confirmed if labelled[i][0] not in settings or labelled[i][1] == "sum"}
        return sorted([*found, *self._find_unlabelled(_without(stays, found))])

    def _find_labelled(self, stays: np.ndarray) -> Iterator[tuple[int, tuple[int, str]]]:
        """Yield the rows that have the name of a statistic to the left of their first number."""
        unread = np.flatnonzero(stays)
        for j, whole in enumerate(self.columns):
            column = whole if len(unread) == self.size else whole[unread]
            if column.dtype == float:
                unread = unread[np.isnan(column)]
                continue
            words = _may_be_word(column) | np.strings.startswith(column, " ")
            for cell in set(column[words].tolist()):
                name = cells.text(cell)
                if (match := _LABEL.fullmatch(name) or _PHRASE.fullmatch(name)) and not cells.is_figure(name):
                    yield from ((i, (j, str(match.lastgroup))) for i in unread[column == cell].tolist())
            unread = unread[(column == "") | words]

    def _has_levels(self, j: int) -> bool:
        """Return whether the column holds labels that recur, as the levels of a categorical setting do."""
        filled = list(filter(None, self.samples[j]))
        recur = len(filled) < 6 or 3 * len(set(filled)) <= 2 * len(filled)
        return j in self.dense and j not in self.numeric and recur

    def _is_summary(self, i: int, labelled: _Labelled, data: np.ndarray, last: int) -> bool:
        """Decide whether a labelled row is a summary, since "Max" may also be a level of power or a person's name.

        `data` is the mask of the rows with no such label, and `last` is the last of them.
        """
        (j, statistic), row = labelled[i], self.row(i)
        if j not in self.dense:
            return not any(row[:j])
        if re.search(r"sub-? ?total|grand total", row[j], re.I):
            return True
        beside_another = any(labelled[k][1] != statistic for k in (i - 1, i + 1) if k in labelled)
        looks_like_one = statistic in _UNAMBIGUOUS or beside_another or self.has_gaps(i)
        if self._has_levels(j):
            certain = i > last >= 3 and looks_like_one
        else:
            certain = (j in self.numeric or bool(_LABEL.fullmatch(row[j]))) and (i > last or looks_like_one)
        return certain or (statistic in _STATISTICS and self._equals_statistic(i, statistic, data))

    def _equals_statistic(self, i: int, statistic: str, data: np.ndarray, exactly: bool = False) -> bool:
        """Compare a row with the statistic of the data above it, of their last unbroken run, and of all the data."""
        if self.size > MAX_ROWS_TO_RECOMPUTE:
            return False
        above = np.flatnonzero(data[:i])
        run = above[1 + max(np.flatnonzero(np.diff(above) > 1), default=-1) :]
        filled = np.flatnonzero(np.isfinite(self.values[i]))
        for rows in (above, run, np.flatnonzero(data)):
            if len(rows) >= 3 and len(filled) >= 2:
                tolerance = 0 if exactly or rows is run or data[i:].any() else STALE_TOLERANCE
                if all(_is_near(self.values[i, j], self.values[rows, j], statistic, tolerance) for j in filled):
                    return True
        return False

    def _find_unlabelled(self, data: np.ndarray) -> list[int]:
        """Return the last few rows if they have no label, but are exactly different statistics of the rows above."""
        if self.size > MAX_ROWS_TO_RECOMPUTE:
            return []
        varied = {tuple(self.samples[j]) for j in self.numeric if len(set(self.samples[j])) > 3}
        if len(varied) < 3:  # with fewer columns, an experiment may be at the mean by chance
            return []
        places = np.flatnonzero(data).tolist()
        for count in range(min(4, len(places) - 8), 0, -1):
            tail = places[-count:]
            above = _without(data, tail)
            kinds = [[k for k in _STATISTICS if self._equals_statistic(i, k, above, exactly=True)] for i in tail]
            differ = len({kind[0] for kind in kinds if kind}) == count
            if differ and (count > 1 or {"sum", "mean"} & set(kinds[0]) or self._stands_apart(tail[0])):
                return tail
        return []

    def _stands_apart(self, i: int) -> bool:
        """Return whether a row has empty cells or follows a blank line."""
        rows = self.rows
        return self.has_gaps(i) or (rows.dtype.kind == "i" and bool(rows[i] - rows[i - 1] > rows[1] - rows[0]))


def _without(mask: np.ndarray, rows: Any) -> np.ndarray:
    mask = mask.copy()
    mask[list(rows)] = False
    return mask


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
