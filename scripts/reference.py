"""Write docs/reference.md from the docstrings:  .venv/bin/python scripts/reference.py

tests/test_reference.py fails when the page is stale. Signatures give names and defaults, and the result's type as the
source spells it, so that the page is the same on every version of Python.
"""

import ast
import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import spread_zoo
from spread_zoo import training

PAGE = Path(__file__).resolve().parents[1] / "docs/reference.md"
WIDTH = 100  # of a signature's lines
INTRODUCTION = """# Reference

`scripts/reference.py` writes this page from the docstrings. It assumes `import spread_zoo as sz` and
`from spread_zoo import training`. In shapes, n counts designs, d variables, m objectives and k constraints.
Names without a prefix are of objects that you are handed, and need not import. `spread-zoo --help` lists the commands.
"""

# Each export of `spread_zoo` stands here once. A name with a module is that of a class that users are only handed.
TOPICS = {
    "Stating a problem": "Problem Real Integer Choice Target get_problem SpreadZooError",
    "Solving": "solve Optimizer PymooAlgorithm Front results.estimated:EstimatedFront read_history",
    "Studies": "Study study.analysis.status:Status study.ingest:Receipt",
    "Tables": "propose offline.proposed:ProposedFront read_table tables.table:Table",
    "Families": "Family get_family domains.domain:Domain solve_family parametric.solve:FamilyRun",
    "Trained models": "from_pretrained list_models zoo.pretrained:Pretrained zoo.sampler:Sampler "
    "zoo.predictor:Predictor zoo.surrogate:Surrogate zoo.surrogate:Prediction",
}
# Members with no underscore that only the package's other modules call.
INTERNAL = {
    *("Problem.of_kind", "Problem.column_names", "Real.grid", "Real.between", "Choice.only", "Choice.embedding"),
    *("Front.build", "PymooAlgorithm.function", "Status.of"),
    *("Pretrained.misused", "Pretrained.public_name", "Sampler.proposer"),
    *("Surrogate.network", "Surrogate.features", "Surrogate.settings", "Surrogate.with_settings", "Surrogate.distance"),
}
# A Lightning class, a `Table` and a `Domain` are mostly such members, so the few that users call are listed instead.
ONLY = {
    "spread_zoo.training": ("to_pretrained",),
    "spread_zoo.tables.table": ("to_frame",),
    "spread_zoo.domains.domain": ("export", "plot"),
}
NEVER_CALLED = ("sz.Front", "sz.SpreadZooError")  # exports whose constructors users do not need
SECTION = re.compile(r"^(Args|Attributes):\n((?:    .*\n?)+)", re.M)


class Undocumented(Exception):
    pass


def topics() -> dict[str, dict[str, Any]]:
    """Each topic's functions and classes, by the names that the page gives them."""
    found: dict[str, dict[str, Any]] = {topic: {} for topic in TOPICS}
    for topic, names in TOPICS.items():
        for name in names.split():
            if ":" in name:
                found[topic][name.split(":")[1]] = resolve_name(f"spread_zoo.{name}")
            else:
                found[topic][f"sz.{name}"] = getattr(spread_zoo, name)
    if missing := set(spread_zoo.__all__) - set(" ".join(TOPICS.values()).split()):
        raise Undocumented(f"Give {', '.join(sorted(missing))} a place in TOPICS.")
    return found | {"Training": {f"training.{name}": getattr(training, name) for name in training.__all__}}


def prose(name: str, thing: Any) -> str:
    """Its own docstring as Markdown. The one that Python makes up for a dataclass or a named tuple does not count."""
    text = inspect.cleandoc(thing.__doc__ or "")
    if not text or re.fullmatch(r"\w+\(.*\)", text):
        raise Undocumented(f"{name} has no docstring.")
    return SECTION.sub(_listed, text).strip()


def _listed(section: re.Match[str]) -> str:
    items = []
    for entry in re.split(r"\n(?=\S)", textwrap.dedent(section[2]).strip()):
        names, meaning = entry.split(": ", 1)
        items.append(f"- `{names.replace(', ', '`, `')}`: {' '.join(meaning.split())}\n")
    return f"{'Arguments' if section[1] == 'Args' else section[1]}:\n\n{''.join(items)}"


def _result(function: Any) -> str:
    returns = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0].returns
    text = ast.unparse(returns).strip("'") if returns else "None"
    return "" if text in ("None", "Any") else f" -> {text}"


def signature(name: str, function: Any) -> str:
    """A class is called through its `__init__`."""
    is_class = inspect.isclass(function)
    parts = []
    for p in inspect.signature(function.__init__ if is_class else function).parameters.values():
        if p.kind is p.KEYWORD_ONLY and not any(part.startswith("*") for part in parts):
            parts.append("*")
        if p.name not in ("self", "cls") and not p.name.startswith("_"):
            parts.append(str(p.replace(annotation=p.empty)).replace("'", '"'))
    result = "" if is_class else _result(function)
    text = f"{name}({', '.join(parts)}){result}"
    if len(text) > WIDTH:
        lines = textwrap.wrap(" ".join(part.replace(" ", "\0") + "," for part in parts), WIDTH - 4)
        inside = textwrap.indent("\n".join(lines).replace("\0", " "), "    ")
        text = f"{name}(\n{inside}\n){result}"
    return f"```text\n{text}\n```"


def members(cls: type, described: list[Any]) -> Iterator[tuple[str, Any]]:
    """Its public methods and properties, but for those that it has from another class on the page, or a library's."""
    owners = [base for base in cls.__mro__ if base.__module__.split(".")[0] == cls.__module__.split(".")[0]]
    found: dict[str, Any] = {}
    for owner in owners:
        if owner is not cls and owner in described:
            break
        for name, member in vars(owner).items():
            member = getattr(member, "__func__", member)
            if inspect.isfunction(member) or isinstance(member, property | cached_property):
                found.setdefault(name, member)
    for name, member in found.items():
        if any(cls.__module__.startswith(module) and name not in names for module, names in ONLY.items()):
            continue
        if not name.startswith("_") and f"{cls.__name__}.{name}" not in INTERNAL:
            yield name, member


def entry(name: str, thing: Any, described: list[Any], seen: dict[Any, str]) -> Iterator[str]:
    """`seen` holds the members that the page already describes, with their headings."""
    yield f"### {name}"
    if "." in name and name not in NEVER_CALLED:
        yield signature(name, thing)
    yield prose(name, thing)
    if not inspect.isclass(thing):
        return
    for base in thing.__mro__[1:]:
        if base in described:
            yield f"It also has all that a `{base.__name__}` has."
    for short, member in members(thing, described):
        full = f"{thing.__name__}.{short}"
        if member in seen:
            yield f"`{short}` is as in {link(seen[member])}."
            continue
        seen[member] = full
        yield f"#### {full}"
        if inspect.isfunction(member):
            yield signature(full, member)
            yield prose(full, member)
        else:
            yield f"A property. {prose(full, member)}"


def link(heading: str) -> str:
    return f"[`{heading}`](#{heading.replace('.', '').lower()})"


def page() -> str:
    found = topics()
    described = [thing for things in found.values() for thing in things.values()]
    rows = [f"| {topic} | {', '.join(map(link, things))} |" for topic, things in found.items()]
    blocks = [INTRODUCTION.strip(), "\n".join(["| Topic | Names |", "|---|---|", *rows])]
    seen: dict[Any, str] = {}
    for topic, things in found.items():
        blocks.append(f"## {topic}")
        for name, thing in things.items():
            blocks += entry(name, thing, described, seen)
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
