"""The family of edge filters: their variables, their tasks, and the export."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from spread_zoo.domains.domain import Domain
from spread_zoo.domains.thin_film.simulator import FLOOR, INDICES, OBJECTIVES, simulate, simulate_reduced, stack
from spread_zoo.errors import SpreadZooError, whole
from spread_zoo.problems.family import Family
from spread_zoo.spaces.variables import Choice, Real
from spread_zoo.tables.write import csv_lines

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FEWEST_LAYERS, LAYERS, MOST_LAYERS = 8, 16, 32
THICKNESS = (0.1, 2.0)  # in quarter waves. A thinner layer could not be deposited reliably.
WORST = -0.5  # a filter that reflects or leaks a third of the light is of no interest
# Typical bands, in nm. Any other wavelengths with similar ratios pose the same problem.
BANDS = {"pass_from": (420, 540), "pass_to": (590, 620), "stop_from": (650, 680), "stop_to": (720, 820)}
# The side of the stop band on which the pass band lies, and the longest wavelength over the shortest in each part.
RATIOS: dict[str, Any] = {
    "passes": Choice(["short", "long"]),
    "pass_ratio": Real(1.05, 1.65, log=True),
    "transition_ratio": Real(1.025, 1.25, log=True),
    "stop_ratio": Real(1.03, 1.33, log=True),
}


class ThinFilm(Domain):
    version = 1
    suffix = ".csv"
    example: ClassVar = {"pass_from": 500, "pass_to": 600, "stop_from": 660, "stop_to": 740}
    example |= {"n_high": 2.2, "n_low": 1.45, "n_substrate": 1.52}
    about = (
        "It designs edge filters, which pass one band of wavelengths and reflect another. A design lists the layers "
        "from the substrate up, with the high index first, in quarter waves at the middle of the stop band. The "
        "objectives are the mean reflectance in the pass band and the mean transmittance in the stop band, each plus "
        f"{FLOOR:g}, as logarithms to base 10.",
        "The bands may lie at any wavelengths, in nm. The model sees only the ratios in the table below: the longest "
        "wavelength over the shortest, in each band and in the transition between them.",
        "The physics leaves out dispersion, absorption, scatter, oblique light, the back of the substrate, stress, "
        "and errors of deposition.",
    )

    def __init__(self, name: str, n_var: int | None = None) -> None:
        layers = LAYERS if n_var is None else whole("n_var, the number of layers,", n_var, FEWEST_LAYERS, MOST_LAYERS)
        variables = {f"layer{j}": THICKNESS for j in range(1, layers + 1)}
        super().__init__(
            simulate, variables, BANDS | INDICES, OBJECTIVES, backend="torch", name=name, ref_point=[WORST, WORST]
        )

    def reduced(self) -> Family:
        variables, tasks, worst = self.space.variables, RATIOS | INDICES, [WORST, WORST]
        return Family(simulate_reduced, variables, tasks, OBJECTIVES, backend="torch", name=self.name, ref_point=worst)

    def reduce(self, tasks: np.ndarray) -> np.ndarray:
        pass_from, pass_to, stop_from, stop_to = tasks[:, :4].T
        transition = np.maximum(pass_from / stop_to, stop_from / pass_to)
        return np.column_stack(
            [pass_from > stop_to, pass_to / pass_from, transition, stop_to / stop_from, tasks[:, 4:]]
        )

    def _check(self, **task: float) -> None:
        bands = {band: (task[f"{band}_from"], task[f"{band}_to"]) for band in ("pass", "stop")}
        for band, (start, end) in bands.items():
            if not 0 < start < end:
                raise SpreadZooError(
                    f"The {band} band runs from {start:g} to {end:g} nm. {band}_from must be above 0 and below "
                    f"{band}_to."
                )
        if bands["pass"][0] <= bands["stop"][1] and bands["stop"][0] <= bands["pass"][1]:
            raise SpreadZooError(
                "The pass band ({:g} to {:g} nm) and the stop band ({:g} to {:g} nm) overlap or touch. "
                "Leave a transition between them.".format(*bands["pass"], *bands["stop"])
            )
        for name in INDICES:
            if task[name] < 1:
                raise SpreadZooError(f"{name} is {task[name]:g}, but a refractive index is at least 1.")
        if task["n_high"] <= task["n_low"]:
            raise SpreadZooError(f"n_high ({task['n_high']:g}) must be above n_low ({task['n_low']:g}).")

    def _file(self, design: np.ndarray, task: dict[str, float], number: int) -> str:
        indices, thicknesses = stack(design, task)
        return "".join(csv_lines({"index": indices.tolist(), "thickness_nm": thicknesses.tolist()}))

    def _figure(self, X: np.ndarray, task: dict[str, float]) -> Figure:
        from spread_zoo.domains.thin_film.picture import filter_figure

        return filter_figure(X, task)
