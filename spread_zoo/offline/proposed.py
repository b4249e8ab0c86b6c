"""`ProposedFront`: designs with predicted values, their uncertainty, and their risk."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from spread_zoo.offline.scope import LabelMap
from spread_zoo.pareto.dominance import nondominated
from spread_zoo.problems.library import row_keys
from spread_zoo.problems.outputs import free_name
from spread_zoo.results.display import Forecast, pluralize
from spread_zoo.results.front import Front
from spread_zoo.zoo.surrogate import Surrogate, predict_with_intervals

MAX_PAIRS = 2_000_000  # of a design and a row, that are compared at a time


def improves_on(front: np.ndarray, F: np.ndarray) -> np.ndarray:
    """Return a mask of the rows of F that no point of the front weakly dominates. Both are minimised."""
    blocks = np.array_split(F, len(F) * len(front) // MAX_PAIRS + 1)
    return np.concatenate([~np.any(np.all(front <= block[:, None], axis=2), axis=1) for block in blocks])


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ProposedFront(Front):
    """The designs that `propose` returns. Their values are predictions.

    A design that is predicted to be dominated may be included if it has a lower risk or is on the table's front.
    With a library of candidates, the next best rows are also included if they are predicted to beat the table.
    With one objective, the designs are good alternatives that lie well apart.

    `to_frame` also has each design's `beats_table`, the ends of its 90 % intervals as NAME_low and NAME_high, and, if
    it repeats a recipe of the table, the mean that was measured as NAME_measured.

    Attributes:
        F_std: Standard deviations (n, m), such that F ± 1.645 F_std reaches the further end of the 90 % interval.
            For a target, they are those of the quantity and not of the distance.
        risk: How far each design is from the data: 0 on a row of the table, 0.5 as far out as its most isolated rows,
            and 1 far from all rows.
        surrogate: The fitted model. It can be saved, pushed, used to predict, or passed to `propose` again.
        relations: The relations that were found in the table and that the designs obey, each as "name: text".
    """

    F_std: np.ndarray
    risk: np.ndarray
    surrogate: Surrogate
    relations: tuple[str, ...] = ()

    _PER_DESIGN = ("F_std", "risk")

    def _title(self) -> str:
        return f"Front({len(self)} designs, {len(self.objectives)} predicted objectives)"

    @property
    def table_front(self) -> np.ndarray:
        """The measured values of the table's non-dominated recipes, with repeats averaged."""
        return self.objectives.scored(self._best_rows)

    @property
    def _best_rows(self) -> np.ndarray:
        V = self.surrogate.network.F.cpu().numpy()
        return self.objectives.as_given(V[nondominated(self.objectives.scored(V))])

    @property
    def beats_table(self) -> np.ndarray:
        """A mask of the designs that improve on the table even at the worse end of all their intervals."""
        worst = self.objectives.minimised(np.stack(self._forecast()[:2])).max(0)
        beats = improves_on(self.objectives.minimised(self.table_front), worst)
        return beats & np.isnan(self._measured[:, 0])

    @cached_property
    def _in_table_space(self) -> np.ndarray:
        return LabelMap(self.space, self.surrogate.checkpoint.space).to_table(self.X)

    @cached_property
    def _intervals(self) -> list[np.ndarray]:
        """The lower and upper ends (n, m) of the 90 % intervals. For a target, they are those of the quantity."""
        return predict_with_intervals(self.surrogate, self._in_table_space)[3:]

    @cached_property
    def _measured(self) -> np.ndarray:
        """The table's values (n, m) for the designs that repeat one of its recipes, and NaN for the others."""
        network = self.surrogate.network
        rows = dict(zip(row_keys(network.X.cpu().numpy()), network.F.cpu().numpy(), strict=True))
        new = np.full(len(self.objectives), np.nan)
        return self.objectives.as_given(np.array([rows.get(key, new) for key in row_keys(self._in_table_space)]))

    def _forecast(self, quantities: bool = False) -> Forecast:
        low, high = self._intervals
        if not quantities:  # a target's interval becomes one of distances, which starts at 0 if it holds the target
            targets = np.array([self.objectives.targets.get(name, np.nan) for name in self.objectives.names])
            ends = np.sort([self.objectives.scored(low), self.objectives.scored(high)], axis=0)
            low, high = np.where((low <= targets) & (targets <= high), 0, ends[0]), ends[1]
        return Forecast(low, high, self.risk)

    def _extra_columns(self) -> list[tuple[str, np.ndarray]]:
        spreads = [(f"{name}_std", std) for name, std in zip(self.objectives.names, self.F_std.T, strict=True)]
        return [*super()._extra_columns(), *spreads, ("risk", self.risk)]

    def _columns(self) -> dict[str, list[Any]]:
        columns, parts = super()._columns(), dict(zip(("low", "high"), self._intervals, strict=True))
        columns[free_name("beats_table", columns)] = self.beats_table.tolist()
        if not np.isnan(self._measured).all():
            parts["measured"] = self._measured
        for j, name in enumerate(self.objectives.names):
            for part, values in {} if j in self.surrogate.settings else parts.items():
                columns[free_name(f"{name}_{part}", columns)] = values[:, j].tolist()
        return columns

    def _caption(self) -> str:
        return f"Predicted values of {pluralize(len(self), 'proposed design')}"

    def _plotted(self, quantities: bool = False) -> dict[str, Any]:
        ours, theirs = (self._quantities, self._best_rows) if quantities else (self.F, self.table_front)
        return {"proposed (predicted)": ours, "table's front (measured)": theirs}
