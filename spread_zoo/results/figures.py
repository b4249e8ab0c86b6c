"""Plot fronts without pyplot, so that no window or global state is involved. Lengths are in inches."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from spread_zoo.pareto.dominance import nondominated
from spread_zoo.problems.objectives import Objectives
from spread_zoo.results import PICTURES, check_format
from spread_zoo.results.display import Forecast, evenly_spaced, objective_labels, pluralize
from spread_zoo.results.knee import knee_row
from spread_zoo.results.text_layout import (
    LINE_HEIGHT,
    POINTS_PER_INCH,
    TEXT_SIZE,
    TITLE_SIZE,
    fit_text,
    format_numbers,
    set_ticks,
    text_width,
)
from spread_zoo.utils.destinations import CREATOR, writing_result
from spread_zoo.utils.files import PathLike

SIZE_2D, SIZE_3D = (6.4, 4.8), (7.4, 7.0)  # a panel's width and height
COLUMN_WIDTH, COLUMN_GAP = 1.15, 0.15  # of parallel coordinates
MAX_LINES, MAX_COLUMN_LINES = 3, 8  # of a label
TICK_OVERHANG = np.array([0.7, 0.7, 1])  # the share of a tick label's width that juts out from each 3D axis
PAD_SCALE = np.array([1.25, 1.25, 1.75])  # how far the text of each 3D axis moves for each point of padding
KNEE_COLOUR, MEASURED_COLOUR = "#d9480f", "0.25"
INTERVAL = "90 % interval"
COLOUR_BAR = 0.9  # its width, with its numbers
LEGEND_KEY = 0.7  # the width of an entry, without its text
MAX_ENTRIES = 20  # of a legend


@dataclass(frozen=True)
class PointSet:
    name: str
    F: np.ndarray
    colour: Any  # one colour, or an array (n, 4) with one for each point
    marker: str = "o"


@dataclass(frozen=True)
class Panel:
    """Sets of objective values, as a scatter plot for two or three objectives and else as parallel coordinates."""

    sets: Sequence[PointSet]
    objectives: Objectives
    knees: np.ndarray  # (k, m) values to mark
    quantities: bool = False  # whether a target's axis shows the measured value, and not its distance
    forecast: Forecast | None = None  # of the first set

    @property
    def projection(self) -> str | None:
        return "3d" if len(self.objectives) == 3 else None

    @property
    def size(self) -> tuple[float, float]:
        m = len(self.objectives)
        if m in (2, 3):
            return SIZE_2D if m == 2 else SIZE_3D
        column = max(COLUMN_WIDTH, COLUMN_GAP + text_width("\n".join(self._ends().ravel())))
        width = max(SIZE_2D[0], column * m + 2 * COLUMN_GAP)
        return width, SIZE_2D[1] + LINE_HEIGHT * max(label.count("\n") for label in self._column_labels(width))

    def draw(self, axes: Any) -> list[tuple[Any, str]]:
        """Draw the panel, and return the handles and names for a legend."""
        return self._scatter(axes) if len(self.objectives) in (2, 3) else self._parallel(axes)

    def _labels(self) -> list[str]:
        return list(objective_labels(self.objectives, "target" if self.quantities else "distance from").values())

    def _scatter(self, axes: Any) -> list[tuple[Any, str]]:
        entries = []
        for points in self.sets:
            style = {"s": 22, "linewidths": 1} if points.marker == "x" else {"s": 18, "linewidths": 0}
            if self.projection:
                style["depthshade"] = len(self.sets) == 1  # shading would blur the colours of several sets
            dots = axes.scatter(*points.F.T, color=points.colour, marker=points.marker, zorder=2, **style)
            entries.append((dots, points.name))
        if self.forecast is not None:
            n, m = self.forecast.low.shape
            bars = np.full((m, n, 3, m), np.nan)  # two ends, and a gap before the next bar
            bars[:, :, :2] = self.sets[0].F[:, None]
            for j in range(m):
                bars[j, :, 0, j], bars[j, :, 1, j] = self.forecast.low[:, j], self.forecast.high[:, j]
            entries.append((axes.plot(*bars.reshape(-1, m).T, color="0.7", lw=0.7, zorder=1)[0], INTERVAL))
        if len(self.knees):
            (rings,) = axes.plot(*self.knees.T, "o", ms=11, mfc="none", mec=KNEE_COLOUR, mew=1.8, zorder=100)
            entries.append((rings, "knee"))
        (self._label_3d if self.projection else self._label_2d)(axes)
        return entries

    def _label_2d(self, axes: Any) -> None:
        for name, line in zip(self.objectives.names, (axes.axvline, axes.axhline), strict=True):
            if self.quantities and name in self.objectives.targets:
                line(self.objectives.targets[name], color="0.4", lw=0.8, ls="--")
        _label_axes(axes, *self._labels())

    def _label_3d(self, axes: Any) -> None:
        """Label 3D axes. matplotlib's layout ignores these labels, so shrink the box until they fit beside it."""
        axes.view_init(elev=25, azim=40)
        three, edge = (axes.xaxis, axes.yaxis, axes.zaxis), SIZE_3D[0] / 3
        texts = [fit_text(label, edge, MAX_LINES) for label in self._labels()]
        heights = LINE_HEIGHT * np.array([text.count("\n") + 1 for text in texts])
        numbers = TICK_OVERHANG * np.array([set_ticks(axis, edge, vertical=axis is axes.zaxis) for axis in three])
        zoom = 1 - 1.9 * (numbers + heights).max() / SIZE_3D[1]
        axes.set_box_aspect(None, zoom=zoom)
        for axis, text, height, across, moved in zip(three, texts, heights, numbers, PAD_SCALE * zoom, strict=True):
            axis.set_tick_params(pad=POINTS_PER_INCH * across / 2 / moved - 2)
            axis.set_rotate_label(axis is not axes.zaxis)
            axis.set_label_text(text, size=TEXT_SIZE, rotation=90)
            axis.labelpad = POINTS_PER_INCH * (across + height / 2) / moved - 3

    def _range(self) -> np.ndarray:
        """Return each objective's lowest and highest value, with shape (2, m)."""
        ends = [] if self.forecast is None else [self.forecast.low, self.forecast.high]
        values = np.ma.masked_invalid(np.vstack([*(points.F for points in self.sets), *ends]))
        return np.stack([values.min(0).filled(0), values.max(0).filled(0)])

    def _ends(self) -> np.ndarray:
        return np.array([format_numbers(ends) for ends in self._range().T])

    def _column_labels(self, width: float) -> list[str]:
        column = (width - 2 * COLUMN_GAP) / len(self.objectives)
        return [fit_text(label, column - COLUMN_GAP, MAX_COLUMN_LINES) for label in self._labels()]

    def _parallel(self, axes: Any) -> list[tuple[Any, str]]:
        """Draw parallel coordinates. A forecast's intervals go beside each axis, the riskier ones further out."""
        low, high = self._range()
        places = np.arange(len(low))

        def heights(F: np.ndarray) -> np.ndarray:
            return np.where(high > low, (F - low) / np.where(high > low, high - low, 1), 0.5)

        def paths(F: np.ndarray, **style: Any) -> Any:
            corners = np.stack(np.broadcast_arrays(places, heights(F)), axis=-1)
            if np.ndim(style["color"]) < 2:  # one for the whole set
                axes.plot(*corners.reshape(-1, 2).T, ".", color=style["color"], markersize=3)
            return axes.add_collection(LineCollection(list(corners), **style))

        entries = [(paths(points.F, color=points.colour, alpha=0.4, lw=0.8), points.name) for points in self.sets]
        if self.forecast is not None:
            beside = (places + 0.02 + 0.2 * self.forecast.risk[:, None]).ravel()
            each = np.repeat(self.sets[0].colour, len(places), axis=0)
            ends = [heights(end).ravel() for end in (self.forecast.low, self.forecast.high)]
            entries.append((axes.vlines(beside, *ends, color=each, lw=0.7), INTERVAL))
            axes.scatter(beside, heights(self.sets[0].F).ravel(), s=8, color=each)
        if len(self.knees):
            entries.append((paths(self.knees, color=KNEE_COLOUR, lw=2.2, zorder=4), "knee"))
        for place, (bottom, top) in zip(places, self._ends(), strict=True):
            axes.plot([place, place], [0, 1], color="0.3", lw=0.8)
            axes.text(place, -0.02, bottom, ha="center", va="top", size=TEXT_SIZE)
            axes.text(place, 1.02, top, ha="center", va="bottom", size=TEXT_SIZE)
        axes.set(xlim=(-0.5, len(places) - 0.5), ylim=(-0.08, 1.08), yticks=[], frame_on=False)
        axes.set_xticks(places, self._column_labels(self.size[0]), size=TEXT_SIZE)
        axes.tick_params(length=0)
        return entries


