"""Choosing each objective's surrogate by cross-validation, and calibrating its intervals."""

import numpy as np
import torch
from torch import Tensor

from spread_zoo.offline import networks
from spread_zoo.surrogates import gp
from spread_zoo.surrogates.tabular.batched_gp import BatchedGP
from spread_zoo.surrogates.tabular.stacked import StackedSurrogate
from spread_zoo.surrogates.warping import Warp

MODELS = {1.0: "Gaussian process", 0.5: "process and networks", 0.0: "networks"}  # by the process's share
STEPS, LAST_STEPS = 25, 5  # of Adam on the hyperparameters: on some of the rows, and then on all
FIRST_ROWS = 250  # how many those are
REFITTED = 200  # up to this many rows, hyperparameters can overfit, so each fold finds its own
FIRST_NUGGET = -5.0  # a logarithm; a fit that starts with less takes noise for detail
GOOD_ENOUGH = 0.02  # a process's mean held-out error, in deviations of the values, that no network is trained to beat
NETWORK_EFFORT = 0.5  # the share of their usual steps that the networks take beside a process
BULK = (0.05, 0.8)  # the quantiles between which the ordinary results lie
OUTLIER = 100  # a result this many times the bulk's width worse than it is a penalty, not a measurement
AHEAD = 0.2  # the share of best rows that is hidden, to see how predictions hold beyond what is known
AHEAD_WEIGHT = 0.5  # of those rows in the calibration, against the folds


def cross_validate(
    network: StackedSurrogate,
    features: Tensor,
    F: np.ndarray,
    order: np.ndarray,
    folds: np.ndarray,
    rng: np.random.Generator,
) -> tuple[Tensor, int]:
    """Fit the network. Returns its scaled predictions of the folds' rows, and the steps that its networks took."""
    low, high = np.quantile(F, BULK, axis=0)
    F = np.minimum(F, np.where(high > low, high + OUTLIER * (high - low), np.inf))
    network.processes, warps = _fitted(features, F, rng)
    network.warp[:] = torch.tensor(warps, dtype=torch.float64).T
    targets = network.processes.targets[:] = network.scaled(torch.from_numpy(F))
    network.ends[:] = torch.stack(targets.aminmax(dim=0))

    tested = folds.ravel()
    process, std = (torch.cat(part) for part in zip(*(_hidden(network.processes, f, rng) for f in folds), strict=True))
    predicted, steps = process, 0
    if ((process - targets[tested]).abs().mean(0) > GOOD_ENOUGH).any():
        steps = int(NETWORK_EFFORT * networks.step_count(len(F)))
        networks.train(network, features.float(), targets.float(), order, folds, steps, rng)
        neural = networks.held_out(network, features.float(), folds).double()
        shares = torch.tensor(list(MODELS), dtype=torch.float64)
        errors = (neural.lerp(process, shares[:, None, None]) - targets[tested]).abs().mean(1)
        network.share[:] = shares[errors.argmin(0)]
        predicted = neural.lerp(process, network.share)
    else:
        network.share[:] = 1

    # Proposed designs are meant to beat every row, as the best rows beat the others.
    best = order[: int(AHEAD * len(order))]
    ahead, ahead_std = _hidden(network.processes, best, rng)
    usual = networks.conformal_scale((predicted - targets[tested]) / std)
    network.calibration[:] = usual.lerp(networks.conformal_scale((ahead - targets[best]) / ahead_std), AHEAD_WEIGHT)
    misses = (network.inverse(predicted) - torch.from_numpy(F[tested])).abs()
    network.noise[:] = (misses.median(0).values / network.spread).clamp(min=1e-6)
    return predicted, steps


def _fitted(features: Tensor, Y: np.ndarray, rng: np.random.Generator) -> tuple[BatchedGP, list[Warp]]:
    """BatchedGP that lack only their targets, and the warp of each column of Y that is the most likely."""
    n, size = features.shape
    processes = BatchedGP(n, size, Y.shape[1])
    processes.inputs[:], processes.origin[:] = features, features.mean(0)
    radius = float(features.var(0, correction=0).sum().sqrt()) or 1.0
    Z = (features - processes.origin).numpy() / radius
    some = rng.permutation(n)[:FIRST_ROWS]
    warps = []
    for j, y in enumerate(Y.T):
        theta = gp.Hyperparameters(size)
        theta.values[gp.NUGGET] = FIRST_NUGGET
        gp.fit(Z[some], y[some], np.zeros(len(some)), theta, STEPS)
        fit = gp.fit(Z, y, np.zeros(n), theta, LAST_STEPS)
        processes.inverse_lengths[j, 0] = torch.from_numpy(fit.inverse_lengths / radius)
        processes.amplitudes[:, j, 0, 0] = torch.from_numpy(fit.amplitudes)
        processes.nugget[j] = fit.noise**2 / fit.variance
        warps.append(fit.warp)
    return processes, warps


def _hidden(whole: BatchedGP, rows: np.ndarray, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
    """The means and deviations of some rows, from the others."""
    others = np.setdiff1d(np.arange(len(whole.inputs)), rows)
    inputs, targets = whole.inputs[others], whole.targets[others]
    if len(whole.inputs) <= REFITTED:
        part, _ = _fitted(inputs, targets.numpy(), rng)
        part.targets[:] = targets
    else:
        part = BatchedGP(len(others), inputs.shape[1], targets.shape[1])
        part.load_state_dict(whole.state_dict() | {"inputs": inputs, "targets": targets})
    return part(whole.inputs[rows])
