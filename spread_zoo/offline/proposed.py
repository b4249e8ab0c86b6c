"""`ProposedFront`: designs with predicted values, their uncertainty, and their risk."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spread_zoo.pareto.dominance import nondominated
from spread_zoo.results.display import Forecast, pluralize
from spread_zoo.results.front import Front
from spread_zoo.surrogates.tabular.ensemble import Z_90
from spread_zoo.zoo.surrogate import Surrogate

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

    Attributes:
        F_std: Standard deviations (n, m), such that F ± 1.645 F_std is a 90 % interval. For a target, they are those
            of the quantity and not of the distance.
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
        """The measured values of the table's non-dominated rows."""
        return self.objectives.scored(self._best_rows)

    @property
    def _best_rows(self) -> np.ndarray:
        V = self.surrogate.network.F.cpu().numpy()
        return self.objectives.as_given(V[nondominated(self.objectives.scored(V))])

    @property
    def beats_table(self) -> np.ndarray:
        """A mask of the designs that improve on the table even at the worse end of all their intervals."""
        return improves_on(self.objectives.minimised(self.table_front), self._minimised + Z_90 * self.F_std)

    def _forecast(self, quantities: bool = False) -> Forecast:
        centres = self.objectives.minimised(self._quantities if quantities else self.F)
        ends = np.stack([centres + side * Z_90 * self.F_std for side in (-1, 1)])
        is_distance = np.isin(self.objectives.names, [] if quantities else list(self.objectives.targets))
        limits = np.where(is_distance, np.array([[0], [np.inf]]), self.surrogate.network.limits.cpu().numpy())
        ends = np.where(self.F_std > 0, ends.clip(*limits), ends)
        low, high = np.sort(self.objectives.as_given(ends), axis=0)
        return Forecast(low, high, self.risk)

    def _extra_columns(self) -> list[tuple[str, np.ndarray]]:
        spreads = [(f"{name}_std", std) for name, std in zip(self.objectives.names, self.F_std.T, strict=True)]
        return [*super()._extra_columns(), *spreads, ("risk", self.risk)]

    def _caption(self) -> str:
        return f"Predicted values of {pluralize(len(self), 'proposed design')}"

    def _plotted(self, quantities: bool = False) -> dict[str, Any]:
        ours, theirs = (self._quantities, self._best_rows) if quantities else (self.F, self.table_front)
        return {"proposed (predicted)": ours, "table's front (measured)": theirs}
