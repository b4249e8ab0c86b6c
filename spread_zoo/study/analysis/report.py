"""A study's report: what has been measured. `findings` adds what the models make of it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from spread_zoo.results import check_format
from spread_zoo.results.display import aims, counted, objectives_first, shown, spaced
from spread_zoo.results.document import Document
from spread_zoo.spaces.variables import describe
from spread_zoo.study.analysis.findings import add_findings
from spread_zoo.study.analysis.status import Status, front_rows, knee_of, none_feasible, results_table, tally
from spread_zoo.study.definition import ID, STATUS
from spread_zoo.study.log import FAILED, PARTIAL, PENDING, Log
from spread_zoo.study.revisions import Revision
from spread_zoo.utils.destinations import check_replaceable
from spread_zoo.utils.files import PathLike

MOST_POINTS = 2000  # of each kind in a chart


def write_report(log: Log, revisions: Sequence[Revision], title: str, path: PathLike) -> None:
    check_format(path, (".html",))
    check_replaceable(path)
    page = Document(title, " · ".join(aims(log.definition.objectives).values()), f"{tally(log)}.")
    _front(page, log)
    _progress(page, log)
    _waiting(page, log)
    add_findings(page, log)
    _definition(page, log)
    _changes(page, revisions)
    page.write(path)


def _front(page: Document, log: Log) -> None:
    objectives = log.definition.objectives
    page.section("Best results")
    if not len(log.done):
        page.say("No experiment has a complete result yet.")
        return
    rows = front_rows(log)
    if not log.inside[rows].all():
        page.say("No result lies within today's bounds yet. These are the best of those outside.", tone="poor")
    elif not len(log.feasible):
        page.say(f"{none_feasible(log)}. These come nearest.", tone="poor")
    elif len(objectives) == 1:
        page.say(f"The best of {counted(len(log.done), 'result')}.")
    else:
        page.say(
            f"The front has {counted(len(rows), 'design')}: no other result is as good in every objective and better "
            "in one."
        )
    table = results_table(log, rows)
    if (log.n_repeats[rows] > 1).any():
        table["runs averaged"] = log.n_repeats[rows].tolist()
    if len(objectives) > 1:
        others = np.setdiff1d(log.done, rows)
        others = others[np.unique(log.design[others], return_index=True)[1]]
        others = others[~np.isin(log.design[others], log.design[rows])]
        allowed = np.isin(others, log.feasible)
        sets = {"excluded": others[~allowed], "others": others[allowed], "front": rows, "knee": knee_of(log)}
        axes = [{"title": aim, "target": objectives.targets.get(name)} for name, aim in aims(objectives).items()]
        page.charts([{"kind": "front", "axes": axes} | {kind: _points(log, some) for kind, some in sets.items()}])
    page.table(objectives_first(table, objectives))


def _points(log: Log, rows: np.ndarray) -> dict[str, Any]:
    table = results_table(log, rows[spaced(len(rows), MOST_POINTS)])
    return {"ids": table[ID], "values": [table[name] for name in log.definition.objectives.names]}


def _progress(page: Document, log: Log) -> None:
    if not len(log.feasible):
        return
    page.section("Progress")
    objectives, total = log.definition.objectives, len(log.done)
    allowed = np.isin(log.done, log.feasible)
    last = int(np.flatnonzero(np.isin(log.done, log.front))[-1]) + 1
    since = "the latest" if last == total else f"and {counted(total - last, 'result')} since brought no gain"
    page.say(f"The last gain came with result {last:,} of {total:,}, {since}.")
    charts: list[dict[str, Any]] = []
    if len(objectives) > 1:
        status = Status.of(log)
        assert status.ref_point is not None
        worst = ", ".join(f"{n} {shown(v, 3)}" for n, v in zip(objectives.columns, status.ref_point, strict=True))
        page.note(f"The hypervolume measures the whole front, and more is better. It counts what beats {worst}.")
        curve = {"x": status.results, "y": status.hypervolumes}
        charts.append({"kind": "progress", "title": "Hypervolume", "best": curve})
    places = np.flatnonzero(allowed)
    rows = log.done[places]
    table = results_table(log, rows)
    drawn = spaced(len(rows), MOST_POINTS)
    for j, (name, aim) in enumerate(aims(objectives).items()):
        values, F = np.array(table[name], float), log.F[rows, j]
        records = np.flatnonzero(np.append(np.inf, np.minimum.accumulate(F)[:-1]) > F)
        best = {"x": np.append(places[records] + 1, total), "y": values[np.append(records, records[-1])]}
        points = {"x": places[drawn] + 1, "y": values[drawn], "ids": log.ids[rows[drawn]]}
        target = objectives.targets.get(name)
        charts.append({"kind": "progress", "title": aim, "best": best, "points": points, "target": target})
    page.charts(charts)


def _waiting(page: Document, log: Log) -> None:
    page.section("Waiting")
    rows = np.flatnonzero(log.having(PENDING, PARTIAL))
    page.say(f"{counted(len(rows), 'design')} without a complete result." if len(rows) else "Nothing is waiting.")
    if len(rows):
        table = results_table(log, rows)
        if not log.having(PARTIAL).any():
            table = {name: values for name, values in table.items() if name not in log.definition.measured}
        page.table({ID: table[ID], STATUS: log.states[rows].tolist()} | table)
    failed = np.flatnonzero(log.having(FAILED))
    if len(failed):
        with page.details(f"{counted(len(failed), 'experiment')} failed", shut=bool(len(log.done))):
            page.table({ID: log.ids[failed].tolist(), **log.definition.domain.columns(log.X[failed])})


def _definition(page: Document, log: Log) -> None:
    definition = log.definition
    variables = definition.space.variables
    page.section("The study")
    page.table({"variable": list(variables), "values": list(map(describe, variables.values()))}, prose=True)
    if definition.outcomes:
        page.say(f"Also measured: {', '.join(definition.outcomes)}.")
    if definition.constraints:
        page.table({"constraint": definition.constraints}, prose=True)


def _changes(page: Document, revisions: Sequence[Revision]) -> None:
    rows = [
        (revision.time[:10], revision.last_id, f"{part} {name}", before or "(none)", after or "(none)")
        for revision in reversed(revisions)
        for part, name, before, after in revision.differences()
    ]
    if rows:
        page.section("Changes")
        names = ("day", "after id", "what", "was", "became")
        page.table(dict(zip(names, zip(*rows, strict=True), strict=True)), prose=True)
