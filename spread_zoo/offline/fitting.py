"""Fitting the surrogates, and measuring them on rows that they have not seen."""

import time
from typing import Any

import numpy as np
import torch
from scipy.stats import rankdata
from torch import Tensor

from spread_zoo.models.layers import seeded
from spread_zoo.models.scaler import ObjectiveScaler
from spread_zoo.offline import networks
from spread_zoo.offline.data import Data
from spread_zoo.offline.limits import set_limits
from spread_zoo.offline.selection import MODELS, cross_validate
from spread_zoo.pareto.dominance import nondominated
from spread_zoo.pareto.scalarisation import even_preferences
from spread_zoo.surrogates.tabular.bounded import BoundedEnsemble
from spread_zoo.surrogates.tabular.ensemble import Ensemble
from spread_zoo.surrogates.tabular.features import Features
from spread_zoo.surrogates.tabular.stacked import StackedSurrogate
from spread_zoo.utils.threads import own_threads
from spread_zoo.zoo.checkpoint import Checkpoint
from spread_zoo.zoo.surrogate import Surrogate

SMALL = 1000  # the most rows for which Gaussian processes are tried: their cost grows with the cube
KEPT = 2048  # rows that the model keeps: the best, and as many others
HELD_OUT = 600  # the most rows that a member is denied
PREFERENCES = 48  # by which rows are ordered
LEAST_WEIGHT = 0.01  # of an objective in each, so that no row leads on one objective alone
SORTED_ROWS = 20_000  # among which the front is looked for, with more than three objectives
LEAST_DEVIATION = 0.02  # of the rows along any direction, as a share of the ranges, when distances are measured
REPEAT = 1e-4  # a row within this distance of another repeats it
LONELY = 0.95  # the quantile of the rows' distances to their nearest neighbours at which the risk is 0.5


@own_threads()
def fit_surrogate(data: Data, seed: int) -> Surrogate:
    started = time.perf_counter()
    rng = np.random.default_rng(seed)
    n = len(data.F)
    features = Features(data.space)
    inputs = torch.cat([features(block).float() for block in np.array_split(data.X, n // networks.BLOCK + 1)])
    network = _untrained(data, inputs, seed)
    order = _by_merit(network, data)
    # Each member is denied other rows, so all rows serve the fit and many serve its test.
    members = network.architecture["members"]
    folds = rng.permutation(n)[: members * min(n // members, HELD_OUT)].reshape(members, -1)
    tested = folds.ravel()
    if isinstance(network, StackedSurrogate):
        predicted, steps = cross_validate(network, features(data.X), data.F, order, folds, rng)
        chosen = [MODELS[share] for share in network.share.tolist()]
    else:
        targets = network.scaled(torch.from_numpy(data.F)).float()
        network.ends[:] = torch.stack(targets.aminmax(dim=0))
        steps = networks.step_count(n)
        networks.train(network, inputs, targets, order, folds, steps, rng)
        predicted = networks.held_out(network, inputs, folds).double()
        networks.calibrate(network.requires_grad_(False), predicted - targets[tested], inputs[tested])
        chosen = [MODELS[0.0]] * len(data.objectives)
    network.eval().requires_grad_(False)

    kept = np.concatenate([order[: KEPT // 2], rng.permutation(order[KEPT // 2 :])[: KEPT // 2]])
    kept = order if n <= KEPT else kept
    network.X[:], network.F[:] = torch.from_numpy(data.X[kept]), torch.from_numpy(data.F[kept])
    _measure_distances(network, features(data.X[tested]), features(data.X[kept]))
    errors = _errors(data, network.unscaled(predicted).numpy(), data.F[tested])
    errors = [row | {"Model": model} for row, model in zip(errors, chosen, strict=True)]
    exact = {"Mean error": 0.0, "R²": 1.0, "Rank correlation": 1.0, "Model": "a setting"}
    errors = [row | exact if row["Objective"] in data.space.names else row for row in errors]
    training = {"problems": [], "taught_by": "a table", "examples": n, "steps": steps}
    training["seconds"] = round(time.perf_counter() - started, 1)
    results = {"method": f"{folds.size:,} rows, each predicted by a model that was not trained on it.", "rows": errors}
    return Surrogate(Checkpoint(network, data.space, data.objectives, training=training, results=results), "surrogate")


def _untrained(data: Data, inputs: Tensor, seed: int) -> BoundedEnsemble:
    n, size = inputs.shape
    kind = StackedSurrogate if n <= SMALL else BoundedEnsemble
    knots = networks.knot_count(n, size)
    with seeded(seed):
        network = kind(
            n_var=len(data.space), n_feature=size, n_obj=len(data.objectives), rows=min(n, KEPT), knots=knots
        )
    scaler = ObjectiveScaler.fit(data.F)
    network.centre[:], network.spread[:] = torch.from_numpy(np.array([scaler.centre, scaler.spread]))
    network.knots[:] = networks.knots(inputs, knots)
    set_limits(network, data.objectives, data.F)
    return network


def _by_merit(network: Ensemble, data: Data) -> np.ndarray:
    F = data.objectives.scored(data.F)
    targeted = np.isin(data.objectives.names, list(data.objectives.targets))
    centred = F + targeted * network.centre.numpy()  # a distance starts from 0, wherever the quantity lies
    return best_first(F, Ensemble.scaled(network, torch.from_numpy(centred)).float().numpy())


def best_first(F: np.ndarray, Z: np.ndarray) -> np.ndarray:
    """The rows in order of how near each comes to being the best for some preference. Sorting them into fronts
    would take quadratic time."""
    gaps = np.ascontiguousarray((Z - Z.min(0)).T)
    regret = np.full(len(Z), np.inf)
    for weights in even_preferences(PREFERENCES, len(gaps)).astype(np.float32) + LEAST_WEIGHT:
        value = (gaps * weights[:, None]).max(0)
        regret = np.minimum(regret, (value - value.min()) / (value.mean() - value.min() + 1e-12))
    order = np.argsort(regret, kind="stable")
    head = order if len(gaps) <= 3 else order[:SORTED_ROWS]
    regret[head[nondominated(F[head])]] -= 1e6
    return np.argsort(regret, kind="stable")


def _measure_distances(network: Ensemble, rows: Tensor, kept: Tensor) -> None:
    """Few rows seem to lie in a subspace by chance, so their correlations are shrunk."""
    n, size = rows.shape
    covariance = torch.cov(rows.T).reshape(size, size)
    variances, axes = torch.linalg.eigh(covariance.lerp(covariance.diag().diag(), size / (n + size)))
    network.whiten[:] = axes / (variances.clamp(min=0) + LEAST_DEVIATION**2).sqrt()
    distances = network.distances(rows, kept)
    nearest = torch.where(distances > REPEAT, distances, 1e3).amin(1)  # not to itself, nor to a repeat of it
    network.usual_distance[:] = nearest.quantile(LONELY)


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
