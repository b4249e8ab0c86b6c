"""The objectives of a problem: their names, directions, targets and noise."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spread_zoo.errors import SpreadZooError, distinct, flag, is_boolean, unknown, whole
from spread_zoo.spaces.arrays import fields, floats, in_order
from spread_zoo.spaces.space import Space

MAX_OBJECTIVES = 15
_DIRECTIONS = {word + ending: word for word in ("min", "max") for ending in ("", "imize", "imise")}


@dataclass(frozen=True)
class Target:
    """Use this in place of "min" or "max" to minimise an objective's distance from `value`."""

    value: float

    def __post_init__(self) -> None:
        if isinstance(self.value, bool) or not isinstance(self.value, numbers.Real) or not math.isfinite(self.value):
            raise SpreadZooError(f"A Target is one finite number, as in Target(7.0), not {self.value!r}.")
        object.__setattr__(self, "value", float(self.value))


ObjectiveSpec = int | Mapping[str, str | Target]
NoiseSpec = bool | float | Sequence[float] | Mapping[str, float] | np.ndarray | None
# Each objective's standard deviation, with NaN where it is unknown; False for no noise; or None to test for noise.
Noise = np.ndarray | bool | None


class Objectives:
    """Names and directions. Inside the package every objective is minimised; users see their own directions.

    Attributes:
        targets: The target value of each objective that has one. Its direction is "min", for the distance.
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
            if isinstance(direction, Mapping) and list(direction) == ["target"]:  # the form in JSON and YAML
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
        vars(self).update({"targets": {}} | state)  # a pickle from release 0.1.0 has no targets

    def __len__(self) -> int:
        return len(self.names)

    @property
    def spec(self) -> dict[str, str | Target]:
        """The objectives in the form that `Problem` takes."""
        return {**self.directions, **{name: Target(value) for name, value in self.targets.items()}}

    @property
    def columns(self) -> list[str]:
        """The names of the columns of F in a table. For a target, the plain name belongs to the measured value."""
        return [f"{name}_distance" if name in self.targets else name for name in self.names]

    def to_records(self) -> list[list[Any]]:
        """Return the objectives as JSON data, which release 0.1.0 can read unless there is a target."""
        targets = {name: {"target": value} for name, value in self.targets.items()}
        return [[name, targets.get(name, way)] for name, way in self.directions.items()]

    @classmethod
    def from_records(cls, records: Iterable[Any]) -> "Objectives":
        return cls(dict(records))

    def settings(self, space: Space) -> dict[int, int]:
        """Map the index of each objective that is also a variable to the index of that variable."""
        for name in (set(self.columns) - set(self.names)) & set(space.names):
            raise SpreadZooError(f"{name!r} names both a variable and the distance from a target.")
        places = {j: space.names.index(name) for j, name in enumerate(self.names) if name in space.variables}
        for j, place in places.items():
            if space.labelled[place]:
                raise SpreadZooError(f"{self.names[j]!r} holds labels, so it cannot be an objective.")
        return places

    def at_targets(self, V: np.ndarray) -> dict[str, np.ndarray]:
        """Return the columns of the measured values (n, m) that have a target, by name, to be stored as outputs."""
        return {name: np.array(V[:, self.names.index(name)], dtype=float) for name in self.targets}

    def scored(self, V: Any) -> Any:
        """Replace each measured value (..., m) that has a target by its distance from it. A tensor keeps its graph."""
        if not self.targets:
            return V
        F = V.clone() if hasattr(V, "clone") else np.array(V, dtype=float)
        for name, value in self.targets.items():
            j = self.names.index(name)
            F[..., j] = abs(V[..., j] - value)
        return F

    def minimised(self, F: Any) -> Any:
        """Negate each maximised objective in the user's values (..., m). A tensor keeps its graph."""
        return F * (F.new_tensor(self.signs) if hasattr(F, "new_tensor") else self.signs)

    def as_given(self, F: Any) -> Any:
        """Convert minimised values (..., m) back to the user's directions."""
        return self.minimised(F)

    def reference(self, given: Any) -> np.ndarray:
        """Read a search's `ref_point`. An objective that it leaves out gets its worst value, which is infinite."""
        worst = dict(zip(self.names, np.inf * self.signs, strict=True))
        if isinstance(given, np.ndarray) and given.shape == (len(self),) and given.dtype == float:
            given = dict(zip(self.names, given, strict=True))
        elif (parts := fields(given)) and all(name in worst for name, _ in parts):
            distinct("objective", (name for name, _ in parts))
            given = dict(parts)
        if not isinstance(given, Mapping):
            return self.vector(given, "ref_point")
        stated = {name: value for name, value in given.items() if not np.array_equal(value, worst.get(name, np.nan))}
        vector = self.vector(stated, "ref_point", default=0.0 if stated else None)
        return np.where([name in stated for name in self.names], vector, list(worst.values()))

    def vector(self, given: Any, what: str, default: float | None = None) -> np.ndarray:
        """Read one finite number for each objective from a sequence, or from a dict by name."""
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


def read_noise(given: Any, objectives: Objectives) -> Noise:
    """Read the `noise` argument. An objective that a dict leaves out has noise of unknown size, possibly zero."""
    if given is None:
        return None
    if is_boolean(given):
        return np.full(len(objectives), np.nan) if flag("noise", given) else False
    if isinstance(given, str):
        raise SpreadZooError(f"noise must be True, False or a standard deviation, not {given!r}.")
    named = dict(given.items() if isinstance(given, Mapping) else fields(given) or ())
    if not named and not isinstance(given, Sequence) and np.ndim(given) == 0:
        given = [given] * len(objectives)
    std = objectives.vector(given, "noise", default=0.0).copy()
    if (std < 0).any():
        raise SpreadZooError(f"noise is a standard deviation, and cannot be negative; got {std.tolist()}.")
    if named and named.keys() <= set(objectives.names):
        std[[name not in named for name in objectives.names]] = np.nan
    return std if std.any() else False
