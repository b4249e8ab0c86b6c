"""The network that was trained on stored runs, as a prior for a new variant of their problem. This needs no torch."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from spread_zoo.kinds.variants.inputs import Inputs
from spread_zoo.surrogates.warping import AsinhWarp

UNKNOWN = -1  # stands for the index of an output that the stored runs did not have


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
    warps: AsinhWarp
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
            warps=AsinhWarp(*arrays["warps"]),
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
        found = AsinhWarp(*(part[self.objectives] for part in self.warps))(F)
        expected, found = expected - expected.mean(0), found - found.mean(0)
        flat = 1e-3 * len(U)  # an objective that is constant in both has a correlation of 1
        sizes = np.sqrt(((expected**2).sum(0) + flat) * ((found**2).sum(0) + flat))
        return float((((expected * found).sum(0) + flat) / sizes).min())
