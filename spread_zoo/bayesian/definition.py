"""What a study is about, and how it plans."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from spread_zoo.errors import SpreadZooError, ordered, unknown, whole
from spread_zoo.problems.names import tidy
from spread_zoo.problems.objectives import Objectives
from spread_zoo.problems.region import Region, Texts, read_texts
from spread_zoo.problems.space import Space

METHODS = ("auto", "spread", "cdm-psl")
MAX_VARIABLES, MAX_OBJECTIVES, MAX_OUTCOMES = 200, 10, 30
ID, STATUS = "id", "status"


@dataclass(frozen=True)
class Definition:
    space: Space
    objectives: Objectives
    outcomes: list[str]  # measured besides the objectives, for the constraints
    constraints: list[str]
    ref_point: list[float] | None  # in the user's units
    method: str
    seed: int
    n_initial: int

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
        size = int(np.where(space.labelled, space.levels, 1).sum())
        whole("The number of variables, counting each label as one,", size, 1, MAX_VARIABLES)
        whole("The number of a study's objectives", len(goals), 1, MAX_OBJECTIVES)
        whole("The number of further outcomes", len(others), 0, MAX_OUTCOMES)
        names = [tidy(name) for name in (ID, STATUS, *space.names, *goals.names, *others)]
        for name in names:
            if names.count(name) > 1 or not name:
                raise SpreadZooError(f"{name!r} cannot name a column: each needs its own name, not id or status.")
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
            int(np.clip(2 * len(space) + 2, 6, 20)) if n_initial is None else whole("n_initial", n_initial, 2),
        )
        definition.region.require_some()
        return definition

    @property
    def measured(self) -> list[str]:
        return self.objectives.names + self.outcomes

    @cached_property
    def region(self) -> Region:
        return Region(self.space, self.constraints, self.measured)

    @property
    def reference(self) -> np.ndarray | None:
        """The reference point, minimised."""
        return None if self.ref_point is None else self.objectives.minimised(np.array(self.ref_point))

    def minimised(self, Y: Any) -> Any:
        """The objectives among measured values (..., outcomes)."""
        return self.objectives.minimised(Y[..., : len(self.objectives)])

    def _record(self) -> dict[str, Any]:
        record = {name: getattr(self, name) for name in self.__dataclass_fields__ if name != "space"}
        return record | {"variables": self.space.to_records(), "objectives": list(self.objectives.directions.items())}

    def to_json(self) -> str:
        return json.dumps(self._record())

    @classmethod
    def from_json(cls, text: str) -> "Definition":
        record = json.loads(text)
        return cls(Space.from_records(record.pop("variables")), Objectives(dict(record.pop("objectives"))), **record)

    def differs_from(self, stored: "Definition") -> str | None:
        """The first part that makes it another study. Constraints and outcomes that are left out do not."""
        mine, theirs = self._record(), stored._record()
        parts = ("variables", "objectives", "outcomes", "constraints")
        return next((part for part in parts if mine[part] and mine[part] != theirs[part]), None)
