"""Rows among the data that are no experiments: summaries, subtotals, remarks and headings."""

import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.tables import cells
from spread_zoo.tables.options import Hints, list_rows, override

_STATISTICS: dict[str, tuple[str, Callable[[np.ndarray], Any]]] = {
    "sum": (r"(grand |sub-? ?)?totals?|sum|summe|gesamt|zwischensumme|somme|suma|Σ|∑|合计|合計", np.sum),
    "mean": (r"means?|averages?|avg|ave|mittel(wert)?|durchschnitt|moyenne|promedio|Ø|平均值?", np.mean),
    "median": (r"median|50%", np.median),
    "deviation": (
        r"s\.?d|std?\.? ?dev(iation)?(\.[sp])?|std|(standard|std\.?) (dev(iation)?|err(or)?)|stabw|standardabweichung"
        r"|écart[- ]type|σ|%? ?rsd|sem|variance",
        lambda values: np.std(values, ddof=1),
    ),
    "least": (r"min(imum)?|lowest", np.min),
    "most": (r"max(imum)?|highest", np.max),
    "other": (r"count|n|range|best|worst|overall|summary|target|limits?|cv|se|q[13]", len),
}
_WORDS = "|".join(f"(?P<{kind}>{pattern})" for kind, (pattern, _) in _STATISTICS.items())
_LABEL = re.compile(rf"(?:{_WORDS})\W*", re.I)
_PHRASE = re.compile(
    r"(?:.{1,30}[ :])?(?:(?P<sum>(?:sub-?)?totals?|sum)|(?P<mean>mean|average|avg)|(?P<most>max(?:imum)?)"
    r"|(?P<least>min(?:imum)?)|(?P<median>median)|(?P<deviation>sd|std|stdev))(?:[ :(.].{0,40})?",
    re.I,
)
_PLAINLY = ("sum", "mean", "median", "deviation")  # words that are seldom a setting's value
SAMPLE = 200  # cells of a column that decide what kind it is
TYPED_BY_HAND = 20_000  # rows; in a longer table a summary is known by its label alone
NEAR = 0.15  # of a column's range: how far a labelled summary may be from the statistic, if it is out of date
LONGEST_SUMMARY = 8  # rows


def set_aside(columns: list[np.ndarray], rows: np.ndarray, hints: Hints, source: str) -> tuple[np.ndarray, list[str]]:
    """A mask of the rows that stay, and notes on the others. Columns hold text, or floats if they came typed."""
    body = _Body(columns, rows)
    stays = np.ones(len(rows), bool)
    protected = np.isin(rows, list(hints.keep_rows)) if hints.keep_rows else ~stays
    remarks = [i for i in body.remarks() if not protected[i]]
    stays[remarks] = False
    summaries = [i for i in body.summaries(stays) if not protected[i]]
    stays[summaries] = False
    for i in remarks:
        names_columns = body.words_over_numbers(i) > max(1, len(body.numeric) / 2)
        if names_columns and stays[i:].any() and not body.first(i)[1].startswith("#"):
            raise SpreadZooError(
                f"{source}, row {rows[i]}: {body.first(i)[1]!r:.40} seems to begin another table, whose columns may "
                f"differ. Give one table a file, or leave rows out with {override('skip_rows', [rows[i].item()])}."
            )
    notes = []
    for kind, places in (("summaries", summaries), ("remarks", remarks)):
        if places:
            numbers = rows[places].tolist()
            quoted = ", ".join(f"{body.first(i)[1]!r:.30}" for i in places[:6])
            keep = override("keep_rows", numbers[:6])
            notes.append(f"Set aside as {kind}: {list_rows(numbers)} ({quoted}). If they are experiments: {keep}.")
    return stays, notes


def _text(cell: Any) -> str:
    if isinstance(cell, str):
        return cells.text(cell)
    return "" if cell != cell else repr(float(cell))


def _value(cell: Any) -> float:
    if not isinstance(cell, str):
        return float(cell)
    found = cells.number(cell)
    return next(iter(found.readings.values())) if found else np.nan


