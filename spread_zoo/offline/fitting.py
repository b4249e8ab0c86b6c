"""Fitting a surrogate to a table, and scoring it on held-out rows."""

import time
from collections.abc import Collection
from typing import Any

import numpy as np
import torch
from torch import Tensor

from spread_zoo.models.layers import seeded
from spread_zoo.models.scaler import ObjectiveScaler
from spread_zoo.offline import networks
from spread_zoo.offline.data import TrainingTable
from spread_zoo.offline.limits import set_limits
from spread_zoo.offline.recipes import Recipes
from spread_zoo.offline.selection import MODELS, cross_validate
from spread_zoo.pareto.dominance import nondominated
from spread_zoo.pareto.scalarisation import even_preferences
from spread_zoo.surrogates.tabular.ensemble import Ensemble
from spread_zoo.surrogates.tabular.features import Features
from spread_zoo.surrogates.tabular.stacked import FrontCalibratedSurrogate
from spread_zoo.utils.threads import single_threaded
from spread_zoo.zoo.checkpoint import Checkpoint
from spread_zoo.zoo.surrogate import Surrogate

MAX_GP_ROWS = 1000  # Gaussian processes are tried only up to this many rows, because their cost is cubic
STORED_ROWS = 2048  # rows that the model stores: half are the best, and half are drawn from the rest
MAX_FOLD_SIZE = 600  # rows that are held out from one member
PREFERENCES = 48  # weight vectors by which the rows are ranked
MIN_WEIGHT = 0.01  # of an objective in each vector, so that no row leads on one objective alone
MAX_SORTED_ROWS = 20_000  # with more than three objectives, the front is found among this many of the best rows
MIN_STD = 0.02  # of the rows along any direction when distances are whitened, as a share of the ranges
DUPLICATE_DISTANCE = 1e-4  # a design this close to a row repeats it
ISOLATION_QUANTILE = 0.95  # the risk is 0.5 at this quantile of the rows' distances to their nearest neighbours


