"""`spread-zoo study change`, `changes` and `retry`"""

from __future__ import annotations

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from spread_zoo.cli import declarations
from spread_zoo.errors import SpreadZooError

if TYPE_CHECKING:
    from spread_zoo.study.study import Study


def configure(action: Callable[[str, str], ArgumentParser]) -> None:
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    change = action("change", "Change the study, and keep every result.")
    change.epilog = "Other variables stay. Objectives, constraints and outcomes each replace the whole set."
    change.add_argument("--variables", **several, metavar="NAME=VALUES", help=f"one value; {declarations.RANGES}")
    change.add_argument("--earlier", **several, metavar="NAME=VALUE", help="a new variable's value so far")
    declarations.add_objectives(change)
    change.add_argument("--outcomes", nargs="*", action="extend", metavar="NAME", help="also measured")
    change.add_argument("--no-constraints", action="store_true", help="drop every constraint")
    change.add_argument("--no-ref-point", action="store_true", help="drop the reference point")

    action("changes", "List the changes.")
    retry = action("retry", "Let failed or cancelled designs wait again.")
    retry.add_argument("ids", type=int, nargs="*", metavar="ID", help="all of them by default")


def _change(study: Study, arguments: Namespace) -> None:
    for name, given in (("constraints", arguments.constraint), ("ref_point", arguments.ref_point)):
        if given and getattr(arguments, f"no_{name}"):
            raise SpreadZooError(f"--no-{name.replace('_', '-')} contradicts the one that is given.")
    parts: dict[str, Any] = {
        "variables": arguments.variables and _variables(arguments.variables, study),
        "objectives": declarations.objectives(arguments) or None,
        "constraints": [] if arguments.no_constraints else arguments.constraint,
        "outcomes": arguments.outcomes,
        "ref_point": [] if arguments.no_ref_point else arguments.ref_point,
        "earlier": arguments.earlier and declarations.pairs(arguments.earlier),
    }
    if all(part is None for part in parts.values()):
        raise SpreadZooError("Say what to change, as in --variables heat=40:70.")
    lines = [_line(row) for row in study.change(**parts).itertuples()]
    print("\n".join(lines) or "The study is like that already.", file=sys.stderr)


def _variables(words: list[str], study: Study) -> dict[str, Any]:
    """One value, with no comma after it, fixes a variable and leaves it its kind."""
    texts = declarations.pairs(words)
    variables = declarations.variables(words)
    for name, variable in variables.items():
        options = list(getattr(variable, "options", ()))
        if len(options) == 1 and "," not in texts[name] and not texts[name].startswith("@"):
            variables[name] = texts[name] if name in study.variable_names else options[0]
    return variables


def _line(row: Any) -> str:
    what = f"{row.before} -> {row.after}" if row.before else f"added, {row.after}".removesuffix(", holds")
    return f"{row.part} {row.name}: {what if row.after else 'dropped'}"


def _changes(study: Study, arguments: Namespace) -> None:
    rows = study.changes().itertuples()
    lines = [f"{row.time:%Y-%m-%d %H:%M} UTC, after id {row.last_id}: {_line(row)}" for row in rows]
    print("\n".join(lines) or "No changes.")


def _retry(study: Study, arguments: Namespace) -> None:
    count = len(study.retry(arguments.ids or None))
    print(f"{count:,} waiting again. `ask --pending` writes them." if count else "Nothing to retry.", file=sys.stderr)


ACTIONS = {"change": _change, "changes": _changes, "retry": _retry}
