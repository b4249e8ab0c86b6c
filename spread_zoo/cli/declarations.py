"""Variables, objectives and constraints, as they are written on a command line."""

import re
from argparse import Action, ArgumentParser, Namespace
from typing import Any

from spread_zoo.errors import SpreadZooError, unknown

RANGES = (
    "low:high, which may end in :real, :int or :log, or in a step, as in 8:10:0.1; options, as in a,b,c; "
    "or @FILE.csv, a table of labels and their descriptors"
)
_DESCRIPTOR_FILE = re.compile(r"@(.+\.(?:csv|tsv|txt|xlsx))", re.IGNORECASE)
_END = r"[-+−]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?\s*[a-zµ°%]{0,3}?"  # a number, perhaps with a unit
_OTHER_RANGE = re.compile(rf"[\[(]?{_END}(?:\s*(?:[-\u2013\u2014−~…;]|\.\.+|->|to|\s)\s*{_END})+[\])]?", re.IGNORECASE)


class _Direction(Action):
    """Keeps the objectives in the order in which they were typed, which is that of --ref-point."""

    def __call__(self, parser: ArgumentParser, namespace: Namespace, values: Any, option: str | None = None) -> None:
        namespace.objectives = [*namespace.objectives, *((name, self.const) for name in values)]


class _Target(Action):
    def __call__(self, parser: ArgumentParser, namespace: Namespace, values: Any, option: str | None = None) -> None:
        for word in values:
            name, _, value = word.rpartition("=")
            if not name.strip() or (numbers := _numbers([value.strip()])) is None:
                parser.error(f"write --target NAME=NUMBER, as in ph=7.0, not {word!r}")
            namespace.objectives = [*namespace.objectives, (name.strip(), numbers[0])]


def add_objectives(parser: ArgumentParser, ref_point: bool = True) -> None:
    for way in ("min", "max"):
        flags = (f"--{way}imize", f"--{way}imise")
        parser.add_argument(
            *flags, nargs="+", action=_Direction, const=way, dest="objectives", default=[], metavar="NAME"
        )
    parser.add_argument(
        "--target", nargs="+", action=_Target, dest="objectives", default=[], metavar="NAME=VALUE", help="to come near"
    )
    parser.add_argument("--constraint", nargs="+", action="extend", metavar="TEXT", help='such as "a + b <= 1"')
    if ref_point:
        parser.add_argument("--ref-point", type=float, nargs="+", metavar="VALUE", help="the worst values of interest")


def _once(items: list[tuple[str, str]]) -> dict[str, str]:
    names = [name for name, _ in items]
    for name in names:
        if names.count(name) > 1:
            raise SpreadZooError(f"{name!r} is named twice.")
    return dict(items)


def objectives(arguments: Namespace) -> dict[str, Any]:
    from spread_zoo.problems.objectives import Target

    return {name: way if isinstance(way, str) else Target(way) for name, way in _once(arguments.objectives).items()}


def pairs(words: list[str]) -> dict[str, str]:
    for word in words:
        if not all(part.strip() for part in word.partition("=")):
            raise SpreadZooError(f"Write NAME=VALUE, not {word!r}.")
    return _once([(name.strip(), value.strip()) for name, _, value in (word.partition("=") for word in words)])


def variables(words: list[str]) -> dict[str, Any]:
    declared = {}
    for name, text in pairs(words).items():
        try:
            declared[name] = _described(name, text) or _variable(text)
        except SpreadZooError as error:
            raise SpreadZooError(f"In {name}={text}: {error}") from None
    return declared


def _described(name: str, text: str) -> Any:
    if not (file := _DESCRIPTOR_FILE.fullmatch(text)):
        return None
    from spread_zoo.tables.descriptors import read_choice

    return read_choice(file[1], name)


def _numbers(words: list[str]) -> list[float] | None:
    try:
        return [int(word) if word.lstrip("-").isdecimal() else float(word) for word in words]
    except ValueError:
        return None


def _check_labels(text: str, labels: list[str]) -> None:
    """Refuse a range or a list in another program's spelling, which would pass for labels."""
    spelling = "write a range as low:high, as in 20:90, and options as a,b,c, with no brackets."
    if "," not in text and (_OTHER_RANGE.fullmatch(text) or re.search(r"[;|]|^[<>≤≥]=?\s*[-\d.]", text)):
        raise SpreadZooError(f"{spelling} If it is one label, end it with a comma.")
    for label in labels:
        unbalanced = sum(map(label.count, "([{")) != sum(map(label.count, ")]}"))
        if unbalanced or re.search(r"^(\.\.+|…)$|\d(\.\.+|…)-?\d", label):
            raise SpreadZooError(spelling)


def _variable(text: str) -> Any:
    from spread_zoo.spaces.variables import Choice, Integer, Real

    if ":" not in text or "," in text:
        options = [option.strip() for option in text.split(",") if option.strip()]
        if any(_numbers(option.split(":")) for option in options if ":" in option) and text.count(":") == 1:
            raise SpreadZooError("write a range with decimal points.")
        if (numbers := _numbers(options)) is None:
            _check_labels(text, options)
        return Choice(numbers or options)
    low, high, *kind = text.split(":")
    if (ends := _numbers([low, high])) is None:
        raise SpreadZooError("a range's ends must be numbers, as in 20:90.")
    if not kind:
        return tuple(ends)
    first, last = ends
    step = _step(kind.pop(), first, last) if _numbers([kind[-1].strip().removeprefix("step=")]) else None
    word = ":".join(kind) if kind else "real"
    if word not in ("real", "int", "log"):
        raise unknown("kind", word, ("real", "int", "log"))
    if word == "int" and step is not None:
        raise SpreadZooError("a step needs no :int, as in 10:50:5.")
    return Integer(first, last) if word == "int" else Real(first, last, word == "log", step=step)  # type: ignore[arg-type]


def _step(word: str, low: float, high: float) -> float:
    """Some programs put the step in the middle, so a bare one that could be the upper end is refused."""
    step = float(word.strip().removeprefix("step="))
    if "=" not in word and 0 < high < step:
        raise SpreadZooError(f"the order is low:high:step. If {step:g} is the step, write :step={step:g}.")
    return step
