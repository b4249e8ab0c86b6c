"""The record of a study's changes, and the rules for reopening a study that has been changed."""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from spread_zoo.errors import SpreadZooError
from spread_zoo.spaces.variables import Choice, Variable, describe
from spread_zoo.study.definition import Definition

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Revision:
    time: str
    last_id: int  # the id of the last experiment before the change
    before: Definition
    after: Definition

    def differences(self) -> Iterator[tuple[str, str, str, str]]:
        """Yield the part, the name, and the old and new descriptions of each item that changed. Absent is ""."""
        before, after = _describe_parts(self.before), _describe_parts(self.after)
        for part, name in before | after:
            old, new = before.get((part, name), ""), after.get((part, name), "")
            if part == "variable" and not old and name in self.after.earlier:
                new += f" (earlier: {self.after.earlier[name]})"
            if old != new:
                yield part, name, old, new
            elif part == "variable" and self.before.space.variables[name] != self.after.space.variables[name]:
                yield part, name, old, f"{new} (restated)"


def _describe_parts(definition: Definition) -> dict[tuple[str, str], str]:
    objectives = definition.objectives
    aims = objectives.directions | {name: f"target {value:.7g}" for name, value in objectives.targets.items()}
    ref_point = zip(aims, definition.ref_point or (), strict=False)
    return {
        **{("variable", name): _describe_fully(variable) for name, variable in definition.space.variables.items()},
        **{("objective", name): aim for name, aim in aims.items()},
        **{("outcome", name): "measured" for name in definition.outcomes},
        **{("constraint", text): "holds" for text in definition.constraints},
        **{("ref_point", name): f"{value:.7g}" for name, value in ref_point if math.isfinite(value)},
    }


def _describe_fully(variable: Variable) -> str:
    if isinstance(variable, Choice) and len(variable.options) > 1:
        return "one of " + ", ".join(map(str, variable.options))
    return describe(variable)


def changes_table(revisions: Sequence[Revision]) -> "pd.DataFrame":
    import pandas as pd

    rows = [(r.time, r.last_id, *difference) for r in revisions for difference in r.differences()]
    frame = pd.DataFrame(rows, columns=["time", "last_id", "part", "name", "before", "after"])
    return frame.assign(time=pd.to_datetime(frame["time"], utc=True))


def reconcile(
    given: Definition, settings: dict[str, Any], stored: Definition, revisions: Sequence[Revision], path: Any
) -> tuple[Definition, str | None]:
    """Return the definition to continue with, and a warning if `given` is the study as it was before a change.

    Those `settings` that are not None replace the stored ones.
    """
    updates = {name: getattr(given, name) for name, value in settings.items() if value is not None}
    if given.space.to_records() != given.space.to_records(descriptors=False) == stored.space.to_records():
        # Release 0.1.0 stored only the keys of a dict of descriptors, and its programs must still open their studies.
        warnings.warn(f"{path} was started without descriptors. To use them, pass them to `change`.", stacklevel=4)
        given = replace(given, space=stored.space)
    if revisions and given.space.variables == stored.space.variables:  # the order may differ: new variables come last
        given = replace(given, space=stored.space)
    part = given.first_difference(stored)
    if part and all(given.first_difference(revision.before) for revision in revisions):
        raise SpreadZooError(
            f"{path} is a study with other {part}. Reopen it with Study.open and alter it with `change`, "
            "or use another file."
        )
    if "ref_point" in updates and given.ref_point != stored.ref_point:
        was_replaced = any(given.ref_point == r.before.ref_point != r.after.ref_point for r in revisions)
        if was_replaced or part:
            del updates["ref_point"]
            part = part or "ref_point"
    warning = part and (
        f"{path} was changed after it had the {part} given here, most recently on {revisions[-1].time[:10]}. "
        "It continues with the changed definition: see its changes(). Use Study.open to avoid this warning."
    )
    return replace(stored, **updates), warning
