"""`ProposedFront`: designs whose values are predicted, and how far to trust them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from spread_zoo.pareto.dominance import nondominated
from spread_zoo.results.display import counted
from spread_zoo.results.forecast import Forecast
from spread_zoo.results.front import Front
from spread_zoo.surrogates.tabular.bounded import BoundedEnsemble
from spread_zoo.surrogates.tabular.ensemble import Z_90
from spread_zoo.zoo.surrogate import Surrogate


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ProposedFront(Front):
    """The designs that `propose` returns. Their values are predictions.

    A design that another is predicted to dominate may be among them, if it is safer or on the table's front.
    From a library of candidates, so may one that is next best, and predicted to beat the table.

    Attributes:
        F_std: (n, m). F ± 1.645 F_std is a 90 % interval. For a target, it is that of the quantity.
        risk: (n,) Of lying off the data: 0 on a row of the table, 0.5 as far out as its loneliest rows, 1 far from all.
        surrogate: The fitted model, to save, push, predict with, or pass to `propose` again.
        relations: What the table obeys and the designs keep to, each as "name: text".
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
        """Mask of the designs that no row of the table matches, even at the worse end of each of their intervals."""
        worst = self._minimised + Z_90 * self.F_std
        rows = self.objectives.minimised(self.table_front)
        return np.array([not (rows <= values).all(1).any() for values in worst], dtype=bool)

    def _forecast(self, quantities: bool = False) -> Forecast:
        centres = self.objectives.minimised(self._quantities if quantities else self.F)
        ends = np.stack([centres + side * Z_90 * self.F_std for side in (-1, 1)])
        if isinstance(network := self.surrogate.network, BoundedEnsemble):
            distances = np.isin(self.objectives.names, [] if quantities else list(self.objectives.targets))
            limits = np.where(distances, np.array([[0], [np.inf]]), network.limits.cpu().numpy())
            ends = np.where(self.F_std > 0, ends.clip(*limits), ends)
        low, high = np.sort(self.objectives.as_given(ends), axis=0)
        return Forecast(low, high, self.risk)

    def _extra_columns(self) -> list[tuple[str, np.ndarray]]:
        spreads = [(f"{name}_std", std) for name, std in zip(self.objectives.names, self.F_std.T, strict=True)]
        return [*super()._extra_columns(), *spreads, ("risk", self.risk)]

    def _caption(self) -> str:
        return f"Predicted values of {counted(len(self), 'proposed design')}"

    def _plotted(self, quantities: bool = False) -> dict[str, Any]:
        ours, theirs = (self._quantities, self._best_rows) if quantities else (self.F, self.table_front)
        return {"proposed (predicted)": ours, "table's front (measured)": theirs}