@single_threaded()
def fit_surrogate(table: TrainingTable, seed: int, fixed: Collection[str] = ()) -> Surrogate:
    """Fit the models of a table. `fixed` names the variables that the proposed designs will not vary."""
    started = time.perf_counter()
    rng = np.random.default_rng(seed)
    recipes = Recipes.of(table, fixed)
    data, n = recipes.means, len(recipes.means.F)
    features = Features(data.space)
    inputs = torch.cat([features(block).float() for block in np.array_split(data.X, n // networks.BLOCK + 1)])
    network = _untrained(data, inputs, seed)
    set_limits(network, data.objectives, table.F)
    order = _rank_rows(network, data)
    # Each member holds out different rows, so that every row is used for training and many also for testing.
    members = network.architecture["members"]
    folds = recipes.by_series(rng.permutation(n))[: members * min(n // members, MAX_FOLD_SIZE)].reshape(members, -1)
    tested = folds.ravel()
    half = STORED_ROWS // 2
    stored = order if n <= STORED_ROWS else np.concatenate([order[:half], rng.permutation(order[half:])[:half]])
    network.X[:], network.F[:] = torch.from_numpy(data.X[stored]), torch.from_numpy(data.F[stored])
    _measure_distances(network, features(data.X[tested]), features(data.X[stored]))
    actual, of_row = recipes.rows_of(tested)
    if isinstance(network, FrontCalibratedSurrogate):
        predicted, steps = cross_validate(network, features(data.X), recipes, order, folds, rng)
        chosen = [MODELS[share] for share in network.share.tolist()]
    else:
        targets = network.scaled(torch.from_numpy(data.F)).float()
        network.ends[:] = torch.stack(targets.aminmax(dim=0))
        steps = networks.step_count(n)
        networks.train(network, inputs, targets, order, folds, steps, rng)
        predicted = networks.held_out(network, inputs, folds).double()
        networks.calibrate(
            network.requires_grad_(False), predicted[of_row] - network.scaled(torch.from_numpy(actual)), inputs[tested]
        )
        chosen = [MODELS[0.0]] * len(data.objectives)
    network.eval().requires_grad_(False)

    columns = zip(data.objectives.names, network.unscaled(predicted).numpy()[of_row].T, actual.T, chosen, strict=True)
    errors = [_scores(name, name in data.space.names, guess, truth, model) for name, guess, truth, model in columns]
    training = {"problems": [], "taught_by": "a table", "examples": len(table.F), "steps": steps}
    training["seconds"] = round(time.perf_counter() - started, 1)
    method = f"{len(actual):,} rows, each predicted by a model that was trained neither on it nor on its repeats."
    results = {"method": method, "rows": errors}
    return Surrogate(Checkpoint(network, data.space, data.objectives, training=training, results=results), "surrogate")


def _untrained(data: TrainingTable, inputs: Tensor, seed: int) -> Ensemble:
    n, size = inputs.shape
    kind = FrontCalibratedSurrogate if n <= MAX_GP_ROWS else Ensemble
    knots = networks.knot_count(n, size)
    sizes = {"n_var": len(data.space), "n_feature": size, "n_obj": len(data.objectives), "rows": min(n, STORED_ROWS)}
    with seeded(seed):
        network = kind(**sizes, knots=knots, width=networks.width(n))
    scaler = ObjectiveScaler.fit(data.F)
    network.centre[:], network.spread[:] = torch.from_numpy(np.array([scaler.centre, scaler.spread]))
    network.knots[:] = networks.knots(inputs, knots)
    return network


def _rank_rows(network: Ensemble, data: TrainingTable) -> np.ndarray:
    """Order the rows by their lowest Tchebycheff regret over some preferences, with the non-dominated rows first.

    A full non-dominated sort would take quadratic time.
    """
    F = data.objectives.scored(data.F)
    has_target = np.isin(data.objectives.names, list(data.objectives.targets))
    centred = F + has_target * network.centre.numpy()  # a distance starts from 0, wherever the quantity lies
    Z = Ensemble.scaled(network, torch.from_numpy(centred)).float().numpy()
    gaps = np.ascontiguousarray((Z - Z.min(0)).T)
    regret = np.full(len(Z), np.inf)
    for weights in even_preferences(PREFERENCES, len(gaps)).astype(np.float32) + MIN_WEIGHT:
        value = (gaps * weights[:, None]).max(0)
        regret = np.minimum(regret, (value - value.min()) / (value.mean() - value.min() + 1e-12))
    order = np.argsort(regret, kind="stable")
    head = order if len(gaps) <= 3 else order[:MAX_SORTED_ROWS]
    regret[head[nondominated(F[head])]] -= 1e6
    return np.argsort(regret, kind="stable")


def _measure_distances(network: Ensemble, rows: Tensor, stored: Tensor) -> None:
    """Set the metric of the risk. Correlations are shrunk, since a few rows can lie in a subspace by chance."""
    n, size = rows.shape
    covariance = torch.cov(rows.T).reshape(size, size)
    variances, axes = torch.linalg.eigh(covariance.lerp(covariance.diag().diag(), size / (n + size)))
    network.whiten[:] = axes / (variances.clamp(min=0) + MIN_STD**2).sqrt()
    distances = network.distances(rows, stored)
    nearest = torch.where(distances > DUPLICATE_DISTANCE, distances, 1e3).amin(
        1
    )  # ignore the row itself and its repeats
    network.usual_distance[:] = nearest.quantile(ISOLATION_QUANTILE)


def _ranks(values: np.ndarray) -> np.ndarray:
    """Rank values, giving ties their mean rank. SciPy's function would add a third of a second of imports."""
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (counts.cumsum() - (counts - 1) / 2)[inverse]


def _scores(name: str, is_setting: bool, predicted: np.ndarray, actual: np.ndarray, model: str) -> dict[str, Any]:
    error, r2, correlation = float(np.abs(predicted - actual).mean()), 0.0, 0.0
    if is_setting:
        error, r2, correlation, model = 0.0, 1.0, 1.0, "a setting"
    elif np.ptp(actual) and np.ptp(predicted):
        r2 = float(1 - ((predicted - actual) ** 2).mean() / actual.var())
        correlation = float(np.corrcoef(_ranks(predicted), _ranks(actual))[0, 1])
    return {"Objective": name, "Mean error": error, "R²": r2, "Rank correlation": correlation, "Model": model}
