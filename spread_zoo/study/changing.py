"""Changing a study's definition, either permanently or by fixing some variables for one batch."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from spread_zoo.constraints.region import Texts, read_texts
from spread_zoo.errors import SpreadZooError, is_boolean, unknown
from spread_zoo.problems.objectives import Objectives
from spread_zoo.spaces.names import find, matches, tidy
from spread_zoo.spaces.space import Space
from spread_zoo.spaces.variables import Choice, Integer, Real, Variable, as_variable, describe, in_place_of, is_log
from spread_zoo.study.definition import Definition, encoded_like, has_labels, read_outcomes
from spread_zoo.study.log import DONE, PARTIAL, PENDING, Entry, Log, list_ids
from spread_zoo.utils.spelling import Placeholder, option


class Change:
    """The effect of `Study.change`, which documents the arguments. It checks them, and writes nothing.

    Attributes:
        definition: The new definition.
        entries: The entries to append under it.
        notes: Warnings for the user.
    """

    def __init__(
        self,
        log: Log,
        variables: Any,
        objectives: Any,
        constraints: Texts,
        outcomes: Sequence[str] | None,
        ref_point: Any,
        earlier: Mapping[str, Any] | None,
    ) -> None:
        self.log = log
        self.old = old = log.definition
        self.notes: list[str] = []
        space = self._space(variables)
        values = self._earlier(space, _by_variable("earlier", earlier))
        if isinstance(objectives, Mapping) and any(direction is None for direction in objectives.values()):
            raise SpreadZooError("objectives replaces the whole set. To drop one, list the others.")
        goals = old.objectives if objectives is None else Objectives(objectives)
        texts = old.constraints if constraints is None else read_texts(constraints)
        named = None if outcomes is None else read_outcomes(outcomes)
        new = replace(old, space=space, widest=self._widest(space, values), earlier=values)
        new = replace(new, objectives=goals, constraints=texts, ref_point=self._ref_point(goals, ref_point))
        self.definition = self._with_results(new, old.outcomes if named is None else named)
        self.definition.check()
        self._note_dropped(named or [])
        self.entries = self._update_experiments(log.converted(self.definition))

    def _space(self, given: Any) -> Space:
        old = self.old
        if given is not None and not isinstance(given, Mapping):  # a list, whose variables are named x1, x2, ...
            given = list(given) if hasattr(given, "__next__") else given
            given = dict(zip(Space(given).names, given, strict=True))
        variables = dict(old.space.variables)
        for name, variable in _by_variable("variables", given).items():
            if name in old.space.variables:
                variables[name] = _changed(name, variable, old.space.variables[name], old.domain.variables[name])
            elif name in old.recorded:
                raise SpreadZooError(f"{name!r} names a result of this study, so it cannot name a variable.")
            elif variable is None or matches(name, old.space.names):
                raise unknown("variable", name, old.space.names)
            elif _is_scalar(variable):
                fixed = Choice([variable])
                variables[name] = Real(variable, variable) if fixed.numeric else fixed
            else:
                variables[name] = as_variable(name, variable)
        return Space({name: in_place_of(old.space.variables.get(name), new) for name, new in variables.items()})

    def _earlier(self, space: Space, given: dict[str, Any]) -> dict[str, Any]:
        old = self.old
        added = [name for name in space.names if name not in old.space.variables]
        values = dict(old.earlier)
        for name, value in given.items():
            if name not in added and name not in values:
                raise SpreadZooError(
                    f"earlier applies only to a variable that this change adds, and {name!r} is not one. "
                    "To give past experiments a result or another setting, tell it with their ids."
                )
            value = _read_value(name, value, (space if name in added else old.domain).variables[name])
            if values.setdefault(name, value) != value:
                raise SpreadZooError(f"{name!r} was added with {values[name]!r}. To correct that, tell it by id.")
        for name in added:
            if name not in values and self.log.entries:
                raise SpreadZooError(
                    f"{name!r} is a new variable besides {', '.join(old.space.names)}. Give its value in the "
                    f"experiments so far with {option('earlier', {name: Placeholder('VALUE')})}."
                )
        return values

    def _widest(self, space: Space, earlier: dict[str, Any]) -> Space | None:
        widest = {}
        for name, variable in space.variables.items():
            before = self.old.domain.variables.get(name)
            if before is None and name in earlier:
                before = _fixed_at(earlier[name], variable)
                if has_labels(variable) and earlier[name] not in variable.options:
                    self.notes.append(f"{earlier[name]!r} is not a label of {name!r}: only past results will have it.")
            elif not self.log.entries and name not in earlier and not has_labels(variable):
                before = None
            widest[name] = variable if before is None else _union(variable, before)
        return None if widest == space.variables else Space(widest)

    def _ref_point(self, goals: Objectives, given: Any) -> list[float] | None:
        """Return the new reference point. By default, an unchanged objective keeps its coordinate."""
        spec = self.old.objectives.spec
        known = dict(zip(spec, self.old.ref_point or (), strict=False))
        unchanged = {name: known[name] for name, aim in goals.spec.items() if name in known and spec[name] == aim}
        if given is None:
            if known and len(unchanged) < len(goals):
                self.notes.append("The ref_point does not suit the new objectives, and was removed. Give a new one.")
            return list(unchanged.values()) if len(unchanged) == len(goals) else None
        if isinstance(given, list | tuple | Mapping) and not given:
            return None
        return goals.reference(unchanged | dict(given) if isinstance(given, Mapping) else given).tolist()

    def _with_results(self, new: Definition, outcomes: list[str]) -> Definition:
        """Set `outcomes`, `retired` and `since`. A dropped objective that a constraint needs becomes an outcome."""
        old = self.old
        outcomes = [name for name in outcomes if name not in new.objectives.names]
        dropped = [name for name in old.measured if name not in [*new.objectives.names, *outcomes]]
        needed = [name for name in dropped if name in old.objectives.names]
        for name in list(needed):
            rest = [other for other in needed if other != name]
            if _constraints_compile(replace(new, outcomes=outcomes + rest)):
                needed = rest
        new = replace(new, outcomes=outcomes + needed)
        for name in new.measured:
            if name not in old.recorded and (alike := matches(name, [*old.recorded, *old.space.names])):
                raise SpreadZooError(f"{name!r} would be a new column besides {alike[0]!r}. Use the same spelling.")
        since = {name: old.since.get(name, 1) if name in old.measured else self.log.next_id for name in new.measured}
        retired = [name for name in old.recorded if name not in new.measured]
        return replace(new, retired=retired, since={name: first for name, first in since.items() if first > 1})

    def _note_dropped(self, outcomes: list[str]) -> None:
        """Warn of what the new sets omit, unless a set is empty or an objective was made an outcome on purpose."""
        old, new = self.old, self.definition
        for name in old.objectives.names:
            if name not in new.objectives.names and name not in outcomes:
                fate = "its values are kept" if name in new.retired else "it is still recorded"
                self.notes.append(f"{name} is no longer an objective; {fate}.")
        if outcomes and (gone := [name for name in old.outcomes if name in new.retired]):
            self.notes.append(f"No longer measured: {', '.join(gone)}. The values are kept.")
        current = {tidy(text).replace(" ", "") for text in new.constraints}
        if current and (gone := [text for text in old.constraints if tidy(text).replace(" ", "") not in current]):
            self.notes.append(f"No longer a constraint: {'; '.join(gone)}.")

    def _update_experiments(self, after: Log) -> list[Entry]:
        """Warn of excluded designs and missing values, and return the partial entries that have become complete."""
        excluded = after.having(PENDING) & ~after.allowed & self.log.allowed
        if excluded.any():
            self.notes.append(
                f"Still waiting, but now outside the bounds, steps or constraints: {list_ids(after.ids[excluded])}. "
                'Tell their results, or tell "cancelled" for them.'
            )
        front = np.intersect1d(self.log.front, self.log.feasible)
        if len(leaving := front[~after.inside[front] | (after.G[front] > 0).any(1)]):
            self.notes.append(
                f"Now outside the bounds or constraints, and so off the front: {list_ids(after.ids[leaving])}. "
                "The models still learn from such results."
            )
        for j, name in enumerate(self.definition.measured):
            lacking = after.having(DONE) & np.isnan(after.Y[:, j])
            if name not in self.old.measured and lacking.any():
                self.notes.append(
                    f"No {name} is known for {list_ids(after.ids[lacking])}. "
                    "They stay off the front until you tell it, but the models still use their other results."
                )
        partial = (entry for entry in after.latest.values() if entry.state == PARTIAL)
        return [replace(entry, state=DONE) for entry in partial if entry.implied_state(self.definition) == DONE]


def with_fixed(log: Log, fixed: Any) -> Log:
    """Return the log from which to plan a batch in which some variables are fixed."""
    old = log.definition
    variables, widest = dict(old.space.variables), dict(old.domain.variables)
    for spelling, given in _by_variable("fixed", fixed).items():
        name = find(spelling, old.space.names, "variable")
        variable = old.space.variables[name]
        value = _read_value(name, given, variable)
        if not _can_take(variable, value):
            raise SpreadZooError(
                f"{name!r} cannot be fixed at {given!r}: it is {describe(variable)}. Use `change` to allow that value."
            )
        variables[name] = _fixed_at(value, variable)
        widest[name] = _union(variables[name], widest[name])
    if variables == old.space.variables:
        return log
    # With the study's own seed, successive space-filling batches would differ only in the fixed values.
    seed = (old.seed + 1 + len(log.ids)) % 2**32
    new = replace(old, space=Space(variables), widest=Space(widest), seed=seed)
    try:
        new.region.check_not_empty()
    except SpreadZooError as error:
        raise SpreadZooError(f"With {', '.join(f'{n} = {v}' for n, v in fixed.items())}: {error}") from None
    return log.converted(new)


def _by_variable(argument: str, given: Any) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) and not (hasattr(given, "iloc") and given.ndim == 1):
        raise SpreadZooError(f'{argument} must be a dict by variable, such as {{"heat": 60}}, not {given!r}.')
    return {str(name): value for name, value in given.items()}


def _constraints_compile(definition: Definition) -> bool:
    try:
        return definition.domain_region is not None
    except SpreadZooError:
        return False


def _is_scalar(given: Any) -> bool:
    return given is None or isinstance(given, str | numbers.Real) or is_boolean(given)


def _can_take(variable: Variable, value: Any) -> bool:
    if isinstance(variable, Choice):
        return value in variable.options
    off_grid = Space([variable]).between_levels(np.array([[value]], float)).any()
    return variable.low <= value <= variable.high and not off_grid


def _read_value(name: str, given: Any, variable: Variable) -> Any:
    """Convert one value, which may be text, to the variable's type. The bounds are not checked."""
    if not _is_scalar(given):
        raise SpreadZooError(f"{name!r} takes one value here, not {given!r}.")
    given = given.item() if hasattr(given, "item") else given
    if has_labels(variable):
        found = [option for option in variable.options if option == given]
        found += [option for option in variable.options if str(option) == str(given)]
        return found[0] if found else given
    try:
        number = math.nan if is_boolean(given) else float(given)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number) or (isinstance(variable, Integer) and number % 1):
        raise SpreadZooError(f"{given!r} is not a value of {name!r}, which is {describe(variable)}.")
    if isinstance(variable, Choice) and number in variable.options:
        return variable.options[variable.options.index(number)]
    return int(number) if isinstance(variable, Integer) else number


