"""The part of a report that rests on models. It shows effects only where held-out results bear the model out."""

from typing import Any

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.results.display import listed, shown, spaced
from spread_zoo.results.document import Document
from spread_zoo.study.analysis.prediction import fitted, moments, results_of, shortfalls
from spread_zoo.study.analysis.sensitivity import Effect, backgrounds, partial_effects, total_indices
from spread_zoo.study.analysis.validation import FEWEST_DESIGNS, LEAST_SKILL, HeldOut, cross_validated
from spread_zoo.study.log import Log
from spread_zoo.surrogates.tabular.ensemble import Z_90
from spread_zoo.utils.threads import own_threads

GOOD_SKILL = 0.7  # R² from which a model is called good
MATTERS = 0.05  # the total index from which a variable is named as one that matters
MOST_BARS = 12
MOST_EFFECTS, MOST_FITTED_EFFECTS = 12, 240  # for one outcome; and variables times outcomes, which bounds the time
MOST_TICKS = 150  # values that were tried, marked under an effect
OPEN_AT_FIRST = 3  # outcomes


def add_findings(page: Document, log: Log) -> None:
    page.section("What the models say")
    try:
        with own_threads():
            scores = {name: held for name, held in cross_validated(log).items() if name not in shortfalls(log)}
            indices, effects = _sensitivity(log, [name for name, held in scores.items() if held.beats_the_mean])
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
            too_few = f"Checking a model of {name} takes results for {FEWEST_DESIGNS} different designs."
            page.say(shortfalls(log).get(name, too_few))
            continue
        held = scores[name]
        verdict, tone = _verdict(held)
        with page.details(name, remark=verdict, tone=tone, shut=k >= OPEN_AT_FIRST):
            page.say(_accuracy(held))
            charts = [_held_out_chart(name, held)]
            if not held.beats_the_mean:
                page.say("So nothing can be said yet of which variables matter, or of their effects.", tone="poor")
                page.charts(charts)
                continue
            page.say(_leaders(log, name, indices[:, k]))
            if unknown := [log.definition.space.names[j] for j in np.flatnonzero(np.isnan(indices[:, k]))]:
                page.say(f"Never varied, so of unknown effect: {listed(unknown, MOST_BARS)}.", tone="fair")
            page.charts([*charts, _importance_chart(log, indices[:, k])])
            page.note(
                "A variable's importance is the share of the predicted variation that involves it, alone or with "
                "others, so the shares may add up to more than 100 %."
            )
            _add_effects(page, log, k, indices[:, k], effects, rough=held.r2 < GOOD_SKILL)


