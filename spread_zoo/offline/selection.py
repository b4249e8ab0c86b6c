"""Choose each objective's surrogate by cross-validation, and calibrate its intervals."""

import math

import numpy as np
import torch
from torch import Tensor

from spread_zoo.offline import networks
from spread_zoo.offline.recipes import Recipes
from spread_zoo.pareto.dominance import nondominated
from spread_zoo.surrogates.gp import GP, Hyperparameters
from spread_zoo.surrogates.tabular.batched_gp import BatchedGP
from spread_zoo.surrogates.tabular.stacked import FrontCalibratedSurrogate
from spread_zoo.surrogates.warping import SHIFTS, Warp
from spread_zoo.utils.outliers import spans_decades

MODELS = {1.0: "Gaussian process", 0.5: "process and networks", 0.0: "networks"}  # by the GP's share
GP_STEPS, LAST_STEPS, FIRST_ROWS = 30, 5, 250  # of Adam's steps, all but the last see at most this many rows
REFITTED_ROWS = 200  # with up to this many rows, hyperparameters can overfit, so each fold fits its own
FOLD_STEPS = 16  # of Adam, in such a fold
FIRST_NUGGET = -5.0  # the logarithm of the initial noise variance
GOOD_ENOUGH = 0.02  # no network is trained if the GP's mean held-out error is below this many standard deviations
NETWORK_EFFORT = 0.5  # the share of their usual steps that the networks take when there is also a GP
STEPS_PER_ROW, MIN_STEPS = 1.0, 80  # a small table needs fewer still
BULK = (0.05, 0.8)  # the quantiles between which the ordinary results lie
OUTLIER = 100  # a result that is this many bulk widths worse is a penalty, not a measurement
BEST_SHARE = 0.2  # this share of the best rows is also held out, to test predictions beyond the known results
# Near the front, intervals are widened by MIN_OPTIMISM × factor ** BEST_WEIGHT. The factor says how much wider they
# must be to hold the best rows, and is at most MAX_OPTIMISM.
BEST_WEIGHT, MIN_OPTIMISM, MAX_OPTIMISM = 0.75, 1.2, 10.0
NO_LEAD = -1e3  # the front's scaled value for an objective with a target, in which a lower value is no lead
SPARE_COVERAGE = 0.03  # the final model has more rows than those of the folds, and wider intervals near the front
CALIBRATIONS, BISECTIONS = (0.2, 100.0), 8  # the range of the factor on the process's deviations, and its halvings


def cross_validate(
    network: FrontCalibratedSurrogate,
    features: Tensor,
    recipes: Recipes,
    order: np.ndarray,
    folds: np.ndarray,
    rng: np.random.Generator,
) -> tuple[Tensor, int]:
    """Fit the surrogate. Return its scaled predictions of the held-out recipes, and its networks' number of steps."""
    F = recipes.means.F
    low, high = np.quantile(F, BULK, axis=0)
    F = np.minimum(F, np.where(high > low, high + OUTLIER * (high - low), np.inf))
    network.processes, warps = _fitted(features, F, rng)
    network.warp[:] = torch.tensor(warps, dtype=torch.float64).T
    targets = network.processes.targets[:] = network.scaled(torch.from_numpy(F))
    network.ends[:] = torch.stack(targets.aminmax(dim=0))
    goals = recipes.means.objectives
    network.front[:] = targets[np.resize(order[nondominated(goals.scored(F[order]))], len(network.front))]
    network.front[:, [name in goals.targets for name in goals.names]] = NO_LEAD

    tested = folds.ravel()
    process, std, distance = (torch.cat(p) for p in zip(*(_held_out(network, f, rng) for f in folds), strict=True))
    neural, steps = process, 0
    if ((process - targets[tested]).abs().mean(0) > GOOD_ENOUGH).any():
        steps = int(np.clip(STEPS_PER_ROW * len(F), MIN_STEPS, NETWORK_EFFORT * networks.step_count(len(F))))
        networks.train(network, features.float(), targets.float(), order, folds, steps, rng)
        neural = networks.held_out(network, features.float(), folds).double()
        shares = torch.tensor(list(MODELS), dtype=torch.float64)
        errors = (neural.lerp(process, shares[:, None, None]) - targets[tested]).abs().mean(1)
        network.share[:] = shares[errors.argmin(0)]
    else:
        network.share[:] = 1
    predicted = network.combined(process, std, neural, distance)[0]
    misses = (network.inverse(predicted) - torch.from_numpy(F[tested])).abs()
    network.noise[:] = (misses.median(0).values / network.spread).clamp(min=1e-6)

    # Proposed designs are meant to beat every row, so also test how well the other rows predict the best ones.
    best = recipes.by_series(order)[: max(int(BEST_SHARE * len(order)), 1)]
    best_mean, best_std, best_distance = _held_out(network, best, rng)
    extrapolating = _calibration(network, (best_mean, best_std, best_mean, best_distance), *recipes.rows_of(best))
    network.calibration[:] = _calibration(network, (process, std, neural, distance), *recipes.rows_of(tested))
    network.optimism[:] = (extrapolating / network.calibration).clamp(1, MAX_OPTIMISM) ** BEST_WEIGHT * MIN_OPTIMISM
    return predicted, steps


