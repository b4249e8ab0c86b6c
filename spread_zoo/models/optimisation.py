"""The optimiser, the learning-rate schedule, and a short training loop that needs no Lightning."""

import math
from collections.abc import Callable

import torch
from torch import Tensor, nn

from spread_zoo.models.layers import GenerativeNetwork

WARM_UP = 50  # the number of steps over which the learning rate rises, while Adam's moments settle
BETAS = (0.9, 0.98)
BATCH = 128
MAX_NORM = 1.0  # gradients are clipped to this norm, so that one bad batch cannot undo a short fit


def adam(network: nn.Module, lr: float, fused: bool = True) -> torch.optim.Optimizer:
    return torch.optim.Adam([p for p in network.parameters() if p.requires_grad], lr, BETAS, fused=fused)


def learning_rate(peak: float, step: int, progress: float) -> float:
    """Return the rate after a linear warm-up and a cosine decay from `peak` to nearly 0, as `progress` reaches 1."""
    return peak * min(1, (step + 1) / WARM_UP) * (0.002 + 0.499 * (1 + math.cos(math.pi * min(progress, 1))))


def minimise(
    loss: Callable[[], Tensor],
    optimiser: torch.optim.Optimizer,
    steps: int,
    *,
    anneal: bool = False,
    max_norm: float | None = None,
) -> None:
    """Take `steps` optimiser steps.

    Args:
        loss: A function that draws a batch and returns its loss.
        anneal: Follow `learning_rate`, with the optimiser's own rate as the peak.
        max_norm: Clip the gradient to this norm.
    """
    (group,) = optimiser.param_groups
    with torch.inference_mode(False), torch.enable_grad():
        for step in range(steps):
            if anneal:
                group["lr"] = learning_rate(optimiser.defaults["lr"], step, step / steps)
            optimiser.zero_grad()
            loss().backward()
            if max_norm is not None:
                nn.utils.clip_grad_norm_(group["params"], max_norm, foreach=True)
            optimiser.step()


def fit(
    network: GenerativeNetwork,
    designs: Tensor,
    conditions: Tensor,
    steps: int,
    seed: int,
    lr: float = 3e-3,
    shift: Callable[[Tensor], Tensor] = lambda batch: batch,
) -> None:
    """Train a generative network on examples. `shift` changes the conditions of each batch."""
    generator = torch.Generator().manual_seed(seed)
    designs, conditions = designs.to(network.device), conditions.to(network.device)

    def loss() -> Tensor:
        rows = torch.randint(len(designs), (BATCH,), generator=generator, device="cpu")
        return network.loss(designs[rows], shift(conditions[rows]), generator)

    minimise(loss, adam(network, lr, network.device.type in ("cpu", "cuda")), steps, anneal=True, max_norm=MAX_NORM)
