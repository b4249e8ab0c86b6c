"""Draw filters: their spectra, their stacks, and their front."""

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter

from spread_zoo.domains.picture import SIZE, draw_front, shown_designs
from spread_zoo.domains.thin_film.optics import transmittance
from spread_zoo.domains.thin_film.simulator import FLOOR, INDICES, simulate, stack

WAVELENGTHS = 800
MARGIN = 1.06  # the spectrum reaches this factor beyond the bands
LAYER_COLOURS = ("0.3", "0.87")  # of the high and the low index


def filter_figure(X: np.ndarray, task: dict[str, float]) -> Figure:
    values = simulate(torch.tensor(X), torch.tensor([list(task.values())] * len(X), dtype=torch.float64))
    means = np.column_stack([values["pass_reflectance"].numpy(), values["stop_transmittance"].numpy()])
    shown = shown_designs(np.log(means + FLOOR))
    figure = Figure(figsize=SIZE, layout="constrained")
    panels = figure.subplot_mosaic("sf;kf", width_ratios=(1.7, 1), height_ratios=(2, 1))
    _draw_spectra(panels["s"], X, task, shown)
    _draw_stacks(panels["k"], X, task, shown)
    reflected, leaked = 100 * means.clip(1e-8).T
    draw_front(panels["f"], reflected, leaked, shown)
    panels["f"].set(xscale="log", xlabel="Mean reflection in the pass band (%)")
    panels["f"].set(yscale="log", ylabel="Mean leakage in the stop band (%)")
    for axis in (panels["f"].xaxis, panels["f"].yaxis):
        low, high = axis.get_view_interval()
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,)))
        axis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
    return figure


def _draw_spectra(axes: Axes, X: np.ndarray, task: dict[str, float], shown: dict[int, str]) -> None:
    edges = list(task.values())[:4]
    wavelengths = np.linspace(min(edges) / MARGIN, max(edges) * MARGIN, WAVELENGTHS)
    frequencies, indices = np.mean(edges[2:]) / wavelengths[None], np.array([[task[name] for name in INDICES]])
    for row, colour in shown.items():
        [spectrum] = transmittance(*map(torch.tensor, (X[[row]], frequencies, indices))).numpy()
        axes.plot(wavelengths, 100 * spectrum, color=colour, linewidth=1.4)
    for band, ends in (("pass", edges[:2]), ("stop", edges[2:])):
        axes.axvspan(*ends, color="0.93", zorder=0)
        axes.text(float(np.mean(ends)), 50, f"{band}\nband", ha="center", va="center", color="0.4")
    axes.set(title="Spectra", xlabel="Wavelength (nm)", ylabel="Transmittance (%)", xlim=wavelengths[[0, -1]])


def _draw_stacks(axes: Axes, X: np.ndarray, task: dict[str, float], shown: dict[int, str]) -> None:
    for place, (row, colour) in enumerate(shown.items()):
        thicknesses = stack(X[row], task)[1]
        axes.barh(place, thicknesses, 0.7, thicknesses.cumsum() - thicknesses, color=LAYER_COLOURS)
        axes.barh(place, thicknesses.sum(), 0.7, fill=False, edgecolor=colour, linewidth=2)
    axes.set_yticks(range(len(shown)), [f"Design {row + 1}" for row in shown])
    for label, colour in zip(axes.get_yticklabels(), shown.values(), strict=True):
        label.set_color(colour)
    keys = [
        Patch(color=colour, label=f"n = {task[name]:g}") for colour, name in zip(LAYER_COLOURS, INDICES, strict=False)
    ]
    axes.legend(handles=keys, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)
    axes.set_title(f"Stacks of {X.shape[1]} layers", loc="left")
    axes.set(xlabel="Height above the substrate (nm)", ylim=(len(shown) - 0.5, -0.5))
