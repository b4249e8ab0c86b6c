"""A network that predicts the values of a design on its task, so that all tasks share what is learnt."""

import math

import numpy as np
import torch
from torch import Tensor

from spread_zoo.models.layers import mlp, seeded
from spread_zoo.models.optimisation import minimise
from spread_zoo.models.soap import Soap
from spread_zoo.surrogates.warping import AsinhWarp
from spread_zoo.teaching.calls import Calls
from spread_zoo.teaching.simulator import Simulator

WIDTH, DEPTH, BATCH, RATE = 96, 3, 256, 1e-2
PRECISE = 0.02  # larger errors, in standard deviations, count linearly: a cliff must not spoil the fit elsewhere
BEST_SHARE, LINEAR_SHARE = 0.1, 0.3  # of the values: those below a warp's origin, and those in its linear part
NEAR_LIMIT, CAUTION = 0.3, 0.8  # a constraint's error is this quantile, over this share of the rows
MAX_ANGLE = 30.0  # keeps the inverse warp finite in float32


class Surrogate(Simulator):
    """Its values end with one more constraint, which is broken where the function is predicted to fail."""

    def __init__(self, calls: Calls, seed: int) -> None:
        super().__init__(calls, torch.empty(0, dtype=torch.float64))
        self.seed = seed
        self.network = torch.nn.Sequential()  # empty until the first values show how many outputs it needs
        self.warp = self.like
        self._generator = torch.Generator().manual_seed(seed)

    def _build(self, width: int) -> None:
        with seeded(self.seed):
            self.network = mlp(len(self.calls.problem.space), *[WIDTH] * DEPTH, width + 1).requires_grad_(False)

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: weight.numpy() for name, weight in self.network.state_dict().items()} | {
            "warp": self.warp.numpy()
        }

    def load(self, arrays: dict[str, np.ndarray]) -> None:
        weights = {name: torch.from_numpy(array) for name, array in arrays.items()}
        self.warp = weights.pop("warp")
        self._build(self.warp.shape[1])
        self.network.load_state_dict(weights)

    @property
    def width(self) -> int:
        return self.warp.shape[1] + 1

    def fit(self, Z: np.ndarray, Y: np.ndarray, steps: int) -> None:
        """Train on designs and tasks Z, starting from the weights so far."""
        if not len(self.network):
            self._build(Y.shape[1])
        warp = _warp(Y[np.isfinite(Y).all(1)], self.family.n_obj)
        failed = np.isnan(Y).any(1, keepdims=True)
        inputs, targets = _centred(torch.from_numpy(Z)), torch.from_numpy(np.hstack([warp(Y), failed])).float()
        known, targets = targets.isfinite(), targets.nan_to_num()

        def loss() -> Tensor:
            rows = torch.randint(len(Z), (BATCH,), generator=self._generator, device="cpu")
            errors = (self.network(inputs[rows]) - targets[rows]) * known[rows]
            return (errors**2 + PRECISE**2).sqrt().mean()

        self.network.requires_grad_(True)
        minimise(loss, Soap(self.network.parameters(), RATE), steps, anneal=True)
        self.network.requires_grad_(False)
        self.warp = torch.from_numpy(np.array(warp))

    def errors(self, Z: np.ndarray, Y: np.ndarray) -> np.ndarray:
        """Return by how much each constraint is underestimated near its limit, on rows that were not fitted."""
        m, errors = self.family.n_obj, []
        predicted = self.values(torch.from_numpy(Z)).numpy()
        for guess, true in zip(predicted.T[m:-1], Y.T[m:], strict=True):
            rows = np.flatnonzero(np.isfinite(true))
            rows = rows[np.argsort(np.abs(guess[rows]))[: math.ceil(NEAR_LIMIT * len(rows))]]
            errors.append(max(np.quantile((true - guess)[rows], CAUTION), 0) if len(rows) else 0.0)
        return np.array(errors)

    def tighten(self, errors: np.ndarray) -> None:
        """Add these errors to the predictions of the constraints."""
        self.warp[0, self.family.n_obj :] += torch.from_numpy(errors)

    def values(self, Z: Tensor) -> Tensor:
        with torch.autocast("cpu", enabled=False):
            warped, fails = self.network(_centred(Z)).double().tensor_split([-1], 1)
        origin, size, offset, gain = self.warp
        return torch.hstack([origin + size * (offset + gain * warped).clamp(-MAX_ANGLE, MAX_ANGLE).sinh(), fails - 0.5])


def _warp(Y: np.ndarray, m: int) -> AsinhWarp:
    """Return warps that are linear near the best objectives and the constraints' limits, and logarithmic far away."""
    origin = np.where(np.arange(Y.shape[1]) < m, np.quantile(Y, BEST_SHARE, axis=0), 0.0)
    distances = np.abs(Y - origin)
    size = np.maximum(np.quantile(distances, LINEAR_SHARE, axis=0), 1e-4 * distances.mean(0)) + 1e-100
    angles = np.arcsinh((Y - origin) / size)
    return AsinhWarp(origin, size, angles.mean(0), angles.std(0) + 1e-9)


def _centred(Z: Tensor) -> Tensor:
    return 4 * Z.float() - 2
