"""The family of airfoil sections: their variables, their tasks and limits, and the export."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from spread_zoo.domains.airfoil.aerodynamics import weights_folder
from spread_zoo.domains.airfoil.geometry import WEIGHTS, measures, outline
from spread_zoo.domains.airfoil.simulator import simulate
from spread_zoo.domains.domain import Domain
from spread_zoo.errors import SpreadZooError
from spread_zoo.problems.family import Family
from spread_zoo.problems.problem import Problem
from spread_zoo.spaces.variables import Real

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The ranges of each surface's first weight, and of the leading edge's, keep the nose round and free of a hook.
VARIABLES = {f"upper{j}": (0.08 if j == 1 else 0.02, 0.45) for j in range(1, WEIGHTS + 1)}
VARIABLES |= {f"lower{j}": (-0.3, -0.08 if j == 1 else 0.25) for j in range(1, WEIGHTS + 1)}
VARIABLES |= {"leading_edge": (-0.2, 0.25), "alpha": (-2, 10)}
TASKS: dict[str, Any] = {
    "reynolds": Real(1e5, 1e7, log=True),
    "thickness": (0.06, 0.18),
    "moment": (-0.2, 0.0),
    "n_crit": (5, 12),
}
OBJECTIVES = {"lift": "max", "drag": "min"}
WORST = (0.0, 0.04)  # the least lift and the most drag that are of interest
THICKENINGS = 8  # a section is thickened repeatedly, because clipping its weights to their bounds thins it again
LIMITS = [
    "max_thickness >= thickness",
    "min_moment >= moment",
    "min_thickness >= 0.008",
    "waviness <= 0.025",
    "confidence_logit >= 2.2",  # NeuralFoil's confidence is then at least 0.9
]


class Airfoil(Domain):
    version = 1
    suffix = ".dat"
    example: ClassVar = {"reynolds": 3e5, "thickness": 0.12, "moment": -0.1, "n_crit": 9}
    about = (
        "It designs airfoil sections. A design holds Kulfan's weights of the two surfaces and of the leading edge, "
        "and the angle of attack alpha in degrees. The objectives are the mean lift and drag coefficients at alpha "
        "and 1.5° to either side. The task gives the least thickness, as a share of the chord, and the lowest "
        "coefficient of moment about the quarter chord.",
        "It was taught by NeuralFoil (Sharpe and Hansman 2025), a network that approximates XFOIL. The physics leaves "
        "out compressibility, three-dimensional flow, roughness, forced transition, a blunt trailing edge, unsteady "
        "flow, and how the section stalls.",
    )

    def __init__(self, name: str, n_var: int | None = None) -> None:
        super().__init__(simulate, VARIABLES, TASKS, OBJECTIVES, LIMITS, backend="torch", name=name, ref_point=WORST)

    def at(self, task: Any) -> Problem:
        problem = super().at(task)
        weights_folder()  # if NeuralFoil is missing, say so before a run starts
        return problem

    def reduced(self) -> Family:
        weights_folder()  # likewise before a training starts
        return self

    def repaired(self, X: np.ndarray, tasks: np.ndarray) -> np.ndarray:
        """Thicken each section that falls short of its task's thickness, and keep its camber line."""
        wanted = tasks[:, 1].clip(max=self.tasks.high[1]) * (1 + 1e-3)
        for _ in range(THICKENINGS):
            growth = (wanted / measures(X)["max_thickness"].clip(1e-3) - 1).clip(0)[:, None]
            added = growth * (X[:, :WEIGHTS] - X[:, WEIGHTS : 2 * WEIGHTS]) / 2
            X = (X + np.hstack([added, -added, 0 * X[:, 2 * WEIGHTS :]])).clip(self.space.low, self.space.high)
        return X

    def _check(self, **task: float) -> None:
        for name in ("reynolds", "n_crit"):
            if task[name] <= 0:
                raise SpreadZooError(f"{name} must be above 0, not {task[name]:g}.")
        if not 0 < task["thickness"] < 1:
            raise SpreadZooError(
                f"thickness is a share of the chord, such as 0.12 for 12 %, not {task['thickness']:g}."
            )

    def _file(self, design: np.ndarray, task: dict[str, float], number: int) -> str:
        """Write Selig's format. XFOIL would misread a name that begins with T, F or two numbers."""
        name = f"Section {number} for Re {task['reynolds']:.3g} at alpha {design[-1]:.2f}"
        return "\n".join([name, *(f"{x:9.6f} {y + 0:9.6f}" for x, y in outline(design).round(6))]) + "\n"

    def _figure(self, X: np.ndarray, task: dict[str, float]) -> Figure:
        from spread_zoo.domains.airfoil.picture import airfoil_figure

        return airfoil_figure(X, task)
