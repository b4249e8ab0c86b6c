"""Fitting the surrogates, and measuring them on rows that they have not seen."""

import time
from typing import Any

import numpy as np
import torch
from scipy.stats import rankdata
from torch import Tensor

from spread_zoo.models.ensemble import Z_90, Ensemble
from spread_zoo.models.features import Features
from spread_zoo.models.layers import seeded
from spread_zoo.models.optimisation import adam, minimise
from spread_zoo.models.scaler import ObjectiveScaler
from spread_zoo.offline.data import Data
from spread_zoo.pareto.dominance import nondominated
from spread_zoo.pareto.scalarisation import even_preferences
from spread_zoo.threads import own_threads
from spread_zoo.zoo.checkpoint import Checkpoint
from spread_zoo.zoo.surrogate import Surrogate

KEPT = 2048  # rows that the model keeps: the best, and as many others
HELD_OUT = 600  # the most rows that a member is denied
BLOCK = 50_000  # rows that are encoded at once, which bounds the memory
LR = 0.01
BATCH = 128
FAVOUR = 1.5  # how much more often good rows are drawn: 1 is evenly, and more fits the front at the rest's cost
PENALTY = 0.2  # on the weights, against the whole table's likelihood: more is smoother, and misses detail
SPARSITY = 10  # the gates' weight in that penalty: more drops variables sooner
SMOOTHNESS = 10  # the curves' weight in it
VALIDATIONS = 12  # times in a fit that the held-out rows are predicted
LATER_WINS = 1.02  # later weights are kept unless their held-out error is this many times the least


