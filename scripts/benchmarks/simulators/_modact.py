"""MODAct's electric actuators (Picard and Schiffmann 2021): a stepper motor and three pairs of gears."""

import numpy as np
from modact.models import OperatingCondition
from modact.problems import get_problem, op_set_2

VARIABLES = {f"x{i}": bounds for i, bounds in enumerate(np.transpose(get_problem("cs1").bounds()).tolist(), 1)}
VARIABLES = {name: tuple(bounds) for name, bounds in VARIABLES.items()}
MARGINS = [f"margin{i}" for i in range(7)]
CONSTRAINTS = [f"{margin} >= 0" for margin in MARGINS]


def outputs(name, objectives, X, variant):
    """`variant` changes the torques that are asked for by up to 20 %. A design that MODAct cannot solve fails."""
    scale = 1 + 0.2 * np.sin(variant)
    problem = get_problem(name, [OperatingCondition(op.speed, op.torque * scale, op.V, op.imax) for op in op_set_2])
    names = [*objectives, *MARGINS]
    rows = np.full((len(X), len(names)), np.nan)
    for row, x in zip(rows, X, strict=True):
        try:
            row[:] = np.concatenate(problem(x))
        except (ValueError, RuntimeError, ArithmeticError):
            continue
    return dict(zip(names, rows.T, strict=True))
