"""The kinds of design variable: `Real`, `Integer` and `Choice`."""

import math
import numbers
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property, wraps
from typing import Any, TypeVar

import numpy as np

from spread_zoo.errors import SpreadZooError, flag, is_boolean, positive, whole
from spread_zoo.spaces.descriptors import Row, embedding, read_descriptors

MAX_INTEGER = 2**50  # larger whole numbers may change when mapped to the unit box and back in float64
MIN_STEP = 1e-12  # as a share of the largest value; a finer step is lost in rounding errors
MAX_DENOMINATOR = 1000  # of a fraction, such as 1/3, that a float is taken to stand for
STEP_SLACK = 1e-9  # a bound that misses a value of the grid by this share of a step still includes it
Shape = int | tuple[int, ...]
_Class = TypeVar("_Class", bound=type)


def _as_fraction(number: float) -> Fraction:
    """Return the fraction that the user meant: 3/10 for 0.3 and for 0.1 + 0.2, and 1/3 for 1 / 3."""
    decimal = Fraction(f"{number:.15g}")
    simple = Fraction(number).limit_denominator(MAX_DENOMINATOR)
    return simple if float(decimal) != number and float(simple) == number else decimal


class StepGrid:
    """The values low, low + step, ... up to high, equal to the decimals that a person would type.

    Each value is computed as a ratio of whole numbers, so that it is rounded only once.
    """

    def __init__(self, low: float, high: float, step: float) -> None:
        if step < MIN_STEP * max(abs(low), abs(high)):
            raise SpreadZooError(f"A step of {step:g} is too fine for values from {low:g} to {high:g}: leave it out.")
        first, stride = _as_fraction(low), _as_fraction(step)
        self.low, self.step = float(first), float(stride)
        self._denominator = math.lcm(first.denominator, stride.denominator)
        self._first = int(first * self._denominator)
        self._stride = int(stride * self._denominator)
        self.size = math.floor(self._steps_to(high) + Fraction(STEP_SLACK)) + 1
        self.high = self._value(self.size - 1)
        self._fits_floats = max(abs(self._first) + self.size * self._stride, self._denominator) < 2**53

    def _steps_to(self, value: float) -> Fraction:
        return (_as_fraction(value) * self._denominator - self._first) / self._stride

    def _value(self, index: Any) -> Any:
        return (self._first + index * self._stride) / self._denominator

    def values(self, indices: np.ndarray) -> np.ndarray:
        """Return the values at these indices (n,), which count from 0."""
        return self._value(indices) if self._fits_floats else np.array([self._value(int(i)) for i in indices.tolist()])

    def indices(self, values: np.ndarray) -> np.ndarray:
        """Return the indices of the nearest values of the grid, as floats."""
        return np.clip(np.rint((values - self.low) / self.step), 0, self.size - 1)

    def holds(self, values: np.ndarray) -> np.ndarray:
        """Return a mask of the values that are on the grid, up to rounding errors."""
        slack = STEP_SLACK * self.step + 4 * np.spacing(np.abs(values))
        return np.abs(self.values(self.indices(values)) - values) <= slack

    def span(self, low: float, high: float) -> tuple[float, float]:
        """Return the first and last value between `low` and `high`, with the grid extended past its own ends."""
        first = math.ceil(self._steps_to(low) - Fraction(STEP_SLACK))
        last = math.floor(self._steps_to(high) + Fraction(STEP_SLACK))
        if first > last:
            raise SpreadZooError(f"No step of {self.step:g} from {self.low:g} lies between {low:g} and {high:g}.")
        return self._value(first), self._value(last)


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


def _refuse_positional_step(cls: _Class) -> _Class:
    """Refuse `Real(0, 10, 1)`, whose third argument would be a step in other libraries, but here is `log`."""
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