def _fixed_at(value: Any, variable: Variable) -> Variable:
    """Return a variable of the same kind that takes only this value."""
    if isinstance(variable, Choice):
        return encoded_like(variable.only([value]), variable)
    if isinstance(variable, Integer):
        return Integer(value, value)
    return Real(value, value, variable.log and value > 0, step=variable.step)


def _changed(name: str, given: Any, current: Variable, widest: Variable) -> Variable:
    """Return what an existing variable becomes. One value fixes it and a pair sets its bounds; both keep its kind."""
    if given is None and not (isinstance(widest, Choice) and None in widest.options):
        raise SpreadZooError(f"{name!r} cannot be dropped, because past results depend on it. Fix it at one value.")
    if _is_scalar(given):
        kind = widest if has_labels(widest) else current
        value = _read_value(name, given, kind)
        if has_labels(kind) and value not in kind.options:
            raise unknown(f"label of {name!r}:", value, list(map(str, kind.options)))
        return _fixed_at(value, kind)
    new = as_variable(name, given)
    if isinstance(new, Real) and new is not given:
        return _with_bounds(name, current, new.low, new.high)
    if isinstance(new, Choice) and isinstance(widest, Choice):
        return encoded_like(new if new.descriptors else widest.only(new.options), widest)
    if has_labels(widest) != has_labels(new):
        raise SpreadZooError(
            f"{name!r} is {describe(current)}, so past results would be meaningless if it were {describe(new)}. "
            "Fix it at one value, and add a variable with another name."
        )
    return new