def _sensitivity(log: Log, trusted: list[str]) -> tuple[np.ndarray, dict[int, Effect]]:
    """Total indices (d, k), and the effects of the variables that matter most to the trusted outcomes.

    An index is NaN if the variable had one value in all of the outcome's results.
    """
    definition = log.definition
    k = len(definition.measured)
    if not trusted:
        return np.empty((0, k)), {}
    models = fitted(log)
    X = backgrounds(definition.region, np.random.default_rng(definition.seed))
    indices = total_indices(lambda designs: moments(models, designs)[0], X, k)
    for column, known in zip(indices.T, results_of(log).T, strict=True):
        column[(log.X[known] == log.X[known][:1]).all(0)] = np.nan
    # Each outcome's first variable comes before any outcome's second.
    order = np.argsort(-indices[:, np.isin(definition.measured, trusted)], axis=0, kind="stable")
    varied = [j for j in dict.fromkeys(order[:MOST_EFFECTS].ravel().tolist()) if definition.space.levels[j] != 1]
    return indices, partial_effects(log, models, X, varied[: MOST_FITTED_EFFECTS // k])


def _verdict(held: HeldOut) -> tuple[str, str]:
    """In words, and as a tone of the page."""
    if not np.ptp(held.measured):
        return "every result is the same", "poor"
    if held.r2 < LEAST_SKILL:
        return "the model predicts no better than the mean", "poor"
    if not held.beats_the_mean:
        return "the model predicts no better than the mean, as far as these results can tell", "poor"
    return ("the model predicts well", "good") if held.r2 >= GOOD_SKILL else ("the model predicts roughly", "fair")


def _accuracy(held: HeldOut) -> str:
    if not np.ptp(held.measured):
        return f"All {len(held.ids):,} results are {shown(float(held.measured[0]))}."
    return (
        f"On {len(held.ids):,} held-out results it is typically off by {shown(held.error, 3)}, where the mean is off "
        f"by {shown(held.baseline_error, 3)} (R² {held.r2:.2f}). "
        f"Its 90\xa0% intervals hold {100 * held.coverage:.0f}\xa0% of them."
    )


def _leaders(log: Log, name: str, indices: np.ndarray) -> str:
    leaders = [log.definition.space.names[j] for j in np.argsort(-indices) if indices[j] >= MATTERS]
    if not leaders:
        return f"In the model, no one variable stands out for {name}."
    rest = f", then on {listed(leaders[1:], 4, ' and ' if len(leaders) == 3 else ', ')}" if leaders[1:] else ""
    return f"In the model, {name} depends most on {leaders[0]}{rest}."


def _held_out_chart(name: str, held: HeldOut) -> dict[str, Any]:
    values = {"ids": held.ids, "measured": held.measured, "predicted": held.predicted, "margin": Z_90 * held.std}
    return {"kind": "heldOut", "title": "Predicted against measured", "outcome": name, **values}


def _importance_chart(log: Log, indices: np.ndarray) -> dict[str, Any]:
    count = int(np.isfinite(indices).sum())
    top = np.argsort(-indices, kind="stable")[: min(MOST_BARS, count)]
    title = "Which variables matter" + (f": the first {len(top)} of {count}" if len(top) < count else "")
    names = [log.definition.space.names[j] for j in top]
    return {"kind": "importance", "title": title, "names": names, "shares": indices[top]}


def _add_effects(
    page: Document, log: Log, k: int, indices: np.ndarray, effects: dict[int, Effect], rough: bool
) -> None:
    definition = log.definition
    name = definition.measured[k]
    chosen = sorted((j for j in effects if np.isfinite(indices[j])), key=lambda j: -indices[j])[:MOST_EFFECTS]
    if not chosen:
        return
    page.heading(f"Each variable's effect on {name}")
    if rough:
        page.say("The model is rough, so take these as hints to test.", tone="fair")
    page.note(
        "The prediction as one variable moves, averaged over the others. Bands and bars are 90 % intervals for the "
        "differences along a curve. Ticks mark values that were tried, and a hollow point a label that was not."
    )
    if definition.region.moves_designs:
        page.note("One variable moves alone here, even where that would break a constraint.")
    if len(chosen) < ((definition.space.levels != 1) & np.isfinite(indices)).sum():
        page.note(f"These are the {len(chosen)} variables that matter most.")
    ends = [min(effects[j].low[:, k].min() for j in chosen), max(effects[j].high[:, k].max() for j in chosen)]
    common = {"outcome": name, "range": ends, "target": definition.objectives.targets.get(name)}
    page.charts([_effect_chart(log, j, k, effects[j]) | common for j in chosen])


def _effect_chart(log: Log, j: int, k: int, found: Effect) -> dict[str, Any]:
    space = log.definition.space
    name = space.names[j]
    tried = np.unique(log.X[results_of(log)[:, k], j])
    curve = {"mean": found.mean[:, k], "low": found.low[:, k], "high": found.high[:, k]}
    values = found.designs[:, j]
    if space.labelled[j]:
        labels = list(map(str, space.columns(found.designs)[name]))
        title = name if len(labels) == space.levels[j] else f"{name}: the {len(labels)} tried most"
        return {"kind": "labels", "title": title, "labels": labels, "tried": np.isin(values, tried), **curve}
    tried = tried[(space.low[j] <= tried) & (tried <= space.high[j])]
    log_scale = getattr(space.variables[name], "log", False)
    ticks = tried[spaced(len(tried), MOST_TICKS)]
    return {"kind": "effect", "title": name, "x": values, "log": log_scale, "tried": ticks, **curve}
