"""`EstimatedFront`: the front of a noisy function."""

from dataclasses import dataclass

import numpy as np

from spread_zoo.results.front import Front


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class EstimatedFront(Front):
    """The front of a noisy function. F and G are estimated means.

    One row may seem to dominate another, by less than their errors.

    Attributes:
        F_std: (n, m) standard errors of F; NaN until the size of the noise can be estimated.
    """

    F_std: np.ndarray

    _PER_DESIGN = ("F_std",)

    def _caption(self) -> str:
        return f"{super()._caption()}, by their estimated means"

    def _extra_columns(self) -> list[tuple[str, np.ndarray]]:
        errors = [(f"{name}_std", std) for name, std in zip(self.objectives.columns, self.F_std.T, strict=True)]
        return [*errors, *super()._extra_columns()]
