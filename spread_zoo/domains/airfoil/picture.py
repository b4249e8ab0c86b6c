"""Draw sections and their polars. Without NeuralFoil there are no polars, and only the sections are drawn."""

import warnings

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spread_zoo.domains.airfoil.aerodynamics import coefficients
from spread_zoo.domains.airfoil.geometry import measures, outline
from spread_zoo.domains.airfoil.simulator import simulate
from spread_zoo.domains.picture import COLOURS, SIZE, draw_front, shown_designs
from spread_zoo.errors import MissingExtraError

POLAR_ANGLES = np.arange(-6, 15, 0.25)


def airfoil_figure(X: np.ndarray, task: dict[str, float]) -> Figure:
    figure = Figure(figsize=SIZE, layout="constrained")
    figure.suptitle(f"Sections for Re = {task['reynolds']:,.0f} and n_crit = {task['n_crit']:g}")
    try:
        values = simulate(torch.tensor(X), torch.tensor([list(task.values())] * len(X), dtype=torch.float64))
    except MissingExtraError as error:
        warnings.warn(f"The picture shows no polars. {error}", stacklevel=4)
        shown = dict(zip((0, len(X) // 2, len(X) - 1), COLOURS, strict=True))
        [sections] = figure.subfigures(squeeze=False)[0]
    else:
        lift, drag = values["lift"].numpy(), values["drag"].numpy()
        shown = shown_designs(np.column_stack([-lift, drag]))
        sections, polars = figure.subfigures(1, 2, squeeze=False)[0]
        _draw_polars(axes := polars.subplots(), X, task, shown)
        draw_front(axes, drag, lift, shown)
        axes.set(title=f"{axes.get_title()}, and polars by NeuralFoil", xlim=(0, 1.5 * drag.max()))
    panels = sections.subplots(len(shown), sharex=True, sharey=True, squeeze=False)[:, 0]
    for axes, (row, colour) in zip(panels, shown.items(), strict=True):
        axes.fill(*outline(X[row]).T, facecolor=(colour, 0.15), edgecolor=colour)
        thickness = 100 * measures(X[[row]])["max_thickness"][0]
        axes.set(title=f"Design {row + 1}: {thickness:.1f} % thick, for α = {X[row, -1]:.1f}°", aspect=1)
    panels[-1].set_xlabel("Share of the chord")
    return figure


def _draw_polars(axes: Axes, X: np.ndarray, task: dict[str, float], shown: dict[int, str]) -> None:
    for row, colour in shown.items():
        inputs = X[[row], :-1], POLAR_ANGLES[None], np.array([[task["reynolds"]]]), np.array([[task["n_crit"]]])
        found = coefficients(*map(torch.tensor, inputs))
        axes.plot(found.drag[0].numpy(), found.lift[0].numpy(), color=colour, linewidth=1.4)
    axes.set(xlabel="Drag coefficient", ylabel="Lift coefficient")
