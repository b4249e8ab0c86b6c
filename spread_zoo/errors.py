"""The error that a user's mistake raises, and the checks that word it."""

import difflib
import importlib.util
import math
from collections.abc import Iterable
from numbers import Integral, Real


class SpreadZooError(ValueError):
    """Something in the input is wrong; the message says what."""


def unknown(kind: str, name: object, known: Iterable[str]) -> SpreadZooError:
    """The error for a name that is not among `known`, with the nearest one suggested."""
    by_folded = {option.casefold(): option for option in known}
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1, cutoff=0.5)
    hint = f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
    options = list(by_folded.values())
    listed = ", ".join(options[:40]) + (", ..." if len(options) > 40 else "")
    return SpreadZooError(f"Unknown {kind} {name!r}.{hint} Known: {listed or 'none'}.")


def whole(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    """`value` as an int, if it is a whole number in range. 1e4 counts as one."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value) or value % 1:
        raise SpreadZooError(f"{name} must be a whole number, not {value!r}.")
    number = int(value) if isinstance(value, Integral) else int(float(value))
    if number < least:
        raise SpreadZooError(f"{name} must be at least {least}, not {number}.")
    if most is not None and number > most:
        raise SpreadZooError(f"{name} is {number:,}, past the limit of {most:,}.")
    return number


def positive(name: str, value: object) -> float:
    """`value` as a float, if it is finite and above zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise SpreadZooError(f"{name} must be a positive number, not {value!r}.")
    return float(value)


class MissingExtraError(SpreadZooError, ImportError):
    """An optional dependency is not installed."""


def require(module: str, extra: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise MissingExtraError(f'This needs {module}. In the clone, run: pip install ".[{extra}]"')
