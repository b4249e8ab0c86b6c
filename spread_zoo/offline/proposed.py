"""`ProposedFront`: designs whose values are predicted, and how far to trust them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from spread_zoo.pareto.dominance import nondominated
from spread_zoo.results.front import Front
from spread_zoo.zoo.surrogate import Surrogate


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ProposedFront(Front):
    """
    Attributes:
        F_std: (n, m). F ± 1.645 F_std is a 90 % interval.
        risk: (n,) Of lying off the data: 0 on a row of the table, 0.5 as far out as its loneliest rows, 1 far from all.
        surrogate: The fitted model, to save, push, predict with, or pass to `propose` again.
    """

    F_std: np.ndarray
    risk: np.ndarray
    surrogate: Surrogate

    _PER_DESIGN = ("F_std", "risk")

    def __repr__(self) -> str:
        return f"Front({len(self)} designs, {len(self.objectives)} predicted objectives)"

    @property
    def table_front(self) -> np.ndarray:
        """The measured values of the table's non-dominated rows."""
        F = self.surrogate.network.F.cpu().numpy()
        return self.objectives.as_given(F[nondominated(F)])

    def _extra_columns(self) -> list[tuple[str, np.ndarray]]:
        spreads = [(f"{name}_std", std) for name, std in zip(self.objectives.names, self.F_std.T, strict=True)]
        return [*super()._extra_columns(), *spreads, ("risk", self.risk)]

    def _plotted(self) -> dict[str, Any]:
        return {"proposed (predicted)": self.F, "table's front (measured)": self.table_front}
