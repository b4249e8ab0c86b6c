"""A batch reactor with first-order reactions A → B → C and A → D, held at twelve temperatures in turn."""

import numpy as np

from spread_zoo.problems.problem import Problem

STAGES = 12
AMBIENT = 298.0
REFERENCE = 340.0
RATES = np.array([1.0, 0.25, 0.08])  # of A → B, B → C and A → D at the reference temperature, per hour
ACTIVATION = np.array([5000.0, 9500.0, 3000.0])  # E / R, in kelvin
HEAT_CAPACITY = 1.16  # kWh/K
HEAT_LOSS = 0.4  # kW/K

VARIABLES = {"duration": (0.2, 6.0)} | {f"temperature{i}": (300.0, 420.0) for i in range(1, STAGES + 1)}
OBJECTIVES = {"product": "max", "hours": "min", "heat": "min"}


def simulate(X: np.ndarray, variant: int = 0) -> dict[str, np.ndarray]:
    """Return the share of A that ends as B, the time and the heat in kWh. `variant` changes the rates by up to 30 %."""
    hours = X[:, 0]
    temperatures = X[:, 1:]
    rates = RATES * (1 + 0.3 * np.sin(variant * np.arange(1, 4)))
    arrhenius = np.exp(ACTIVATION * (1 / REFERENCE - 1 / temperatures[:, :, None]))
    extents = rates * arrhenius * (hours / STAGES)[:, None, None]
    a = np.ones(len(X))
    b = np.zeros(len(X))
    for making, spoiling, wasting in extents.transpose(1, 2, 0):
        using = making + wasting
        apart = np.maximum(np.abs(using - spoiling), 1e-12)  # equal rates are a removable singularity
        made = a * making * np.exp(-np.minimum(using, spoiling)) * -np.expm1(-apart) / apart
        b = b * np.exp(-spoiling) + made
        a = a * np.exp(-using)
    warming = HEAT_CAPACITY * np.diff(temperatures, axis=1, prepend=AMBIENT)
    losses = HEAT_LOSS * (temperatures - AMBIENT) * hours[:, None] / STAGES
    return {"product": b, "hours": hours, "heat": np.maximum(warming + losses, 0).sum(1)}


def problem(name: str, n_var: int | None, n_obj: int | None) -> Problem:
    return Problem.from_numpy(simulate, VARIABLES, OBJECTIVES, name=name, ref_point=[0, 6.6, 300])
