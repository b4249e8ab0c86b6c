"""The kinds of design variable."""

import math
import numbers
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, wraps
from typing import Any, TypeVar

import numpy as np

from spread_zoo.errors import SpreadZooError, flag, is_boolean, positive, whole
from spread_zoo.spaces.descriptors import Row, embedding, read_descriptors
from spread_zoo.spaces.grid import Grid

_EXACT = 2**50  # whole numbers up to this size survive the trip through the unit box in float64
_Class = TypeVar("_Class", bound=type)


def _check_bounds(low: Any, high: Any) -> tuple[float, float]:
    try:
        low, high = float(low), float(high)
    except (TypeError, ValueError):
        raise SpreadZooError(f"Bounds must be numbers, not ({low!r}, {high!r}).") from None
    if not math.isfinite(high - low):
        raise SpreadZooError(f"Bounds must be finite, not ({low}, {high}).")
    if low > high:
        raise SpreadZooError(f"The bounds are reversed: low ({low:g}) is above high ({high:g}).")
    return low, high


def _refusing_a_step_as_log(cls: _Class) -> _Class:
    """Other libraries take a step in third place. The class keeps its signature."""
    init = vars(cls)["__init__"]

    @wraps(init)
    def checked(self: Any, *given: Any, **named: Any) -> None:
        if len(given) > 2 and not is_boolean(given[2]) and given[2] not in (None, 0):
            raise SpreadZooError(
                f"Real's third argument is log, True or False, not {given[2]!r}. For a log scale write "
                "Real(low, high, log=True). For steps write Real(low, high, step=0.1)."
            )
        init(self, *given, **named)

    cls.__init__ = checked  # type: ignore[misc]
    return cls


@_refusing_a_step_as_log
@dataclass(frozen=True)
class Real:
    """Any number from `low` to `high`. With `log`, each decade gets the same attention.

    With `step`, only low, low + step, ...; `high` becomes the last of them.
    """

    low: float
    high: float
    log: bool = False
    step: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        low, high = _check_bounds(self.low, self.high)
        object.__setattr__(self, "log", flag("log", self.log))
        if self.log and low <= 0:
            raise SpreadZooError(f"A log-scaled variable needs low above 0, not {low:g}.")
        if self.step is not None:
            grid = Grid(low, high, positive("A Real's step", self.step))
            if grid.size == 1 and low < high:
                raise SpreadZooError(f"A step of {grid.step:g} is longer than the range from {low:g} to {high:g}.")
            low, high = grid.low, grid.high
            object.__setattr__(self, "step", grid.step)
        object.__setattr__(self, "low", low)
        object.__setattr__(self, "high", high)

    def __repr__(self) -> str:
        step = "" if self.step is None else f", step={self.step!r}"
        return f"Real(low={self.low!r}, high={self.high!r}, log={self.log!r}{step})"

    @property
    def grid(self) -> Grid | None:
        return None if self.step is None else Grid(self.low, self.high, self.step)

    def between(self, low: float, high: float) -> "Real":
        """With other bounds. If it has a step, they move inwards to the nearest of its values, continued."""
        if (grid := self.grid) is not None:
            low, high = grid.span(low, high)
        return Real(low, high, self.log, step=self.step)


@dataclass(frozen=True)
class Integer:
    """A whole number from `low` to `high`, both included."""

    low: int
    high: int

    def __post_init__(self) -> None:
        low, high = _check_bounds(self.low, self.high)
        object.__setattr__(self, "low", whole("An Integer's low", low, -_EXACT, _EXACT))
        object.__setattr__(self, "high", whole("An Integer's high", high, -_EXACT, _EXACT))


