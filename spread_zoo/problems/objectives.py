"""Named objectives, and the one place where a maximised one changes sign."""

import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from spread_zoo.errors import SpreadZooError, distinct, unknown, whole
from spread_zoo.spaces.labelled import fields, floats, in_order
from spread_zoo.spaces.space import Space

MAX_OBJECTIVES = 15
_DIRECTIONS = {word + ending: word for word in ("min", "max") for ending in ("", "imize", "imise")}


@dataclass(frozen=True)
class Target:
    """In place of "min" or "max": come as near to `value` as possible. The objective is the distance from it."""

    value: float

    def __post_init__(self) -> None:
        if isinstance(self.value, bool) or not isinstance(self.value, numbers.Real) or not math.isfinite(self.value):
            raise SpreadZooError(f"A Target is one finite number, as in Target(7.0), not {self.value!r}.")
        object.__setattr__(self, "value", float(self.value))


ObjectiveSpec = int | Mapping[str, str | Target]


class Objectives:
    """Names and directions. Inside the package every objective is minimised; users see their own directions.

    Attributes:
        targets: The value of each objective that has one. Its direction is "min", which is that of the distance.
    """

    def __init__(self, objectives: ObjectiveSpec) -> None:
        if not isinstance(objectives, Mapping):
            if isinstance(objectives, list | tuple | str):
                raise SpreadZooError('objectives must be a count, or a dict like {"cost": "min", "yield": "max"}.')
            count = whole("The number of objectives", objectives, 1, MAX_OBJECTIVES)
            objectives = {f"f{j + 1}": "min" for j in range(count)}
        whole("The number of objectives", len(objectives), 1, MAX_OBJECTIVES)
        distinct("objective", objectives)
        self.directions = {}
        self.targets: dict[str, float] = {}
        for name, direction in objectives.items():
            if isinstance(direction, Mapping) and list(direction) == ["target"]:  # as JSON and YAML say it
                direction = Target(direction["target"])
            if isinstance(direction, Target):
                self.targets[str(name)] = direction.value
                direction = "min"
            if isinstance(direction, numbers.Real) or direction is Target:
                raise SpreadZooError(f'The direction for {name!r} must be "min", "max" or a value, as in Target(7.0).')
            if str(direction).lower() not in _DIRECTIONS:
                raise unknown(f"direction for {name!r}:", direction, ["min", "max"])
            self.directions[str(name)] = _DIRECTIONS[direction.lower()]
        self.names = list(self.directions)
        self.signs = np.array([1.0 if d == "min" else -1.0 for d in self.directions.values()])

        if taken := set(self.directions) & {f"{name}_distance" for name in self.targets}:
            raise SpreadZooError(f"{min(taken)!r} names both an objective and the distance from a target.")

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"targets": {}} | state)  # a pickle of release 0.1.0 has none

    def __len__(self) -> int:
        return len(self.names)

    @property
    def spec(self) -> dict[str, str | Target]:
        """As a user would give them."""
        return {**self.directions, **{name: Target(value) for name, value in self.targets.items()}}

    @property
    def columns(self) -> list[str]:
        """What a table calls the columns of F. A target's own name is left for the measured value."""
        return [f"{name}_distance" if name in self.targets else name for name in self.names]

    def to_records(self) -> list[list[Any]]:
        """As JSON data. Release 0.1.0 fails on a target's record, and reads the others."""
        targets = {name: {"target": value} for name, value in self.targets.items()}
        return [[name, targets.get(name, way)] for name, way in self.directions.items()]

    @classmethod
    def from_records(cls, records: Iterable[Any]) -> "Objectives":
        return cls(dict(records))

    def settings(self, space: Space) -> dict[int, int]:
        """For each objective that is also a variable, its place among the variables."""
        for name in (set(self.columns) - set(self.names)) & set(space.names):
            raise SpreadZooError(f"{name!r} names both a variable and the distance from a target.")
        places = {j: space.names.index(name) for j, name in enumerate(self.names) if name in space.variables}
        for j, place in places.items():
            if space.labelled[place]:
                raise SpreadZooError(f"{self.names[j]!r} holds labels, so it cannot be an objective.")
        return places

    def at_targets(self, V: np.ndarray) -> dict[str, np.ndarray]:
        """Of the quantities (n, m), those that have a target, by name. They travel among a function's outputs."""
        return {name: np.array(V[:, self.names.index(name)], dtype=float) for name in self.targets}

    def scored(self, V: Any) -> Any:
        """From the quantities (..., m) to F in the user's directions: for a target, the distance. Keeps a graph."""
        if not self.targets:
            return V
        F = V.clone() if hasattr(V, "clone") else np.array(V, dtype=float)
        for name, value in self.targets.items():
            j = self.names.index(name)
            F[..., j] = abs(V[..., j] - value)
        return F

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