def _label_axes(axes: Any, across: str, up: str) -> None:
    """Set the labels and ticks of 2D axes. Draw the data first."""
    width, height = SIZE_2D
    axes.set_xlabel(fit_text(across, 0.65 * width, MAX_LINES), size=TEXT_SIZE)
    axes.set_ylabel(fit_text(up, 0.65 * height, MAX_LINES), size=TEXT_SIZE)
    beside = set_ticks(axes.yaxis, height, vertical=True) + LINE_HEIGHT * MAX_LINES
    set_ticks(axes.xaxis, 0.9 * width - beside)
    axes.grid(alpha=0.25)


def front_figure(
    sets: Mapping[str, np.ndarray], objectives: Objectives, knee: int, title: str, forecast: Forecast | None = None
) -> Figure:
    """Plot a front, and mark its row `knee`. For a target, the values are the measured ones, not distances.

    With a forecast, `sets` holds predicted values, which are coloured by risk, and then measured ones.
    """
    (name, F), *others = sets.items()
    risks = ScalarMappable(Normalize(0, 1), "viridis")
    points = [PointSet(name, F, "C0" if forecast is None else risks.to_rgba(forecast.risk))]
    points += [PointSet(*other, MEASURED_COLOUR, "x") for other in others]
    panel = Panel(points, objectives, _knee_values(F, objectives, knee), quantities=True, forecast=forecast)
    figure = _single_panel(panel, title, beside=0 if forecast is None else COLOUR_BAR)
    if forecast is not None:
        bar = figure.colorbar(risks, ax=figure.axes[0], label="risk", shrink=0.7, pad=0.02, fraction=0.03, aspect=25)
        bar.ax.tick_params(labelsize=TEXT_SIZE)
    return figure


