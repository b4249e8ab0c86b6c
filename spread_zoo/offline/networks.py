"""Training the networks of a table."""

import numpy as np
import torch
from torch import Tensor

from spread_zoo.models.optimisation import adam, minimise
from spread_zoo.surrogates.tabular.ensemble import Z_90, Ensemble

BLOCK = 50_000  # rows that are encoded at once, which bounds the memory
LR = 0.01
BATCH = 128
STEPS, STEPS_POWER = 120, 0.3  # a fit takes STEPS × rows ** STEPS_POWER steps of the optimiser
FEWEST_STEPS, MOST_STEPS = 500, 6000
FAVOUR = 1.5  # how much more often good rows are drawn: 1 is evenly, and more fits the front at the rest's cost
HUBER = 0.1  # errors beyond this count by their size, and smaller ones by their square
LEAST_MISFIT = 0.001  # keeps the logarithm of a perfect fit finite
PENALTY = 0.2  # on the weights, against the whole table's likelihood: more is smoother, and misses detail
SPARSITY = 10  # the gates' weight in that penalty: more drops variables sooner
SMOOTHNESS = 10  # the curves' weight in it
VALIDATIONS = 12  # times in a fit that the held-out rows are predicted
LATER_WINS = 1.02  # later weights are kept unless their held-out error is this many times the least
KNOTS_PER_ROOT, KNOTS_WITHHELD = 2, 20  # a curve has KNOTS_PER_ROOT × √rows − KNOTS_WITHHELD knots: more overfit
MOST_KNOTS, KNOT_BUDGET = 160, 4096  # of one curve, and of all
KNOT_ROWS = 20_000  # whose quantiles place the knots
COVERAGE = 0.9
LEAST_DISAGREEMENT = 0.1  # between the members, as a share of their error, so that it can be divided by


def knot_count(rows: int, features: int) -> int:
    return int(np.clip(min(KNOTS_PER_ROOT * rows**0.5 - KNOTS_WITHHELD, KNOT_BUDGET / features), 2, MOST_KNOTS))


def knots(inputs: Tensor, count: int) -> Tensor:
    """Half follow the rows, and half are evenly spaced."""
    inputs = inputs[:: len(inputs) // KNOT_ROWS + 1]
    even = torch.linspace(0, 1, len(inputs))[:, None].expand_as(inputs)
    return torch.from_numpy(np.quantile(torch.cat([inputs, even]).numpy(), np.linspace(0, 1, count), axis=0).T)


def step_count(rows: int) -> int:
    return int(np.clip(STEPS * rows**STEPS_POWER, FEWEST_STEPS, MOST_STEPS))


def held_out(network: Ensemble, inputs: Tensor, folds: np.ndarray) -> Tensor:
    """Each member's predictions for its own fold, (rows, m)."""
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
    """Better rows are drawn more often. Each objective keeps the weights that did best on the held-out rows."""
    m = targets.shape[1]
    allowed = np.stack([order[~np.isin(order, fold)] for fold in folds])
    members = np.arange(len(folds))[:, None]
    batch = len(folds), min(BATCH, allowed.shape[1])
    places = torch.cat([network.places(block) for block in inputs.split(BLOCK)])
    best = [p.detach().clone() for p in network.parameters()]
    least = torch.full((m,), torch.inf)

    def loss() -> Tensor:
        drawn = (rng.random(batch) ** FAVOUR * allowed.shape[1]).astype(int)
        rows = torch.from_numpy(allowed[members, drawn])
        error = network.run(inputs[rows].repeat(m, 1, 1), places[rows].repeat(m, 1, 1)) - targets[rows].permute(2, 0, 1)
        # The log makes this a likelihood with unknown noise, so the penalty relaxes where the rows are exact.
        misfit = ((error**2 + HUBER**2).sqrt().mean(2) - (HUBER - LEAST_MISFIT)).log().sum()
        penalty = network.gates.abs().sum() * SPARSITY + sum((w**2).sum() for w in network.weights)
        penalty += SMOOTHNESS * (network.curves.diff(dim=2) ** 2).sum()
        return misfit + PENALTY / len(order) * penalty

    def keep_the_best(step: int) -> None:
        if (steps - 1 - step) % (steps // VALIDATIONS):
            return
        error = (held_out(network, inputs, folds) - targets[folds.ravel()]).abs().mean(0)
        better = (error < LATER_WINS * least).repeat_interleave(len(folds))
        torch.minimum(error, least, out=least)
        for saved, parameter in zip(best, network.parameters(), strict=True):
            saved[better] = parameter.detach()[better]

    with torch.inference_mode(False), torch.enable_grad():
        minimise(loss, adam(network, LR), steps, anneal=True, after_step=keep_the_best)
    for saved, parameter in zip(best, network.parameters(), strict=True):
        parameter.data = saved


def conformal_scale(errors: Tensor) -> Tensor:
    """For each column, the standard deviation whose 90 % interval should hold as many of further such errors."""
    level = min(1.0, COVERAGE * (1 + 1 / len(errors)))  # the allowance for having few
    return errors.abs().quantile(level, dim=0) / Z_90


def calibrate(network: Ensemble, residuals: Tensor, inputs: Tensor) -> None:
    network.noise[:] = conformal_scale(residuals).clamp(min=1e-6)
    disagreement = network(inputs).var(1, correction=0).mean(1).double()
    network.usual_variance[:] = disagreement + (LEAST_DISAGREEMENT * network.noise) ** 2
