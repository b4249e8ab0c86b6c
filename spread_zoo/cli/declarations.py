"""Parse variables and objectives as they are written on a command line."""

import re
from argparse import Action, ArgumentParser, Namespace
from typing import Any

from spread_zoo.errors import SpreadZooError, distinct, unknown

VALUES_HELP = (
    "a range low:high, which may end in :real, :int, :log or a step, as in 8:10:0.1, and then in :shape=N; "
    "options, as in a,b,c; "
    "or @FILE.csv, a table of labels and their descriptors"
)
_KINDS = ("real", "int", "log", "int:log", "log:int")
_DESCRIPTOR_FILE = re.compile(r"@(.+\.(?:csv|tsv|txt|xlsx))", re.IGNORECASE)
_END = r"[-+−]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?\s*[a-zµ°%]{0,3}?"  # a number, perhaps with a unit
_OTHER_RANGE = re.compile(rf"[\[(]?{_END}(?:\s*(?:[-\u2013\u2014−~…;]|\.\.+|->|to|\s)\s*{_END})+[\])]?", re.IGNORECASE)


class AddObjectives(Action):
    """Collects --minimize, --maximize and --target in the order in which they were typed, which --ref-point follows."""

    def __call__(self, parser: ArgumentParser, namespace: Namespace, values: Any, option: str | None = None) -> None:
        for word in values:
            name, _, value = word.rpartition("=")
            if self.const:
                objective = (word, self.const)
            elif name.strip() and (numbers := _numbers([value.strip()])):
                objective = (name.strip(), numbers[0])
            else:
                parser.error(f"write --target NAME=NUMBER, as in ph=7.0, not {word!r}")
            namespace.objectives = [*namespace.objectives, objective]


class ReadRefPoint(Action):
    """Reads --ref-point as a list of numbers, or as a dict if its words are NAME=VALUE."""

    def __call__(self, parser: ArgumentParser, namespace: Namespace, values: Any, option: str | None = None) -> None:
        names, _, texts = zip(*(word.rpartition("=") for word in values), strict=True)
        numbers = _numbers([text.strip() for text in texts])
        if not numbers or (any(names) and len(set(names) - {""}) < len(names)):
            parser.error(f"--ref-point takes numbers, or NAME=NUMBER once for each name, not {' '.join(values)!r}")
        numbers = list(map(float, numbers))
        namespace.ref_point = dict(zip(map(str.strip, names), numbers, strict=True)) if any(names) else numbers


def objectives(arguments: Namespace) -> dict[str, Any] | None:
    """Return the direction or target of each objective, or None if none was named."""
    from spread_zoo.problems.objectives import Target

    distinct("objective", [name for name, _ in arguments.objectives])
    return {name: goal if isinstance(goal, str) else Target(goal) for name, goal in arguments.objectives} or None


def pairs(words: list[str] | None) -> dict[str, str]:
    """Parse words of the form NAME=VALUE."""
    parsed = {}
    for word in words or ():
        name, _, value = map(str.strip, word.partition("="))
        if not name or not value:
            raise SpreadZooError(f"Write NAME=VALUE, not {word!r}.")
        if name in parsed:
            raise SpreadZooError(f"{name!r} is named twice.")
        parsed[name] = value
    return parsed


def replacements(words: list[str] | None) -> dict[str, dict[str, Any]]:
    """Parse words of the form COLUMN:CELL=VALUE. A colon in the name of a column has a backslash before it."""
    parsed: dict[str, dict[str, Any]] = {}
    for word in words or ():
        if not (parts := re.fullmatch(r"(.+?)(?<!\\):(.*)=([^=]*)", word, re.S)):
            raise SpreadZooError(f"Write --replace COLUMN:CELL=VALUE, as in heat:rt=25, not {word!r}.")
        column, cell, value = parts[1].replace("\\:", ":").strip(), parts[2].strip(), parts[3].strip()
        if cell in parsed.setdefault(column, {}):
            raise SpreadZooError(f"--replace names the cell {cell!r} of {column!r} twice.")
        # As text, 1.250 would be read as 1250 in a sheet that has decimal commas.
        parsed[column][cell] = float(value) if re.fullmatch(r"-?\d+\.\d{3}", value) else value or None
    return parsed