class _Number:
    """What `Real` and `Integer` share: a log scale, and a shape.

    A `Space` replaces a variable that has a shape by its elements. Each remembers its array, as (name, shape).
    """

    low: Any
    log: bool
    shape: Any
    _array: tuple[str, tuple[int, ...]] | None = None

    def _check_options(self) -> None:
        object.__setattr__(self, "log", flag("log", self.log))
        if self.log and self.low <= 0:
            raise SpreadZooError(f"A log-scaled variable needs low above 0, not {self.low:g}.")
        if self.shape is not None:
            sizes = self.shape if isinstance(self.shape, tuple | list) and self.shape else [self.shape]
            object.__setattr__(self, "shape", tuple(whole("shape", size, 1) for size in sizes))

    def _options_text(self, *names: str) -> str:
        return "".join(f", {name}={value!r}" for name in names if (value := getattr(self, name)))


@_refuse_positional_step
@dataclass(frozen=True)
class Real(_Number):
    """A real number from `low` to `high`. With `log=True`, it is searched on a logarithmic scale.

    With `step`, it takes only the values low, low + step, ..., and `high` is lowered to the last of them.
    With `shape`, it is an array of such numbers. The elements of an array `h` are named h_1, h_2 and so on.
    """

    low: float
    high: float
    log: bool = False
    step: float | None = field(default=None, kw_only=True)
    shape: Shape | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        low, high = _check_bounds(self.low, self.high)
        if self.step is not None:
            grid = StepGrid(low, high, positive("A Real's step", self.step))
            if grid.size == 1 and low < high:
                raise SpreadZooError(f"A step of {grid.step:g} is longer than the range from {low:g} to {high:g}.")
            low, high = grid.low, grid.high
            object.__setattr__(self, "step", grid.step)
        object.__setattr__(self, "low", low)
        object.__setattr__(self, "high", high)
        self._check_options()

    def __repr__(self) -> str:
        return f"Real(low={self.low!r}, high={self.high!r}, log={self.log!r}{self._options_text('step', 'shape')})"

    @property
    def grid(self) -> StepGrid | None:
        """The values that the step allows, or None if there is no step."""
        return None if self.step is None else StepGrid(self.low, self.high, self.step)

    def between(self, low: float, high: float) -> "Real":
        """Return this variable with other bounds. If it has a step, the bounds move inwards to lie on its grid."""
        if (grid := self.grid) is not None:
            low, high = grid.span(low, high)
        return Real(low, high, self.log, step=self.step)


@dataclass(frozen=True)
class Integer(_Number):
    """A whole number from `low` to `high`, both included. `log` and `shape` are as for `Real`."""

    low: int
    high: int
    log: bool = field(default=False, kw_only=True)
    shape: Shape | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        low, high = _check_bounds(self.low, self.high)
        object.__setattr__(self, "low", whole("An Integer's low", low, -MAX_INTEGER, MAX_INTEGER))
        object.__setattr__(self, "high", whole("An Integer's high", high, -MAX_INTEGER, MAX_INTEGER))
        self._check_options()
        if self.log and self.high * MIN_STEP > 1:
            raise SpreadZooError(f"A log-scaled Integer goes up to {1 / MIN_STEP:g}. For larger values, use Real.")

    def __repr__(self) -> str:
        return f"Integer(low={self.low!r}, high={self.high!r}{self._options_text('log', 'shape')})"