def _starts_like_a_word(column: np.ndarray) -> np.ndarray:
    """A quick sieve: letters sort after digits and signs."""
    return (column >= "A") | np.strings.startswith(column, "#") | np.strings.startswith(column, "*")


class _Body:
    def __init__(self, columns: list[np.ndarray], rows: np.ndarray) -> None:
        self.columns, self.rows, self.size = columns, rows, len(rows)
        step = self.size // SAMPLE + 1
        self.samples = [[_text(cell) for cell in column[::step].tolist()] for column in columns]
        self.numeric = [j for j, sample in enumerate(self.samples) if cells.mostly_figures(sample)]
        self.usual = [j for j, sample in enumerate(self.samples) if 2 * sum(map(bool, sample)) > len(sample)]
        self._values: np.ndarray | None = None

    def row(self, i: int) -> list[str]:
        return [_text(column[i]) for column in self.columns]

    def first(self, i: int) -> tuple[int, str]:
        """The place and the text of a row's first filled cell."""
        return next(((j, cell) for j, cell in enumerate(self.row(i)) if cell), (0, ""))

    def words_over_numbers(self, i: int) -> int:
        row = self.row(i)
        return sum(cells.is_word(row[j]) for j in self.numeric)

    def remarks(self) -> list[int]:
        """Rows of words where the others have numbers; and at the end, captions such as "Humidity:", "40"."""
        wordy = np.arange(self.size) if self.numeric else np.arange(self.size)[-LONGEST_SUMMARY:]
        for j in self.numeric:
            column = self.columns[j][wordy]
            wordy = wordy[np.isnan(column) if column.dtype == float else (column == "") | _starts_like_a_word(column)]
        found = {i for i in wordy.tolist() if self._is_remark(i)}
        for i in range(self.size - 1, max(self.size - 1 - 3 * LONGEST_SUMMARY, 0), -1):
            filled = [cell for cell in self.row(i) if cell]
            lone_word = len(filled) == 1 < len(self.usual) and cells.is_word(filled[0])
            caption = filled and filled[0].endswith((":", "=")) and not _LABEL.fullmatch(filled[0])
            if lone_word or caption:
                found.add(i)
        return sorted(found) if len(found) < self.size else []

    def _is_remark(self, i: int) -> bool:
        row = self.row(i)
        filled = [cell for cell in row if cell]
        if not filled or any(cells.is_figure(row[j]) or (row[j] and cells.is_missing(row[j])) for j in self.numeric):
            return False
        return self.words_over_numbers(i) > 0 or len(filled) == 1 < len(self.usual)

    def summaries(self, stays: np.ndarray) -> list[int]:
        labelled = dict(self._labelled(stays))
        data = stays.copy()
        data[list(labelled)] = False
        if not data.any():
            return []
        last = int(np.flatnonzero(data)[-1])
        sure = {i for i, (j, kind) in labelled.items() if self._sums_up(i, j, kind, labelled, data, last)}
        # A column in which "mean" is a setting's value may hold "max" as one, too.
        settings = {j for i, (j, kind) in labelled.items() if i not in sure and self._has_levels(j)}
        found = {i for i in sure if labelled[i][0] not in settings or labelled[i][1] == "sum"}
        data = stays.copy()
        data[list(found)] = False
        return sorted(found | set(self._unlabelled(data)))

    def _labelled(self, stays: np.ndarray) -> Iterator[tuple[int, tuple[int, str]]]:
        """Rows that have the name of a statistic before any number: their place, its column, and its kind."""
        unread = np.flatnonzero(stays)
        for j, whole in enumerate(self.columns):
            column = whole if len(unread) == self.size else whole[unread]
            if column.dtype == float:
                unread = unread[np.isnan(column)]
                continue
            words = _starts_like_a_word(column) | np.strings.startswith(column, " ")
            for cell in set(column[words].tolist()):
                name = cells.text(cell)
                if (match := _LABEL.fullmatch(name) or _PHRASE.fullmatch(name)) and not cells.is_figure(name):
                    kind = next(kind for kind, text in match.groupdict().items() if text)
                    yield from ((i, (j, kind)) for i in unread[column == cell].tolist())
            unread = unread[(column == "") | words]

    def _has_levels(self, j: int) -> bool:
        """Whether the column holds labels that recur."""
        filled = [cell for cell in self.samples[j] if cell]
        return (
            j in self.usual and j not in self.numeric and (len(filled) < 6 or 3 * len(set(filled)) <= 2 * len(filled))
        )

    def _sums_up(self, i: int, j: int, kind: str, labelled: dict, data: np.ndarray, last: int) -> bool:
        """Whether a labelled row is a summary. "Max" may as well be a level of power, or the name of a person."""
        label = _text(self.columns[j][i])
        if j not in self.usual or re.search(r"sub-? ?total|grand total", label, re.I):
            return j == self.first(i)[0] or j in self.usual
        row = self.row(i)
        has_gaps = any(not row[k] for k in self.usual)
        in_a_block = any(labelled.get(k, (j, kind))[1] != kind for k in (i - 1, i + 1))
        plainly = kind in _PLAINLY
        if not self._has_levels(j):
            bare = bool(_LABEL.fullmatch(label)) or j in self.numeric
            if bare and (i > last or plainly or in_a_block or has_gaps):
                return True
        elif i > last >= 3 and (plainly or in_a_block or has_gaps):
            return True
        return kind != "other" and self._matches(i, kind, data)

    def values(self) -> np.ndarray:
        if self._values is None:
            columns = [[_value(cell) for cell in self.columns[j].tolist()] for j in self.numeric]
            self._values = np.array(columns, float).reshape(-1, self.size).T
        return self._values

    def _matches(self, i: int, kind: str, data: np.ndarray, exactly: bool = False) -> bool:
        """Whether a row holds that statistic of all the data, of those above it, or of their last unbroken run."""
        if self.size > TYPED_BY_HAND:
            return False
        above = np.flatnonzero(data[:i])
        run = above[1 + max(np.flatnonzero(np.diff(above) > 1), default=-1) :]
        values = self.values()
        filled = np.flatnonzero(np.isfinite(values[i]))
        for rows in (above, run, np.flatnonzero(data)):
            if len(rows) >= 3 and len(filled) >= 2:
                tight = exactly or rows is run or bool(data[i:].any())
                if all(_is_near(values[i, j], values[rows, j], kind, tight) for j in filled):
                    return True
        return False

    def _unlabelled(self, data: np.ndarray) -> list[int]:
        """The last rows, if they are exactly statistics of those above, and begin with sums or means or after a gap."""
        places = np.flatnonzero(data).tolist()
        if self.size > TYPED_BY_HAND or len(places) < 9:
            return []
        varied = {tuple(self.samples[j]) for j in self.numeric if len(set(self.samples[j])) > 3}
        if len(varied) < 3:  # in fewer columns, an experiment may be at the mean by chance
            return []
        for count in range(min(4, len(places) - 8), 0, -1):
            tail, above = places[-count:], data.copy()
            above[tail] = False
            kinds = [[k for k in _STATISTICS if k != "other" and self._matches(i, k, above, True)] for i in tail]
            row = self.row(tail[0])
            apart = any(not row[j] for j in self.usual) or self._follows_a_gap(tail[0])
            differ = len({kind[0] for kind in kinds if kind}) == count
            if differ and (apart or count > 1 or {"sum", "mean"} & set(kinds[0])):
                return tail
        return []

    def _follows_a_gap(self, i: int) -> bool:
        return self.rows.dtype.kind == "i" and bool(self.rows[i] - self.rows[i - 1] > self.rows[1] - self.rows[0])


def _is_near(value: float, column: np.ndarray, kind: str, tight: bool) -> bool:
    column = column[np.isfinite(column)]
    if len(column) < 2:
        return False
    with np.errstate(all="ignore"):
        expected, span = _STATISTICS[kind][1](column), np.ptp(column)
    digits = len(repr(float(value)).partition(".")[2].rstrip("0"))
    rounding = min(0.501 * 10.0**-digits, 0.02 * span) + 1e-9 * abs(expected)
    if tight:
        return bool(abs(value - expected) <= rounding)
    return bool(abs(value - expected) <= NEAR * span + rounding)