def _with_bounds(name: str, old: Variable, low: Any, high: Any) -> Variable:
    try:
        if isinstance(old, Choice):
            raise SpreadZooError("List its options in a Choice.")
        return replace(old, low=low, high=high)
    except SpreadZooError as error:
        raise SpreadZooError(
            f"{name!r} is {describe(old)}, and new bounds keep its kind. {error} "
            "To change the kind, write Real or Integer (on the command line, :real or :int)."
        ) from None


def _union(new: Variable, old: Variable) -> Variable:
    """Return a variable that takes the values of both. The options of `new` come first."""
    if new == old:
        return new
    if isinstance(new, Choice) and isinstance(old, Choice):
        both = new.only(dict.fromkeys([*new.options, *old.options]))
        rows = (old.descriptors or {}) | (new.descriptors or {})
        if new.descriptors and old.descriptors and len(rows[new.options[0]]) == len(old.descriptors[old.options[0]]):
            both = Choice({option: rows[option] for option in both.options})
        return encoded_like(both, new)
    ends = [end for v in (new, old) for end in (v.options if isinstance(v, Choice) else (v.low, v.high))]
    if all(isinstance(end, int) for end in ends):
        log = is_log(new if isinstance(new, Integer) else old) and min(ends) > 0
        return Integer(int(min(ends)), int(max(ends)), log=log)
    real = new if isinstance(new, Real) else old
    return Real(min(ends), max(ends), isinstance(real, Real) and real.log and min(ends) > 0)