@dataclass(frozen=True)
class Choice:
    """One of `options`. In arrays, a choice of numbers holds the number and a choice of labels the index.

    A dict from each label to numbers, or a frame indexed by label, gives descriptors, by which models tell how alike
    labels are. A dict of other things gives just its keys.

    Attributes:
        descriptors: For each option its numbers, with None for one that is not known; or None.
    """

    options: Any  # a tuple, whatever was given
    descriptors: dict[Any, Row] | None = field(default=None, init=False, hash=False)

    def __post_init__(self) -> None:
        if described := read_descriptors(self.options):
            object.__setattr__(self, "options", described[0])
        if isinstance(self.options, str | set | frozenset) or not isinstance(self.options, Iterable):
            raise SpreadZooError(f"Choice takes a list of options, not {self.options!r}.")
        options = tuple(o.item() if hasattr(o, "item") else o for o in self.options)
        object.__setattr__(self, "options", options)
        if not options:
            raise SpreadZooError("A Choice needs at least one option.")
        if not all(o is None or isinstance(o, str | int | float) for o in options):
            raise SpreadZooError("A Choice's options must be numbers, strings, booleans or None.")
        if any(isinstance(o, float) and not math.isfinite(o) for o in options):
            raise SpreadZooError("A Choice's numbers must be finite.")
        if len(set(options)) < len(options):
            raise SpreadZooError(f"A Choice lists an option twice: {list(options)}.")
        if described:
            object.__setattr__(self, "descriptors", dict(zip(options, described[1], strict=True)))

    def __repr__(self) -> str:
        return f"Choice(options={self.descriptors or self.options!r})"

    def only(self, options: Iterable[Any]) -> "Choice":
        """A choice of these options, with their descriptors. One that is new has no known numbers."""
        if self.descriptors is None:
            return Choice(list(options))
        unknown = (None,) * len(self.descriptors[self.options[0]])
        return Choice({option: self.descriptors.get(option, unknown) for option in options})

    @cached_property
    def embedding(self) -> np.ndarray | None:
        """The descriptors as models read them, a row for each option; None if there are none that vary."""
        return None if self.descriptors is None else embedding(list(self.descriptors.values()))

    @property
    def numeric(self) -> bool:
        """Whether all options are numbers, and none a label."""
        return all(isinstance(o, numbers.Real) and not isinstance(o, bool) for o in self.options)


Variable = Real | Integer | Choice
Variables = Mapping[str, Variable | Sequence[float]] | Iterable[Variable | Sequence[float]]


def _are_labels(pair: Iterable[Any]) -> bool:
    """YAML reads 1e-3 as text, so text with an exponent still counts as a number."""
    texts = [end for end in pair if isinstance(end, str) and not re.fullmatch(r"[-+]?[\d.]+[eE][-+]?\d+", end)]
    return len(texts) == 2 or all(map(is_boolean, pair))


def as_variable(name: str, given: Any) -> Variable:
    """A variable from itself or from a (low, high) pair."""
    if isinstance(given, Variable):
        return given
    if isinstance(given, str | Mapping) or not hasattr(given, "__len__") or len(given) != 2:
        raise SpreadZooError(f"Variable {name!r} must be (low, high), Real, Integer or Choice, not {given!r}.")
    if isinstance(given, set | frozenset | range) or _are_labels(given):
        raise SpreadZooError(
            f"Variable {name!r}: bounds must be two numbers, (low, high), not {given!r}. "
            f"For a choice between the two, write Choice({list(given)!r})."
        )
    try:
        return Real(*given)
    except SpreadZooError as error:
        raise SpreadZooError(f"Variable {name!r}: {error}") from None


def describe(variable: Variable) -> str:
    if isinstance(variable, Choice):
        options = [str(option) for option in variable.options]
        listed = ", ".join(options[:8])
        if len(options) > 8:
            listed += f", ... ({len(options):,} in all)"
        return ("one of " if len(options) > 1 else "fixed at ") + listed
    if variable.low == variable.high:
        return f"fixed at {variable.low:g}"
    if isinstance(variable, Integer):
        return f"whole numbers from {variable.low:.7g} to {variable.high:.7g}"
    kind = "real, on a log scale," if variable.log else "real"
    steps = "" if variable.step is None else f" in steps of {variable.step:.7g}"
    return f"{kind} from {variable.low:.7g} to {variable.high:.7g}{steps}"


def to_record(variable: Variable, descriptors: bool = True) -> dict[str, Any]:
    """The variable as JSON data. Only one with a step or descriptors has those keys, on which release 0.1.0 fails."""
    if isinstance(variable, Choice):
        rows = [list(row) for row in (variable.descriptors or {}).values() if descriptors]
        return {"type": "choice", "options": list(variable.options)} | ({"descriptors": rows} if rows else {})
    given = {key: value for key, value in vars(variable).items() if value is not None}
    return {"type": type(variable).__name__.lower(), **given}


def from_record(record: Mapping[str, Any]) -> Variable:
    kinds: dict[str, type[Variable]] = {"real": Real, "integer": Integer, "choice": Choice}
    if "descriptors" in record:
        return Choice(dict(zip(record["options"], record["descriptors"], strict=True)))
    if "log" in record:  # older files may hold any value here
        record = {**record, "log": bool(record["log"])}
    return kinds[record["type"]](**{key: value for key, value in record.items() if key not in ("name", "type")})