def rows(words: list[str] | None) -> list[int]:
    """Parse row numbers, such as 5, and ranges of them, such as 5-20."""
    numbers: list[int] = []
    for word in words or ():
        parts = re.fullmatch(r"\+?(\d{1,7})(?:-(\d{1,7}))?", word.strip())
        if not parts or int(parts[2] or parts[1]) < int(parts[1]):
            raise SpreadZooError(
                f"Write a row as its number, such as 5, or several as a range, such as 5-20; got {word!r}."
            )
        numbers += range(int(parts[1]), int(parts[2] or parts[1]) + 1)
    return numbers


def variables(words: list[str]) -> dict[str, Any]:
    """Parse words of the form NAME=VALUES, as `VALUES_HELP` describes them."""
    declared = {}
    for name, text in pairs(words).items():
        try:
            if file := _DESCRIPTOR_FILE.fullmatch(text):
                from spread_zoo.cli.descriptors import read_choice

                declared[name] = read_choice(file[1], name)
            else:
                declared[name] = _range(text) if ":" in text and "," not in text else _choice(text)
        except SpreadZooError as error:
            raise SpreadZooError(f"In {name}={text}: {error}") from None
    return declared


def _numbers(words: list[str]) -> list[float] | None:
    try:
        return [int(word) if word.lstrip("-").isdecimal() else float(word) for word in words]
    except ValueError:
        return None


def _choice(text: str) -> Any:
    """Parse a list of options. Refuse a range or a list in another program's syntax, which would pass for labels."""
    from spread_zoo.spaces.variables import Choice

    options = [option.strip() for option in text.split(",") if option.strip()]
    if text.count(":") == 1 and any(_numbers(option.split(":")) for option in options if ":" in option):
        raise SpreadZooError("write a range with decimal points.")
    if numbers := _numbers(options):
        return Choice(numbers)
    advice = "write a range as low:high, as in 20:90, and options as a,b,c, with no brackets."
    if "," not in text and (_OTHER_RANGE.fullmatch(text) or re.search(r"[;|]|^[<>≤≥]=?\s*[-\d.]", text)):
        raise SpreadZooError(f"{advice} If it is one label, end it with a comma.")
    for label in options:
        unbalanced = sum(map(label.count, "([{")) != sum(map(label.count, ")]}"))
        if unbalanced or re.search(r"^(\.\.+|…)$|\d(\.\.+|…)-?\d", label):
            raise SpreadZooError(advice)
    return Choice(options)


def _range(text: str) -> Any:
    """Parse low:high, which a kind, a step and a shape may follow."""
    from spread_zoo.spaces.variables import Integer, Real

    parts = text.split(":")
    if (ends := _numbers(parts[:2])) is None:
        raise SpreadZooError("a range's ends must be numbers, as in 20:90.")
    (low, high), rest, step = ends, parts[2:], None
    if not rest:
        return low, high
    shape: Any = None
    if rest[-1].strip().startswith("shape="):
        shape = rest.pop().strip().removeprefix("shape=")
        shape = int(shape) if shape.isdecimal() else shape
    if rest and (numbers := _numbers([rest[-1].strip().removeprefix("step=")])):
        step = float(numbers[0])
        if "=" not in rest.pop() and 0 < high < step:  # some programs write low:step:high
            raise SpreadZooError(f"the order is low:high:step. If {step:g} is the step, write :step={step:g}.")
    kind = ":".join(rest) if rest else "real"
    if kind not in _KINDS:
        raise unknown("kind", kind, _KINDS)
    if "int" in kind and step is not None:
        raise SpreadZooError("leave out :int when you give a step, as in 10:50:5.")
    if "int" in kind:
        return Integer(low, high, log="log" in kind, shape=shape)  # type: ignore[arg-type]
    return Real(low, high, kind == "log", step=step, shape=shape)
