"""Refine a batch of designs by their gradients. Each row is a problem of its own, and a step costs one evaluation."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from spread_zoo.teaching.scoring import Goals
from spread_zoo.teaching.simulator import Simulator, gradient_of

BETA1, BETA2 = 0.7, 0.9  # Adam's memories are short, since a round has few steps
INFEASIBLE = 0.5  # added to the score of an infeasible design when designs are compared
LONGEST_STEP = 0.15  # of BFGS, in any variable
MOST_VARIABLES = 64  # for BFGS, which keeps a square matrix for each row
Answers = tuple[Tensor, Tensor]  # designs, and their values
Descent = Callable[[Simulator, Tensor, Tensor, Tensor, Goals, int, float], Answers]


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


def suits_bfgs(simulator: Simulator) -> bool:
    """Return whether designs are few continuous numbers that no projection moves."""
    family = simulator.family
    return family.n_var <= MOST_VARIABLES and not (family.space.levels.any() or family.limits.on_designs)


def bfgs(simulator: Simulator, U: Tensor, Y: Tensor, T: Tensor, goals: Goals, steps: int, rate: float) -> Answers:
    """Take quasi-Newton steps like `adam`. These follow a narrow valley far better, once they have measured it.

    There is no line search. A step that fails is not taken, but it still updates the inverse Hessian.
    """
    best, least = U, compared(goals, Y)
    here, trial, gradient, score = U, U, torch.zeros_like(U), torch.full_like(least, torch.inf)
    inverse, length = torch.diag_embed(torch.ones_like(U)), torch.ones_like(U[:, :1])
    free = torch.ones_like(U, dtype=torch.bool)
    for step in range(steps):
        if simulator.calls.expired:
            break
        with torch.enable_grad():
            values = simulator(trial.requires_grad_(), T)[1]
            if values.shape != Y.shape:
                break
            new_score = goals(values)
            new_gradient = gradient_of(new_score, trial)
        trial, values, new_score = trial.detach(), values.detach(), new_score.detach()
        scores = compared(goals, values)
        better = (scores < least)[:, None]
        best, Y, least = torch.where(better, trial, best), torch.where(better, values, Y), least.minimum(scores)
        taken = (new_score < score)[:, None]
        if step:
            change = (new_gradient - gradient) * free * scores.isfinite()[:, None]
            curved = _update(inverse, trial - here, change)
            longer = torch.where(curved, (2 * length).clamp(max=1), 2 * length)
            length = torch.where(taken, longer, length * torch.where(curved, 0.7, 0.3))
        else:
            inverse *= rate / new_gradient.norm(dim=1).clamp(min=1e-9)[:, None, None]
        here, gradient = torch.where(taken, trial, here), torch.where(taken, new_gradient, gradient)
        score = torch.where(taken[:, 0], new_score, score)
        free = ~((here <= 0) & (gradient > 0) | (here >= 1) & (gradient < 0))
        move = (length * free * (inverse @ (gradient * free)[..., None])[..., 0]).nan_to_num(0, 0, 0)
        trial = (here - move * (LONGEST_STEP / move.abs().amax(1, keepdim=True)).clamp(max=1)).clamp(0, 1)
    return best, Y


def _update(inverse: Tensor, move: Tensor, change: Tensor) -> Tensor:
    """Update the rows with a positive curvature (Nocedal and Wright 2006, equation 6.17), and return their mask."""
    curvature = (move * change).sum(1, keepdim=True)
    curved = curvature > 1e-8 * move.norm(dim=1, keepdim=True) * change.norm(dim=1, keepdim=True) + 1e-30
    rho, mapped = torch.where(curved, 1 / curvature, 0), (inverse @ change[..., None])[..., 0]
    other = rho * (move * (1 + rho * (change * mapped).sum(1, keepdim=True)) / 2 - mapped)
    inverse.baddbmm_(torch.stack([move, other], 2), torch.stack([other, move], 1))
    return curved
