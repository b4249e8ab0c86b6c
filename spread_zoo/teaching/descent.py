"""Refine a batch of designs by their gradients. Each row is a problem of its own, and a step costs one evaluation."""

import math

import torch
from torch import Tensor

from spread_zoo.teaching.scoring import Goals
from spread_zoo.teaching.simulator import Simulator, gradient_of

BETA1, BETA2 = 0.7, 0.9  # Adam's memories are short, since a round has few steps
INFEASIBLE = 0.5  # added to the score of an infeasible design when designs are compared
Answers = tuple[Tensor, Tensor]  # designs, and their values


def compared(goals: Goals, Y: Tensor) -> Tensor:
    scores = goals(Y) + INFEASIBLE * (Y[:, goals.span.shape[1] :] > 0).any(1)
    return torch.where(Y.isfinite().all(1), scores, torch.inf)


def adam(simulator: Simulator, U: Tensor, Y: Tensor, T: Tensor, goals: Goals, steps: int, rate: float) -> Answers:
    """Take Adam steps from the designs U, whose values are Y, and return the best designs on the way."""
    best, least, here = U, compared(goals, Y), U
    momentum = squares = torch.zeros_like(U)
    for step in range(steps):
        if simulator.calls.expired:
            break
        with torch.enable_grad():
            here = here.detach().requires_grad_()
            valid, values = simulator(here, T)
            if values.shape != Y.shape:  # every call raised, on a rank that has not yet seen any values
                break
            gradient = gradient_of(goals(values), here)
        here, values = here.detach(), values.detach()
        scores = compared(goals, values)
        better = (scores < least)[:, None]
        best, Y, least = torch.where(better, valid, best), torch.where(better, values, Y), least.minimum(scores)
        # One steep step, as from outside a constraint, must not slow all the later ones.
        gradient = gradient / gradient.norm(dim=1, keepdim=True).clamp(min=1e-30)
        momentum, squares = momentum.lerp(gradient, 1 - BETA1), squares.lerp(gradient**2, 1 - BETA2)
        size = rate * (1 + math.cos(math.pi * step / steps)) / 2
        size *= math.sqrt(1 - BETA2 ** (step + 1)) / (1 - BETA1 ** (step + 1))
        moved = (here - size * momentum / (squares.sqrt() + 1e-4)).clamp(0, 1)
        here = torch.where(scores.isfinite()[:, None], moved, (here + best) / 2)
    return best, Y
