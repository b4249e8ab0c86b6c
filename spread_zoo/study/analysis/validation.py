"""Grouped cross-validation of a study's models, in which all runs of a design are held out together."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from spread_zoo.study.analysis.prediction import Models
from spread_zoo.study.log import Log

FOLDS, FOLDS_IF_LARGE = 5, 3
LARGE = 200  # designs
MAX_HELD_OUT = 1000  # results that are predicted
MIN_DESIGNS = 6  # scores on fewer designs are meaningless
GROUP_RADIUS = 0.01  # as a share of each range: designs this close to each other count as runs of one design
MIN_R2 = 0.1  # a model with a lower R² counts as no better than the mean
SIGNIFICANCE = 1.645  # standard errors by which a model must beat the mean: a one-sided test at 5 %


class HeldOutScores:
    """The scores of one outcome's held-out predictions. The baseline is the mean of each fold's training results.

    Attributes:
        low, high: The ends of each new measurement's 90 % interval.
        rmse, baseline_rmse: The root mean square errors of the model and of the baseline.
        r2: 1 for a perfect model, and 0 for one that is as good as the baseline.
        coverage: The share of the results that lie within their 90 % intervals.
        beats_baseline: Whether R² is high enough, and the gain is significant in a paired test over the groups.
    """

    def __init__(self, ids: np.ndarray, groups: np.ndarray, values: np.ndarray) -> None:
        self.ids = ids
        self.measured, self.predicted, self.low, self.high, baseline = values
        scale = np.ptp(self.measured) or 1.0  # errors are divided by it, so that their squares cannot overflow
        errors = np.abs(np.stack([self.predicted, baseline]) - self.measured) / scale
        self.rmse, self.baseline_rmse = (np.sqrt((errors**2).mean(1)) * scale).tolist()
        self.r2 = 1 - (self.rmse / self.baseline_rmse) ** 2 if self.baseline_rmse else 0.0
        self.coverage = float(((self.low <= self.measured) & (self.measured <= self.high)).mean())
        _, group, runs = np.unique(groups, return_inverse=True, return_counts=True)
        gains = np.bincount(group, errors[1] - errors[0]) / runs
        self.beats_baseline = self.r2 >= MIN_R2 and gains.mean() > SIGNIFICANCE * gains.std(ddof=1) / len(gains) ** 0.5


def _groups(log: Log) -> np.ndarray:
    """Return a number for each row, which it shares with its repeats and with designs within `GROUP_RADIUS`."""
    U = log.definition.domain.encode(log.X[np.unique(log.group, return_index=True)[1]])
    tree = KDTree(U)
    numbers = np.full(len(U), -1)
    for leader in range(len(U)):
        if numbers[leader] < 0:
            near = np.array(tree.query_ball_point(U[leader], GROUP_RADIUS, p=np.inf))
            numbers[near[numbers[near] < 0]] = leader
    return numbers[log.group]


def cross_validate(log: Log) -> dict[str, HeldOutScores]:
    """Score each outcome that has enough results. Each fold fits its own models, including their hyperparameters."""
    known = log.observed
    if not known.any():
        return {}
    groups = _groups(log)
    if all(len(set(groups[column])) < MIN_DESIGNS for column in known.T):
        return {}
    # Groups go to the folds in turn, starting with those that have the most outcomes, so each fold gets rare ones.
    rows = np.random.default_rng(log.definition.seed).permutation(np.flatnonzero(known.any(1)))
    rows = rows[np.argsort(-known[rows].sum(1), kind="stable")]
    order = list(dict.fromkeys(groups[rows]))
    n_folds = FOLDS if len(order) <= LARGE else FOLDS_IF_LARGE
    fold_of_group = np.full(groups.max() + 1, -1)
    fold_of_group[order] = np.arange(len(order)) % n_folds
    folds = fold_of_group[groups]

    predicted, low, high, baseline = np.full((4, *log.Y.shape), np.nan)
    # A repeat with other settings is a group of its own, so its original may be in another fold.
    entries = [replace(entry, repeat_of=None) for entry in log.latest.values()]
    for fold in range(n_folds):
        train, test = folds != fold, rows[folds[rows] == fold][: MAX_HELD_OUT // n_folds]
        models = Models(Log(log.definition, [entries[row] for row in np.flatnonzero(train)]))
        predicted[test], _, low[test], high[test] = models.predict(log.X[test], noise=True)
        for j in np.flatnonzero(known[train].any(0)).tolist():
            baseline[test, j] = log.Y[train & known[:, j], j].mean()
    values, tested = np.stack([log.Y, predicted, low, high, baseline]), known & ~np.isnan(baseline)
    return {
        name: HeldOutScores(log.ids[mask], groups[mask], values[:, mask, j])
        for j, (name, mask) in enumerate(zip(log.definition.measured, tested.T, strict=True))
        if len(set(groups[mask])) >= MIN_DESIGNS
    }
