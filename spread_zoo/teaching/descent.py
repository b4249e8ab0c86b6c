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


def _evaluated(simulator: Simulator, U: Tensor, T: Tensor, goals: Goals, like: Tensor) -> tuple[Tensor, ...] | None:
    """Return the valid designs, their values, their scores and the scores' gradients, or None if the descent must end.

    It ends when time is up, or when every call raised on a rank that has not yet seen values shaped like `like`.
    """
    if simulator.calls.expired:
        return None
    with torch.enable_grad():
        U = U.detach().requires_grad_()
        valid, values = simulator(U, T)
        if values.shape != like.shape:
            return None
        scores = goals(values)
        return valid, values.detach(), scores.detach(), gradient_of(scores, U)


class _Best:
    """The best design of each row so far."""

    def __init__(self, goals: Goals, U: Tensor, Y: Tensor) -> None:
        self.goals, self.U, self.Y, self.scores = goals, U, Y, compared(goals, Y)

    def offer(self, U: Tensor, Y: Tensor) -> Tensor:
        """Keep those of the designs that are better. Return a mask (n, 1) of the designs that have values."""
        scores = compared(self.goals, Y)
        better = (scores < self.scores)[:, None]
        self.U, self.Y = torch.where(better, U, self.U), torch.where(better, Y, self.Y)
        self.scores = self.scores.minimum(scores)
        return scores.isfinite()[:, None]


def adam(simulator: Simulator, U: Tensor, Y: Tensor, T: Tensor, goals: Goals, steps: int, rate: float) -> Answers:
    """Take Adam steps from the designs U, whose values are Y, and return the best designs on the way."""
    best, here = _Best(goals, U, Y), U
    momentum = squares = torch.zeros_like(U)
    for step in range(steps):
        if (found := _evaluated(simulator, here, T, goals, Y)) is None:
            break
        valid, values, _, gradient = found
        worked = best.offer(valid, values)
        # One steep step, as from outside a constraint, must not slow all the later ones.
        gradient = gradient / gradient.norm(dim=1, keepdim=True).clamp(min=1e-30)
        momentum, squares = momentum.lerp(gradient, 1 - BETA1), squares.lerp(gradient**2, 1 - BETA2)
        size = rate * (1 + math.cos(math.pi * step / steps)) / 2
        size *= math.sqrt(1 - BETA2 ** (step + 1)) / (1 - BETA1 ** (step + 1))
        moved = (here - size * momentum / (squares.sqrt() + 1e-4)).clamp(0, 1)
        here = torch.where(worked, moved, (here + best.U) / 2)
    return best.U, best.Y


def suits_bfgs(simulator: Simulator) -> bool:
    """Return whether designs are few continuous numbers that no projection moves."""
    family = simulator.family
    return family.n_var <= MOST_VARIABLES and not (family.space.levels.any() or family.limits.on_designs)


def bfgs(simulator: Simulator, U: Tensor, Y: Tensor, T: Tensor, goals: Goals, steps: int, rate: float) -> Answers:
    """Take quasi-Newton steps, with the arguments and the result of `adam`. They follow a narrow valley far better.

    There is no line search. A step that fails is not taken, but it still updates the inverse Hessian.
    """
    best = _Best(goals, U, Y)
    here, trial, gradient, score = U, U, torch.zeros_like(U), torch.full_like(best.scores, torch.inf)
    inverse, length = torch.diag_embed(torch.ones_like(U)), torch.ones_like(U[:, :1])
    free = torch.ones_like(U, dtype=torch.bool)
    for step in range(steps):
        if (found := _evaluated(simulator, trial, T, goals, Y)) is None:
            break
        trial, values, new_score, new_gradient = found
        worked = best.offer(trial, values)
        taken = (new_score < score)[:, None]
        if step:
            change = (new_gradient - gradient) * free * worked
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
    return best.U, best.Y


def _update(inverse: Tensor, move: Tensor, change: Tensor) -> Tensor:
    """Update the rows with a positive curvature (Nocedal and Wright 2006, equation 6.17), and return their mask."""
    curvature = (move * change).sum(1, keepdim=True)
    curved = curvature > 1e-8 * move.norm(dim=1, keepdim=True) * change.norm(dim=1, keepdim=True) + 1e-30
    rho, mapped = torch.where(curved, 1 / curvature, 0), (inverse @ change[..., None])[..., 0]
    other = rho * (move * (1 + rho * (change * mapped).sum(1, keepdim=True)) / 2 - mapped)
    inverse.baddbmm_(torch.stack([move, other], 2), torch.stack([other, move], 1))
    return curved
