"""Teaching designs a little inside the constraints. On the boundary, half of a network's errors would break them."""

import numpy as np

from spread_zoo.constraints.projection import project
from spread_zoo.errors import SpreadZooError
from spread_zoo.pareto.points import Points
from spread_zoo.surrogates.linear import fitted_jacobian
from spread_zoo.training.data.runs import Run

MARGIN = 0.01  # in the unit box: more feasible predictions against less hypervolume
FURTHEST = 4.0  # margins that a design may move, where constraints meet at a sharp angle


def read_margin(margin: float) -> float:
    if isinstance(margin, bool) or not isinstance(margin, int | float) or not 0 <= margin <= 0.25:
        raise SpreadZooError(f"margin must be from 0 to 0.25, not {margin!r}.")
    return float(margin)


def backed_off(U: np.ndarray, G: np.ndarray, run: Run, margin: float) -> np.ndarray:
    """Designs with the inequalities G, moved `margin` inside them, by planes that are fitted to the run's values."""
    worked = run[~run.failed]
    if not (G.size and margin) or len(worked.X) <= U.shape[1]:
        return U
    J = fitted_jacobian(_points(U, G), _points(run.space.encode(worked.X), worked.G)) * run.space.continuous
    moves = np.nan_to_num(project(U, U, G + margin * np.linalg.norm(J, axis=2), J) - U)
    return U + moves * np.minimum(1, FURTHEST * margin / (np.linalg.norm(moves, axis=1, keepdims=True) + 1e-300))


def _points(U: np.ndarray, G: np.ndarray) -> Points:
    none = np.zeros(len(U), int)
    return Points(U, G[:, :0], G, none, none, none, none)
