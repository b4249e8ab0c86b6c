"""Convert what users pass to float arrays. Frames, Series and named tuples are read by name, not by position."""

import re
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from spread_zoo.errors import SpreadZooError
from spread_zoo.spaces.names import folded


def fields(given: Any) -> list[tuple[Any, Any]] | None:
    """Return the (name, value) pairs of a frame, a Series, a named tuple or a structured array, and otherwise None."""
    if isinstance(given, tuple) and hasattr(given, "_fields"):
        return list(zip(given._fields, given, strict=True))
    if isinstance(given, np.ndarray | np.void):
        return [(name, given[name]) for name in given.dtype.names] if given.dtype.names else None
    if hasattr(given, "iloc"):
        return list(given.items())
    if hasattr(given, "columns"):
        return [(name, given[name]) for name in given.columns]
    return None


def positions(labels: Iterable[Any], names: Sequence[str], what: str, renamed: bool = False) -> list[int] | None:
    """Return the index of each of `names` among `labels`, or None if the values should be read by position.

    They are read by position if either list is only numbered, as x1, x2, ... are. With `renamed`, the labels may also
    be entirely different names, as long as none of `names` stands in the place of another.
    """
    labels = [str(label) for label in labels]
    for spell in (str, folded):
        given, wanted = list(map(spell, labels)), list(map(spell, names))
        if set(wanted) <= set(given) and len(set(wanted)) == len(wanted):
            if sum(map(set(wanted).__contains__, given)) > len(wanted):
                raise SpreadZooError(f"{what} holds a name twice: {_listed(labels)}.")
            place = {label: j for j, label in enumerate(given)}
            return [place[name] for name in wanted]
    place = {folded(name): j for j, name in enumerate(names)}
    misplaced = any(place.get(folded(label), j) != j for j, label in enumerate(labels))
    if _are_numbered(labels) or (not misplaced and (renamed or _are_numbered(names))):
        return None
    raise SpreadZooError(
        f"{what} names {_listed(labels)}, where {_listed(names)} are expected. "
        "Rename them, or give plain numbers in the expected order."
    )


def in_order(given: Any, names: Sequence[str], what: str) -> Any:
    """Stack the named parts of `given` along a last axis, in the order of `names`. Return unnamed input unchanged."""
    parts = fields(given)
    places = None if parts is None else positions((label for label, _ in parts), names, what)
    if parts is None or places is None:
        return given
    return np.stack([np.asarray(parts[j][1]) for j in places], axis=-1)


class UnitError(ValueError):
    """A value has a physical unit, which cannot be dropped because other values may be in other units."""


def refuse_units(given: Any) -> None:
    """Raise `UnitError` for a quantity of pint, astropy or unyt, unless it is dimensionless."""
    if type(given) in (float, int, np.float64, np.ndarray):
        return
    is_series = hasattr(given, "iloc") and hasattr(type(given), "dtype")
    holder = given.dtype if is_series else given
    for name in () if hasattr(holder, "iloc") else ("units", "unit"):
        unit = getattr(holder, name, None)
        if unit is not None and not isinstance(unit, str) and str(unit) not in ("", "dimensionless"):
            raise UnitError(f"a value has the unit {unit}. Convert every value to one unit, and give its magnitude")


def is_missing(value: Any) -> bool:
    """Return whether a value is None, NaN or pandas' NA."""
    return value is None or type(value).__name__ == "NAType" or (isinstance(value, Real) and value != value)


def floats(given: Any) -> np.ndarray:
    """Convert to a float array. A masked value or NaT becomes NaN, and a duration becomes seconds.

    An imaginary part or a unit raises ValueError.
    """
    if isinstance(given, float | int):
        return np.array(given, float)
    if isinstance(given, list | tuple):
        return np.array(given if all(isinstance(part, float | int) for part in given) else [*map(floats, given)], float)
    if hasattr(type(given), "total_seconds"):  # a duration of datetime or pandas
        return np.array(given.total_seconds())
    refuse_units(given)
    if hasattr(type(given), "detach"):
        given = given.detach().cpu()
        given = given if given.is_complex() else given.double()
    array = np.asarray(given)
    if array.dtype == object and array.ndim:
        array = floats(array.tolist()).reshape(array.shape)
    elif array.dtype.kind in "mM":
        array = (array - np.zeros((), array.dtype)) / np.timedelta64(1, "s")
    elif np.iscomplexobj(array):
        if (array.imag[np.isfinite(array)] != 0).any():
            raise ValueError("it holds complex numbers")
        array = array.real
    array = np.asarray(array, dtype=float)
    return np.where(np.ma.getmaskarray(given), np.nan, array) if np.ma.isMaskedArray(given) else array


def _are_numbered(names: Sequence[str]) -> bool:
    """Return whether the names are bare numbers, or a sequence such as x1, x2, ... or f0, f1, ..."""
    if all(name.isdecimal() for name in names):
        return True
    first = re.fullmatch(r"([xfty]_?)([01])", names[0], re.IGNORECASE)
    return first is not None and all(name == f"{first[1]}{j}" for j, name in enumerate(names, int(first[2])))


def _listed(names: Sequence[str]) -> str:
    return ", ".join([*names[:12], "..."] if len(names) > 12 else names)
