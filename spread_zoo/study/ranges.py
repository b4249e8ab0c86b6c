"""One variable of a study through a change: what the user means by it, and what covers both old and new."""

import math
import numbers
from typing import Any

from spread_zoo.errors import SpreadZooError, is_boolean, unknown
from spread_zoo.spaces.variables import Choice, Integer, Real, Variable, as_variable, describe
from spread_zoo.study.definition import Labels
from spread_zoo.study.layout import has_labels


def is_single(given: Any) -> bool:
    return given is None or isinstance(given, str | numbers.Real) or is_boolean(given)


def value_of(name: str, given: Any, variable: Variable) -> Any:
    """One value of this kind of variable, within its bounds or not. It may be text, as on a command line."""
    if not is_single(given):
        raise SpreadZooError(f"{name!r} takes one value here, not {given!r}.")
    given = given.item() if hasattr(given, "item") else given
    if isinstance(variable, Choice) and not variable.numeric:
        found = [option for option in variable.options if option == given]
        found += [option for option in variable.options if str(option) == str(given)]
        return found[0] if found else given
    try:
        number = math.nan if is_boolean(given) else float(given)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number) or (isinstance(variable, Integer) and number % 1):
        raise SpreadZooError(f"{given!r} is no value of {name!r}, which is {describe(variable)}.")
    if isinstance(variable, Choice) and number in variable.options:
        return variable.options[variable.options.index(number)]
    return int(number) if isinstance(variable, Integer) else number


def only(value: Any, variable: Variable) -> Variable:
    """A variable of the same kind that takes just this value."""
    if isinstance(variable, Choice):
        return _choice(variable.only([value]), has_labels(variable))
    if isinstance(variable, Integer):
        return Integer(value, value)
    return Real(value, value, variable.log and value > 0, step=variable.step)


def _choice(choice: Choice, labelled: bool) -> Choice:
    return Labels.of(choice) if labelled else choice


def restated(name: str, given: Any, now: Variable, widest: Variable) -> Variable:
    """What a variable becomes. A single value fixes it, and a bare pair moves its bounds: both keep its kind."""
    if given is None and not (isinstance(widest, Choice) and None in widest.options):
        raise SpreadZooError(f"{name!r} cannot be dropped, since results depend on it. Fix it at one value.")
    if is_single(given):
        kind = widest if has_labels(widest) else now
        value = value_of(name, given, kind)
        if isinstance(kind, Choice) and not kind.numeric and value not in kind.options:
            raise unknown(f"label of {name!r}:", value, list(map(str, kind.options)))
        return only(value, kind)
    new = as_variable(name, given)
    if isinstance(new, Real) and new is not given:
        return _with_bounds(name, now, new.low, new.high)
    if has_labels(widest) != has_labels(new) and not (isinstance(widest, Choice) and isinstance(new, Choice)):
        raise SpreadZooError(
            f"{name!r} is {describe(now)}, so its results would mean nothing if it were {describe(new)}. "
            "Fix it, and add a variable of another name."
        )
    if isinstance(new, Choice) and isinstance(widest, Choice):
        return _choice(new if new.descriptors else widest.only(new.options), has_labels(widest))
    return new


def _with_bounds(name: str, now: Variable, low: float, high: float) -> Variable:
    try:
        if isinstance(now, Choice):
            raise SpreadZooError("List its options in a Choice.")
        return Integer(low, high) if isinstance(now, Integer) else Real(low, high, now.log, step=now.step)  # type: ignore[arg-type]
    except SpreadZooError as error:
        raise SpreadZooError(
            f"{name!r} is {describe(now)}, and bounds alone keep its kind. {error} "
            "For another kind, write Real or Integer (on the command line, :real or :int)."
        ) from None


def covering(new: Variable, old: Variable) -> Variable:
    """A variable that takes the values of both. The options of `new` come first."""
    if new == old:
        return new
    if isinstance(new, Choice) and isinstance(old, Choice):
        both = new.only(dict.fromkeys([*new.options, *old.options]))
        if both.descriptors and old.descriptors and _width(both) == _width(old):
            both = Choice({**both.descriptors, **old.descriptors, **(new.descriptors or {})})
        return _choice(both, has_labels(new))
    ends = [end for v in (new, old) for end in (v.options if isinstance(v, Choice) else (v.low, v.high))]
    if all(isinstance(end, int) for end in ends):
        return Integer(int(min(ends)), int(max(ends)))
    if isinstance(new, Real) and (min(ends), max(ends)) == (new.low, new.high) and new.step is None:
        return new
    scaled = new if isinstance(new, Real) else old
    return Real(min(ends), max(ends), isinstance(scaled, Real) and scaled.log and min(ends) > 0)


def _width(choice: Choice) -> int:
    return len(next(iter((choice.descriptors or {}).values())))
