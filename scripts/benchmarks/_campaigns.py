"""The problems of a campaign of 60 experiments, and its score. No method is told a scale or a reference point."""

from functools import partial

import numpy as np

import spread_zoo as sz
from benchmarks.simulators import BENT, Simulator, _score, feasible

BUDGET, BATCH, SEEDS = 60, 5, range(5)
TEXTBOOK = ["kursawe", "rotated", "dtlz2"]
TUNING = ["speed_reducer", "car_side", "truss", "heat_exchanger", "coating", "column", "suspension", "ladder_filter"]
HELD_OUT = ["bulk_carrier", "rocket", "heat_sink"]  # never tuned on
# The models read the distance from the centre, which is all that DTLZ2 hides. This one came after the tuning.
CHECKS = ["dtlz2_moved"]
NAMES = TEXTBOOK + TUNING + HELD_OUT + CHECKS
# The comparison with Ax is in bent boxes, with fewer experiments and seeds.
BENT_BUDGET, BENT_SEEDS = 50, range(3)
BENT_TUNING = [BENT + name for name in ("rotated", "kursawe", "column", "suspension", "truss")]
BENT_HELD_OUT = [BENT + name for name in ("rocket", "heat_sink")]
ROTATION = np.linalg.qr(np.cos(np.arange(1, 37) ** 2).reshape(6, 6))[0]


def kursawe(X: np.ndarray) -> np.ndarray:
    """Kursawe (1990), as in Deb's book."""
    first = (-10 * np.exp(-0.2 * np.hypot(X[:, :-1], X[:, 1:]))).sum(1)
    return np.column_stack([first, (np.abs(X) ** 0.8 + 5 * np.sin(X**3)).sum(1)])


def rotated(X: np.ndarray) -> np.ndarray:
    """The Pareto set is a curve inside the box, along no axis. The front is that of x² and (1 - x)²."""
    Z = (X - 0.5) @ ROTATION
    along = 0.5 + Z[:, 0] / 0.6
    away = 4 * ((Z[:, 1:] - 0.12 * np.sin(np.pi * along[:, None] + np.arange(5))) ** 2).sum(1)
    return np.column_stack([along**2 + away, (1 - along) ** 2 + away])


def dtlz2(X: np.ndarray) -> np.ndarray:
    return sz.get_problem("dtlz2", n_var=20).evaluate(X)


def dtlz2_moved(X: np.ndarray) -> np.ndarray:
    """The same front, with the best value of each of the last 18 variables somewhere from 0.2 to 0.8."""
    best = 0.5 + 0.3 * np.cos(np.arange(18) ** 2)
    on_front = dtlz2(np.hstack([X[:, :2], np.full((len(X), 18), 0.5)]))
    return on_front * (1 + ((X[:, 2:] - best) ** 2).sum(1, keepdims=True))


# The function, its bounds, the ideal and the nadir, and the true front's hypervolume on that scale.
# Kursawe's is that of 40,000 evaluations by NSGA-II. DTLZ2's reference point is the suite's.
_TEXTBOOK = {
    "kursawe": (kursawe, [(-5, 5)] * 3, [-20, -11.63], [-14.44, 0], 0.6147),
    "rotated": (rotated, [(0, 1)] * 6, [0, 0], [1, 1], 1.21 - 1 / 6),
    "dtlz2": (dtlz2, [(0, 1)] * 20, [0, 0, 0], [2.6] * 3, 1.331 - np.pi / 6 / 2.6**3),
}
_TEXTBOOK["dtlz2_moved"] = (dtlz2_moved, *_TEXTBOOK["dtlz2"][1:])


def make(name: str, seed: int | None = None) -> Simulator:
    """`seed` is for the noise, and None turns that off."""
    if name.removeprefix(BENT) not in _TEXTBOOK:
        return Simulator(name, seed)
    function, bounds, ideal, *_ = _TEXTBOOK[name.removeprefix(BENT)]
    objectives = {f"f{j + 1}": "min" for j in range(len(ideal))}
    definition = {
        "VARIABLES": {f"x{j + 1}": pair for j, pair in enumerate(bounds)},
        "OBJECTIVES": objectives,
        "simulate": partial(_by_name, function, objectives),
    }
    return Simulator(name, seed, definition=definition)


def _by_name(function, names, X: np.ndarray, variant: int) -> dict[str, np.ndarray]:
    return dict(zip(names, function(X).T, strict=True))


def gap(name: str, X: np.ndarray) -> float:
    """The share of the best known hypervolume that these designs miss, evaluated anew without noise."""
    simulator = make(name)
    F, G = simulator.values(X)
    F = F[feasible(F, G)]
    if name.removeprefix(BENT) not in _TEXTBOOK:
        return _score.gap(name, F * simulator.signs)
    *_, ideal, nadir, volume = _TEXTBOOK[name.removeprefix(BENT)]
    return 1 - _score.volume(F, {"ideal": ideal, "nadir": nadir}) / volume
