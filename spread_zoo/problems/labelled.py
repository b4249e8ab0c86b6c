"""Values that carry their own names, as frames, Series and named tuples do, and so must not be read by position."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from spread_zoo.errors import SpreadZooError


def fields(given: Any) -> list[tuple[Any, Any]] | None:
    """The named parts of a frame, a Series, a named tuple or a structured array. None for anything else."""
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
    """Where each of `names` stands among `labels`, or None if the labels say nothing and only the order counts.

    Labels say nothing where either side is merely numbered. With `renamed`, neither do other names, unless
    one of `names` stands in the place of another.
    """
    labels = [str(label) for label in labels]
    for spell in (str, _folded):
        given, wanted = list(map(spell, labels)), list(map(spell, names))
        if set(wanted) <= set(given) and len(set(wanted)) == len(wanted):
            if sum(map(set(wanted).__contains__, given)) > len(wanted):
                raise SpreadZooError(f"{what} holds a name twice: {_listed(labels)}.")
            place = {label: j for j, label in enumerate(given)}
            return [place[name] for name in wanted]
    place = {_folded(name): j for j, name in enumerate(names)}
    misplaced = any(place.get(_folded(label), j) != j for j, label in enumerate(labels))
    if _numbered(labels) or (not misplaced and (renamed or _numbered(names))):
        return None
    raise SpreadZooError(
        f"{what} names {_listed(labels)}, where {_listed(names)} are expected. "
        "Rename them, or give plain numbers in the expected order."
    )


def in_order(given: Any, names: Sequence[str], what: str) -> Any:
    """`given` with its named parts in the order of `names`, along the last axis. What has no names stays as it is."""
    parts = fields(given)
    places = None if parts is None else positions((label for label, _ in parts), names, what)
    if parts is None or places is None:
        return given
    return np.stack([np.asarray(parts[j][1]) for j in places], axis=-1)


def floats(given: Any) -> np.ndarray:
    """As a float array. A masked value is missing, and an imaginary part raises ValueError."""
    if isinstance(given, list | tuple) and any(isinstance(part, np.ma.MaskedArray) for part in given):
        given = [floats(part) for part in given]
    array = np.asarray(given)
    if np.iscomplexobj(array):
        if (array.imag[np.isfinite(array)] != 0).any():
            raise ValueError("it holds complex numbers")
        array = array.real
    array = array.astype(float, copy=False)
    return np.where(np.ma.getmaskarray(given), np.nan, array) if np.ma.isMaskedArray(given) else array


def _folded(name: str) -> str:
    return re.sub(r"[\s_]", "", name).casefold()


def _numbered(names: Sequence[str]) -> bool:
    """Whether they are bare numbers, or run as x1, x2, ... or f0, f1, ... do."""
    if all(name.isdecimal() for name in names):
        return True
    first = re.fullmatch(r"([xfty]_?)([01])", names[0], re.IGNORECASE)
    return first is not None and all(name == f"{first[1]}{j}" for j, name in enumerate(names, int(first[2])))


def _listed(names: Sequence[str]) -> str:
    return ", ".join([*names[:12], "..."] if len(names) > 12 else names)
