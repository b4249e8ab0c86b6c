"""Random problems that resemble engineering simulators. `general-dit` is trained on these alone.

The unnamed numbers here are the ranges that the problems are drawn from. Unlike in `benchmarks/generated.py`, no
Pareto set is known, so the training targets come from a solver.
"""

import numpy as np
from numpy.random import Generator

from spread_zoo.benchmarks.generated import log_uniform
from spread_zoo.problems.problem import Problem
from spread_zoo.spaces.space import Space
from spread_zoo.spaces.variables import Integer

OBJECTIVES = {2: 0.62, 3: 0.33, 4: 0.05}  # the probability of each number of objectives
CONSTRAINTS = {0: 0.3, 1: 0.15, 2: 0.15, 3: 0.15, 5: 0.15, 9: 0.1}
FAILING, NOISY, MIXED_INTEGER, RUGGED = 0.15, 0.12, 0.2, 0.15  # the share of problems with each difficulty
STEP = 1e-5  # of finite differences


class _PowerLaws:
    """Sums or maxima of products of powers of positive sizes, like masses, stresses and losses."""

    def __init__(self, rng: Generator, ratios: np.ndarray, signs: np.ndarray, terms: float) -> None:
        d, count = len(ratios), len(signs)
        self.ratios = ratios
        contrary = np.where(rng.random((count, d)) < rng.choice([0, 0.2, 0.4]), -1, 1)
        own = signs[:, None] * contrary * rng.choice([0.5, 1, 1, 2, 3], (count, d))
        coupled = rng.random((count, d, d)) < rng.uniform(0.5, 3) / d
        self.powers = own[..., None] * np.eye(d) + coupled * rng.normal(0.3 * signs[:, None, None], 1, (count, d, d))
        self.weights = np.exp(rng.normal(size=(count, d))) * (rng.random((count, d)) < terms / d)
        self.weights[np.arange(count), rng.integers(d, size=count)] = 1.0
        self.kinked = rng.random(count) < 0.25

    def __call__(self, U: np.ndarray) -> np.ndarray:
        logs = np.log((1 + self.ratios * U) / (1 + self.ratios / 2))
        terms = self.weights[..., None] * np.exp(self.powers @ logs.T)
        return np.where(self.kinked, terms.max(1).T, terms.sum(1).T)


class _Misfits:
    """Norms of the differences between responses and targets: curved, badly scaled valleys, some with many basins."""

    def __init__(self, rng: Generator, d: int, count: int) -> None:
        size = 2 * d
        coupled = rng.random((d, size)) < rng.choice([0, 1.5 / d, 1])
        self.axes = np.tile(np.eye(d), 2) + coupled * rng.normal(size=(d, size))
        self.axes *= log_uniform(1, rng.choice([1.5, 4, 15]), rng, (d, 1))
        self.axes /= np.linalg.norm(self.axes, axis=0)
        self.frequencies = rng.choice([0.5, 2, 4, 7]) * rng.uniform(0.5, 1.5, size)
        self.phases = rng.uniform(-1, 1, size)
        best = rng.uniform(-0.05, 1.05, d) + rng.uniform(0.1, 0.4) * rng.normal(size=(count, d))
        self.targets = self._responses(best) + rng.choice([0, 0.05, 0.15]) * rng.normal(size=(count, size))
        self.weights = log_uniform(1, rng.choice([1.5, 4, 15]), rng, (count, size))
        self.order = rng.choice([2, 2, 2, 1, np.inf])
        self.power = rng.choice([1, 2], count)

    def _responses(self, U: np.ndarray) -> np.ndarray:
        return np.sin(self.frequencies * ((U - 0.5) @ self.axes) + self.phases) / self.frequencies

    def __call__(self, U: np.ndarray) -> np.ndarray:
        misses = self.weights * (self._responses(U)[:, None] - self.targets)
        return np.linalg.norm(misses, self.order, axis=2) ** self.power


class _Trends:
    """Linear trends whose optima lie on the bounds, with interactions and saturation."""

    def __init__(self, rng: Generator, d: int, count: int) -> None:
        size = 2 * d
        importance = log_uniform(1, rng.choice([2, 10, 30]), rng, (d, 1))
        importance /= np.linalg.norm(importance)
        coefficients = rng.normal(size=(d, count))
        self.coefficients = importance * (coefficients - 0.7 * (count > 1) * coefficients.mean(1, keepdims=True))
        self.axes = (np.tile(np.eye(d), 2) + (rng.random((d, size)) < 2 / d) * rng.normal(size=(d, size))) * importance
        lengths = np.linalg.norm(self.axes, axis=0)
        self.axes *= rng.uniform(1.5, 5, size) / lengths
        self.phases = rng.uniform(0, 2 * np.pi, size)
        self.weights = log_uniform(0.08, 0.6, rng) * lengths[:, None] * rng.normal(size=(size, count))
        self.growth = rng.normal(size=count)

    def __call__(self, U: np.ndarray) -> np.ndarray:
        values = U @ self.coefficients + np.sin(U @ self.axes + self.phases) @ self.weights
        return np.expm1(self.growth * values) / self.growth


