"""Still pictures, drawn without pyplot so that no window or global state is involved. Lengths are in inches."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from spread_zoo.pareto.dominance import nondominated
from spread_zoo.problems.objectives import Objectives
from spread_zoo.results import PICTURES, check_format
from spread_zoo.results.display import counted, spaced
from spread_zoo.results.forecast import Forecast
from spread_zoo.results.knee import knee_row
from spread_zoo.results.panels import MEASURED, MOST_LINES, PLANE, Panel, Points, letter_plane
from spread_zoo.results.text_layout import LINE, TEXT_SIZE, TITLE_SIZE, fitted, width_of
from spread_zoo.utils.destinations import writing_result
from spread_zoo.utils.files import PathLike

COLOUR_BAR = 0.9  # its width, with its numbers
LEGEND_KEY = 0.7  # the width of an entry, without its text
MOST_ENTRIES = 20  # of a legend


def front_figure(
    sets: Mapping[str, np.ndarray], objectives: Objectives, knee: int, title: str, forecast: Forecast | None = None
) -> Figure:
    """A front, whose row `knee` is marked. For a target, all values are of the quantity itself.

    With a forecast, `sets` holds predicted values, which are coloured by risk, and then measured ones.
    """
    (name, F), *others = sets.items()
    risks = ScalarMappable(Normalize(0, 1), "viridis")
    points = [Points(name, F, "C0" if forecast is None else risks.to_rgba(forecast.risk))]
    points += [Points(*other, MEASURED, "x") for other in others]
    panel = Panel(points, objectives, _marked(F, knee), quantities=True, forecast=forecast)
    figure = _alone(panel, title, beside=0 if forecast is None else COLOUR_BAR)
    if forecast is not None:
        bar = figure.colorbar(risks, ax=figure.axes[0], label="risk", shrink=0.7, pad=0.02, fraction=0.03, aspect=25)
        bar.ax.tick_params(labelsize=TEXT_SIZE)
    return figure


def tasks_figure(fronts: Mapping[str, np.ndarray], objectives: Objectives, title: str) -> Figure:
    """The values of each task's predicted designs, and the knee of the best of them."""
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(fronts)))
    knees = [np.empty((0, len(objectives)))]
    for F in fronts.values():
        F = F[np.isfinite(F).all(1)]
        if len(F):
            best = F[nondominated(objectives.minimised(F))]
            knees.append(_marked(best, knee_row(objectives.minimised(best))))
    points = [Points(name, F, colour) for (name, F), colour in zip(fronts.items(), colours, strict=True)]
    return _alone(Panel(points, objectives, np.vstack(knees)), title)


def progress_figure(
    F: np.ndarray, front: np.ndarray, objectives: Objectives, curve: tuple[np.ndarray, np.ndarray], title: str
) -> Figure:
    """The hypervolume after each number of results, beside the results `F` and their `front`, which has `title`."""
    figure = Figure(figsize=PLANE, layout="constrained")
    if len(F):
        knees = _marked(front, knee_row(objectives.minimised(front)))
        panel = Panel([Points("results", F, "0.7"), Points("front", front, "C0")], objectives, knees)
        width, height = panel.size
        figure.set_size_inches(PLANE[0] + width, height)
        left, right = figure.subfigures(1, 2, width_ratios=[PLANE[0], width]).flat  # type: ignore[union-attr]
        axes, results = left.add_subplot(), right.add_subplot(projection=panel.projection)
        _legend(figure, right, panel.draw(results), width)
        _title(results, title, width)
    else:
        axes = figure.add_subplot(xlim=(0, 1), ylim=(0, 1))
    axes.step(*curve, where="post", marker="o", markersize=4, markevery=[-1] if len(F) else None)
    axes.set_xlim(0, 1.04 * max(len(F), 1))
    letter_plane(axes, "Results", "Hypervolume")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    _title(axes, f"Progress after {counted(len(F), 'result')}" if len(F) else "No results yet", PLANE[0])
    return figure


def _marked(F: np.ndarray, knee: int) -> np.ndarray:
    """(1, m), or (0, m) where there is nothing to trade off."""
    return F[[knee]] if min(F.shape) > 1 else F[:0]


def _alone(panel: Panel, title: str, beside: float = 0) -> Figure:
    width, height = panel.size
    figure = Figure(figsize=(width + beside * max(1, width / 15), height), layout="constrained")
    axes = figure.add_subplot(projection=panel.projection)
    _legend(figure, figure, panel.draw(axes), width)
    _title(axes, title, width)
    return figure


def _title(axes: Any, title: str, width: float) -> None:
    axes.set_title(fitted(title, 0.7 * width, MOST_LINES, TITLE_SIZE), size=TITLE_SIZE)


def _legend(figure: Figure, part: Any, entries: list[tuple[Any, str]], width: float) -> None:
    """Under `part` of the figure, which grows by as much. Of very many entries, it lists an even sample."""
    if len(entries) < 2:
        return
    handles, names = zip(*(entries[i] for i in spaced(len(entries), MOST_ENTRIES)), strict=True)
    texts = [fitted(name, 0.95 * width - LEGEND_KEY, MOST_LINES) for name in names]
    widths = np.array([width_of(text) for text in texts]) + LEGEND_KEY
    columns = len(texts) if widths.sum() <= width else max(1, int(width / widths.max()))
    blanks = ["-"] * len(texts)  # since a label that starts with "_" would be left out
    legend = part.legend(handles, blanks, loc="outside lower center", ncols=columns, frameon=False, fontsize=TEXT_SIZE)
    for drawn, text in zip(legend.get_texts(), texts, strict=True):
        drawn.set_text(text)
    lines = max(text.count("\n") for text in texts) + 1.5
    figure.set_figheight(figure.get_figheight() + LINE * lines * math.ceil(len(texts) / columns))


def save(figure: Figure, path: PathLike | None) -> Figure | None:
    """Write the figure, or return it if there is no path."""
    if path is None:
        return figure
    suffix = check_format(path, PICTURES)
    with writing_result(path) as draft:
        figure.savefig(draft, format=suffix[1:], dpi=130)
    return None
