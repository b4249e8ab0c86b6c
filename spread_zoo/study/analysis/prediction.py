"""Predictions from a study's models. They depend only on the results, and do not change the study."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.problems.outputs import free_name
from spread_zoo.results.display import join_first, rounded_like
from spread_zoo.spaces.names import matches
from spread_zoo.study.definition import ID
from spread_zoo.study.log import FAILED, Log
from spread_zoo.utils.outliers import spans_decades
from spread_zoo.utils.threads import single_threaded

if TYPE_CHECKING:
    import pandas as pd

DESIGNS_NEEDED = (3, 10)  # a model needs results for n_initial / 2 distinct designs, clipped to this range
CHUNK = 1024  # designs that are predicted at a time, to bound the memory
EXPECTED = "expected_"
SUFFIXES = ("", "_std", "_low", "_high")
Z_90 = 1.645
MAX_EXPONENT = 700  # a larger one overflows


def too_few_results(log: Log) -> dict[str, str]:
    """Return a message for each outcome that has too few results for a model."""
    needed = int(np.clip(math.ceil(log.definition.n_initial / 2), *DESIGNS_NEEDED))
    counts = [len(set(log.group[known])) for known in log.observed.T]
    return {
        name: f"A model of {name} needs results for {needed} different designs, and the study has {count}."
        for name, count in zip(log.definition.measured, counts, strict=True)
        if count < needed
    }


def logarithmic(log: Log) -> np.ndarray:
    """Return a mask of the outcomes whose results span decades."""
    return np.array([spans_decades(y[known]) for y, known in zip(log.Y.T, log.observed.T, strict=True)])


class Models:
    """A study's models, fitted from scratch so that the same results give the same models.

    An outcome that spans decades is modelled by its logarithm. Use them within `single_threaded`.
    """

    def __init__(self, log: Log) -> None:
        from spread_zoo.study.planning.outcomes import OutcomeModels

        self.logged, unmeasured = logarithmic(log), ~log.observed.any(0)
        if (self.logged | unmeasured).any():
            Y, E = log.recorded.copy(), log.errors.copy()
            for j in np.flatnonzero(self.logged):
                y = np.maximum(Y[:, j], Y[Y[:, j] > 0, j].min() / 2)  # a 0 is below what can be measured
                Y[:, j], E[:, j] = np.log(y), E[:, j] / y
            Y[:, np.flatnonzero(unmeasured)] = 0  # an outcome with no result is a constant, which is never shown
            rows = zip(log.latest.values(), Y, E, strict=True)
            log = Log(log.definition, [replace(entry, y=y, errors=errors) for entry, y, errors in rows])
        try:
            self._models = OutcomeModels(log, {}, np.random.default_rng(log.definition.seed))
        except (np.linalg.LinAlgError, FloatingPointError) as error:
            raise SpreadZooError(f"The results could not be modelled: {error}.") from None
        self._never_negative = (np.nan_to_num(log.Y) >= 0).all(0) & ~self.logged

    def _unlogged(self, Y: np.ndarray) -> np.ndarray:
        return np.where(self.logged, np.exp(Y.clip(-MAX_EXPONENT, MAX_EXPONENT)), Y)

    def predict(self, X: np.ndarray, noise: bool = False) -> np.ndarray:
        """Return the predictions, their standard deviations and the ends of their 90 % intervals, as (4, n, k)."""
        mean, std = np.concatenate([self._models.predict(part, noise=noise) for part in chunks(X)], axis=1)
        low, below, centre, above, high = (self._unlogged(mean + z * std) for z in (-Z_90, -1, 0, 1, Z_90))
        return np.stack([centre, np.where(self.logged, (above - below) / 2, std), self.limited(low, centre), high])

    def limited(self, low: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """Stop the lower ends of intervals at 0, where neither the results nor the prediction are negative."""
        return np.where(self._never_negative & (centre >= 0), low.clip(0), low)

    def draws(self, X: np.ndarray, count: int) -> np.ndarray:
        return self._unlogged(self._models.draws(X, count))

    def failure_chance(self, X: np.ndarray) -> np.ndarray:
        return np.concatenate([self._models.failure_chance(part) for part in chunks(X)])


def chunks(X: np.ndarray) -> Iterator[np.ndarray]:
    return (X[start : start + CHUNK] for start in range(0, len(X), CHUNK))


def predictions(log: Log, X: np.ndarray, rounded: bool = False) -> dict[str, np.ndarray]:
    """Return the columns of `Study.predict`."""
    measured, lacking = log.definition.measured, too_few_results(log)
    if len(lacking) == len(measured):
        raise SpreadZooError(f"There are too few results to predict from. {lacking[measured[0]]}")
    values, failure = np.full((4, len(X), len(measured)), np.nan), np.zeros(len(X))
    if len(X):
        import torch  # noqa: F401  # single_threaded limits only the libraries that are loaded

        with single_threaded():
            models = Models(log)
            values, failure = models.predict(X), models.failure_chance(X)
        values[..., np.isin(measured, list(lacking))] = np.nan
    columns = _named(log, values, failure, rounded)
    if lacking:
        warnings.warn(f"Some predictions are empty. {join_first(list(lacking.values()), 3, ' ')}", stacklevel=3)
    return columns


def _named(log: Log, values: np.ndarray, failure: np.ndarray, rounded: bool) -> dict[str, np.ndarray]:
    """Return the output of `Models.predict` as columns, and the chance of failure if any experiment has failed."""
    taken = [*log.definition.space.names, *log.definition.measured]
    columns: dict[str, np.ndarray] = {}
    for name, parts, is_lopsided in zip(
        log.definition.measured, values.transpose(2, 0, 1), logarithmic(log), strict=True
    ):
        for suffix, part in zip(SUFFIXES if is_lopsided else SUFFIXES[:2], parts, strict=False):
            column = free_name(name + suffix, [*taken, *columns]) if suffix else name
            columns[column] = np.array(rounded_like(part, parts[1], least=2 if is_lopsided else 1)) if rounded else part
    if log.having(FAILED).any():
        columns[free_name("failure_chance", [*taken, *columns])] = failure.round(2) if rounded else failure
    return columns


def with_expectations(sheet: "pd.DataFrame", log: Log) -> "pd.DataFrame":
    """Add rounded predictions to a sheet of ids, under names that `tell` ignores. Without models they are NaN."""
    try:
        columns = predictions(log, log.X[log.rows_of(sheet[ID])], rounded=True)
    except SpreadZooError as error:
        warnings.warn(f"The expected values are empty. {error}", stacklevel=3)
        nothing = np.full((4, len(sheet), len(log.definition.measured)), np.nan)
        columns = _named(log, nothing, nothing[0, :, 0], rounded=False)
    taken = [*log.definition.space.names, *log.definition.measured]
    added: dict[str, np.ndarray] = {}
    for name, values in columns.items():
        name = EXPECTED + name
        while name in added or name in sheet or any(matches(other, [name]) for other in taken):
            name = EXPECTED + name
        added[name] = values
    return sheet.assign(**added)
