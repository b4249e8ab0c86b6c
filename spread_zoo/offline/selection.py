"""Choose each objective's surrogate by cross-validation, and calibrate its intervals."""

import numpy as np
import torch
from torch import Tensor

from spread_zoo.offline import networks
from spread_zoo.surrogates.gp import GP, Hyperparameters
from spread_zoo.surrogates.tabular.batched_gp import BatchedGP
from spread_zoo.surrogates.tabular.stacked import StackedSurrogate
from spread_zoo.surrogates.warping import Warp

MODELS = {1.0: "Gaussian process", 0.5: "process and networks", 0.0: "networks"}  # by the GP's share
FIRST_ROWS, FIRST_STEPS, LAST_STEPS = 250, 25, 5  # Adam takes FIRST_STEPS on this many rows, and LAST_STEPS on all
REFITTED_ROWS = 200  # with up to this many rows, hyperparameters can overfit, so each fold fits its own
FIRST_NUGGET = -5.0  # the logarithm of the initial noise variance
GOOD_ENOUGH = 0.02  # no network is trained if the GP's mean held-out error is below this many standard deviations
NETWORK_EFFORT = 0.5  # the share of their usual steps that the networks take when there is also a GP
BULK = (0.05, 0.8)  # the quantiles between which the ordinary results lie
OUTLIER = 100  # a result that is this many bulk widths worse is a penalty, not a measurement
BEST_SHARE = 0.2  # this share of the best rows is also held out, to test predictions beyond the known results
BEST_WEIGHT = 0.5  # the weight of that test in the calibration; the folds have the rest


def cross_validate(
    network: StackedSurrogate,
    features: Tensor,
    F: np.ndarray,
    order: np.ndarray,
    folds: np.ndarray,
    rng: np.random.Generator,
) -> tuple[Tensor, int]:
    """Fit the surrogate. Return its scaled predictions of the held-out rows, and its networks' number of steps."""
    low, high = np.quantile(F, BULK, axis=0)
    F = np.minimum(F, np.where(high > low, high + OUTLIER * (high - low), np.inf))
    network.processes, warps = _fitted(features, F, rng)
    network.warp[:] = torch.tensor(warps, dtype=torch.float64).T
    targets = network.processes.targets[:] = network.scaled(torch.from_numpy(F))
    network.ends[:] = torch.stack(targets.aminmax(dim=0))

    tested = folds.ravel()
    process, std = (
        torch.cat(part) for part in zip(*(_held_out(network.processes, f, rng) for f in folds), strict=True)
    )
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

    # Proposed designs are meant to beat every row, so also test how well the other rows predict the best ones.
    best = order[: int(BEST_SHARE * len(order))]
    best_mean, best_std = _held_out(network.processes, best, rng)
    usual = networks.conformal_scale((predicted - targets[tested]) / std)
    network.calibration[:] = usual.lerp(networks.conformal_scale((best_mean - targets[best]) / best_std), BEST_WEIGHT)
    misses = (network.inverse(predicted) - torch.from_numpy(F[tested])).abs()
    network.noise[:] = (misses.median(0).values / network.spread).clamp(min=1e-6)
    return predicted, steps


def _fitted(features: Tensor, Y: np.ndarray, rng: np.random.Generator) -> tuple[BatchedGP, list[Warp]]:
    """Return a `BatchedGP` that lacks only its targets, and the most likely warp of each column of Y."""
    n, size = features.shape
    processes = BatchedGP(n, size, Y.shape[1])
    processes.inputs[:], processes.origin[:] = features, features.mean(0)
    radius = float(features.var(0, correction=0).sum().sqrt()) or 1.0
    X, scaling = features.numpy(), (processes.origin.numpy(), radius)
    some, thetas = rng.permutation(n)[:FIRST_ROWS], [Hyperparameters(size, FIRST_NUGGET) for _ in Y.T]
    GP.fit(X[some], Y[some], thetas, FIRST_STEPS, scaling=scaling)
    model = GP.fit(X, Y, thetas, LAST_STEPS, scaling=scaling)
    processes.inverse_lengths[:, 0] = torch.from_numpy(model.stretch)
    for j, fit in enumerate(model.fits):
        processes.amplitudes[:, j, 0, 0] = torch.from_numpy(fit.amplitudes)
        processes.nugget[j] = fit.noise**2 / fit.variance
    return processes, [fit.warp for fit in model.fits]


def _held_out(whole: BatchedGP, rows: np.ndarray, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
    """Predict the means and standard deviations of some rows from the other rows."""
    others = np.setdiff1d(np.arange(len(whole.inputs)), rows)
    inputs, targets = whole.inputs[others], whole.targets[others]
    if len(whole.inputs) <= REFITTED_ROWS:
        part, _ = _fitted(inputs, targets.numpy(), rng)
        part.targets[:] = targets
    else:
        part = BatchedGP(len(others), inputs.shape[1], targets.shape[1])
        part.load_state_dict(whole.state_dict() | {"inputs": inputs, "targets": targets})
    return part(whole.inputs[rows])
