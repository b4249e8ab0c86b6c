"""Named objectives, and the one place where a maximised one changes sign."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spread_zoo.errors import SpreadZooError, distinct, unknown, whole
from spread_zoo.problems.labelled import fields, floats, in_order

MAX_OBJECTIVES = 15
ObjectiveSpec = int | Mapping[str, str]
_DIRECTIONS = {word + ending: word for word in ("min", "max") for ending in ("", "imize", "imise")}


class Objectives:
    """Names and directions. Inside the package every objective is minimised; users see their own directions."""

    def __init__(self, objectives: ObjectiveSpec) -> None:
        if not isinstance(objectives, Mapping):
            if isinstance(objectives, list | tuple | str):
                raise SpreadZooError('objectives must be a count, or a dict like {"cost": "min", "yield": "max"}.')
            count = whole("The number of objectives", objectives, 1, MAX_OBJECTIVES)
            objectives = {f"f{j + 1}": "min" for j in range(count)}
        whole("The number of objectives", len(objectives), 1, MAX_OBJECTIVES)
        distinct("objective", objectives)
        self.directions = {}
        for name, direction in objectives.items():
            if str(direction).lower() not in _DIRECTIONS:
                raise unknown(f"direction for {name!r}:", direction, ["min", "max"])
            self.directions[str(name)] = _DIRECTIONS[direction.lower()]
        self.names = list(self.directions)
        self.signs = np.array([1.0 if d == "min" else -1.0 for d in self.directions.values()])

    def __len__(self) -> int:
        return len(self.names)

    def minimised(self, F: Any) -> Any:
        """The user's values (..., m) with each maximised objective negated. A tensor keeps its graph."""
        return F * (F.new_tensor(self.signs) if hasattr(F, "new_tensor") else self.signs)

    def as_given(self, F: Any) -> Any:
        """Minimised values (..., m) in the user's directions: the inverse of `minimised`."""
        return self.minimised(F)

    def vector(self, given: Any, what: str, default: float | None = None) -> np.ndarray:
        """One finite number an objective, from a sequence or a dict by name."""
        parts = fields(given)
        if parts and default is not None and all(name in self.directions for name, _ in parts):
            distinct("objective", (name for name, _ in parts))
            given = dict(parts)
        given = in_order(given, self.names, what)
        if isinstance(given, Mapping):
            for name in given:
                if name not in self.directions:
                    raise unknown("objective", name, self.names)
            given = [given.get(name, default) for name in self.names]
        try:
            vector = np.atleast_1d(floats(given))
        except (TypeError, ValueError):
            vector = np.empty(0)
        if vector.shape != (len(self),) or not np.isfinite(vector).all():
            raise SpreadZooError(
                f"{what} must be {len(self)} finite numbers, for {', '.join(self.names)}; got {given!r}."
            )
        return vector
