"""The ten-bar cantilever truss (Haftka and Gürdal 1992), by the direct stiffness method. Inches, kips and pounds."""

import numpy as np

from spread_zoo.problems.problem import Problem

NODES = 360.0 * np.array([(2, 1), (2, 0), (1, 1), (1, 0), (0, 1), (0, 0)])  # the last two are pinned to the wall
BARS = np.array([(4, 2), (2, 0), (5, 3), (3, 1), (2, 3), (0, 1), (4, 3), (5, 2), (2, 1), (3, 0)])
FREEDOMS = 8
YOUNG = 1e4
DENSITY = 0.1

VARIABLES = {f"area{i}": (0.1, 35.0) for i in range(1, 11)}
OBJECTIVES = {"weight": "min", "deflection": "min"}
CONSTRAINTS = [f"stress{i} <= 25" for i in range(1, 11)]


def simulate(X: np.ndarray, variant: int = 0) -> dict[str, np.ndarray]:
    """Return the weight, the largest deflection and the stresses. `variant` changes each load by up to 30 %."""
    spans = NODES[BARS[:, 1]] - NODES[BARS[:, 0]]
    lengths = np.linalg.norm(spans, axis=1)
    ends = np.eye(len(NODES))[BARS[:, 1]] - np.eye(len(NODES))[BARS[:, 0]]
    stretch = np.einsum("bn,bk->bnk", ends, spans / lengths[:, None]).reshape(len(BARS), -1)[:, :FREEDOMS]
    stiffness = (stretch.T * (YOUNG * X / lengths)[:, None, :]) @ stretch
    loads = np.zeros((1, FREEDOMS, 1))
    loads[0, 3] = -100 * (1 + 0.3 * np.sin(variant))
    loads[0, 7] = -100 * (1 + 0.3 * np.sin(2 * variant))
    moves = np.linalg.solve(stiffness, loads)[:, :, 0]
    stresses = np.abs(YOUNG * (moves @ stretch.T) / lengths)
    return {
        "weight": DENSITY * X @ lengths,
        "deflection": np.abs(moves).max(1),
        **{f"stress{i}": stress for i, stress in enumerate(stresses.T, 1)},
    }


def problem(name: str, n_var: int | None, n_obj: int | None) -> Problem:
    return Problem.from_numpy(simulate, VARIABLES, OBJECTIVES, CONSTRAINTS, name=name, ref_point=[16000, 8])