class Engineered:
    """A random problem: objectives from one of three families, and curved constraints that are tilted against them.

    Its outputs are the m objectives, the k constraints, and a last one that is positive where the function fails.
    """

    def __init__(self, rng: Generator, d: int) -> None:
        self.d = d
        self.m = m = int(rng.choice(list(OBJECTIVES), p=list(OBJECTIVES.values())))
        self.k = int(rng.choice(list(CONSTRAINTS), p=list(CONSTRAINTS.values())))
        self.family = str(rng.choice(["power laws", "misfits", "trends"], p=[0.35, 0.4, 0.25]))
        ratios = log_uniform(0.3, rng.choice([3, 10, 40]), rng, d)
        self.objectives: _PowerLaws | _Misfits | _Trends
        self.limits: _PowerLaws | _Trends
        if self.family == "power laws":
            self.objectives = _PowerLaws(rng, ratios, np.resize([1, -1, -1], m), rng.uniform(0.4, 1.2) * d)
            self.limits = _PowerLaws(rng, ratios, rng.choice([-1, -1, 1], self.k + 1), 1.0)
        else:
            self.objectives = (_Misfits if self.family == "misfits" else _Trends)(rng, d, m)
            self.limits = _Trends(rng, d, self.k + 1)
        is_integer = rng.random(d) < rng.choice([0, 0.35], p=[1 - MIXED_INTEGER, MIXED_INTEGER])
        levels = rng.integers(3, 25, d)
        self.variables = {f"x{i}": Integer(1, int(levels[i])) if is_integer[i] else (0.0, 1.0) for i in range(d)}
        self.space = Space(self.variables)
        probes = rng.random((64, d))
        spread = np.subtract(*np.quantile(self.objectives(probes), [0.5, 0.05], axis=0))
        self._place_constraints(rng, probes, spread)
        self.noise = spread * log_uniform(0.003, 0.05, rng) * (rng.random() < NOISY)
        self.ripples = spread * log_uniform(0.005, 0.1, rng) * (rng.random() < RUGGED) / d**0.5
        self.ripple_axes = log_uniform(15, 60, rng) * (np.eye(d) + 0.3 * rng.normal(size=(d, d)) / d**0.5)

    def _place_constraints(self, rng: Generator, probes: np.ndarray, spread: np.ndarray) -> None:
        """Tilt and shift the constraints, so that one random design is feasible and does not fail."""
        safe = self.space.snap(rng.uniform(0.15, 0.85, (1, self.d)))
        F = self.objectives(safe + STEP * np.vstack([np.zeros(self.d), np.eye(self.d)])) / spread
        downhill = (F[0] - F[1:]) @ rng.dirichlet(np.ones(self.m), self.k + 1).T
        downhill /= np.linalg.norm(downhill, axis=0) + 1e-300
        sizes = np.subtract(*np.quantile(self.limits(probes), [0.6, 0.2], axis=0))
        self.tilt = downhill * sizes * rng.choice([0, 1, 3], self.k + 1)
        at_safe, elsewhere = (self.limits(U) + U @ self.tilt for U in (safe, probes))
        self.offsets = at_safe[0] + sizes * rng.uniform(0.05, 1, self.k + 1)
        self.offsets[-1] = max(self.offsets[-1], np.quantile(elsewhere[:, -1], rng.uniform(0.5, 0.85)))
        self.fails = rng.random() < FAILING

    def outputs(self, U: np.ndarray, rugged: bool = True) -> np.ndarray:
        """Return the outputs (n, m + k + 1) without noise."""
        F = self.objectives(U)
        if rugged and self.ripples.any():
            F = F + self.ripples * np.sin(U @ self.ripple_axes).sum(1, keepdims=True)
        G = self.limits(U) + U @ self.tilt - self.offsets
        if not self.fails:
            G[:, -1] = -1.0
        return np.hstack([F, G])

    def linearised(self, U: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the outputs and their gradients at one design (1, d), without the ripples."""
        values = self.outputs(U + STEP * np.eye(self.d + 1, self.d, -1), rugged=False)
        return values[:1], (values[1:] - values[0]).T[None] / STEP

    def problem(self, seed: int | None = None) -> Problem:
        """Return it as a black-box problem. `seed` seeds the noise, and None turns the noise off."""
        rng = np.random.default_rng(seed)
        objectives, limits = [f"f{j}" for j in range(self.m)], [f"limit{j}" for j in range(self.k)]

        def simulate(X: np.ndarray) -> dict[str, np.ndarray]:
            values = self.outputs(self.space.encode(X))
            if seed is not None:
                values[:, : self.m] += self.noise * rng.normal(size=(len(X), self.m))
            values[values[:, -1] > 0] = np.nan
            return dict(zip(objectives + limits, values.T[:-1], strict=True))

        constraints = [f"{name} <= 0" for name in limits] or None
        senses = dict.fromkeys(objectives, "min")
        return Problem.from_numpy(simulate, self.variables, senses, constraints, name="generated")
