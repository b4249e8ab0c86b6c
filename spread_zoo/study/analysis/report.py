"""A study's HTML report. It shows a model's effects only if cross-validation finds that the model beats the mean."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.results import check_format
from spread_zoo.results.display import (
    evenly_spaced,
    format_value,
    join_first,
    objective_labels,
    objectives_first,
    pluralize,
)
from spread_zoo.results.knee import knee_row
from spread_zoo.results.pages import Document
from spread_zoo.spaces.variables import describe
from spread_zoo.study.analysis.prediction import Models, logarithmic, too_few_results
from spread_zoo.study.analysis.sensitivity import (
    PartialDependence,
    background_designs,
    partial_dependence,
    total_indices,
)
from spread_zoo.study.analysis.status import (
    Status,
    describe_counts,
    describe_front,
    describe_progress,
    results_table,
    sorted_front,
)
from spread_zoo.study.analysis.validation import MIN_DESIGNS, MIN_R2, HeldOutScores, cross_validate
from spread_zoo.study.definition import ID, STATUS
from spread_zoo.study.history import why_not_on_front
from spread_zoo.study.log import FAILED, PARTIAL, PENDING, Log
from spread_zoo.study.revisions import Revision
from spread_zoo.utils.destinations import check_replaceable
from spread_zoo.utils.files import PathLike
from spread_zoo.utils.threads import single_threaded

MAX_POINTS, MAX_BARS, MAX_TICKS = 2000, 12, 150  # in one chart
MAX_CURVES = 12  # for one outcome
MAX_COMPUTED_CURVES = 240  # variables times outcomes, to bound the time
EXPANDED_OUTCOMES = 3  # the sections of later outcomes start collapsed
GOOD_R2 = 0.7
MIN_IMPORTANCE = 0.05  # the total Sobol index from which a variable is named as important

Curves = dict[int, PartialDependence]  # by the index of the variable


def write_report(log: Log, revisions: Sequence[Revision], title: str, path: PathLike) -> None:
    check_format(path, (".html",))
    check_replaceable(path)
    page = Document(title, " · ".join(objective_labels(log.definition.objectives).values()), f"{describe_counts(log)}.")
    for add_section in (_add_front, _add_progress, _add_waiting, _add_models):
        add_section(page, log)
    _add_definition(page, log, revisions)
    page.write(path)


def _add_front(page: Document, log: Log) -> None:
    objectives = log.definition.objectives
    page.section("Best results")
    if not len(log.done):
        page.say("No experiment has a complete result yet.")
        return
    rows = sorted_front(log)
    if not len(log.feasible):
        page.say(f"{describe_front(log)}. These are the best of the other results.", tone="poor")
    elif len(objectives) == 1:
        page.say(f"The best of {pluralize(len(log.done), 'result')}.")
    else:
        meaning = "no other result is as good in every objective and better in one"
        page.say(f"The front has {pluralize(len(rows), 'design')}: {meaning}.")
    table = results_table(log, rows)
    if (log.n_repeats[rows] > 1).any():
        table["runs averaged"] = log.n_repeats[rows].tolist()
    if len(objectives) > 1:
        others = np.setdiff1d(log.done, rows)
        others = others[np.unique(log.group[others], return_index=True)[1]]
        others = others[~np.isin(log.group[others], log.group[rows])]
        feasible = np.isin(others, log.feasible)
        as_front = sorted_front(log, as_given=True)  # so that a tie for the knee is broken as in `Front.pick`
        knee = as_front[[knee_row(log.F[as_front])]] if len(rows) > 1 else rows[:0]
        sets = {"excluded": others[~feasible], "others": others[feasible], "front": rows, "knee": knee}
        titles = objective_labels(objectives)
        axes = [{"title": title, "target": objectives.targets.get(name)} for name, title in titles.items()]
        page.charts([{"kind": "front", "axes": axes} | {kind: _points(log, some) for kind, some in sets.items()}])
    page.table(_with_remarks(objectives_first(table, objectives), log, rows))
    others = np.setdiff1d(log.done, np.flatnonzero(np.isin(log.group, log.group[rows])))
    if len(others):
        with page.details(f"Why {pluralize(len(others), 'other result')} did not make the front", shut=True):
            reasons = np.array(why_not_on_front(log), object)[others].tolist()
            page.table(_with_remarks({ID: log.ids[others].tolist(), "why": reasons}, log, others), prose=True)


def _with_remarks(table: dict[str, Any], log: Log, rows: np.ndarray) -> dict[str, Any]:
    return table | {name: cells for name, cells in log.remarks(rows).items() if name not in table}


def _points(log: Log, rows: np.ndarray) -> dict[str, Any]:
    table = results_table(log, rows[evenly_spaced(len(rows), MAX_POINTS)])
    return {"ids": table[ID], "values": [table[name] for name in log.definition.objectives.names]}


def _add_progress(page: Document, log: Log) -> None:
    if not len(log.feasible):
        return
    page.section("Progress")
    objectives, total = log.definition.objectives, len(log.done)
    page.say(f"{describe_progress(log)}.")
    charts: list[dict[str, Any]] = []
    if len(objectives) > 1:
        status = Status.of(log)
        assert status.ref_point is not None
        ref = ", ".join(f"{n} {format_value(v, 3)}" for n, v in zip(objectives.columns, status.ref_point, strict=True))
        page.note(f"The hypervolume measures the whole front, and higher is better. Its reference point is {ref}.")
        curve = {"x": status.results, "y": status.hypervolumes}
        charts.append({"kind": "progress", "title": "Hypervolume", "best": curve})
    positions = np.flatnonzero(np.isin(log.done, log.feasible)) + 1
    table, drawn = results_table(log, log.feasible), evenly_spaced(len(positions), MAX_POINTS)
    for j, (name, aim) in enumerate(objective_labels(objectives).items()):
        values, F = np.array(table[name], float), log.F[log.feasible, j]
        records = np.flatnonzero(np.append(np.inf, np.minimum.accumulate(F)[:-1]) > F)
        best = {"x": np.append(positions[records], total), "y": values[np.append(records, records[-1])]}
        points = {"x": positions[drawn], "y": values[drawn], "ids": log.ids[log.feasible[drawn]]}
        target = objectives.targets.get(name)
        charts.append({"kind": "progress", "title": aim, "best": best, "points": points, "target": target})
    page.charts(charts)


def _add_waiting(page: Document, log: Log) -> None:
    page.section("Waiting")
    rows = np.flatnonzero(log.having(PENDING, PARTIAL))
    page.say(f"{pluralize(len(rows), 'design')} without a complete result." if len(rows) else "Nothing is waiting.")
    if len(rows):
        table = results_table(log, rows)
        if not log.having(PARTIAL).any():
            table = {name: values for name, values in table.items() if name not in log.definition.measured}
        page.table({ID: table[ID], STATUS: log.states[rows].tolist()} | table)
    failed = np.flatnonzero(log.having(FAILED))
    if len(failed):
        with page.details(f"{pluralize(len(failed), 'experiment')} failed", shut=bool(len(log.done))):
            settings = log.definition.domain.columns(log.X[failed])
            page.table(_with_remarks({ID: log.ids[failed].tolist(), **settings}, log, failed))


def _add_definition(page: Document, log: Log, revisions: Sequence[Revision]) -> None:
    definition = log.definition
    variables = definition.space.variables
    page.section("The study")
    page.table({"variable": list(variables), "values": list(map(describe, variables.values()))}, prose=True)
    if definition.outcomes:
        page.say(f"Also measured: {', '.join(definition.outcomes)}.")
    if definition.constraints:
        page.table({"constraint": definition.constraints}, prose=True)
    changes = [
        (revision.time[:10], revision.last_id, f"{part} {name}", before or "(none)", after or "(none)")
        for revision in reversed(revisions)
        for part, name, before, after in revision.differences()
    ]
    if changes:
        page.section("Changes")
        names = ("day", "after id", "what", "was", "became")
        page.table(dict(zip(names, zip(*changes, strict=True), strict=True)), prose=True)


def _add_models(page: Document, log: Log) -> None:
    page.section("What the models say")
    lacking = too_few_results(log)
    try:
        with single_threaded():
            scores = {name: score for name, score in cross_validate(log).items() if name not in lacking}
            indices, curves = _sensitivity(log, [name for name, score in scores.items() if score.beats_baseline])
    except SpreadZooError as error:
        page.say(str(error), tone="poor")
        return
    if scores:
        page.note(
            "Each result was predicted by a model fitted without it and without its repeats. R² is 1 for a perfect "
            "model, and 0 for one that is no better than the mean of the other results."
        )
    for k, name in enumerate(log.definition.measured):
        if name not in scores:
            page.say(lacking.get(name, f"Testing a model of {name} needs results for {MIN_DESIGNS} different designs."))
            continue
        score = scores[name]
        verdict, tone = _verdict(score)
        with page.details(name, remark=verdict, tone=tone, shut=k >= EXPANDED_OUTCOMES):
            page.say(_describe_accuracy(score))
            chart = {"kind": "heldOut", "title": "Predicted against measured", "outcome": name, "ids": score.ids}
            chart |= {"measured": score.measured, "predicted": score.predicted, "low": score.low, "high": score.high}
            chart["decades"] = logarithmic(log)[k]
            if score.beats_baseline:
                _add_importances(page, log, name, indices[:, k], chart)
                _add_effects(page, log, k, indices[:, k], curves, is_rough=score.r2 < GOOD_R2)
            else:
                page.say("It is too early to say which variables matter, or what their effects are.", tone="poor")
                page.charts([chart])


def _sensitivity(log: Log, reliable: list[str]) -> tuple[np.ndarray, Curves]:
    """Return the total Sobol indices (d, k), and curves for the variables that matter most to the reliable outcomes.

    An index is NaN if the variable had the same value in all of the outcome's results.
    """
    definition = log.definition
    k = len(definition.measured)
    if not reliable:
        return np.empty((0, k)), {}
    models = Models(log)
    X = background_designs(definition.region, np.random.default_rng(definition.seed))
    indices = total_indices(lambda designs: models.predict(designs)[0], X, k, definition.region)
    for column, known in zip(indices.T, log.observed.T, strict=True):
        column[(log.X[known] == log.X[known][:1]).all(0)] = np.nan
    # The most important variable of every outcome comes before the second of any.
    order = np.argsort(-indices[:, np.isin(definition.measured, reliable)], axis=0, kind="stable")
    chosen = [j for j in dict.fromkeys(order[:MAX_CURVES].ravel().tolist()) if definition.space.levels[j] != 1]
    chosen = chosen[: MAX_COMPUTED_CURVES // k]
    return indices, {j: partial_dependence(log, models, X, j, len(chosen)) for j in chosen}


def _verdict(score: HeldOutScores) -> tuple[str, str]:
    """Return a short assessment of a model, and the tone in which to show it."""
    if not np.ptp(score.measured):
        return "every result is the same", "poor"
    if score.r2 < MIN_R2:
        return "the model predicts no better than the mean", "poor"
    if not score.beats_baseline:
        return "the model predicts no better than the mean, as far as these results can tell", "poor"
    return ("the model predicts well", "good") if score.r2 >= GOOD_R2 else ("the model predicts roughly", "fair")


def _describe_accuracy(score: HeldOutScores) -> str:
    if not np.ptp(score.measured):
        return f"All {len(score.ids):,} results are {format_value(float(score.measured[0]))}."
    return (
        f"On {len(score.ids):,} held-out results it is typically off by {format_value(score.rmse, 3)}, "
        f"while the mean is off by {format_value(score.baseline_rmse, 3)} (R² {score.r2:.2f}). "
        f"Its 90\xa0% intervals hold {100 * score.coverage:.0f}\xa0% of them."
    )


def _add_importances(page: Document, log: Log, outcome: str, indices: np.ndarray, held_out: dict[str, Any]) -> None:
    names = log.definition.space.names
    order = np.argsort(-indices, kind="stable")[: np.isfinite(indices).sum()]
    if top := [names[j] for j in order if indices[j] >= MIN_IMPORTANCE]:
        rest = f", then on {join_first(top[1:], 4, ' and ' if len(top) == 3 else ', ')}" if top[1:] else ""
        page.say(f"In the model, {outcome} depends most on {top[0]}{rest}.")
    else:
        page.say(f"In the model, no single variable stands out for {outcome}.")
    if constant := [names[j] for j in np.flatnonzero(np.isnan(indices))]:
        page.say(f"Never varied, so of unknown effect: {join_first(constant, MAX_BARS)}.", tone="fair")
    title = "Which variables matter" + (f": the first {MAX_BARS} of {len(order)}" if len(order) > MAX_BARS else "")
    bars = {"names": [names[j] for j in order[:MAX_BARS]], "shares": indices[order[:MAX_BARS]]}
    page.charts([held_out, {"kind": "importance", "title": title, **bars}])
    page.note(
        "A variable's importance is the share of the predicted variation that involves it, alone or with "
        "others, so the shares may add up to more than 100 %."
    )


def _add_effects(page: Document, log: Log, k: int, indices: np.ndarray, curves: Curves, is_rough: bool) -> None:
    definition = log.definition
    name = definition.measured[k]
    chosen = sorted((j for j in curves if np.isfinite(indices[j])), key=lambda j: -indices[j])[:MAX_CURVES]
    if not chosen:
        return
    page.heading(f"Each variable's effect on {name}")
    if is_rough:
        page.say("The model is rough, so take these as hints to test.", tone="fair")
    page.note(
        "Each chart shows the prediction as one variable changes, averaged over the others. Bands and bars are 90 % "
        "intervals for the differences along a curve. Ticks mark tried values, and hollow points mark untried labels."
    )
    if definition.region.has_branches:
        page.note("Each variable is changed on its own here, even where that would break a constraint.")
    elif definition.region.constrains_variables:
        page.note("Where a constraint ties variables together, as in a mixture, the others make up for the change.")
    if len(chosen) < ((definition.space.levels != 1) & np.isfinite(indices)).sum():
        page.note(f"These are the {len(chosen)} variables that matter most.")
    ends = [min(curves[j].low[:, k].min() for j in chosen), max(curves[j].high[:, k].max() for j in chosen)]
    common = {"outcome": name, "range": ends, "target": definition.objectives.targets.get(name)}
    common["decades"] = logarithmic(log)[k]
    page.charts([_effect_chart(log, j, k, curves[j]) | common for j in chosen])


def _effect_chart(log: Log, j: int, k: int, curve: PartialDependence) -> dict[str, Any]:
    space = log.definition.space
    name, values = space.names[j], curve.designs[:, j]
    tried = np.unique(log.X[log.observed[:, k], j])
    band = {"mean": curve.mean[:, k], "low": curve.low[:, k], "high": curve.high[:, k]}
    if space.labelled[j]:
        labels = list(map(str, space.columns(curve.designs)[name]))
        title = name if len(labels) == space.levels[j] else f"{name}: the {len(labels)} tried most"
        return {"kind": "labels", "title": title, "labels": labels, "tried": np.isin(values, tried), **band}
    tried = tried[(space.low[j] <= tried) & (tried <= space.high[j])]
    log_scale = getattr(space.variables[name], "log", False)
    ticks = tried[evenly_spaced(len(tried), MAX_TICKS)]
    return {"kind": "effect", "title": name, "x": values, "log": log_scale, "tried": ticks, **band}
