"""What a study is about, and how it plans."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from spread_zoo.constraints.region import Region, Texts, read_texts
from spread_zoo.errors import SpreadZooError, ordered, unknown, whole
from spread_zoo.problems.objectives import Objectives
from spread_zoo.spaces.names import tidy
from spread_zoo.spaces.space import Space
from spread_zoo.spaces.variables import Choice, Variable

METHODS = ("auto", "spread", "cdm-psl")
MAX_VARIABLES, MAX_OBJECTIVES, MAX_OUTCOMES = 200, 10, 30
ID, STATUS, REPEATS = "id", "status", "repeats"


class Labels(Choice):
    """Numbers that are held as labels, since they are what a change left of a choice such as [None, 10, 20]."""

    @property
    def numeric(self) -> bool:
        return False

    @classmethod
    def of(cls, choice: Choice) -> Choice:
        return cls(choice.descriptors or choice.options) if choice.numeric else choice


@dataclass(frozen=True)
class Definition:
    """The fields that have defaults are what changes have left behind."""

    space: Space  # where new designs may lie
    objectives: Objectives
    outcomes: list[str]  # measured besides the objectives, for the constraints
    constraints: list[str]
    ref_point: list[float] | None  # in the user's units
    method: str
    seed: int
    n_initial: int
    widest: Space | None = None  # see `domain`
    retired: list[str] = field(default_factory=list)  # measured once, and kept
    earlier: dict[str, Any] = field(default_factory=dict)  # each added variable's value before it was added
    since: dict[str, int] = field(default_factory=dict)  # for each added result, the first id that waits for it

    @classmethod
    def of(
        cls,
        space: Space,
        objectives: Any,
        outcomes: Sequence[str],
        constraints: Texts,
        ref_point: Any,
        method: str | None,
        seed: int | None,
        n_initial: int | None,
    ) -> "Definition":
        """From what the user gave, checked."""
        ordered("outcomes", outcomes)
        goals = Objectives(objectives)
        others = [outcomes] if isinstance(outcomes, str) else list(map(str, outcomes))
        method = "auto" if method is None else method
        if method not in METHODS:
            raise unknown("method", method, METHODS)
        definition = cls(
            space,
            goals,
            others,
            read_texts(constraints),
            None if ref_point is None else goals.vector(ref_point, "ref_point").tolist(),
            method,
            0 if seed is None else whole("seed", seed, 0, 2**32),
            int(np.clip(2 * len(space) + 2, 6, 10)) if n_initial is None else whole("n_initial", n_initial, 2),
        )
        definition.check()
        return definition

    def check(self) -> None:
        domain = self.domain
        size = sum(_columns_of(variable) for variable in domain.variables.values())
        whole("The number of variables, counting each label or descriptor as one,", size, 1, MAX_VARIABLES)
        whole("The number of a study's objectives", len(self.objectives), 1, MAX_OBJECTIVES)
        whole("The number of further outcomes", len(self.outcomes), 0, MAX_OUTCOMES)
        if set(self.objectives.names) <= set(domain.names):
            raise SpreadZooError("Every objective is a variable, so there is nothing to measure. Use `solve`.")
        for name in self.objectives.names:
            if name in domain.names and domain.labelled[domain.names.index(name)]:
                raise SpreadZooError(f"{name!r} holds labels, so it cannot be an objective.")
        distances = [name for name in self.objectives.columns if name not in self.objectives.names]
        names = [tidy(name) for name in (ID, STATUS, *domain.names, *self.recorded, *distances)]
        for name in names:
            if names.count(name) > 1 or not name:
                raise SpreadZooError(f"{name!r} cannot name a column: each needs its own name, not id or status.")
        self.region.require_some()

    @property
    def domain(self) -> Space:
        """Covers `space` and every earlier one. A label of `space` has the same index here; dropped ones follow."""
        return self.space if self.widest is None else self.widest

    @cached_property
    def measured(self) -> list[str]:
        """The objectives that are no variables, then the outcomes."""
        return [name for name in self.objectives.names if name not in self.space.names] + self.outcomes

    @property
    def recorded(self) -> list[str]:
        """Every result that an entry holds."""
        return self.measured + self.retired

    @cached_property
    def region(self) -> Region:
        return Region(self.space, self.constraints, self.measured, self.widest)

    @cached_property
    def domain_region(self) -> Region:
        """The constraints, for judging results, which may lie outside `space`."""
        return self.region if self.widest is None else Region(self.widest, self.constraints, self.measured, self.space)

    @property
    def reference(self) -> np.ndarray | None:
        """The reference point, minimised."""
        return None if self.ref_point is None else self.objectives.minimised(np.array(self.ref_point))

    def objective_values(self, X: Any, Y: Any) -> Any:
        """Minimised objectives (..., n, m) of designs X (n, d) with measured values Y (..., n, k). NumPy or torch."""
        return self.objectives.minimised(self.objectives.scored(self.quantities(X, Y)))

    def quantities(self, X: Any, Y: Any) -> Any:
        """The value that each objective is about, as it was set or measured."""
        names = self.measured + self.space.names
        if hasattr(Y, "new_tensor"):
            import torch

            table: Any = torch.cat([Y, torch.as_tensor(X).to(Y).expand(*Y.shape[:-1], -1)], -1)
        else:
            table = np.concatenate([Y, np.broadcast_to(X, (*Y.shape[:-1], X.shape[-1]))], -1)
        return table[..., [names.index(name) for name in self.objectives.names]]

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
            kinds = zip(space.variables.items(), widest.labelled, strict=True)
            space = Space({n: Labels.of(v) if labelled and isinstance(v, Choice) else v for (n, v), labelled in kinds})
        return cls(space, Objectives.from_records(record.pop("objectives")), **record)

    def differs_from(self, stored: "Definition") -> str | None:
        """The first part that makes it another study. Constraints and outcomes that are left out do not."""
        mine, theirs = self._record(), stored._record()
        parts = ("variables", "objectives", "outcomes", "constraints")
        return next((part for part in parts if mine[part] and mine[part] != theirs[part]), None)


def _columns_of(variable: Variable) -> int:
    """How many a model needs for it."""
    if not isinstance(variable, Choice) or variable.numeric:
        return 1
    return len(variable.options) if variable.embedding is None else variable.embedding.shape[1]
