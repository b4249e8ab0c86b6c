"""What stored runs say about a new variant of their problem, before it is evaluated. This needs no torch."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from spread_zoo.kinds.variants.inputs import Inputs

# How far beyond the extreme value a warp has its pole, in distances from that value to the median.
POLES = np.geomspace(0.02, 50, 18)
MOST_ROWS = 2000  # that choose a warp
UNKNOWN = -1  # in place of the number of an output that the runs did not have


class Warps(NamedTuple):
    """y = origin + size · sinh(offset + gain · w), for each output.

    Over the stored values it is a logarithm. Unlike one, it goes on past its pole, where a new variant may lie.
    """

    origin: np.ndarray
    size: np.ndarray
    offset: np.ndarray
    gain: np.ndarray

    def __call__(self, Y: np.ndarray) -> np.ndarray:
        return (np.arcsinh((Y - self.origin) / self.size) - self.offset) / self.gain

    def inverse(self, W: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values, and their derivatives in W."""
        angle = np.clip(self.offset + self.gain * W, -60, 60)
        return self.origin + self.size * np.sinh(angle), self.size * self.gain * np.cosh(angle)

    @classmethod
    def fitted(cls, regressors: np.ndarray, Y: np.ndarray) -> "Warps":
        """Those under which a linear regression is likeliest, as in Box and Cox (1964). Y holds NaN where unknown."""
        known = [np.flatnonzero(np.isfinite(y)) for y in Y.T]
        rows = [part[:: 1 + len(part) // MOST_ROWS] for part in known]
        fields = [_likeliest(regressors[part], y[part]) for part, y in zip(rows, Y.T, strict=True)]
        return cls(*np.array(fields, np.float32).astype(float).T)  # as a checkpoint holds them


def _likeliest(A: np.ndarray, y: np.ndarray) -> tuple[float, float, float, float]:
    low, middle, high = np.quantile(y, [0, 0.5, 1])
    least = max(1e-5 * abs(middle), 1e-6 * float(np.median(np.abs(y - middle))), 1e-25)
    if len(np.unique(y)) <= 2:
        return low, max(100 * (high - low), least), 0.0, 0.01
    shifts = np.concatenate([-max(middle - low, least) * POLES, max(high - middle, least) * POLES])
    origins, sizes = np.repeat([low, high], len(POLES)) + shifts, np.abs(shifts) / 4
    W = np.arcsinh((y[:, None] - origins) / sizes)
    centred = W - W.mean(0)
    residuals = centred - A @ np.linalg.solve(A.T @ A + 1e-3 * np.eye(A.shape[1]), A.T @ centred)
    slopes = -np.log(np.hypot(y[:, None] - origins, sizes)).mean(0)
    best = np.argmax(slopes - np.log(residuals.std(0) + 1e-4 * centred.std(0) + 1e-300))
    return origins[best], sizes[best], W[:, best].mean(), max(W[:, best].std(), 1e-9)


@dataclass(frozen=True, eq=False)
class TransferMean:
    """A `VariantNetwork` on one problem's unit box.

    Attributes:
        objectives: For each of the problem's objectives, the number of the network's output.
        constraints: Likewise for its first constraints, or UNKNOWN.
        failure: Likewise for the output that says where the function fails.
        by_position: The constraints were matched by their order alone, which holds only if the problem has as many.
        designs: The stored fronts' designs. Any first few of them are spread over the front.
        heads: (outputs, 1 + r, features) The mean of the runs, and then the directions in which they differ, each by
            one standard deviation. A last row of zeros stands for UNKNOWN.
    """

    inputs: Inputs
    objectives: list[int]
    constraints: list[int]
    failure: int
    by_position: bool
    designs: np.ndarray
    centre: np.ndarray
    spread: np.ndarray
    warps: Warps
    layers: list[tuple[np.ndarray, np.ndarray]]
    heads: np.ndarray

    @classmethod
    def from_weights(cls, arrays: Mapping[str, np.ndarray], inputs: Inputs, **outputs: Any) -> "TransferMean":
        """Build it from a network's weights. `outputs` are the four attributes that match outputs to the problem."""
        depth = sum(name.endswith(".bias") for name in arrays)
        codes = arrays["codes"] - arrays["codes"].mean(0)
        _, sizes, axes = np.linalg.svd(codes / len(codes) ** 0.5, full_matrices=False)
        apart = np.einsum("sr,rkb->ksb", sizes[:, None] * axes, arrays["apart"])
        return cls(
            inputs,
            **outputs,
            designs=inputs.carried_over(arrays["designs"]),
            centre=arrays["input_scales"][0],
            spread=arrays["input_scales"][1],
            warps=Warps(*arrays["warps"]),
            layers=[(arrays[f"layers.{j}.weight"].T.copy(), arrays[f"layers.{j}.bias"]) for j in range(depth)],
            heads=np.pad(np.concatenate([arrays["shared"][:, None], apart], 1), [(0, 1), (0, 0), (0, 0)]),
        )

    @property
    def scaled(self) -> slice:
        """Where the scaled inputs stand among the features."""
        return slice(-1 - self.inputs.size, -1)

    def constraints_among(self, count: int) -> np.ndarray:
        """The network's output for each of the `count` constraints that the problem turns out to have."""
        known = [] if self.by_position and count != len(self.constraints) else self.constraints
        return np.array(known + [UNKNOWN] * (count - len(known)), int)

    def features(self, U: np.ndarray) -> np.ndarray:
        return self.forward(U)[0]

    def forward(self, U: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """The features (n, b), and the slopes that `backward` needs."""
        inputs, slope = self.inputs(U)
        hidden = inputs = (inputs - self.centre) / self.spread
        slopes = [slope]
        for weight, bias in self.layers:
            hidden = hidden @ weight + bias
            gate = expit(hidden)
            hidden *= gate
            slopes.append(gate + hidden * (1 - gate))
        return np.concatenate([hidden, inputs, np.ones((len(U), 1))], axis=1), slopes

    def backward(self, slopes: list[np.ndarray], weights: np.ndarray, further: np.ndarray) -> np.ndarray:
        """Gradients (n, K, d) of the features times `weights` (K, b), plus some (n, K, inputs) in the scaled inputs."""
        n, k, _ = further.shape
        pull = weights[:, : self.scaled.start]
        for (weight, _), slope in zip(self.layers[::-1], slopes[:0:-1], strict=True):
            pull = ((pull * slope[:, None]).reshape(n * k, -1) @ weight.T).reshape(n, k, -1)
        pull = (pull + weights[:, self.scaled] + further) / self.spread
        columns = self.inputs.columns
        gradients = np.zeros((n, k, len(self.inputs.space)))
        gradients[..., columns] = (pull[..., : 2 * len(columns)].reshape(n, k, 2, -1) * slopes[0][:, None]).sum(2)
        return gradients

    def agreement(self, U: np.ndarray, F: np.ndarray) -> float:
        """The least correlation between an objective and what the stored runs had for the same designs."""
        expected = self.features(U) @ self.heads[self.objectives, 0].T
        found = Warps(*(part[self.objectives] for part in self.warps))(F)
        expected, found = expected - expected.mean(0), found - found.mean(0)
        flat = 1e-3 * len(U)  # an objective that varies in neither agrees
        sizes = np.sqrt(((expected**2).sum(0) + flat) * ((found**2).sum(0) + flat))
        return float((((expected * found).sum(0) + flat) / sizes).min())
