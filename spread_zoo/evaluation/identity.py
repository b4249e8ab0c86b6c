"""Check that a state file belongs to this problem, and not to another with the same variables and objectives."""

from __future__ import annotations

import inspect
import warnings
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

from spread_zoo.constraints.formulas import Formula
from spread_zoo.errors import SpreadZooError
from spread_zoo.evaluation.fingerprint import fingerprint, same_code
from spread_zoo.problems.problem import Problem

BUILT_IN, PYMOO, GIVEN, FUNCTION, NAMELESS = "built-in", "pymoo", "given", "function", "nameless"


@dataclass(frozen=True)
class Identity:
    """What tells one problem from another. The tolerance is left out, since a state stores equalities' raw values.

    Attributes:
        origin: Where the name comes from: a benchmark, pymoo, the user's `name=`, the function, or nowhere.
        task: The task's parameters, if the problem comes from a family.
        equalities: The number of constraints that were given as equalities.
        fingerprints: One for each version of the code that has added evaluations.
        family: The family's "tasks" as records, and those of its "constraints" that are text.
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
        name, fn, task, family = problem.name, recipe.fn, None, None
        if type(fn).__module__ == "spread_zoo.problems.family":
            fn, task, family = vars(fn)["fn"], getattr(fn, "task", None), vars(fn)["family"]
        if task is not None:
            name, task = name.rpartition("(")[0], task.tolist()
        name, origin = _named(name, fn)
        code = [] if origin == BUILT_IN else [fn]  # a benchmark stays the same problem if its code is changed
        return cls(name, origin, task, len(recipe.equalities), [fingerprint(*code, *limits)], family)

    def resuming(self, record: dict[str, Any], path: Path) -> Identity:
        """Check that this problem may resume a file with the stored `record`. Return the file's new identity."""
        stored = Identity(**{field.name: record[field.name] for field in fields(self) if field.name in record})
        if conflict := self.conflict(stored):
            raise SpreadZooError(f"{path} belongs to {conflict}")
        if others := [other for other in stored.fingerprints if not same_code(other, self.fingerprints[0])]:
            warnings.warn(
                f"{path} holds evaluations from a function with other code or constants, and they are used as "
                "they are. If this one gives other values, name another file.",
                stacklevel=7,
            )
        return replace(stored, fingerprints=sorted([*others, *self.fingerprints]))

    def conflict(self, stored: Identity) -> str | None:
        """Describe the problem that the stored evaluations belong to, if it is surely another one."""
        origins = {self.origin, stored.origin}
        from_a_library = bool(origins & {BUILT_IN, PYMOO})
        renamed = origins == {FUNCTION} and any(same_code(other, self.fingerprints[0]) for other in stored.fingerprints)
        other_name = self.name != stored.name and NAMELESS not in origins and not renamed
        if other_name or (from_a_library and len(origins) > 1):
            remedy = "" if from_a_library else f", or pass name={stored.name!r} if they are one problem"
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
    """Return the name to store for a problem, and the origin of that name."""
    inner = fn.func if isinstance(fn, partial) else fn
    own_name = getattr(inner, "__name__", "<lambda>")
    module = getattr(inner, "__module__", None) or ""
    is_default = name in ("problem", "family")
    if module.startswith(("spread_zoo.benchmarks.", "spread_zoo.domains.")) and not hasattr(inner, "__self__"):
        bases = [argument.__name__ for argument in getattr(fn, "args", ()) if inspect.isfunction(argument)]
        return " of ".join([own_name, *bases]) if is_default else name, BUILT_IN
    if name.startswith("pymoo."):
        return name, PYMOO
    if is_default:
        return name, NAMELESS
    return name, FUNCTION if name == own_name else GIVEN
