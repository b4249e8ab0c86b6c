"""Sets of objective values on one pair of axes: a scatter plot of two or three objectives, else parallel coordinates.

Lengths are in inches.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection

from spread_zoo.problems.objectives import Objectives
from spread_zoo.results.forecast import Forecast
from spread_zoo.results.text_layout import LINE, POINTS, TEXT_SIZE, fitted, number_axis, numerals, width_of

PLANE, CUBE = (6.4, 4.8), (7.4, 7.0)  # a panel's width and height
COLUMN, COLUMN_GAP = 1.15, 0.15  # of parallel coordinates
MOST_LINES, MOST_COLUMN_LINES = 3, 8  # of a label
ACROSS = np.array([0.7, 0.7, 1])  # the share of a number's width that lies across a cube's x, y and z axis
PAD_MOVES = np.array([1.25, 1.25, 1.75])  # how many points their lettering moves for each point of padding
KNEE, MEASURED = "#d9480f", "0.25"
INTERVAL = "90 % interval"


@dataclass(frozen=True)
class Points:
    name: str
    F: np.ndarray
    colour: Any  # one, or (n, 4)
    marker: str = "o"


@dataclass(frozen=True)
class Panel:
    """
    Attributes:
        knees: (k, m) values to mark.
        quantities: Whether a target's axis holds the measured value, and not its distance.
        forecast: The intervals of the first set.
    """

    sets: Sequence[Points]
    objectives: Objectives
    knees: np.ndarray
    quantities: bool = False
    forecast: Forecast | None = None

    @property
    def projection(self) -> str | None:
        return "3d" if len(self.objectives) == 3 else None

    @property
    def size(self) -> tuple[float, float]:
        m = len(self.objectives)
        if m in (2, 3):
            return PLANE if m == 2 else CUBE
        column = max(COLUMN, COLUMN_GAP + width_of("\n".join(self._ends().ravel())))
        width = max(PLANE[0], column * m + 2 * COLUMN_GAP)
        return width, PLANE[1] + LINE * max(label.count("\n") for label in self._column_labels(width))

    def draw(self, axes: Any) -> list[tuple[Any, str]]:
        """Returns what a legend may list."""
        if len(self.objectives) in (2, 3):
            entries = self._scatter(axes)
            (self._letter_cube if self.projection else self._letter_plane)(axes)
        else:
            entries = self._parallel(axes)
        return entries

    def _labels(self) -> list[str]:
        goal = "target" if self.quantities else "distance from"
        targets = {name: f"{goal} {value:g}" for name, value in self.objectives.targets.items()}
        return [f"{name} ({note})" for name, note in (self.objectives.directions | targets).items()]

    def _scatter(self, axes: Any) -> list[tuple[Any, str]]:
        entries = []
        for points in self.sets:
            style = {"s": 22, "linewidths": 1} if points.marker == "x" else {"s": 18, "linewidths": 0}
            if self.projection:
                style["depthshade"] = len(self.sets) == 1  # else colours mean something
            dots = axes.scatter(*points.F.T, color=points.colour, marker=points.marker, zorder=2, **style)
            entries.append((dots, points.name))
        if self.forecast is not None:
            n, m = self.forecast.low.shape
            bars = np.full((m, n, 3, m), np.nan)  # two ends, and a gap that parts bars
            bars[:, :, :2] = self.sets[0].F[:, None]
            for j in range(m):
                bars[j, :, 0, j], bars[j, :, 1, j] = self.forecast.low[:, j], self.forecast.high[:, j]
            entries.append((axes.plot(*bars.reshape(-1, m).T, color="0.7", lw=0.7, zorder=1)[0], INTERVAL))
        if len(self.knees):
            (rings,) = axes.plot(*self.knees.T, "o", ms=11, mfc="none", mec=KNEE, mew=1.8, zorder=100)
            entries.append((rings, "knee"))
        return entries

    def _letter_plane(self, axes: Any) -> None:
        for name, line in zip(self.objectives.names, (axes.axvline, axes.axhline), strict=True):
            if self.quantities and name in self.objectives.targets:
                line(self.objectives.targets[name], color="0.4", lw=0.8, ls="--")
        letter_plane(axes, *self._labels())

    def _letter_cube(self, axes: Any) -> None:
        """matplotlib's layout does not see these labels, so the cube shrinks until they fit in its own square."""
        axes.view_init(elev=25, azim=40)
        three, edge = (axes.xaxis, axes.yaxis, axes.zaxis), CUBE[0] / 3
        texts = [fitted(label, edge, MOST_LINES) for label in self._labels()]
        heights = LINE * np.array([text.count("\n") + 1 for text in texts])
        numbers = ACROSS * np.array([number_axis(axis, edge, upright=axis is axes.zaxis) for axis in three])
        zoom = 1 - 1.9 * (numbers + heights).max() / CUBE[1]
        axes.set_box_aspect(None, zoom=zoom)
        for axis, text, height, across, moved in zip(three, texts, heights, numbers, PAD_MOVES * zoom, strict=True):
            axis.set_tick_params(pad=POINTS * across / 2 / moved - 2)
            axis.set_rotate_label(axis is not axes.zaxis)
            axis.set_label_text(text, size=TEXT_SIZE, rotation=90)
            axis.labelpad = POINTS * (across + height / 2) / moved - 3

    def _range(self) -> np.ndarray:
        """(2, m): each objective's lowest and highest value."""
        ends = [] if self.forecast is None else [self.forecast.low, self.forecast.high]
        values = np.ma.masked_invalid(np.vstack([*(points.F for points in self.sets), *ends]))
        return np.stack([values.min(0).filled(0), values.max(0).filled(0)])

    def _ends(self) -> np.ndarray:
        return np.array([numerals(ends) for ends in self._range().T])

    def _column_labels(self, width: float) -> list[str]:
        column = (width - 2 * COLUMN_GAP) / len(self.objectives)
        return [fitted(label, column - COLUMN_GAP, MOST_COLUMN_LINES) for label in self._labels()]

    def _parallel(self, axes: Any) -> list[tuple[Any, str]]:
        """A forecast's intervals stand beside each axis, the riskier ones further out."""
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
            entries.append((paths(self.knees, color=KNEE, lw=2.2, zorder=4), "knee"))
        for place, (bottom, top) in zip(places, self._ends(), strict=True):
            axes.plot([place, place], [0, 1], color="0.3", lw=0.8)
            axes.text(place, -0.02, bottom, ha="center", va="top", size=TEXT_SIZE)
            axes.text(place, 1.02, top, ha="center", va="bottom", size=TEXT_SIZE)
        axes.set(xlim=(-0.5, len(places) - 0.5), ylim=(-0.08, 1.08), yticks=[], frame_on=False)
        axes.set_xticks(places, self._column_labels(self.size[0]), size=TEXT_SIZE)
        axes.tick_params(length=0)
        return entries


def letter_plane(axes: Any, across: str, up: str) -> None:
    """Label and number two axes whose data are drawn."""
    width, height = PLANE
    axes.set_xlabel(fitted(across, 0.65 * width, MOST_LINES), size=TEXT_SIZE)
    axes.set_ylabel(fitted(up, 0.65 * height, MOST_LINES), size=TEXT_SIZE)
    beside = number_axis(axes.yaxis, height, upright=True) + LINE * MOST_LINES
    number_axis(axes.xaxis, 0.9 * width - beside)
    axes.grid(alpha=0.25)
