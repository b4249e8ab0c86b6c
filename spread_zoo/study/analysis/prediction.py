"""Predictions from a study's models. They depend only on the results, and do not change the study."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.problems.outputs import free_name
from spread_zoo.results.display import join_first
from spread_zoo.spaces.names import matches
from spread_zoo.study.definition import ID
from spread_zoo.study.log import FAILED, Log
from spread_zoo.utils.threads import single_threaded

if TYPE_CHECKING:
    import pandas as pd

    from spread_zoo.study.planning.outcomes import OutcomeModels

DESIGNS_NEEDED = (3, 10)  # a model needs results for n_initial / 2 distinct designs, clipped to this range
CHUNK = 1024  # designs that are predicted at a time, to bound the memory
EXPECTED = "expected_"
STD_DIGITS = 2  # significant digits of a standard deviation in a sheet; the mean is rounded to the same place


def too_few_results(log: Log) -> dict[str, str]:
    """Return a message for each outcome that has too few results for a model."""
    needed = int(np.clip(math.ceil(log.definition.n_initial / 2), *DESIGNS_NEEDED))
    counts = [len(set(log.group[known])) for known in log.observed.T]
    return {
        name: f"A model of {name} needs results for {needed} different designs, and the study has {count}."
        for name, count in zip(log.definition.measured, counts, strict=True)
        if count < needed
    }


def fit_models(log: Log) -> "OutcomeModels":
    """Fit the models from scratch, so that the same results give the same models. Call it within `single_threaded`."""
    from spread_zoo.study.planning.outcomes import OutcomeModels

    unmeasured = ~log.observed.any(0)
    if unmeasured.any():  # an outcome without any result is modelled as a constant, which is never shown
        unmeasured = np.pad(unmeasured, (0, len(log.definition.retired)))
        entries = [replace(entry, y=np.where(unmeasured, 0.0, entry.y)) for entry in log.latest.values()]
        log = Log(log.definition, entries)
    try:
        return OutcomeModels(log, {}, np.random.default_rng(log.definition.seed))
    except (np.linalg.LinAlgError, FloatingPointError) as error:
        raise SpreadZooError(f"The results could not be modelled: {error}.") from None


def chunks(X: np.ndarray) -> Iterator[np.ndarray]:
    return (X[start : start + CHUNK] for start in range(0, len(X), CHUNK))


def moments(models: "OutcomeModels", X: np.ndarray, noise: bool = False) -> np.ndarray:
    """Return the means and the standard deviations, stacked as (2, n, k). X must not be empty."""
    return np.concatenate([models.predict(part, noise=noise) for part in chunks(X)], axis=1)


def predictions(log: Log, X: np.ndarray) -> dict[str, np.ndarray]:
    """Return the columns of `Study.predict`."""
    measured, lacking = log.definition.measured, too_few_results(log)
    if len(lacking) == len(measured):
        raise SpreadZooError(f"There are too few results to predict from. {lacking[measured[0]]}")
    columns = _empty_columns(log, len(X))
    if len(X):
        import torch  # noqa: F401  # single_threaded limits only the libraries that are loaded

        with single_threaded():
            models = fit_models(log)
            mean_and_std = moments(models, X)
            failure = np.concatenate([models.failure_chance(part) for part in chunks(X)])
        mean_and_std[..., np.isin(measured, list(lacking))] = np.nan
        alternating = mean_and_std.transpose(2, 0, 1).reshape(-1, len(X))
        columns = dict(zip(columns, [*alternating, failure], strict=False))
    if lacking:
        warnings.warn(f"Some predictions are empty. {join_first(list(lacking.values()), 3, ' ')}", stacklevel=3)
    return columns


def _empty_columns(log: Log, n: int) -> dict[str, np.ndarray]:
    """Return NaN for each result's mean and standard deviation, and for the chance of failure if any has failed."""
    taken = [*log.definition.space.names, *log.definition.measured]
    names: list[str] = []
    for name in log.definition.measured:
        names += [name, free_name(f"{name}_std", taken + names)]
    if log.having(FAILED).any():
        names.append(free_name("failure_chance", taken + names))
    return {name: np.full(n, np.nan) for name in names}


def with_expectations(sheet: "pd.DataFrame", log: Log) -> "pd.DataFrame":
    """Add rounded predictions to a sheet of ids, under names that `tell` ignores. Without models they are NaN."""
    try:
        columns = predictions(log, log.X[log.rows_of(sheet[ID])])
    except SpreadZooError as error:
        warnings.warn(f"The expected values are empty. {error}", stacklevel=3)
        columns = _empty_columns(log, len(sheet))
    stds = list(columns.values())[1::2]
    taken = [*log.definition.space.names, *log.definition.measured]
    added: dict[str, np.ndarray] = {}
    for j, (name, values) in enumerate(columns.items()):
        name = EXPECTED + name
        while name in added or name in sheet or any(matches(other, [name]) for other in taken):
            name = EXPECTED + name
        if j // 2 < len(stds):
            added[name] = np.array(list(map(_round_like, values.tolist(), stds[j // 2].tolist())), float)
        else:  # the chance of failure
            added[name] = values.round(2)
    return sheet.assign(**added)


def _round_like(value: float, std: float) -> float:
    return round(value, STD_DIGITS - 1 - math.floor(math.log10(std))) + 0.0 if 0 < std < math.inf else value
