"""Whose evaluations a run's state holds, beyond the variables and objectives that many problems share."""

from __future__ import annotations

import inspect
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

from spread_zoo.constraints.formulas import Formula
from spread_zoo.evaluation.fingerprint import fingerprint, same_code
from spread_zoo.problems.problem import Problem

BUILT_IN, PYMOO, GIVEN, FUNCTION, NAMELESS = "built-in", "pymoo", "given", "function", "nameless"


@dataclass(frozen=True)
class Identity:
    """The tolerance is no part of it: a state holds each equality's raw value, and every run judges that anew.

    Attributes:
        origin: Where the name comes from.
        task: Of a family's problem, with every digit.
        equalities: How many of the constraints were given as equalities.
        fingerprints: Of each version of the code that has added evaluations.
        family: Of a family's problem: the "tasks" as records, and the "constraints" that are text.
    """

    name: str
    origin: str
    task: list[float] | None
    equalities: int
    fingerprints: list[str]
    family: dict[str, Any] | None = None

    @classmethod
    def of(cls, problem: Problem) -> Identity:
        recipe = problem.function.recipe
        limits = [limit for limit in (*recipe.constraints, *recipe.equalities) if not isinstance(limit, Formula)]
        of_family = type(recipe.fn).__module__ == "spread_zoo.problems.family"
        task = getattr(recipe.fn, "task", None) if of_family else None
        fn = vars(recipe.fn)["fn"] if of_family else recipe.fn
        name = problem.name if task is None else problem.name.rpartition("(")[0]
        name, origin = _named(name, fn)
        code = [] if origin == BUILT_IN else [fn]  # a benchmark stays the same problem when its code is tidied
        task = None if task is None else task.tolist()
        family = vars(recipe.fn)["family"] if of_family else None
        return cls(name, origin, task, len(recipe.equalities), [fingerprint(*code, *limits)], family)

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Identity:
        return cls(**{field.name: record[field.name] for field in fields(cls) if field.name in record})

    def other_versions(self, stored: Identity) -> list[str]:
        """Return the stored fingerprints of code that is not this problem's."""
        return [other for other in stored.fingerprints if not same_code(other, self.fingerprints[0])]

    def conflict(self, stored: Identity) -> str | None:
        """Why the stored evaluations are surely another problem's, if they are."""
        origins = {self.origin, stored.origin}
        if len(origins) > 1 and origins & {BUILT_IN, PYMOO}:
            return f"{stored._title}, not to {self._title}. Name another file."
        renamed = origins == {FUNCTION} and len(self.other_versions(stored)) < len(stored.fingerprints)
        if self.name != stored.name and NAMELESS not in origins and not renamed:
            remedy = "" if origins & {BUILT_IN, PYMOO} else f", or pass name={stored.name!r} if they are one problem"
            return f"{stored._title}, not to {self._title}. Name another file{remedy}."
        if self.task != stored.task and None not in (self.task, stored.task):
            return f"the task {stored.task}, not to {self.task}. Name another file."
        if self.equalities != stored.equalities:
            return "a problem with other equalities. Name another file."
        return None

    @property
    def _title(self) -> str:
        if self.origin == NAMELESS:
            return "a function with no name"
        return f"the built-in problem {self.name!r}" if self.origin == BUILT_IN else f"the problem {self.name!r}"


def _named(name: str, fn: Any) -> tuple[str, str]:
    """The problem's name and its origin."""
    inner = fn.func if isinstance(fn, partial) else fn
    own_name = getattr(inner, "__name__", "<lambda>")
    module = getattr(inner, "__module__", None) or ""
    is_default = name in ("problem", "family")
    if module.startswith("spread_zoo.benchmarks.") and not hasattr(inner, "__self__"):
        bases = [argument.__name__ for argument in getattr(fn, "args", ()) if inspect.isfunction(argument)]
        return " of ".join([own_name, *bases]) if is_default else name, BUILT_IN
    if name.startswith("pymoo."):
        return name, PYMOO
    if is_default:
        return name, NAMELESS
    return name, FUNCTION if name == own_name else GIVEN
