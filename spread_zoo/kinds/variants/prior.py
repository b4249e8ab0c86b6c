"""The network that was trained on stored runs, as a prior for a new variant of their problem. This needs no torch."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from spread_zoo.kinds.variants.inputs import Inputs

# The poles that a warp may have: how far each lies beyond an extreme value, in distances from that to the median.
POLES = np.geomspace(0.02, 50, 18)
MAX_ROWS = 2000  # that a warp is fitted to
UNKNOWN = -1  # stands for the index of an output that the stored runs did not have


class Warps(NamedTuple):
    """A map for each output between its values y and warped values w: y = origin + size · sinh(offset + gain · w).

    Over the stored values it acts as a logarithm. It is also defined beyond the pole, where a new variant may lie.
    """

    origin: np.ndarray
    size: np.ndarray
    offset: np.ndarray
    gain: np.ndarray

    def __call__(self, Y: np.ndarray) -> np.ndarray:
        return (np.arcsinh((Y - self.origin) / self.size) - self.offset) / self.gain

    def inverse(self, W: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the values, and their derivatives with respect to W."""
        angle = np.clip(self.offset + self.gain * W, -60, 60)
        return self.origin + self.size * np.sinh(angle), self.size * self.gain * np.cosh(angle)

    @classmethod
    def fitted(cls, regressors: np.ndarray, Y: np.ndarray) -> "Warps":
        """Return the warps that maximise a linear regression's likelihood (Box and Cox 1964). Y may hold NaN."""
        known = [np.flatnonzero(np.isfinite(y)) for y in Y.T]
        rows = [part[:: 1 + len(part) // MAX_ROWS] for part in known]
        fields = [_best_warp(regressors[part], y[part]) for part, y in zip(rows, Y.T, strict=True)]
        return cls(*np.array(fields, np.float32).astype(float).T)  # rounded as in a checkpoint


def _best_warp(A: np.ndarray, y: np.ndarray) -> tuple[float, float, float, float]:
    low, middle, high = np.quantile(y, [0, 0.5, 1])
    least = max(1e-5 * abs(middle), 1e-6 * float(np.median(np.abs(y - middle))), 1e-25)
    if len(np.unique(y)) <= 2:
        return low, max(100 * (high - low), least), 0.0, 0.01
    shifts = np.concatenate([-max(middle - low, least) * POLES, max(high - middle, least) * POLES])
    origins, sizes = np.repeat([low, high], len(POLES)) + shifts, np.abs(shifts) / 4
    W = np.arcsinh((y[:, None] - origins) / sizes)
    centred = W - W.mean(0)
    residuals = centred - A @ np.linalg.solve(A.T @ A + 1e-3 * np.eye(A.shape[1]), A.T @ centred)
    log_jacobians = -np.log(np.hypot(y[:, None] - origins, sizes)).mean(0)
    best = np.argmax(log_jacobians - np.log(residuals.std(0) + 1e-4 * centred.std(0) + 1e-300))
    return origins[best], sizes[best], W[:, best].mean(), max(W[:, best].std(), 1e-9)


@dataclass(frozen=True, eq=False)
class TransferMean:
    """A `VariantNetwork` in NumPy, on one problem's unit box. The attribute names are part of a stored format.

    Attributes:
        objectives: For each of the problem's objectives, the index of the network's output.
        constraints: The same for its first constraints, or UNKNOWN.
        failure: The same for the output that predicts where the function fails.
        by_position: Whether constraints were matched by order alone, which is valid only if the problem has as many.
        designs: The designs of the stored fronts, ordered so that any first few are spread over the front.
        centre, spread: The mean and standard deviation by which the inputs are scaled.
        heads: Output layers (outputs, 1 + r, features) for the mean of the runs, and for one standard deviation in
            each of the r directions in which they differ. A last row of zeros stands for UNKNOWN.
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
        """The columns of the features that hold the scaled inputs."""
        return slice(-1 - self.inputs.size, -1)

    def constraint_outputs(self, count: int) -> np.ndarray:
        """Return the index of the network's output for each of the problem's `count` constraints."""
        known = [] if self.by_position and count != len(self.constraints) else self.constraints
        return np.array(known + [UNKNOWN] * (count - len(known)), int)

    def features(self, U: np.ndarray) -> np.ndarray:
        return self.forward(U)[0]

    def forward(self, U: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return the features (n, b), and each layer's derivatives for `backward`."""
        inputs, derivative = self.inputs(U)
        hidden = inputs = (inputs - self.centre) / self.spread
        derivatives = [derivative]
        for weight, bias in self.layers:
            hidden = hidden @ weight + bias
            gate = expit(hidden)
            hidden *= gate
            derivatives.append(gate + hidden * (1 - gate))
        return np.concatenate([hidden, inputs, np.ones((len(U), 1))], axis=1), derivatives

    def backward(self, derivatives: list[np.ndarray], weights: np.ndarray, extra: np.ndarray) -> np.ndarray:
        """Backpropagate to the designs the features times `weights` (K, b), and return the gradients (n, K, d).

        `extra` (n, K, inputs) holds the gradients of any extra terms with respect to the scaled inputs.
        """
        n, k, _ = extra.shape
        gradient = weights[:, : self.scaled.start]
        for (weight, _), derivative in zip(self.layers[::-1], derivatives[:0:-1], strict=True):
            gradient = ((gradient * derivative[:, None]).reshape(n * k, -1) @ weight.T).reshape(n, k, -1)
        gradient = (gradient + weights[:, self.scaled] + extra) / self.spread
        columns = self.inputs.columns
        of_numbers = gradient[..., : 2 * len(columns)].reshape(n, k, 2, -1)
        gradients = np.zeros((n, k, len(self.inputs.space)))
        gradients[..., columns] = (of_numbers * derivatives[0][:, None]).sum(2)
        return gradients

    def correlation(self, U: np.ndarray, F: np.ndarray) -> float:
        """Return the lowest correlation, over the objectives, between the values F and the stored runs' mean at U."""
        expected = self.features(U) @ self.heads[self.objectives, 0].T
        found = Warps(*(part[self.objectives] for part in self.warps))(F)
        expected, found = expected - expected.mean(0), found - found.mean(0)
        flat = 1e-3 * len(U)  # an objective that is constant in both has a correlation of 1
        sizes = np.sqrt(((expected**2).sum(0) + flat) * ((found**2).sum(0) + flat))
        return float((((expected * found).sum(0) + flat) / sizes).min())
