"""What a study's models expect of given designs. It depends on the results alone, and changes nothing."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.problems.outputs import free_name
from spread_zoo.results.display import listed
from spread_zoo.spaces.names import matches
from spread_zoo.study.definition import ID
from spread_zoo.study.log import DONE, FAILED, PARTIAL, Log
from spread_zoo.utils.threads import own_threads

if TYPE_CHECKING:
    import pandas as pd

    from spread_zoo.study.planning.outcomes import OutcomeModels

FEWEST, ENOUGH = 3, 10  # designs that a model needs: half of n_initial, within these
CHUNK = 1024  # designs predicted at a time, which bounds the memory
FAILURE_CHANCE = "failure_chance"
EXPECTED = "expected_"
EXPECTED_DIGITS = 2  # of a standard deviation in a sheet; the mean ends at the same place


def results_of(log: Log) -> np.ndarray:
    """Mask (n, k) of the values that models learn from."""
    return ~np.isnan(log.Y) & log.having(DONE, PARTIAL)[:, None]


def shortfalls(log: Log) -> dict[str, str]:
    """For each outcome with too few results for a model, a sentence that says so."""
    needed = int(np.clip(math.ceil(log.definition.n_initial / 2), FEWEST, ENOUGH))
    counts = [len(set(log.design[known])) for known in results_of(log).T]
    return {
        name: f"A model of {name} needs results for {needed} different designs, and the study has {count}."
        for name, count in zip(log.definition.measured, counts, strict=True)
        if count < needed
    }


def fitted(log: Log) -> OutcomeModels:
    """From a cold start, so that the same results give the same models. Call it within `own_threads`."""
    from spread_zoo.study.planning.outcomes import OutcomeModels

    unmeasured = ~results_of(log).any(0)
    if unmeasured.any():  # as for an outcome that was just added: a constant stands in, and is never shown
        unmeasured = np.pad(unmeasured, (0, len(log.definition.retired)))
        entries = [replace(entry, y=np.where(unmeasured, 0.0, entry.y)) for entry in log.latest.values()]
        log = Log(log.definition, entries)
    try:
        return OutcomeModels(log, {}, np.random.default_rng(log.definition.seed))
    except (np.linalg.LinAlgError, FloatingPointError) as error:
        raise SpreadZooError(f"The results could not be modelled: {error}.") from None


def chunks(X: np.ndarray) -> Iterator[np.ndarray]:
    return (X[start : start + CHUNK] for start in range(0, len(X), CHUNK))


def moments(models: OutcomeModels, X: np.ndarray, noise: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Means and standard deviations, each (n, k), for any n above 0."""
    mean, std = np.concatenate([models.predict(part, noise=noise) for part in chunks(X)], axis=1)
    return mean, std


def predictions(log: Log, X: np.ndarray) -> dict[str, np.ndarray]:
    """The columns of `Study.predict`."""
    measured, lacking = log.definition.measured, shortfalls(log)
    if len(lacking) == len(measured):
        raise SpreadZooError(f"There are too few results to predict from. {lacking[measured[0]]}")
    mean, std, failure = _unknown(log, len(X))
    if len(X):
        import torch  # noqa: F401  # own_threads limits only the libraries that are loaded

        with own_threads():
            models = fitted(log)
            mean, std = moments(models, X)
            failure = np.concatenate([models.failure_chance(part) for part in chunks(X)])
    if lacking:
        empty = np.isin(measured, list(lacking))
        mean[:, empty] = std[:, empty] = np.nan
        warnings.warn(f"Some predictions are empty. {listed(list(lacking.values()), 3, ' ')}", stacklevel=3)
    return _columns(log, mean, std, failure)


def _unknown(log: Log, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    mean, std = np.full((2, n, len(log.definition.measured)), np.nan)
    return mean, std, np.full(n, np.nan)


def _columns(log: Log, mean: np.ndarray, std: np.ndarray, failure: np.ndarray) -> dict[str, np.ndarray]:
    definition = log.definition
    own = [*definition.space.names, *definition.measured]
    columns = {}
    for j, name in enumerate(definition.measured):
        columns[name] = mean[:, j]
        columns[free_name(f"{name}_std", [*own, *columns])] = std[:, j]
    if log.having(FAILED).any():
        columns[free_name(FAILURE_CHANCE, [*own, *columns])] = failure
    return columns


def with_expectations(sheet: pd.DataFrame, log: Log) -> pd.DataFrame:
    """A sheet of ids, and then rounded predictions under names that `tell` ignores. With no models they are empty."""
    X = log.X[np.searchsorted(log.ids, sheet[ID])]
    try:
        columns = list(predictions(log, X).items())
    except SpreadZooError as error:
        warnings.warn(f"The expected values are empty. {error}", stacklevel=3)
        columns = list(_columns(log, *_unknown(log, len(X))).items())
    k = len(log.definition.measured)
    stds = [std for _, std in columns[1 : 2 * k : 2]]
    own = [*log.definition.space.names, *log.definition.measured]
    named: dict[str, np.ndarray] = {}
    for j, (name, values) in enumerate(columns):
        name = EXPECTED + name
        while name in named or name in sheet or any(matches(other, [name]) for other in own):
            name = EXPECTED + name
        named[name] = _rounded(values, stds[j // 2]) if j < 2 * k else values.round(2)
    return sheet.assign(**named)


def _rounded(values: np.ndarray, stds: np.ndarray) -> np.ndarray:
    def one(value: float, std: float) -> Any:
        return round(value, EXPECTED_DIGITS - 1 - math.floor(math.log10(std))) + 0.0 if 0 < std < math.inf else value

    return np.array(list(map(one, values.tolist(), stds.tolist())), float)
