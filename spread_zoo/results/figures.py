"""Still pictures, drawn without pyplot so that no window or global state is involved."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from spread_zoo.destinations import writing_result
from spread_zoo.files import PathLike
from spread_zoo.problems.objectives import Objectives
from spread_zoo.results import PICTURES, check_format
from spread_zoo.results.forecast import Forecast

INTERVAL = "90 % interval"


def plain(text: str) -> str:
    """matplotlib reads what stands between two dollar signs as a formula."""
    return text.replace("$", r"\$")


def _labels(objectives: Objectives, quantities: bool) -> list[str]:
    """With `quantities`, a target's axis holds the measured value, and otherwise its distance."""
    goal = "target" if quantities else "distance from"
    notes = objectives.directions | {name: f"{goal} {value:g}" for name, value in objectives.targets.items()}
    return [plain(f"{name} ({note})") for name, note in notes.items()]


def _mark_targets(axes: Any, objectives: Objectives) -> None:
    if len(objectives) == 2:
        for name, line in zip(objectives.names, (axes.axvline, axes.axhline), strict=True):
            if name in objectives.targets:
                line(objectives.targets[name], color="0.4", lw=0.8, ls="--")


def front_figure(
    sets: Mapping[str, np.ndarray], objectives: Objectives, colours: Any = None, *, quantities: bool = False
) -> Figure:
    """Named sets of objective values: a scatter plot up to three objectives, else parallel coordinates."""
    figure = Figure(figsize=(max(6.4, 1.1 * len(objectives)), 4.8), layout="constrained")
    _draw(figure, (1, 1, 1), sets, objectives, colours, quantities)
    return figure


def forecast_figure(sets: Mapping[str, np.ndarray], objectives: Objectives, forecast: Forecast) -> Figure:
    """Predicted values with their intervals, coloured by risk, and then measured ones. `sets` holds those two.

    For a target, all are of the quantity itself.
    """
    (predicted_name, predicted), (measured_name, measured) = sets.items()
    figure = Figure(figsize=(max(7.2, 1.2 * len(objectives)), 5.4), layout="constrained")
    labels = _labels(objectives, quantities=True)
    risks = ScalarMappable(Normalize(0, 1), "viridis")
    colours = risks.to_rgba(forecast.risk)
    axes: Any = figure.add_subplot(projection="3d" if len(labels) == 3 else None)
    if len(labels) in (2, 3):
        axes.scatter(*predicted.T, s=22, color=colours, linewidths=0, label=plain(predicted_name), zorder=3)
        axes.scatter(*measured.T, s=22, color="0.25", marker="x", linewidths=1, label=plain(measured_name), zorder=2)
        bars = np.full((len(labels), len(predicted), 3, len(labels)), np.nan)  # two ends, and a gap that parts bars
        bars[:, :, :2] = predicted[:, None]
        for j in range(len(labels)):
            bars[j, :, 0, j], bars[j, :, 1, j] = forecast.low[:, j], forecast.high[:, j]
        axes.plot(*bars.reshape(-1, len(labels)).T, color="0.7", lw=0.7, label=INTERVAL, zorder=1)
        _label(axes, labels)
    else:
        _parallel(axes, sets, labels, [colours, "0.25"], forecast)
    _mark_targets(axes, objectives)
    axes.set_title("Predicted values of the proposed designs")
    figure.colorbar(risks, ax=axes, label="risk", shrink=0.8)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def progress_figure(
    sets: Mapping[str, np.ndarray], objectives: Objectives, results: np.ndarray, volumes: np.ndarray
) -> Figure:
    """All results and their front, beside the hypervolume after each number of results."""
    figure = Figure(figsize=(max(11, 2 * len(objectives)), 4.8), layout="constrained")
    curve = figure.add_subplot(1, 2, 1, xlabel="Results", ylabel="Hypervolume")
    curve.step(results, volumes, where="post")
    curve.grid(alpha=0.25)
    if len(results):
        _draw(figure, (1, 2, 2), sets, objectives, ["0.7", "C0"])
    return figure


def _draw(
    figure: Figure,
    place: tuple[int, ...],
    sets: Mapping[str, np.ndarray],
    objectives: Objectives,
    colours: Any,
    quantities: bool = False,
) -> None:
    labels = _labels(objectives, quantities)
    colours = [f"C{i}" for i in range(len(sets))] if colours is None else colours
    axes: Any = figure.add_subplot(*place, projection="3d" if len(labels) == 3 else None)
    if len(labels) in (2, 3):
        for (name, F), colour in zip(sets.items(), colours, strict=True):
            axes.scatter(*F.T, s=14, color=colour, linewidths=0, label=plain(name))
        _label(axes, labels)
    else:
        _parallel(axes, sets, labels, colours)
    if quantities:
        _mark_targets(axes, objectives)
    if len(sets) > 1:
        figure.legend(loc="outside right upper", frameon=False)


def _label(axes: Any, labels: list[str]) -> None:
    axes.set(**dict(zip(("xlabel", "ylabel", "zlabel"), labels, strict=False)))
    if len(labels) == 3:
        axes.view_init(elev=25, azim=40)
        axes.set_box_aspect(None, zoom=0.88)
    else:
        axes.grid(alpha=0.25)


def _parallel(
    axes: Any, sets: Mapping[str, np.ndarray], labels: list[str], colours: Any, forecast: Forecast | None = None
) -> None:
    """A forecast's intervals stand beside each axis, the riskier ones further out."""
    ends = [] if forecast is None else [forecast.low, forecast.high]
    everything = np.vstack([*sets.values(), *ends])
    low, high = everything.min(0), everything.max(0)
    places = np.arange(len(labels))

    def heights(F: np.ndarray) -> np.ndarray:
        return np.where(high > low, (F - low) / np.where(high > low, high - low, 1), 0.5)

    for (name, F), colour in zip(sets.items(), colours, strict=True):
        Y = heights(F)
        lines = np.stack(np.broadcast_arrays(places, Y), axis=-1)
        axes.add_collection(LineCollection(list(lines), color=colour, alpha=0.3, lw=0.8, label=plain(name)))
        if np.ndim(colour) < 2:  # one for the whole set
            axes.plot(lines[..., 0].ravel(), Y.ravel(), ".", color=colour, markersize=3)
    if forecast is not None:
        beside = (places + 0.02 + 0.2 * forecast.risk[:, None]).ravel()
        each = np.repeat(colours[0], len(labels), axis=0)
        axes.vlines(beside, *(heights(end).ravel() for end in ends), color=each, lw=0.7, label=INTERVAL)
        axes.scatter(beside, heights(next(iter(sets.values()))).ravel(), s=8, color=each)
    for place in places:
        axes.plot([place, place], [0, 1], color="0.3", lw=0.8)
        axes.text(place, -0.02, f"{low[place]:.4g}", ha="center", va="top")
        axes.text(place, 1.02, f"{high[place]:.4g}", ha="center", va="bottom")
    axes.set(xlim=(-0.3, len(labels) - 0.7), ylim=(-0.08, 1.08), yticks=[], frame_on=False)
    axes.set_xticks(places, labels)
    axes.tick_params(length=0)


def save(figure: Figure, path: PathLike | None) -> Figure | None:
    """Write the figure, or return it if there is no path."""
    if path is None:
        return figure
    suffix = check_format(path, PICTURES)
    with writing_result(path) as draft:
        figure.savefig(draft, format=suffix[1:], dpi=130)
    return None
