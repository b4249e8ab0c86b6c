"""The base classes of the networks, and the layers and random draws that they share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from spread_zoo.errors import whole
from spread_zoo.spaces.space import Space

# The largest value that each size of an architecture may have.
LIMITS = {"n_var": 10_000, "n_condition": 1000, "width": 8192, "depth": 64, "heads": 128, "latent": 256}
LIMITS |= {"n_feature": 1000, "n_obj": 15, "rows": 100_000, "members": 64, "knots": 1024}
LIMITS |= {"n_input": 2000, "n_output": 128, "n_run": 1000, "patch": 1000}
INPAINTING_DRAWS = 8


class Network(nn.Module):
    """A network that a checkpoint can store. `architecture` holds the arguments that rebuild it."""

    kind: str  # its key in `zoo.kinds.KINDS`

    def __init__(self, **architecture: int) -> None:
        super().__init__()
        self.architecture = {name: whole(name, size, 1, LIMITS[name]) for name, size in architecture.items()}

    @property
    def device(self) -> torch.device:
        return next(self.parameters()).device

    def arrays(self) -> dict[str, np.ndarray]:
        """Return a NumPy copy of the weights."""
        return {name: weight.detach().float().cpu().numpy().copy() for name, weight in self.state_dict().items()}

    def check_problem(self, space: Space, n_obj: int, constraints: Sequence[str]) -> None:
        """Raise if the problem in a checkpoint's config does not fit a size that only this kind of network has."""


class GenerativeNetwork(Network, ABC):
    """A model of designs (n, n_var) given a condition (n, n_condition)."""

    # The linear layers whose size depends on the problem. All other layers form the trunk. Each entry gives the axis of
    # the weight that varies, and the segments along that axis, as keys of `architecture` or as fixed sizes.
    interface: dict[str, tuple[int, tuple[str | int, ...]]]
    rows_at_once = 20_000  # the largest batch in sampling, which bounds the memory

    @abstractmethod
    def loss(self, clean: Tensor, condition: Tensor, generator: torch.Generator) -> Tensor:
        """Return the training loss of a batch. `generator` is on the batch's device."""

    @property
    def noise_size(self) -> int:
        return self.architecture["n_var"]

    def with_length(self, n_var: int) -> Self:
        """Return a network that generates this many variables. Only one for sequences has any length but its own."""
        assert n_var == self.architecture["n_var"]
        return self

    @abstractmethod
    def decode(self, noise: Tensor, condition: Tensor) -> Tensor:
        """Turn standard normal noise (n, noise_size) into a design for each condition."""

    def generate(self, condition: Tensor, generator: torch.Generator, **options: Any) -> Tensor:
        """Return one design for each condition. The options are those of `decode`."""
        return self.decode(normal((len(condition), self.noise_size), generator, condition), condition, **options)

    def inpaint(self, known: Tensor, condition: Tensor, generator: torch.Generator, **options: Any) -> Tensor:
        """Return designs that agree with `known` (n_var,), except where it is NaN.

        Each starts from the noise, among several, whose design agrees best by itself. That selects the right mode.
        """
        draws = normal((INPAINTING_DRAWS, len(condition), self.noise_size), generator, condition)
        misses = [(self.decode(noise, condition, **options) - known).square().nansum(1) for noise in draws]
        noise = draws.take_along_dim(torch.stack(misses).argmin(0)[None, :, None], 0)[0]
        return torch.where(known.isnan(), self._decode_around(known, noise, condition, **options), known)

    def _decode_around(self, known: Tensor, noise: Tensor, condition: Tensor, **options: Any) -> Tensor:
        return self.decode(noise, condition, **options)


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Build layers from this seed, in float32 and on the CPU, and restore torch's global state afterwards.

    Lightning would build them on the accelerator, whose generator is not seeded and which may lack a QR decomposition.
    """
    dtype = torch.get_default_dtype()
    with torch.random.fork_rng(devices=[]), torch.device("cpu"):
        torch.default_generator.manual_seed(seed)
        torch.set_default_dtype(torch.float32)
        try:
            yield
        finally:
            torch.set_default_dtype(dtype)


def normal(shape: tuple[int, ...], generator: torch.Generator, like: Tensor) -> Tensor:
    return torch.randn(shape, generator=generator, device=generator.device, dtype=torch.float32).to(like)


def uniform(shape: tuple[int, ...], generator: torch.Generator, like: Tensor) -> Tensor:
    return torch.rand(shape, generator=generator, device=generator.device, dtype=torch.float32).to(like)


def mlp(*sizes: int) -> nn.Sequential:
    layers: list[nn.Module] = []
    for fan_in, fan_out in pairwise(sizes):
        layers += [nn.Linear(fan_in, fan_out), nn.SiLU()]
    return nn.Sequential(*layers[:-1])


def time_features(t: Tensor, size: int) -> Tensor:
    """Embed times (n, 1) as sines and cosines (n, size)."""
    angles = t * torch.exp(torch.linspace(0, math.log(30), size // 2, device=t.device, dtype=t.dtype))
    return torch.cat([angles.sin(), angles.cos()], 1)
