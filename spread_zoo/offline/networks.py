"""Training and calibrating the ensemble of networks for a table."""

import numpy as np
import torch
from torch import Tensor
from torch.optim.adam import adam

from spread_zoo.models.optimisation import BETAS, learning_rate
from spread_zoo.surrogates.tabular.ensemble import Z_90, Ensemble

BLOCK = 50_000  # rows that are encoded at a time, to bound the memory
LR, BATCH = 0.01, 128
ADAM = {"beta1": BETAS[0], "beta2": BETAS[1], "eps": 1e-8, "weight_decay": 0.0, "amsgrad": False, "maximize": False}
NARROW, WIDE, FEW_ROWS = 32, 64, 200  # the widths of the hidden layers up to this many rows, and above
STEPS, STEPS_POWER = 120, 0.3  # a fit takes STEPS × rows ** STEPS_POWER steps of the optimiser
MIN_STEPS, MAX_STEPS = 500, 6000
SAMPLING_POWER = 1.5  # 1 draws rows uniformly; more draws good rows more often, and fits the front at the others' cost
HUBER = 0.1  # the pseudo-Huber loss is quadratic in smaller errors, and linear in larger ones
MIN_LOSS = 0.001  # keeps the logarithm of a perfect fit finite
PENALTY = 0.2  # of the regulariser against the whole table's likelihood: more is smoother, and misses detail
SPARSITY, SMOOTHNESS = 10, 10  # the weights of the gates and of the curves in the regulariser
VALIDATIONS = 12  # times during a fit that the held-out rows are predicted
PATIENCE = 1.02  # later weights are preferred unless their held-out error is this many times the lowest
KNOTS_PER_ROOT, KNOT_OFFSET = 2, 20  # a curve has KNOTS_PER_ROOT × √rows − KNOT_OFFSET knots; more would overfit
MAX_KNOTS, KNOT_BUDGET = 160, 4096  # of one curve, and of all curves together
KNOT_ROWS = 20_000  # rows whose quantiles place the knots
COVERAGE = 0.9
MIN_DISAGREEMENT = 0.1  # between the members, as a share of their error; it avoids a division by zero


def width(rows: int) -> int:
    return NARROW if rows <= FEW_ROWS else WIDE


def knot_count(rows: int, features: int) -> int:
    return int(np.clip(min(KNOTS_PER_ROOT * rows**0.5 - KNOT_OFFSET, KNOT_BUDGET / features), 2, MAX_KNOTS))


def knots(inputs: Tensor, count: int) -> Tensor:
    """Return each feature's knots: quantiles of an equal mix of the rows and a uniform distribution."""
    inputs = inputs[:: len(inputs) // KNOT_ROWS + 1]
    even = torch.linspace(0, 1, len(inputs))[:, None].expand_as(inputs)
    return torch.from_numpy(np.quantile(torch.cat([inputs, even]).numpy(), np.linspace(0, 1, count), axis=0).T)


def step_count(rows: int) -> int:
    return int(np.clip(STEPS * rows**STEPS_POWER, MIN_STEPS, MAX_STEPS))


def held_out(network: Ensemble, inputs: Tensor, folds: np.ndarray) -> Tensor:
    """Return each member's predictions for its own held-out fold, as (rows, m)."""
    with torch.no_grad():
        return network(inputs[folds.ravel()]).unflatten(2, folds.shape).diagonal(dim1=1, dim2=2).mT.flatten(1).T


def train(
    network: Ensemble,
    inputs: Tensor,
    targets: Tensor,
    order: np.ndarray,
    folds: np.ndarray,
    steps: int,
    rng: np.random.Generator,
) -> None:
    """Train each member without its fold. Each objective keeps the weights with the lowest held-out error."""
    m = targets.shape[1]
    allowed = np.stack([order[~np.isin(order, fold)] for fold in folds])
    members = np.arange(len(folds))[:, None]
    batch = len(folds), min(BATCH, allowed.shape[1])
    positions = torch.cat([network.knot_positions(block) for block in inputs.split(BLOCK)])
    best = [p.detach().clone() for p in network.parameters()]
    least = torch.full((m,), torch.inf)

    def loss() -> Tensor:
        drawn = (rng.random(batch) ** SAMPLING_POWER * allowed.shape[1]).astype(int)
        rows = torch.from_numpy(allowed[members, drawn])
        predicted = network.run(inputs[rows].repeat(m, 1, 1), positions[rows].repeat(m, 1, 1))
        error = predicted - targets[rows].permute(2, 0, 1)
        # The log makes this a likelihood with unknown noise, so the penalty relaxes where the rows are exact.
        misfit = ((error**2 + HUBER**2).sqrt().mean(2) - (HUBER - MIN_LOSS)).log().sum()
        penalty = network.gates.abs().sum() * SPARSITY + sum((w**2).sum() for w in network.weights)
        penalty += SMOOTHNESS * (network.curves.diff(dim=2) ** 2).sum()
        return misfit + PENALTY / len(order) * penalty

    def save_best(step: int) -> None:
        if (steps - 1 - step) % (steps // VALIDATIONS):
            return
        error = (held_out(network, inputs, folds) - targets[folds.ravel()]).abs().mean(0)
        better = (error < PATIENCE * least).repeat_interleave(len(folds))
        torch.minimum(error, least, out=least)
        for saved, parameter in zip(best, network.parameters(), strict=True):
            saved[better] = parameter.detach()[better]

    parameters = list(network.parameters())
    means, squares = ([torch.zeros_like(p) for p in parameters] for _ in range(2))
    counts = [torch.zeros((), device=p.device) for p in parameters]
    for step in range(steps):
        with torch.inference_mode(False), torch.enable_grad():
            gradients = [gradient.contiguous() for gradient in torch.autograd.grad(loss(), parameters)]
        # The functional form of Adam spares the second that `torch.optim.Adam` takes to import the compiler.
        with torch.no_grad():
            rate = learning_rate(LR, step, step / steps)
            adam(parameters, gradients, means, squares, [], counts, fused=True, lr=rate, **ADAM)  # type: ignore[arg-type]
        save_best(step)
    for saved, parameter in zip(best, network.parameters(), strict=True):
        parameter.data = saved


def conformal_level(count: int) -> float:
    """Return the share of `count` held-out values that intervals must hold, in order to hold 90 % of future ones."""
    return min(1.0, COVERAGE * (1 + 1 / count))


def calibrate(network: Ensemble, residuals: Tensor, inputs: Tensor) -> None:
    sizes = np.quantile(residuals.abs().numpy(), conformal_level(len(inputs)), axis=0)
    network.noise[:] = torch.from_numpy(sizes / Z_90).clamp(min=1e-6)
    disagreement = network(inputs).var(1, correction=0).mean(1).double()
    network.usual_variance[:] = disagreement + (MIN_DISAGREEMENT * network.noise) ** 2