@own_threads()
def fit_surrogate(data: Data, seed: int) -> Surrogate:
    started = time.perf_counter()
    rng = np.random.default_rng(seed)
    n, m = data.F.shape
    features = Features(data.space)
    with seeded(seed):
        network = Ensemble(len(data.space), features.size, m, min(n, KEPT), _knot_count(n, features.size))
    scaler = ObjectiveScaler.fit(data.F)
    network.centre[:], network.spread[:] = torch.from_numpy(np.array([scaler.centre, scaler.spread]))
    network.floor[:] = torch.from_numpy(_floors(data.F))
    inputs = torch.cat([features(block).float() for block in np.array_split(data.X, n // BLOCK + 1)])
    network.knots[:] = _knots(inputs[:: n // 20_000 + 1], network.knots.shape[1])
    targets = network.scaled(torch.from_numpy(data.F)).float()
    order = best_first(data.F, targets.numpy())
    # Each member is denied other rows, so all rows serve the fit and many serve its test.
    members = network.architecture["members"]
    folds = rng.permutation(n)[: members * min(n // members, HELD_OUT)].reshape(members, -1)
    steps = int(np.clip(120 * n**0.3, 500, 6000))
    with torch.inference_mode(False), torch.enable_grad():
        _train(network, inputs, targets, order, folds, steps, rng)
    network.eval().requires_grad_(False)

    kept = np.concatenate([order[: KEPT // 2], rng.permutation(order[KEPT // 2 :])[: KEPT // 2]])
    kept = order if n <= KEPT else kept
    network.X[:], network.F[:] = torch.from_numpy(data.X[kept]), torch.from_numpy(data.F[kept])
    _measure_distances(network, features(data.X[folds.ravel()]), features(data.X[kept]))
    predicted = _held_out(network, inputs, folds).double()
    _calibrate(network, predicted - targets[folds.ravel()], inputs[folds.ravel()])
    errors = _errors(data, network.unscaled(predicted).numpy(), data.F[folds.ravel()])
    training = {"problems": [], "taught_by": "a table", "examples": n, "steps": steps}
    training["seconds"] = round(time.perf_counter() - started, 1)
    method = f"{folds.size:,} rows, each predicted by a network that was not trained on it."
    results = {"method": method, "rows": errors}
    return Surrogate(Checkpoint(network, data.space, data.objectives, training=training, results=results), "surrogate")


def _knot_count(rows: int, features: int) -> int:
    return int(np.clip(min(2 * rows**0.5 - 20, 4096 / features), 2, 160))


def _knots(inputs: Tensor, count: int) -> Tensor:
    """Half follow the rows, and half are evenly spaced."""
    even = torch.linspace(0, 1, len(inputs))[:, None].expand_as(inputs)
    return torch.from_numpy(np.quantile(torch.cat([inputs, even]).numpy(), np.linspace(0, 1, count), axis=0).T)


def _floors(F: np.ndarray) -> np.ndarray:
    """A best value that many rows share, and few come close to, is a limit: no defects, or a yield of 100 %."""
    best = F.min(0)
    shared = (best == F).sum(0)
    commonest = [
        np.unique(column[column > least], return_counts=True)[1].max(initial=0)
        for column, least in zip(F.T, best, strict=True)
    ]
    return np.where(shared > np.maximum(2 * np.array(commonest), 0.01 * len(F) + 2), best, -1e300)


def best_first(F: np.ndarray, Z: np.ndarray) -> np.ndarray:
    """The rows in order of how near each comes to being the best for some preference. Sorting them into fronts
    would take quadratic time."""
    gaps = np.ascontiguousarray((Z - Z.min(0)).T)
    regret = np.full(len(Z), np.inf)
    for weights in even_preferences(48, len(gaps)).astype(np.float32) + 0.01:
        value = (gaps * weights[:, None]).max(0)
        regret = np.minimum(regret, (value - value.min()) / (value.mean() - value.min() + 1e-12))
    order = np.argsort(regret, kind="stable")
    head = order if len(gaps) <= 3 else order[:20_000]
    regret[head[nondominated(F[head])]] -= 1e6
    return np.argsort(regret, kind="stable")


def _held_out(network: Ensemble, inputs: Tensor, folds: np.ndarray) -> Tensor:
    """Each member's predictions for its own fold, (rows, m)."""
    with torch.no_grad():
        return network(inputs[folds.ravel()]).unflatten(2, folds.shape).diagonal(dim1=1, dim2=2).mT.flatten(1).T


def _train(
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
        misfit = ((error**2 + 0.01).sqrt().mean(2) - 0.099).log().sum()
        penalty = network.gates.abs().sum() * SPARSITY + sum((w**2).sum() for w in network.weights)
        penalty += SMOOTHNESS * (network.curves.diff(dim=2) ** 2).sum()
        return misfit + PENALTY / len(order) * penalty

    def keep_the_best(step: int) -> None:
        if (steps - 1 - step) % (steps // VALIDATIONS):
            return
        error = (_held_out(network, inputs, folds) - targets[folds.ravel()]).abs().mean(0)
        better = (error < LATER_WINS * least).repeat_interleave(len(folds))
        torch.minimum(error, least, out=least)
        for saved, parameter in zip(best, network.parameters(), strict=True):
            saved[better] = parameter.detach()[better]

    minimise(loss, adam(network, LR), steps, anneal=True, after_step=keep_the_best)
    for saved, parameter in zip(best, network.parameters(), strict=True):
        parameter.data = saved


def _calibrate(network: Ensemble, residuals: Tensor, inputs: Tensor) -> None:
    level = min(1.0, 0.9 * (1 + 1 / len(residuals)))  # the conformal allowance for having few rows
    network.noise[:] = (residuals.abs().quantile(level, dim=0) / Z_90).clamp(min=1e-6)
    network.usual_variance[:] = network(inputs).var(1, correction=0).mean(1).double() + (0.1 * network.noise) ** 2


def _measure_distances(network: Ensemble, rows: Tensor, kept: Tensor) -> None:
    variances, axes = torch.linalg.eigh(torch.cov(rows.T).reshape(rows.shape[1], -1))
    network.whiten[:] = axes / (variances.clamp(min=0) + 0.02**2).sqrt()
    distances = network.distances(rows, kept)
    nearest = torch.where(distances > 1e-4, distances, 1e3).amin(1)  # not to itself, nor to a repeat of it
    network.usual_distance[:] = nearest.quantile(0.95)


def _errors(data: Data, predicted: np.ndarray, actual: np.ndarray) -> list[dict[str, Any]]:
    rows = []
    for name, guess, truth in zip(data.objectives.names, predicted.T, actual.T, strict=True):
        varies = bool(np.ptp(truth) and np.ptp(guess))
        rows.append(
            {
                "Objective": name,
                "Mean error": float(np.abs(guess - truth).mean()),
                "R²": float(1 - ((guess - truth) ** 2).mean() / truth.var()) if varies else 0.0,
                "Rank correlation": float(np.corrcoef(rankdata(guess), rankdata(truth))[0, 1]) if varies else 0.0,
            }
        )
    return rows