def tasks_figure(
    fronts: Mapping[str, np.ndarray], objectives: Objectives, title: str, infeasible: np.ndarray
) -> Figure:
    """Plot the values of each task's feasible designs with the knee of their front, and the infeasible ones apart."""
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(fronts)))
    knees = [np.empty((0, len(objectives)))]
    for F in fronts.values():
        F = F[np.isfinite(F).all(1)]
        if len(F):
            knees.append(_knee_values(F[nondominated(objectives.minimised(F))], objectives))
    points = [PointSet(name, F, colour) for (name, F), colour in zip(fronts.items(), colours, strict=True)]
    if len(infeasible := infeasible[np.isfinite(infeasible).all(1)]):
        points.append(PointSet("infeasible", infeasible, "tab:red", "x"))
    return _single_panel(Panel(points, objectives, np.vstack(knees)), title)


def progress_figure(
    F: np.ndarray, front: np.ndarray, objectives: Objectives, curve: tuple[np.ndarray, np.ndarray], title: str
) -> Figure:
    """Plot the hypervolume against the number of results, beside a panel of the results `F` and their `front`."""
    figure = Figure(figsize=SIZE_2D, layout="constrained")
    if len(F):
        knees = _knee_values(front, objectives)
        panel = Panel([PointSet("results", F, "0.7"), PointSet("front", front, "C0")], objectives, knees)
        width, height = panel.size
        figure.set_size_inches(SIZE_2D[0] + width, height)
        left, right = figure.subfigures(1, 2, width_ratios=[SIZE_2D[0], width]).flat  # type: ignore[union-attr]
        axes, results = left.add_subplot(), right.add_subplot(projection=panel.projection)
        _legend(figure, right, panel.draw(results), width)
        _title(results, title, width)
    else:
        axes = figure.add_subplot(xlim=(0, 1), ylim=(0, 1))
    axes.step(*curve, where="post", marker="o", markersize=4, markevery=[-1] if len(F) else None)
    axes.set_xlim(0, 1.04 * max(len(F), 1))
    _label_axes(axes, "Results", "Hypervolume")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    _title(axes, f"Progress after {pluralize(len(F), 'result')}" if len(F) else "No results yet", SIZE_2D[0])
    return figure


def _knee_values(F: np.ndarray, objectives: Objectives, knee: int | None = None) -> np.ndarray:
    """Return a front's knee with shape (1, m), or with shape (0, m) if there is nothing to trade off."""
    return F[[knee_row(objectives.minimised(F)) if knee is None else knee]] if min(F.shape) > 1 else F[:0]


def _single_panel(panel: Panel, title: str, beside: float = 0) -> Figure:
    width, height = panel.size
    figure = Figure(figsize=(width + beside * max(1, width / 15), height), layout="constrained")
    axes = figure.add_subplot(projection=panel.projection)
    _legend(figure, figure, panel.draw(axes), width)
    _title(axes, title, width)
    return figure


def _title(axes: Any, title: str, width: float) -> None:
    axes.set_title(fit_text(title, 0.7 * width, MAX_LINES, TITLE_SIZE), size=TITLE_SIZE)


def _legend(figure: Figure, part: Any, entries: list[tuple[Any, str]], width: float) -> None:
    """Add a legend under `part` of the figure, and make room for it. Of very many entries, list an even sample."""
    if len(entries) < 2:
        return
    handles, names = zip(*(entries[i] for i in evenly_spaced(len(entries), MAX_ENTRIES)), strict=True)
    texts = [fit_text(name, 0.95 * width - LEGEND_KEY, MAX_LINES) for name in names]
    widths = np.array([text_width(text) for text in texts]) + LEGEND_KEY
    columns = len(texts) if widths.sum() <= width else max(1, int(width / widths.max()))
    blanks = ["-"] * len(texts)  # since a label that starts with "_" would be left out
    legend = part.legend(handles, blanks, loc="outside lower center", ncols=columns, frameon=False, fontsize=TEXT_SIZE)
    for drawn, text in zip(legend.get_texts(), texts, strict=True):
        drawn.set_text(text)
    lines = max(text.count("\n") for text in texts) + 1.5
    figure.set_figheight(figure.get_figheight() + LINE_HEIGHT * lines * math.ceil(len(texts) / columns))


def save_figure(figure: Figure, path: PathLike | None) -> Figure | None:
    """Write the figure, or return it if there is no path."""
    if path is None:
        return figure
    suffix = check_format(path, PICTURES)
    with writing_result(path) as draft:
        figure.savefig(draft, format=suffix[1:], dpi=130, metadata={"Creator": CREATOR})
    return None
