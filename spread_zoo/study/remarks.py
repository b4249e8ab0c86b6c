"""Read what a sheet says about its experiments besides their values: statuses, reasons for failures, and remarks."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from spread_zoo.results.display import join_first
from spread_zoo.study.definition import ID, STATUS
from spread_zoo.study.log import CANCELLED, DONE, EARLIER_ATTEMPT, FAILED, REASON, STATES, STATUS_AS_TOLD, Log
from spread_zoo.tables import cells
from spread_zoo.tables.doubts import DOUBT
from spread_zoo.tables.roles import DATES, FLAGS, NOTES
from spread_zoo.tables.table import Table
from spread_zoo.utils.spelling import option

OWN_REMARKS = (REASON, EARLIER_ATTEMPT, STATUS_AS_TOLD)
# Statuses that say no more than whether the row has results.
PLAIN_STATUSES = {
    "",
    *STATES,
    "ok",
    "complete",
    "completed",
    "finished",
    "measured",
    "infeasible",
    "planned",
    "running",
}
MAX_LISTED = 8  # columns or statuses in a message


def read_remarks(
    table: Table, columns: Mapping[str, str], results: Sequence[str], others: Sequence[str], measured: np.ndarray
) -> tuple[list[str | None], list[dict[str, str]]]:
    """Return each row's verdict, which is "failed", "cancelled" or None, and its remarks.

    Args:
        columns: The table's column for each of the study's names.
        others: The columns to keep as remarks.
        measured: A mask of the rows that have a result.
    """
    verdicts: list[str | None] = [None] * len(table)
    remarks: list[dict[str, str]] = [{} for _ in range(len(table))]
    for name in others:
        for row, cell in zip(remarks, table.texts(name), strict=True):
            if cell:
                row[name] = cell
    for name in (name for name in (STATUS, *results) if name in columns):
        for i, found in enumerate(map(cells.verdict, table.texts(columns[name]))):
            if found:
                verdicts[i] = verdicts[i] or found[0]
                if found[1]:
                    remarks[i].setdefault(REASON, found[1])
    if STATUS in columns:
        statuses = table.texts(columns[STATUS])
        unclear = {i: s for i, s in enumerate(statuses) if not verdicts[i] and s.casefold() not in PLAIN_STATUSES}
        _question(table, columns[STATUS], {i: status for i, status in unclear.items() if measured[i]})
        for i, status in unclear.items():
            remarks[i][STATUS_AS_TOLD] = status
    return verdicts, remarks


def _question(table: Table, column: str, unclear: dict[int, str]) -> None:
    """Refuse results whose status casts doubt on them, and name any other status that the study does not know."""
    doubted = {row: status for row, status in unclear.items() if DOUBT.search(status)}
    words = list(dict.fromkeys((doubted or unclear).values()))[:MAX_LISTED]
    listed = " and ".join(map(repr, words))
    remedy = option("replace", {column: dict.fromkeys(words, CANCELLED if doubted else DONE)})
    advice = f"Write {DONE}, {FAILED} or {CANCELLED}, or say which is meant, as in {remedy}"
    for row in doubted:
        raise table.error(row, column, f"do the results with the status {listed} count? {advice}")
    if words:
        table.note(f"The results with the status {listed} were recorded as {DONE}. {advice}.")


def name_unmodelled(table: Table, others: Sequence[str], columns: Mapping[str, str], log: Log) -> list[str]:
    """Return notes on the columns that are only kept as remarks, if they may be meant as more than that.

    A column with a name like that of a setting or a result is named each time. Any other is named the first
    time, and also whenever a setting or a result has no column, since it may be that one under another name.
    """
    notes, new, known = [], [], {*log.remarks(), *OWN_REMARKS}
    absent = [name for name in (*log.definition.measured, *log.definition.space.names) if name not in columns]
    roles = table.roles([columns[name] for name in log.definition.recorded if name in columns]) if others else {}
    for other in others:
        if other in OWN_REMARKS or roles[other].reason in (NOTES, DATES, FLAGS) or not any(table.texts(other)):
            continue
        alike = [name for name in columns if name not in (ID, STATUS) and set() < _words(name) <= _words(other)]
        if alike and alike[0] in log.definition.recorded:
            advice = "To tell a repeat, list both readings in one sheet, in two rows with the same id"
        elif alike:
            advice = f"If it holds the settings that were really used, copy them to {columns[alike[0]]!r}"
        else:
            new += [] if other in known and not absent else [repr(other)]
            continue
        notes.append(f"The column {other!r} was kept as a remark, and was not read as {alike[0]}. {advice}.")
    if new and absent:
        notes.append(f"{table.source} has no column for {join_first(absent, MAX_LISTED)}.")
    if new:
        notes.append(
            f"Kept as remarks, which the models do not read: {join_first(new, MAX_LISTED)}. "
            "To model such a column, change the study to add it as a variable or an outcome, and tell the sheet again."
        )
    return notes


def _words(name: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+|\d+", name.casefold()))
