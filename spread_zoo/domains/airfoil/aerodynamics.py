"""NeuralFoil (Sharpe and Hansman 2025) in torch, so that it has gradients.

NeuralFoil is a network that was trained on XFOIL. Its own function refuses tensors, so its weights are read from the
installed package. Their layout is not public, which is why the `airfoil` extra pins the version.
"""

from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import linear, silu

from spread_zoo.domains.airfoil.geometry import WEIGHTS
from spread_zoo.errors import missing

NETWORK = "xlarge"  # an optimiser exploits the errors of the smaller ones
OUTPUTS = 4  # the network's first outputs. The others describe the boundary layer.


class Coefficients(NamedTuple):
    lift: Tensor
    drag: Tensor
    moment: Tensor  # about the quarter chord, positive nose up
    trust: Tensor  # the logit of NeuralFoil's confidence


class _Network(NamedTuple):
    layers: list[tuple[Tensor, Tensor]]
    mean: Tensor  # of the inputs that it was trained on
    precision: Tensor  # the inverse of their covariance


def weights_folder() -> Path:
    """Return the folder of NeuralFoil's weights, without importing the package, which takes seconds."""
    if (spec := find_spec("neuralfoil")) is None or spec.origin is None:
        raise missing("neuralfoil", "airfoil")
    return Path(spec.origin).parent / "nn_weights_and_biases"


@cache
@torch.inference_mode(False)
def _network(dtype: torch.dtype, device: torch.device) -> _Network:
    stored: dict[str, Tensor] = {}
    for name in (f"nn-{NETWORK}.npz", "scaled_input_distribution.npz"):
        with np.load(weights_folder() / name) as file:
            stored |= {key: torch.tensor(array, dtype=dtype, device=device) for key, array in file.items()}
    numbers = sorted({int(key.split(".")[1]) for key in stored if key.startswith("net.")})
    layers = [(stored[f"net.{k}.weight"], stored[f"net.{k}.bias"]) for k in numbers]
    layers[-1] = layers[-1][0][:OUTPUTS], layers[-1][1][:OUTPUTS]
    return _Network(layers, stored["mean_inputs_scaled"], stored["inv_cov_inputs_scaled"])


def coefficients(shapes: Tensor, alpha: Tensor, reynolds: Tensor, n_crit: Tensor) -> Coefficients:
    """Return the coefficients (n, a) of n shapes (n, 17) at angles (n, a) in degrees. The others are (n, 1).

    NeuralFoil averages over the section and its mirror image, so that turning a section over changes only signs.
    """
    network = _network(shapes.dtype, shapes.device)
    upper, lower, nose = shapes[:, None].expand(-1, alpha.shape[1], -1).split(WEIGHTS, 2)
    angle = alpha.deg2rad()[..., None]
    flow = torch.stack([(reynolds.log() - 12.5) / 3.5, (n_crit - 9) / 4.5], 2).expand(-1, alpha.shape[1], -1)
    gap, free = torch.zeros_like(angle), torch.ones_like(angle)  # a sharp trailing edge, and no forced transition
    shared = [angle.cos(), angle.sin() ** 2, flow, free, free]
    upright = torch.cat([upper, lower, nose, gap, (2 * angle).sin(), *shared], 2)
    mirrored = torch.cat([-lower, -upper, -nose, gap, -(2 * angle).sin(), *shared], 2)
    values = inputs = torch.stack([upright, mirrored])
    for layer in network.layers[:-1]:
        values = silu(linear(values, *layer))
    trust, lift, drag, moment = linear(values, *network.layers[-1]).unbind(3)
    offset = inputs - network.mean
    trust = trust - (offset @ network.precision * offset).mean(3) / 2
    return Coefficients((lift[0] - lift[1]) / 4, (drag.sum(0) - 4).exp(), (moment[0] - moment[1]) / 40, trust.mean(0))
