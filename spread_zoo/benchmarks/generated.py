"""Random problems whose Pareto sets are known. The `general` checkpoint is trained only on these."""

import numpy as np
from numpy.random import Generator

from spread_zoo.problems.problem import Problem

OBJECTIVES = {2: 0.45, 3: 0.3, 4: 0.11, 5: 0.07, 6: 0.07}  # the probability of each number of objectives


def _rotation(size: int, rng: Generator) -> np.ndarray:
    return np.linalg.qr(rng.normal(size=(size, size)))[0]


def log_uniform(low: float, high: float, rng: Generator, size: int | tuple[int, ...] | None = None) -> np.ndarray:
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


class Generated:
    """A random problem with d variables and m objectives.

    A design has a position t along the Pareto set, in k = m - 1 coordinates, and an offset from the set in the other r.
    The objectives are the front's shape at t, worsened by a penalty that grows with the offset.
    """

    def __init__(self, rng: Generator, most_variables: int = 100) -> None:
        self.m = m = int(rng.choice(list(OBJECTIVES), p=list(OBJECTIVES.values())))
        self.d = max(m, round(most_variables ** rng.uniform(0.05, 1) ** 0.7))
        self.k, self.r = m - 1, self.d - m + 1
        self._draw_set(rng)
        self._draw_penalty(rng)
        self._draw_front(rng)

    def _draw_set(self, rng: Generator) -> None:
        d, k, r = self.d, self.k, self.r
        centre, self.length = rng.uniform(0.05, 0.95, r), 1.0
        centre = np.where(rng.random(r) < rng.choice([0, 0, 0, 0.4, 1]), centre.round(), centre)
        self.amplitude = rng.choice([0, 0, 0.3, 1, 1]) * np.minimum(centre, 1 - centre) * rng.uniform(0.3, 1, r)
        self.waves = log_uniform(1, 16, rng) / k * rng.uniform(0.4, 1, (k, r)) * rng.choice([-1, 1], (k, r))
        self.waves[1:] *= rng.random() < 0.6
        self.phase = rng.uniform(0, 2 * np.pi, r)
        self.origin, self.axes = np.concatenate([np.full(k, 0.5), centre]), np.eye(d)
        kind = rng.choice(["aligned", "inside", "rotated"], p=[0.65, 0.1, 0.25])
        if kind == "inside":
            self.length = rng.uniform(0.3, 0.9)
        if kind == "rotated":  # as large as the box allows
            self.origin, self.axes = rng.uniform(0.3, 0.7, d), _rotation(d, rng)
            offsets = self._curve(rng.random((500, k))) @ self.axes[:, k:].T
            reach = 0.5 * np.abs(self.axes[:, :k]).sum(1) + np.abs(offsets).max(0)
            self.length = (np.minimum(self.origin, 1 - self.origin) / reach).min() * rng.uniform(0.6, 0.95)
            self.amplitude *= self.length
        self.axes = self.axes * rng.choice([-1, 1], d)

    def _draw_penalty(self, rng: Generator) -> None:
        r = self.r
        stiffness = log_uniform(1, rng.choice([1.01, 1.01, 4, 30]), rng, r)
        self.mixing = (_rotation(r, rng) if rng.random() < 0.3 else np.eye(r)) * stiffness
        self.mixing /= np.sqrt((stiffness**2).mean())
        self.power, self.root = rng.choice([2, 2, 2, 1, 1, 0.6]), rng.choice([1, 1, 1, 0.5])
        self.ripples, self.frequency = (rng.random() < 0.2) * log_uniform(0.003, 0.1, rng), log_uniform(10, 80, rng)
        self.steepness = log_uniform(1, 40, rng) * (r**0.5 if rng.random() < 0.3 else 1) / 2
        self.groups = np.ones((r, self.m))  # which offsets worsen which objectives
        style = rng.choice(["all", "apart", "last"], p=[0.55, 0.25, 0.2])
        if style == "apart" and r >= self.m:
            self.groups = np.eye(self.m)[np.arange(r) % self.m]
        self.groups /= self.groups.sum(0)
        self.groups[:, :-1] *= style != "last"
        self.added = 1.0 if style == "last" else rng.choice([0.0, 0.2, 1, 1])

    def _draw_front(self, rng: Generator) -> None:
        self.bias = log_uniform(0.4, 3, rng, self.k) if rng.random() < 0.4 else np.ones(self.k)
        self.curvature = log_uniform(0.4, 2.5, rng)
        self.breaks = (rng.random() < 0.2) * rng.integers(2, 6)
        self.scales = log_uniform(0.1, 100, rng, self.m)

    def _curve(self, t: np.ndarray) -> np.ndarray:
        return self.amplitude * np.sin(t @ self.waves + self.phase)

    def position(self, U: np.ndarray) -> np.ndarray:
        """Return each design's position t, which is outside [0, 1] past an end of the Pareto set."""
        return (U - self.origin) @ self.axes[:, : self.k] / self.length + 0.5

    def pareto_set(self, t: np.ndarray) -> np.ndarray:
        """Return the best design at each position. If the front is disconnected, some of them are dominated."""
        return (self.origin + np.hstack([self.length * (t - 0.5), self._curve(t)]) @ self.axes.T).clip(0, 1)

    def __call__(self, U: np.ndarray) -> np.ndarray:
        position = self.position(U)
        t = position.clip(0, 1)
        offset = ((U - self.origin) @ self.axes[:, self.k :] - self._curve(t)) @ self.mixing
        cost = np.abs(offset) ** self.power + self.ripples * (1 - np.cos(self.frequency * offset))
        penalty = self.steepness * (cost @ self.groups) ** self.root + np.abs(position - t).sum(1, keepdims=True)
        share = np.sin(np.pi / 2 * t**self.bias) ** 2 if self.curvature < 1 else t**self.bias
        left = np.cumprod(np.hstack([np.ones((len(t), 1)), 1 - share]), 1)
        shape = (left * np.hstack([share, np.ones((len(t), 1))])) ** self.curvature
        shape[:, -1] += 0.25 * np.sin(np.pi * self.breaks * t[:, 0]) ** 2
        return self.scales * (shape + penalty * (self.added + (1 - self.added) * shape))

    def geometry(self, U: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the Pareto set's point at each design's position, and a quadratic model of the penalty around it."""
        k, t = self.k, self.position(U).clip(0, 1)
        mixing = self.mixing * (self.steepness / self.r) ** 0.5
        position = self.axes[:, :k] / self.length
        tangents = (self.amplitude * np.cos(t @ self.waves + self.phase))[:, None] * self.waves @ mixing
        # A move along the set is penalised too, or a denoiser would gather all designs where it is most certain.
        metric = np.hstack([self.axes[:, k:] @ mixing, position])
        return self.pareto_set(t), metric, position, np.pad(tangents, ((0, 0), (0, 0), (0, k)))

    def problem(self) -> Problem:
        return Problem.from_numpy(self, [(0, 1)] * self.d, self.m, name="generated")
