"""The error that a user's mistake raises, and checks for common mistakes in arguments."""

import difflib
import importlib.util
import math
import re
from collections import Counter
from collections.abc import Iterable
from numbers import Integral, Real


class SpreadZooError(ValueError):
    """Something in the input is wrong; the message says what. It is a `ValueError`."""


def unknown(kind: str, name: object, known: Iterable[str]) -> SpreadZooError:
    """Return the error for a name that is not among `known`. It suggests the nearest known name."""
    by_folded = {option.casefold(): option for option in known}
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1, cutoff=0.5)
    hint = f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
    options = list(by_folded.values())
    listed = ", ".join(options[:40]) + (", ..." if len(options) > 40 else "")
    return SpreadZooError(f"Unknown {kind} {name!r}.{hint} Known: {listed or 'none'}.")


def whole(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    """Check that `value` is a whole number in range, such as 3 or 1e4, and return it as an int."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value) or value % 1:
        raise SpreadZooError(f"{name} must be a whole number, not {value!r}.")
    number = int(value) if isinstance(value, Integral) else int(float(value))
    if number < least:
        raise SpreadZooError(f"{name} must be at least {least}, not {number}.")
    if most is not None and number > most:
        raise SpreadZooError(f"{name} is {number:,}, past the limit of {most:,}.")
    return number


def positive(name: str, value: object) -> float:
    """Check that `value` is finite and above zero, and return it as a float."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise SpreadZooError(f"{name} must be a positive number, not {value!r}.")
    return float(value)


def is_boolean(value: object) -> bool:
    """Return whether `value` is a bool, or an array or tensor of bools."""
    return isinstance(value, bool) or str(getattr(value, "dtype", "")) in ("bool", "boolean", "torch.bool")


def flag(name: str, value: object) -> bool:
    """Return `value` as a bool. Text is refused, since "false" and "no" would count as true."""
    if value is None or (isinstance(value, Real) and value in (0, 1)):
        return bool(value)
    if not is_boolean(value) or getattr(value, "shape", ()) != ():
        raise SpreadZooError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def ordered(name: str, given: object) -> None:
    """Refuse a set where the order matters."""
    if isinstance(given, set | frozenset) and len(given) > 1:
        raise SpreadZooError(f"{name} must be a list: the order matters, and a set has none.")


def distinct(kind: str, names: Iterable[object]) -> None:
    """Refuse names that are the same as text, as 1 and "1" are."""
    for name, count in Counter(map(str, names)).items():
        if count > 1:
            raise SpreadZooError(f"The {kind} {name!r} is named twice.")


def require_finite_output(is_finite: object) -> None:
    """Refuse a model whose output was not finite."""
    if not is_finite:
        raise SpreadZooError(
            "The model gave NaN or infinity, so its weights are unusable. Load another copy, or train it again."
        )


class MissingExtraError(SpreadZooError, ImportError):
    """An optional dependency is not installed."""


def missing(what: str, extra: str) -> MissingExtraError:
    """Return the error for a missing dependency, which belongs to the optional extra `extra`.

    The suggested pip command lists the extra's requirements, so it works however the package was installed. Naming the
    package would send pip to PyPI, where it is not published.
    """
    from importlib import metadata  # slow to import

    try:
        declared = [line.partition(";") for line in metadata.requires("spread-zoo") or ()]
    except metadata.PackageNotFoundError:
        declared = []
    wanted = [f'"{name.strip()}"' for name, _, marker in declared if re.search(rf"extra == .{extra}\b", marker)]
    advice = f"Run: pip install {' '.join(wanted)}" if wanted else f'In the clone, run: pip install ".[{extra}]"'
    return MissingExtraError(f"This needs {what}, from the `{extra}` extra. {advice}")


def require(extra: str, *modules: str) -> None:
    """Refuse to start unless these modules of `extra` are installed."""
    if absent := [module for module in modules if importlib.util.find_spec(module) is None]:
        raise missing(", ".join(absent), extra)
