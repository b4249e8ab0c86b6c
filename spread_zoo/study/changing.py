"""The definition that a change leads to, and what the change means for the experiments so far."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from spread_zoo.constraints.region import Texts, read_texts
from spread_zoo.errors import SpreadZooError, ordered, unknown
from spread_zoo.problems.objectives import Objectives
from spread_zoo.spaces.names import find, matches, tidy
from spread_zoo.spaces.space import Space
from spread_zoo.spaces.variables import Choice, Real, as_variable, describe
from spread_zoo.study import ranges
from spread_zoo.study.definition import Definition
from spread_zoo.study.layout import entries_in, has_labels, held_as
from spread_zoo.study.log import DONE, PARTIAL, PENDING, Entry, Log, state_of

LISTED = 10  # ids in a message


def list_ids(ids: Any) -> str:
    more = f" and {len(ids) - LISTED:,} more" if len(ids) > LISTED else ""
    return f"id{'s' if len(ids) > 1 else ''} {', '.join(map(str, ids[:LISTED]))}{more}"


def _by_name(what: str, given: Any) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) and not (hasattr(given, "iloc") and given.ndim == 1):
        raise SpreadZooError(f'{what} must be a dict by variable, such as {{"heat": 60}}, not {given!r}.')
    return {str(name): value for name, value in given.items()}


class Change:
    """Works out the new `definition`, the `entries` to append under it, and `notes` for the user.

    The arguments are those of `Study.change`. It raises before anything is written.
    """

    def __init__(
        self,
        log: Log,
        variables: Any = None,
        objectives: Any = None,
        constraints: Texts = None,
        outcomes: Sequence[str] | None = None,
        ref_point: Any = None,
        earlier: Mapping[str, Any] | None = None,
    ) -> None:
        self.log = log
        self.old = old = log.definition
        self.notes: list[str] = []
        space = self._space(variables)
        values = self._earlier(space, _by_name("earlier", earlier))
        if isinstance(objectives, Mapping) and any(way is None for way in objectives.values()):
            raise SpreadZooError("objectives replaces the whole set. To drop one, list the others.")
        goals = old.objectives if objectives is None else Objectives(objectives)
        texts = old.constraints if constraints is None else read_texts(constraints)
        new = replace(old, space=space, widest=self._widest(space, values), earlier=values)
        new = replace(new, objectives=goals, constraints=texts, ref_point=self._ref_point(goals, ref_point))
        new = self._with_columns(self._with_outcomes(new, outcomes))
        new.check()
        self.definition = new
        self._note_what_is_left_out(outcomes)
        self.entries = self._consequences(Log(new, entries_in(log.entries, old, new)))

    def _space(self, given: Any) -> Space:
        old = self.old
        named = dict(given) if isinstance(given, Mapping) else {} if given is None else _numbered(given)
        stated = {}
        for name, variable in zip(map(str, named), named.values(), strict=True):
            if name in old.space.variables:
                stated[name] = ranges.restated(name, variable, old.space.variables[name], old.domain.variables[name])
            elif name in old.recorded:
                raise SpreadZooError(f"{name!r} names a result of this study, so it cannot name a variable.")
            elif variable is None or matches(name, old.space.names):
                raise unknown("variable", name, old.space.names)
            elif ranges.is_single(variable):
                fixed = Choice([variable])
                stated[name] = Real(variable, variable) if fixed.numeric else fixed
            else:
                stated[name] = as_variable(name, variable)
        return Space(old.space.variables | stated)

    def _earlier(self, space: Space, given: dict[str, Any]) -> dict[str, Any]:
        old = self.old
        added = [name for name in space.names if name not in old.space.variables]
        values = dict(old.earlier)
        for name, value in given.items():
            if name not in added and name not in values:
                raise SpreadZooError(
                    f"earlier is for a variable that this change adds, which {name!r} is not. "
                    "To give old experiments a result or another setting, tell it with their ids."
                )
            value = ranges.value_of(name, value, (space if name in added else old.domain).variables[name])
            if values.setdefault(name, value) != value:
                raise SpreadZooError(f"{name!r} was added with {values[name]!r}. To correct that, tell it by id.")
        for name in added:
            if name not in values and self.log.entries:
                raise SpreadZooError(
                    f"{name!r} is new beside {', '.join(old.space.names)}. Say what it was in the experiments so far, "
                    f"with earlier={{{name!r}: VALUE}} (--earlier {name}=VALUE)."
                )
        return values

    def _widest(self, space: Space, earlier: dict[str, Any]) -> Space | None:
        widest = {}
        for name, variable in space.variables.items():
            before = self.old.domain.variables.get(name)
            if before is None and name in earlier:
                before = ranges.only(earlier[name], variable)
                if has_labels(variable) and isinstance(variable, Choice) and earlier[name] not in variable.options:
                    self.notes.append(f"{earlier[name]!r} is no label of {name!r}, and is kept for earlier results.")
            elif not self.log.entries and name not in earlier and not has_labels(variable):
                before = None
            widest[name] = variable if before is None else ranges.covering(variable, before)
        return None if widest == space.variables else Space(widest)

    def _ref_point(self, goals: Objectives, given: Any) -> list[float] | None:
        """Objectives that stay as they were keep their part of it."""
        old = self.old
        spec = old.objectives.spec
        known = dict(zip(spec, old.ref_point or (), strict=False))
        kept = {name: known[name] for name, way in goals.spec.items() if name in known and spec[name] == way}
        if given is None:
            if known and len(kept) < len(goals):
                self.notes.append("The ref_point does not suit the new objectives, so there is none. Give a new one.")
            return list(kept.values()) if len(kept) == len(goals) else None
        if isinstance(given, list | tuple | Mapping) and not given:
            return None
        if isinstance(given, Mapping):
            given = kept | dict(given)
        return goals.vector(given, "ref_point").tolist()

    def _with_outcomes(self, new: Definition, given: Sequence[str] | None) -> Definition:
        """An outcome may become an objective. A dropped objective that a constraint needs becomes an outcome."""
        if given is not None:
            ordered("outcomes", given)
        names = self.old.outcomes if given is None else [given] if isinstance(given, str) else list(map(str, given))
        outcomes = [name for name in names if name not in new.objectives.names]
        dropped = [name for name in self.old.measured if name not in [*new.objectives.names, *outcomes]]
        needed = [name for name in dropped if name in self.old.objectives.names]
        for name in list(needed):
            rest = [other for other in needed if other != name]
            if _can_be_read(replace(new, outcomes=outcomes + rest)):
                needed = rest
        return replace(new, outcomes=outcomes + needed)

    def _with_columns(self, new: Definition) -> Definition:
        old = self.old
        for name in new.measured:
            if name not in old.recorded and (alike := matches(name, [*old.recorded, *old.space.names])):
                raise SpreadZooError(f"{name!r} would be a new column beside {alike[0]!r}. Spell it alike.")
        next_id = int(self.log.ids.max(initial=0)) + 1
        since = {name: old.since.get(name, 1) if name in old.measured else next_id for name in new.measured}
        retired = [name for name in old.recorded if name not in new.measured]
        return replace(new, retired=retired, since={name: first for name, first in since.items() if first > 1})

    def _note_what_is_left_out(self, outcomes: Any) -> None:
        """An empty list is plain enough, and so is an objective that is listed as an outcome."""
        old, new = self.old, self.definition
        listed = [] if outcomes is None else [outcomes] if isinstance(outcomes, str) else list(outcomes)
        for name in old.objectives.names:
            if name not in new.objectives.names and name not in listed:
                fate = "its values are kept" if name in new.retired else "it is still recorded"
                self.notes.append(f"{name} is no longer an objective; {fate}.")
        if listed and (gone := [name for name in old.outcomes if name in new.retired]):
            self.notes.append(f"No longer measured: {', '.join(gone)}. The values are kept.")
        kept = {tidy(text).replace(" ", "") for text in new.constraints}
        if kept and (gone := [text for text in old.constraints if tidy(text).replace(" ", "") not in kept]):
            self.notes.append(f"No longer a constraint: {'; '.join(gone)}.")

    def _consequences(self, after: Log) -> list[Entry]:
        """Notes on stranded designs and missing values, and the entries that no longer wait for anything."""
        stranded = after.having(PENDING) & ~after.allowed & self.log.allowed
        if stranded.any():
            self.notes.append(
                f"Still waiting, though now outside the bounds, steps or constraints: {list_ids(after.ids[stranded])}. "
                "Tell their results, or tell them cancelled."
            )
        for j, name in enumerate(self.definition.measured):
            lacking = after.having(DONE) & np.isnan(after.Y[:, j])
            if name not in self.old.measured and lacking.any():
                self.notes.append(
                    f"No {name} is known for {list_ids(after.ids[lacking])}: "
                    "they stay off the front until you tell it, and still teach the other models."
                )
        partial = (entry for entry in after.latest.values() if entry.state == PARTIAL)
        return [replace(entry, state=DONE) for entry in partial if state_of(entry, self.definition) == DONE]


def _numbered(variables: Any) -> dict[str, Any]:
    """A list of variables by the names that a study gives them. Bare pairs stay bare."""
    listed = list(variables) if hasattr(variables, "__next__") else variables
    return dict(zip(Space(listed).names, listed, strict=True))


def _can_be_read(definition: Definition) -> bool:
    try:
        return definition.domain_region is not None
    except SpreadZooError:
        return False


def with_fixed(log: Log, fixed: Any) -> Log:
    """The log as the planner sees it for one batch, in which some variables have one value."""
    old = log.definition
    variables, widest = dict(old.space.variables), dict(old.domain.variables)
    for typed, given in _by_name("fixed", fixed).items():
        name = find(typed, old.space.names, "variable")
        variable = old.space.variables[name]
        variables[name] = ranges.only(_allowed_value(name, given, old.space), variable)
        widest[name] = ranges.covering(variables[name], widest[name])
    if variables == old.space.variables:
        return log
    # With the study's own seed, batches that fill the space would differ only in the fixed values.
    seed = (old.seed + 1 + len(log.ids)) % 2**32
    new = replace(old, space=Space(variables), widest=Space(widest), seed=seed)
    try:
        new.region.require_some()
    except SpreadZooError as error:
        raise SpreadZooError(f"With {', '.join(f'{n} = {v}' for n, v in fixed.items())}: {error}") from None
    return Log(new, entries_in(log.entries, old, new))


def _allowed_value(name: str, given: Any, space: Space) -> Any:
    variable = space.variables[name]
    value = ranges.value_of(name, given, variable)
    if isinstance(variable, Choice):
        allowed = value in variable.options
    else:
        alone, x = Space({name: variable}), np.array([[held_as(value, variable)]])
        allowed = variable.low <= value <= variable.high and not alone.between_levels(x).any()
    if not allowed:
        raise SpreadZooError(f"{name!r} cannot be fixed at {given!r}: it is {describe(variable)}. Change it first.")
    return value
