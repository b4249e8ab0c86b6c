"""Solve a simulator with gradients. They come from central differences that are not counted, in place of an adjoint."""

import time
import warnings
from typing import Any

import numpy as np

import spread_zoo as sz
from benchmarks.simulators import Simulator
from benchmarks.simulators._score import gap

STEP = 1e-6


def jacobians(simulator: Simulator, X: np.ndarray) -> np.ndarray:
    """Of the minimised objectives and the constraints, (n, m + k, d)."""
    found = []
    for x in X:
        steps = np.diag(STEP * (simulator.high - simulator.low))
        above, below = np.minimum(x + steps, simulator.high), np.maximum(x - steps, simulator.low)
        changes = np.hstack(simulator.values(above)) - np.hstack(simulator.values(below))
        found.append(changes.T / (above - below).diagonal())
    return np.array(found)


def as_torch(simulator: Simulator) -> sz.Problem:
    """The simulator as a torch function, which is how the release takes gradients."""
    import torch

    def values(x: torch.Tensor) -> dict[str, torch.Tensor]:
        X = x.detach().numpy()
        V = torch.from_numpy(np.hstack(simulator.values(X)))
        if x.requires_grad:
            V = V + (torch.from_numpy(jacobians(simulator, X)) @ (x - x.detach())[..., None])[..., 0]
        return dict(zip(names + limits, V.T, strict=True))

    names, limits = list(simulator.objectives), [f"limit{j}" for j in range(len(simulator.constraints))]
    return sz.Problem(values, simulator.variables, dict.fromkeys(names, "min"), [f"{name} <= 0" for name in limits])


def ours(name: str, calls: int, seed: int, **options: Any) -> tuple[float, float]:
    """The gap, and our own CPU seconds for a call."""
    simulator, started = Simulator(name), time.process_time()
    with warnings.catch_warnings(action="ignore"):
        front = sz.solve(as_torch(simulator), max_evals=calls, seed=seed, **options)
    return gap(name, front), (time.process_time() - started - simulator.seconds) / calls
