"""Simulators of real work, as black boxes. They run on the released code too.

A simulator's file has `VARIABLES`, `OBJECTIVES` and `simulate(X, variant=0)`, which returns outputs by name. It may
have `CONSTRAINTS`, each "output <= number" or "output >= number", and `NOISE`, a standard deviation by objective.

A name that starts with "bent_" stands for the same simulator in a bent box: each continuous variable, scaled to [0, 1],
is raised to the power 2.6 or 1 / 2.6 on its way in. The front stays the same, but the centre is nothing special.
"""

import hashlib
import importlib
import runpy
import time
from functools import cache
from pathlib import Path

import numpy as np

import spread_zoo as sz

TUNING = [
    "aerofoil",
    "speed_reducer",
    "car_side",
    "truss",
    "cantilever",
    "heat_exchanger",
    "wing",
    "reactor",
    "coating",
    "column",
    "suspension",
    "ladder_filter",
    "edge_filter",
    "wind_farm",
    "beam",
]
# These were never tuned on.
HELD_OUT = ["actuator_ct1", "actuator_cts1", "bulk_carrier", "antenna", "rocket", "heat_sink", "muffler", "train"]
PARTS = {"tuning": TUNING, "held-out": HELD_OUT, "all": TUNING + HELD_OUT}
SLOW = ("actuator_ct1", "actuator_cts1")
BUILT_IN = ("truss", "reactor", "coating")
SUITES = Path(__file__).parents[3] / "spread_zoo" / "benchmarks"
BENT, BEND = "bent_", 2.6


def bends(name: str, n_var: int) -> np.ndarray:
    """The power for each variable. The name alone decides it."""
    return BEND ** (-1.0) ** np.array([hashlib.sha256(f"{name} {i}".encode()).digest()[0] for i in range(n_var)])


@cache
def _definition(name: str) -> dict:
    if name in BUILT_IN:  # by path, since the released package lacks them
        return runpy.run_path(str(SUITES / f"{name}.py"))
    [path] = Path(__file__).parent.rglob(f"{name}.py")
    return vars(
        importlib.import_module(".".join([__name__, *path.relative_to(Path(__file__).parent).parts[:-1], name]))
    )


class Simulator:
    """One simulator, which counts its evaluations and CPU seconds. `seed` is for its noise, and None turns that off."""

    def __init__(self, name: str, seed: int | None = None, variant: int = 0, definition: dict | None = None) -> None:
        definition = definition or _definition(name.removeprefix(BENT))
        self.name = name
        self.variant = variant
        self.simulate = definition["simulate"]
        self.variables = definition["VARIABLES"]
        self.objectives = definition["OBJECTIVES"]
        self.constraints = definition.get("CONSTRAINTS", [])
        self.noise = {} if seed is None else definition.get("NOISE", {})
        self.rng = np.random.default_rng(seed)
        kinds = self.variables.values()
        self.whole = np.array([isinstance(kind, sz.Integer) for kind in kinds])
        bounds = [(kind.low, kind.high) if isinstance(kind, sz.Integer) else kind for kind in kinds]
        self.low, self.high = np.array(bounds, float).T
        self.signs = np.array([1 if sense == "min" else -1 for sense in self.objectives.values()])
        self.n_var = len(self.variables)
        self.n_obj = len(self.objectives)
        self.powers = np.where(self.whole, 1, bends(name, self.n_var)) if name.startswith(BENT) else None
        self.n_evals = 0
        self.seconds = 0.0

    def __call__(self, X: np.ndarray) -> dict[str, np.ndarray]:
        started = time.process_time()
        with np.errstate(all="ignore"):
            outputs = self.simulate(self.straight(np.asarray(X, float)), self.variant)
        for name, deviation in self.noise.items():
            outputs[name] = outputs[name] + self.rng.normal(0, deviation, len(X))
        self.n_evals += len(X)
        self.seconds += time.process_time() - started
        return outputs

    def straight(self, X: np.ndarray) -> np.ndarray:
        """The designs that the simulator itself gets."""
        return X if self.powers is None else self.designs(self.unit(X).clip(0, 1) ** self.powers)

    def problem(self) -> sz.Problem:
        return sz.Problem.from_numpy(self, self.variables, self.objectives, self.constraints or None, name=self.name)

    def designs(self, U: np.ndarray) -> np.ndarray:
        """From the unit box, with whole numbers rounded."""
        X = np.clip(self.low + U * (self.high - self.low), self.low, self.high)
        return np.where(self.whole, np.round(X), X)

    def unit(self, X: np.ndarray) -> np.ndarray:
        return (X - self.low) / (self.high - self.low)

    def values(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Objectives (n, m), all minimised, and constraints (n, k), feasible at <= 0. A failed row is all NaN."""
        outputs = self(X)
        columns = [sign * outputs[name] for name, sign in zip(self.objectives, self.signs, strict=True)]
        for name, relation, limit in map(str.split, self.constraints):
            excess = outputs[name] - float(limit)
            columns.append(excess if relation == "<=" else -excess)
        values = np.column_stack(columns)
        values[~np.isfinite(values).all(1)] = np.nan
        return values[:, : self.n_obj], values[:, self.n_obj :]


def feasible(F: np.ndarray, G: np.ndarray) -> np.ndarray:
    return np.isfinite(F).all(1) & (G <= 0).all(1)
