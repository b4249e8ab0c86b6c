"""The changes that a study has been through: listing them, and reopening it as it once was."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from spread_zoo.errors import SpreadZooError
from spread_zoo.spaces.variables import Choice, Variable, describe
from spread_zoo.study.definition import Definition

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ["time", "last_id", "part", "name", "before", "after"]


@dataclass(frozen=True)
class Revision:
    time: str
    last_id: int  # of the experiments until then
    before: Definition
    after: Definition

    def differences(self) -> Iterator[tuple[str, str, str, str]]:
        """The part, the name, and in words what it was and became. Empty where there is none."""
        before, after = _described(self.before), _described(self.after)
        for part, name in before | after:
            was, became = before.get((part, name), ""), after.get((part, name), "")
            if part == "variable" and not was and name in self.after.earlier:
                became += f" (earlier: {self.after.earlier[name]})"
            if was != became:
                yield part, name, was, became
            elif part == "variable" and self.before.space.variables[name] != self.after.space.variables[name]:
                yield part, name, was, f"{became} (restated)"


def _described(definition: Definition) -> dict[tuple[str, str], str]:
    goals = definition.objectives
    ways = goals.directions | {name: f"target {value:.7g}" for name, value in goals.targets.items()}
    return {
        **{("variable", name): _in_full(variable) for name, variable in definition.space.variables.items()},
        **{("objective", name): way for name, way in ways.items()},
        **{("outcome", name): "measured" for name in definition.outcomes},
        **{("constraint", text): "holds" for text in definition.constraints},
        **{("ref_point", name): f"{value:.7g}" for name, value in zip(ways, definition.ref_point or (), strict=False)},
    }


def _in_full(variable: Variable) -> str:
    if isinstance(variable, Choice) and len(variable.options) > 1:
        return "one of " + ", ".join(map(str, variable.options))
    return describe(variable)


def frame_of(revisions: Sequence[Revision]) -> pd.DataFrame:
    import pandas as pd

    rows = [(r.time, r.last_id, *difference) for r in revisions for difference in r.differences()]
    frame = pd.DataFrame(rows, columns=COLUMNS)
    return frame.assign(time=pd.to_datetime(frame["time"], utc=True))


def reopened(
    given: Definition, settings: dict[str, Any], stored: Definition, revisions: Sequence[Revision], path: Any
) -> tuple[Definition, str | None]:
    """The definition to go on with, and a note if the call states the study as it was before a change.

    Args:
        settings: The arguments that replace the stored ones, unless they are None.
    """
    changes = {name: getattr(given, name) for name, value in settings.items() if value is not None}
    if given.space.to_records() != given.space.to_records(descriptors=False) == stored.space.to_records():
        # In release 0.1.0 a dict of numbers gave just its keys, and such a program still opens its study.
        warnings.warn(f"{path} was started without descriptors. To use them, pass them to `change`.", stacklevel=4)
        given = replace(given, space=stored.space)
    if revisions and given.space.variables == stored.space.variables:  # a change puts new variables last
        given = replace(given, space=stored.space)
    part = given.differs_from(stored)
    if part and all(given.differs_from(revision.before) for revision in revisions):
        raise SpreadZooError(
            f"{path} is a study with other {part}. Reopen it with Study.open, and alter it with `change`; "
            "or name another file."
        )
    if "ref_point" in changes and given.ref_point != stored.ref_point:
        replaced = any(given.ref_point == r.before.ref_point != r.after.ref_point for r in revisions)
        if replaced or part:
            del changes["ref_point"]
            part = part or "ref_point"
    note = part and (
        f"{path} was changed after it had the {part} of this call, last on {revisions[-1].time[:10]}. "
        "It goes on as it is now: see its changes(). Study.open reopens it with no warning."
    )
    return replace(stored, **changes), note