def _calibration(
    network: FrontCalibratedSurrogate, parts: tuple[Tensor, ...], F: np.ndarray, of_row: np.ndarray
) -> Tensor:
    """Find by bisection the calibration with which the intervals of held-out recipes hold 90 % of their rows F."""
    values, wanted = torch.from_numpy(F), networks.conformal_level(len(parts[0])) - SPARE_COVERAGE
    slack = 1e-9 * network.spread
    low, high = (torch.full_like(network.calibration, math.log(end)) for end in CALIBRATIONS)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        network.calibration[:] = middle.exp()
        mean, std = network.combined(*parts)
        centre, ends = network.unscaled(mean)[of_row], network.interval(mean, std)[:, of_row]
        # Users are shown the interval itself, and a symmetric one that reaches to its further end.
        within = (ends[0] - slack <= values) & (values <= ends[1] + slack)
        within_symmetric = (values - centre).abs() <= (ends - centre).abs().amax(0) + slack
        enough = torch.cat([within, within_symmetric]).double().mean(0) >= wanted
        low, high = torch.where(enough, low, middle), torch.where(enough, middle, high)
    return high.exp()


def _fitted(
    features: Tensor, Y: np.ndarray, rng: np.random.Generator, steps: int = GP_STEPS
) -> tuple[BatchedGP, list[Warp]]:
    """Return a `BatchedGP` that lacks only its targets, and the most likely warp of each column of Y."""
    n, size = features.shape
    processes = BatchedGP(n, size, Y.shape[1])
    processes.inputs[:], processes.origin[:] = features, features.mean(0)
    radius = float(features.var(0, correction=0).sum().sqrt()) or 1.0
    X, scaling = features.numpy(), (processes.origin.numpy(), radius)
    some, warps = rng.permutation(n)[:FIRST_ROWS], []
    for j, y in enumerate(Y.T):
        theta, shifts = [Hyperparameters(size, FIRST_NUGGET)], _shifts(y)
        if n > FIRST_ROWS:
            GP.fit(X[some], y[some, None], theta, steps - LAST_STEPS, scaling=scaling, shifts=shifts)
        model = GP.fit(X, y[:, None], theta, LAST_STEPS if n > FIRST_ROWS else steps, scaling=scaling, shifts=shifts)
        [fit] = model.fits
        processes.inverse_lengths[j] = torch.from_numpy(model.stretch)
        processes.amplitudes[:, j, 0, 0] = torch.from_numpy(fit.amplitudes)
        processes.nugget[j] = fit.noise**2 / fit.variance
        warps.append(fit.warp)
    return processes, warps


def _shifts(y: np.ndarray) -> tuple[float, ...]:
    """Return the shifts of the warps to choose among. For values that span decades, one gives their logarithm."""
    sizes = np.abs(y)
    if not (spans_decades(y) or spans_decades(-y)):
        return SHIFTS
    return *SHIFTS, sizes[sizes > 0].min() / np.sort(sizes)[len(y) // 2]


def _held_out(network: FrontCalibratedSurrogate, rows: np.ndarray, rng: np.random.Generator) -> tuple[Tensor, ...]:
    """Return the process's means and standard deviations of some rows from the others, and their distances to those."""
    whole = network.processes
    others = np.setdiff1d(np.arange(len(whole.inputs)), rows)
    inputs, targets = whole.inputs[others], whole.targets[others]
    if len(whole.inputs) <= REFITTED_ROWS:
        part, _ = _fitted(inputs, targets.numpy(), rng, FOLD_STEPS)
        part.targets[:] = targets
    else:
        part = BatchedGP(len(others), inputs.shape[1], targets.shape[1])
        part.load_state_dict(whole.state_dict() | {"inputs": inputs, "targets": targets})
    return *part(whole.inputs[rows]), network.distances(whole.inputs[rows], inputs).amin(1, keepdim=True)
