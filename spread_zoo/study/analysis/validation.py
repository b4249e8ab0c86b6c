"""Cross-validation of a study's models: how well they predict results that they have not seen."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from spread_zoo.study.analysis.prediction import fitted, moments, results_of
from spread_zoo.study.log import Log
from spread_zoo.surrogates.tabular.ensemble import Z_90

FOLDS, FOLDS_OF_MANY = 5, 3
MANY = 200  # designs, above which fewer folds do
MOST_CHECKED = 1000  # results that are predicted
FEWEST_DESIGNS = 6  # with fewer, no score means anything
SAME = 0.01  # of each range: designs this near one another are held out together, as repeats are
LEAST_SKILL = 0.1  # R² below this is no better than the mean
SURE = 1.645  # standard errors by which a model must beat the mean: one-sided, at 5 %


@dataclass(frozen=True)
class HeldOut:
    """One outcome's results, each predicted by a model that saw no run of its design. Arrays are (n,)."""

    ids: np.ndarray
    designs: np.ndarray  # repeats share a number
    measured: np.ndarray
    predicted: np.ndarray
    std: np.ndarray  # of a new measurement
    baseline: np.ndarray  # the mean of the results that the model saw

    def _squared(self, guess: np.ndarray) -> np.ndarray:
        """Errors in units of the results' range, so that vast values can be squared."""
        return ((guess - self.measured) / (np.ptp(self.measured) or 1.0)) ** 2

    def _rms(self, guess: np.ndarray) -> float:
        return float(np.sqrt(self._squared(guess).mean()) * (np.ptp(self.measured) or 1.0))

    @property
    def error(self) -> float:
        """Root mean square."""
        return self._rms(self.predicted)

    @property
    def baseline_error(self) -> float:
        return self._rms(self.baseline)

    @property
    def r2(self) -> float:
        """1 is perfect, and 0 is as good as the mean."""
        return 1 - (self.error / self.baseline_error) ** 2 if self.baseline_error else 0.0

    @property
    def coverage(self) -> float:
        """The share of results within their 90 % intervals."""
        return float((np.abs(self.predicted - self.measured) <= Z_90 * self.std).mean())

    @property
    def beats_the_mean(self) -> bool:
        """By enough, and by more than chance would: a paired test over the designs."""
        _, design, runs = np.unique(self.designs, return_inverse=True, return_counts=True)
        nearer = np.sqrt(self._squared(self.baseline)) - np.sqrt(self._squared(self.predicted))
        gains = np.bincount(design, nearer) / runs
        return self.r2 >= LEAST_SKILL and bool(gains.mean() > SURE * gains.std(ddof=1) / len(gains) ** 0.5)


def design_numbers(log: Log) -> np.ndarray:
    """A number for each row, shared by repeats and by designs that differ only as settings miss their mark."""
    U = log.definition.domain.encode(log.X[np.unique(log.design, return_index=True)[1]])
    tree = KDTree(U)
    numbers = np.full(len(U), -1)
    for leader in range(len(U)):
        if numbers[leader] < 0:
            near = np.array(tree.query_ball_point(U[leader], SAME, p=np.inf))
            numbers[near[numbers[near] < 0]] = leader
    return numbers[log.design]


def cross_validated(log: Log) -> dict[str, HeldOut]:
    """For the outcomes with enough results. Each fold's models are fitted anew, hyperparameters and all."""
    rng = np.random.default_rng(log.definition.seed)
    known = results_of(log)
    if not known.any():
        return {}
    designs = design_numbers(log)
    enough = [j for j, column in enumerate(known.T) if len(set(designs[column])) >= FEWEST_DESIGNS]
    if not enough:
        return {}
    # Designs are dealt out like cards, those with the rarest outcomes first, so that every fold has its share.
    rows = rng.permutation(np.flatnonzero(known.any(1)))
    rows = rows[np.argsort(-known[rows].sum(1), kind="stable")]
    dealt = list(dict.fromkeys(designs[rows]))
    count = FOLDS if len(dealt) <= MANY else FOLDS_OF_MANY
    fold_of = np.full(designs.max() + 1, -1)
    fold_of[dealt] = np.arange(len(dealt)) % count
    folds = fold_of[designs]

    predicted, std, baseline = np.full((3, *log.Y.shape), np.nan)
    # A repeat that was run at other settings is a design of its own, whose original may be in another fold.
    entries = [replace(entry, repeats=None) for entry in log.latest.values()]
    for fold in range(count):
        seen = folds != fold
        checked = rows[folds[rows] == fold][: MOST_CHECKED // count]
        models = fitted(Log(log.definition, [entries[row] for row in np.flatnonzero(seen)]))
        predicted[checked], std[checked] = moments(models, log.X[checked], noise=True)
        for j in np.flatnonzero(known[seen].any(0)).tolist():
            baseline[checked, j] = log.Y[seen & known[:, j], j].mean()
    scores = {}
    for j in enough:
        held = known[:, j] & ~np.isnan(baseline[:, j])
        if len(set(designs[held])) >= FEWEST_DESIGNS:
            values = (array[held, j] for array in (log.Y, predicted, std, baseline))
            scores[log.definition.measured[j]] = HeldOut(log.ids[held], designs[held], *values)
    return scores
