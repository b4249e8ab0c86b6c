"""The definition of a study: its variables, objectives, constraints and planning settings."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeGuard

import numpy as np

from spread_zoo.constraints.region import Region
from spread_zoo.errors import SpreadZooError, ordered, whole
from spread_zoo.problems.objectives import Objectives
from spread_zoo.spaces.names import tidy
from spread_zoo.spaces.space import Space
from spread_zoo.spaces.variables import Choice, Variable

METHODS = ("auto", "spread", "cdm-psl")
MAX_VARIABLES, MAX_OBJECTIVES, MAX_OUTCOMES, MAX_RESULTS = 200, 10, 30, 20_000
ID, STATUS, REPEATS = "id", "status", "repeats"


@dataclass(frozen=True)
class Definition:
    """What a study optimises, and how. The fields with defaults are set only by `Study.change`."""

    space: Space  # where new designs may lie
    objectives: Objectives
    outcomes: list[str]  # measured besides the objectives, for use in constraints
    constraints: list[str]
    ref_point: list[float] | None  # in the user's units
    method: str
    seed: int
    n_initial: int
    widest: Space | None = None  # `domain`, if it differs from `space`
    retired: list[str] = field(default_factory=list)  # dropped results, whose values remain stored
    earlier: dict[str, Any] = field(default_factory=dict)  # each added variable's value in the earlier experiments
    since: dict[str, int] = field(default_factory=dict)  # for each added result, the first id that requires it

    def check(self) -> None:
        """Check the limits on size, that the names are distinct, and that the constraints can be met."""
        domain = self.domain
        size = sum(map(_n_columns, domain.variables.values()))
        whole("The number of variables, counting each label or descriptor as one,", size, 1, MAX_VARIABLES)
        whole("The number of a study's objectives", len(self.objectives), 1, MAX_OBJECTIVES)
        whole("The number of further outcomes", len(self.outcomes), 0, MAX_OUTCOMES)
        if len(self.objectives.settings(domain)) == len(self.objectives):
            raise SpreadZooError("Every objective is a variable, so there is nothing to measure. Use `solve`.")
        distances = [name for name in self.objectives.columns if name not in self.objectives.names]
        names = [tidy(name) for name in (ID, STATUS, *domain.names, *self.recorded, *distances)]
        for name in names:
            if names.count(name) > 1 or not name:
                raise SpreadZooError(f"{name!r} cannot name a column. Use distinct names, other than id and status.")
        self.region.check_not_empty()

    @property
    def domain(self) -> Space:
        """The space that covers `space` and every earlier one. Dropped labels come after the current ones."""
        return self.space if self.widest is None else self.widest

    @cached_property
    def measured(self) -> list[str]:
        """The names of the objectives that are not variables, followed by the outcomes."""
        return [name for name in self.objectives.names if name not in self.space.names] + self.outcomes

    @property
    def recorded(self) -> list[str]:
        """The names of all stored results, including the dropped ones."""
        return self.measured + self.retired

    @cached_property
    def region(self) -> Region:
        return Region(self.space, self.constraints, self.measured, self.widest)

    @cached_property
    def domain_region(self) -> Region:
        """The constraints over `domain`, for past results, which may lie outside `space`."""
        return self.region if self.widest is None else Region(self.widest, self.constraints, self.measured, self.space)

    @property
    def reference(self) -> np.ndarray | None:
        """The reference point, with maximised objectives negated."""
        return None if self.ref_point is None else self.objectives.minimised(np.array(self.ref_point))

    def objective_values(self, X: Any, Y: Any) -> Any:
        """Return the minimised objectives (..., n, m) of designs (n, d) with measured values (..., n, k).

        Y may be an array or a tensor.
        """
        names = self.measured + self.space.names
        if hasattr(Y, "new_tensor"):
            import torch

            table: Any = torch.cat([Y, torch.as_tensor(X).to(Y).expand(*Y.shape[:-1], -1)], -1)
        else:
            table = np.concatenate([Y, np.broadcast_to(X, (*Y.shape[:-1], X.shape[-1]))], -1)
        quantities = table[..., [names.index(name) for name in self.objectives.names]]
        return self.objectives.minimised(self.objectives.scored(quantities))

    def _record(self) -> dict[str, Any]:
        record = {name: getattr(self, name) for name in self.__dataclass_fields__ if name != "space"}
        return record | {
            "variables": self.space.to_records(),
            "objectives": self.objectives.to_records(),
            "widest": self.widest and self.widest.to_records(),
        }

    def to_json(self) -> str:
        return json.dumps(self._record())

    @classmethod
    def from_json(cls, text: str) -> "Definition":
        record = json.loads(text)
        space = Space.from_records(record.pop("variables"))
        if record.get("widest"):
            record["widest"] = widest = Space.from_records(record["widest"])
            space = Space({name: encoded_like(v, widest.variables[name]) for name, v in space.variables.items()})
        return cls(space, Objectives.from_records(record.pop("objectives")), **record)

    def first_difference(self, stored: "Definition") -> str | None:
        """Return the first part that differs from `stored`. Empty outcomes and constraints are not compared."""
        ours, theirs = self._record(), stored._record()
        parts = ("variables", "objectives", "outcomes", "constraints")
        return next((part for part in parts if ours[part] and ours[part] != theirs[part]), None)


def read_outcomes(given: Sequence[str]) -> list[str]:
    ordered("outcomes", given)
    return [given] if isinstance(given, str) else list(map(str, given))


def _n_columns(variable: Variable) -> int:
    """Return the number of model inputs that the variable takes."""
    if not has_labels(variable):
        return 1
    return len(variable.options) if variable.embedding is None else variable.embedding.shape[1]


class NumericLabels(Choice):
    """Numbers that are encoded as labels, as when a change narrows [None, 10, 20] to [10, 20]."""

    numeric = False


def has_labels(variable: Variable) -> TypeGuard[Choice]:
    return isinstance(variable, Choice) and not variable.numeric


def encoded_like(variable: Variable, other: Variable) -> Variable:
    """Return the variable, with its options encoded as labels if those of `other` are."""
    if isinstance(variable, Choice) and variable.numeric and has_labels(other):
        return NumericLabels(variable.descriptors or variable.options)
    return variable


def encode_value(value: Any, variable: Variable) -> float:
    """Return the number that stands for this value in an array of designs."""
    return float(variable.options.index(value) if has_labels(variable) else value)


def convert_designs(X: np.ndarray, old: Space, new: Space, earlier: Mapping[str, Any]) -> np.ndarray:
    """Convert designs to a space that has all their labels. `earlier` gives the variables that `old` lacks."""
    columns = []
    for name, variable in new.variables.items():
        if name not in old.variables:
            columns.append(np.full(len(X), encode_value(earlier[name], variable)))
            continue
        before, values = old.variables[name], X[:, old.names.index(name)]
        if isinstance(before, Choice) and (has_labels(before) or has_labels(variable)):
            indices = np.abs(values[:, None] - before.options).argmin(1) if before.numeric else values.astype(int)
            used, indices = np.unique(indices, return_inverse=True)
            values = np.array([encode_value(before.options[i], variable) for i in used])[indices]
        columns.append(values)
    return np.column_stack(columns)