@dataclass(frozen=True)
class Choice:
    """One of `options`. An array of designs holds the option itself if all are numbers, and otherwise its index.

    To tell the models how similar the options are, pass descriptors: a dict from each label to numbers, or a frame
    indexed by label. From any other dict, only the keys are used.

    Attributes:
        descriptors: The numbers that describe each option, with None for a missing value. None if none were given.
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
        """Return a choice of these options, with their descriptors. Those of a new option are missing values."""
        if self.descriptors is None:
            return Choice(list(options))
        unknown = (None,) * len(self.descriptors[self.options[0]])
        return Choice({option: self.descriptors.get(option, unknown) for option in options})

    @cached_property
    def embedding(self) -> np.ndarray | None:
        """The descriptors as scaled for the models, with one row for each option. None if no descriptor varies."""
        return None if self.descriptors is None else embedding(list(self.descriptors.values()))

    @property
    def numeric(self) -> bool:
        """Whether all options are numbers."""
        return all(issubclass(kind, numbers.Real) and kind is not bool for kind in set(map(type, self.options)))


Variable = Real | Integer | Choice
Variables = Mapping[str, Variable | Sequence[float]] | Iterable[Variable | Sequence[float]]


def _are_labels(pair: Iterable[Any]) -> bool:
    """Return whether a pair holds labels instead of bounds. Text like "1e-3" is a number, which YAML reads as text."""
    texts = [end for end in pair if isinstance(end, str) and not re.fullmatch(r"[-+]?[\d.]+[eE][-+]?\d+", end)]
    return len(texts) == 2 or all(map(is_boolean, pair))


def as_variable(name: str, given: Any) -> Variable:
    """Convert a (low, high) pair to a `Real`, and return a variable unchanged."""
    if getattr(given, "shape", None) and isinstance(given, Variable):
        raise SpreadZooError(f"Variable {name!r} cannot have a shape here. Name its elements, as in {name}_1.")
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


def element_names(array: str, size: int) -> list[str]:
    return [f"{array}_{place}" for place in range(1, size + 1)]


def element(variable: Real | Integer, name: str, shape: Sequence[int]) -> Real | Integer:
    """Return the variable as an element of the array with this name and shape."""
    made = replace(variable, shape=None)
    object.__setattr__(made, "_array", (name, tuple(shape)))
    return made


def array_of(variable: Variable | None) -> tuple[str, tuple[int, ...]] | None:
    """Return the name and the shape of the array that a variable is an element of, if any."""
    return getattr(variable, "_array", None)


def in_place_of(old: Variable | None, new: Variable) -> Variable:
    """Return `new`, as an element of the same array if `old` was one."""
    array = array_of(old)
    return element(new, *array) if array and not isinstance(new, Choice) else new


def grid_of(variable: Variable) -> StepGrid | None:
    """Return the values of a variable with a step. On a log scale, an `Integer` counts as having a step of 1."""
    if isinstance(variable, Integer) and variable.log:
        return StepGrid(variable.low, variable.high, 1)
    return variable.grid if isinstance(variable, Real) else None


def is_log(variable: Any) -> bool:
    """Return whether a variable has a log scale."""
    return isinstance(variable, Real | Integer) and variable.log


def describe(variable: Variable) -> str:
    """Return the variable's range in words."""
    if isinstance(variable, Choice):
        options = [str(option) for option in variable.options]
        listed = ", ".join(options[:8])
        if len(options) > 8:
            listed += f", ... ({len(options):,} in all)"
        return ("one of " if len(options) > 1 else "fixed at ") + listed
    if variable.low == variable.high:
        return f"fixed at {variable.low:g}"
    if isinstance(variable, Integer):
        scale = ", on a log scale," if variable.log else ""
        return f"whole numbers{scale} from {variable.low:.7g} to {variable.high:.7g}"
    kind = "real, on a log scale," if variable.log else "real"
    steps = "" if variable.step is None else f" in steps of {variable.step:.7g}"
    return f"{kind} from {variable.low:.7g} to {variable.high:.7g}{steps}"


def to_record(variable: Variable, descriptors: bool = True) -> dict[str, Any]:
    """Return the variable as JSON data. Options that it does not use are left out, so that release 0.1.0 reads it."""
    if isinstance(variable, Choice):
        rows = [list(row) for row in (variable.descriptors or {}).values() if descriptors]
        return {"type": "choice", "options": list(variable.options)} | ({"descriptors": rows} if rows else {})
    given = {key: value for key, value in vars(variable).items() if value is not None}
    if isinstance(variable, Integer) and not variable.log:
        given.pop("log", None)
    if array := given.pop("_array", None):
        given["array"] = [array[0], list(array[1])]
    return {"type": type(variable).__name__.lower(), **given}


def from_record(record: Mapping[str, Any]) -> Variable:
    kinds: dict[str, type[Variable]] = {"real": Real, "integer": Integer, "choice": Choice}
    if "descriptors" in record:
        return Choice(dict(zip(record["options"], record["descriptors"], strict=True)))
    if "log" in record:  # older files may hold any value here
        record = {**record, "log": bool(record["log"])}
    variable: Any = kinds[record["type"]](**{k: v for k, v in record.items() if k not in ("name", "type", "array")})
    return element(variable, *record["array"]) if "array" in record else variable
