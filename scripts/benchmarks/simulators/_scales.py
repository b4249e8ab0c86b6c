"""Find each problem's best known front, and write scales.json:  python -m benchmarks.simulators._scales [NAME ...]

A problem that has a scale keeps it. Only its best known hypervolume can rise, by a new search or by cached fronts.
"""

import argparse
import json
import pickle
import time
import warnings
from functools import lru_cache
from typing import Any

import moocore
import numpy as np
from scipy.optimize import minimize

from benchmarks import _methods
from benchmarks._release import CACHE
from benchmarks.simulators import BENT, PARTS, SLOW, Simulator, feasible
from benchmarks.simulators._score import REFERENCE, SCALES, volume
from spread_zoo.pareto.truncation import truncate

POINTS = 200
TRADE_OFF = 0.02  # the end of a front is a tail where it gains less than this for each unit that it loses
STEP = 1e-6
MARGIN = 1e-7  # keeps SLSQP's answers on the feasible side


class Search:
    """The non-dominated feasible designs found so far."""

    def __init__(self, name: str) -> None:
        self.simulator = Simulator(name)
        self.X = np.zeros((0, self.simulator.n_var))
        self.F = np.zeros((0, self.simulator.n_obj))

    def add(self, X: np.ndarray) -> None:
        F, G = self.simulator.values(X)
        good = feasible(F, G)
        self.merge(X[good], F[good])

    def merge(self, X: np.ndarray, F: np.ndarray) -> None:
        if len(X):
            X, F = np.vstack([self.X, X]), np.vstack([self.F, F])
            best = moocore.is_nondominated(F)
            self.X, self.F = X[best], F[best]

    def scale(self) -> dict[str, Any]:
        """The box of the front without its thin tails, by alpha-dominance (Ikeda et al. 2001)."""
        F = self.F
        for _ in range(3):
            Y = (F - F.min(0)) / np.ptp(F, axis=0)
            F = F[moocore.is_nondominated(Y + TRADE_OFF * (Y.sum(1, keepdims=True) - Y))]
        return {"ideal": F.min(0), "nadir": F.max(0)}

    def chosen(self, scale: dict[str, Any], count: int = POINTS) -> np.ndarray:
        """The rows that keep most of the hypervolume."""
        Y = (self.F - scale["ideal"]) / np.subtract(scale["nadir"], scale["ideal"])
        rows = np.flatnonzero((Y < REFERENCE).all(1))
        return rows[truncate(Y[rows], count, np.full(Y.shape[1], REFERENCE))[0]]

    def descend(self, start: np.ndarray, objective: int, limits: np.ndarray, iterations: int) -> None:
        """SLSQP on one objective, with the others within `limits`. Whole numbers stay as they start."""
        simulator, m = self.simulator, self.simulator.n_obj
        others = np.arange(m) != objective
        units = np.ptp(self.F, axis=0)
        path = []

        @lru_cache(1)
        def values(*u: float) -> np.ndarray:
            X = simulator.designs(np.array([u]))
            F, G = simulator.values(X)
            if feasible(F, G)[0]:
                path.append((X, F))
            return np.nan_to_num(np.hstack([(F - limits) / units, G])[0], nan=1e3)

        @lru_cache(1)
        def slopes(*u: float) -> np.ndarray:
            steps = np.where(np.array(u) < 0.5, STEP, -STEP)
            F, G = simulator.values(simulator.designs(u + np.diag(steps)))
            return np.nan_to_num((np.hstack([(F - limits) / units, G]) - values(*u)).T / steps)

        origin = simulator.unit(start)
        bounded = np.concatenate([others, np.ones(len(simulator.constraints), bool)])
        norms = np.linalg.norm(slopes(*origin)[bounded], axis=1) + 1e-9
        constraint = {
            "type": "ineq",
            "fun": lambda u: -values(*u)[bounded] / norms - MARGIN,
            "jac": lambda u: -slopes(*u)[bounded] / norms[:, None],
        }
        minimize(
            lambda u: values(*u)[objective],
            origin,
            jac=lambda u: slopes(*u)[objective].copy(),
            method="SLSQP",
            bounds=[(u, u) if whole else (0, 1) for u, whole in zip(origin, simulator.whole, strict=True)],
            constraints=constraint,
            options={"maxiter": iterations, "ftol": 1e-7},
        )
        if path:
            self.merge(*map(np.vstack, zip(*path[-10:], strict=True)))

    def refine(self, seconds: float, rng: np.random.Generator) -> None:
        """The epsilon-constraint method, from designs of the front, their neighbourhoods and random ones."""
        simulator = self.simulator
        deadline = time.process_time() + seconds
        while time.process_time() < deadline:
            ideal, nadir = self.scale().values()
            rows = self.chosen({"ideal": ideal, "nadir": nadir}, 50)
            for row, x in zip(self.F[rows], self.X[rows], strict=True):
                if rng.random() > 0.2 or time.process_time() > deadline:
                    continue
                jump = rng.choice([0, 0.1, 1], p=[0.6, 0.25, 0.15]) * (simulator.name not in SLOW)
                start = simulator.designs(simulator.unit(x) + jump * (rng.random(len(x)) - simulator.unit(x)))
                limits = row + rng.choice([0.03, 0.2]) * (nadir - ideal) * rng.normal(size=len(row))
                iterations = 10 if simulator.name in SLOW else 100
                self.descend(start, rng.integers(len(row)), np.maximum(limits, ideal), iterations)

    def hop(self, seconds: float, rng: np.random.Generator) -> None:
        """Basin hopping: L-BFGS-B on random weighted sums, from designs of the front with some variables redrawn."""
        simulator, d = self.simulator, self.simulator.n_var
        deadline = time.process_time() + seconds

        def total(u: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
            steps = np.where(u < 0.5, STEP, -STEP)
            F, G = simulator.values(simulator.designs(np.vstack([u, u + np.diag(steps)])))
            sums = np.nan_to_num(F @ weights + (np.maximum(G + 0.02, 0) ** 2).sum(1), nan=1e3)
            return sums[0], (sums[1:] - sums[0]) / steps

        while time.process_time() < deadline:
            ideal, nadir = self.scale().values()
            weights = rng.dirichlet(np.full(simulator.n_obj, 0.7)) / (nadir - ideal)
            start = simulator.unit(self.X[np.argmin(self.F @ weights)])
            start = np.where(rng.random(d) < rng.choice([0, 0.1, 0.2, 0.4, 1]), rng.random(d), start)
            found = minimize(total, start, (weights,), "L-BFGS-B", True, bounds=[(0, 1)] * d, options={"maxfun": 200})
            self.add(simulator.designs(found.x[None]))


def search(found: Search, effort: float, seed: int) -> None:
    name = found.simulator.name
    budget = int(effort * (1500 if name in SLOW else 5000))
    if name not in SLOW or not len(found.X):  # a slow problem's time is better spent on what is already known
        diagonal = np.linspace(0, 1, 21)[:, None]  # regular designs, which random ones never are
        found.add(found.simulator.designs(diagonal))
        for method in (_methods.nsga2, _methods.solve):
            found.add(method(Simulator(name), budget, seed))
    if name not in SLOW:
        found.hop(effort * 150, np.random.default_rng(seed))
    found.refine(effort * (30 if name in SLOW else 3), np.random.default_rng(seed))
    start = found.X[found.chosen(found.scale())]
    found.add(_methods.solve(Simulator(name), budget, seed, start=start, model=None))


def update(name: str, effort: float, seed: int) -> dict[str, Any]:
    found = Search(name)
    path = CACHE / "best_known" / f"{name}.npy"
    if path.exists():
        found.add(np.load(path))
    for cached in CACHE.glob(f"real_work/{BENT}{name}/*.pickle"):
        result = pickle.loads(cached.read_bytes())
        result["X"] = Simulator(BENT + name).straight(result["X"])
        if name not in SLOW:
            found.add(result["X"])
        elif len(result["F"]) == len(result["X"]):
            found.merge(result["X"], result["F"] * found.simulator.signs)
    if effort:
        search(found, effort, seed)
    scale = json.loads(SCALES.read_text()).get(name)
    scale = scale or {key: [float(f"{v:.6g}") for v in corner] for key, corner in found.scale().items()}
    best = found.chosen(scale)
    path.parent.mkdir(parents=True, exist_ok=True)
    np.save(path, found.X[found.chosen(scale, POINTS if name in SLOW else 3 * POINTS)])
    return scale | {"volume": max(scale.get("volume", 0), round(volume(found.F[best], scale), 6))}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=PARTS["all"])
    parser.add_argument("--effort", type=float, default=1, help="how long to search; 0 only reads cached fronts")
    parser.add_argument("--seed", type=int, default=100)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.names:
        scale = update(name, arguments.effort, arguments.seed)
        scales = json.loads(SCALES.read_text()) | {name: scale}
        SCALES.write_text("{\n" + ",\n".join(f'  "{n}": {json.dumps(s)}' for n, s in sorted(scales.items())) + "\n}\n")
        print(f"{name}: {scale}, after {time.process_time():.0f} s", flush=True)
