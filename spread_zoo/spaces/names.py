"""Matching a name as it was typed to one that exists."""

import re
import unicodedata
from collections.abc import Iterable

from spread_zoo.errors import SpreadZooError, unknown


def tidy(text: str) -> str:
    """Without the differences that nobody can see."""
    return " ".join(unicodedata.normalize("NFC", re.sub("[\u200b-\u200d\ufeff]", "", text)).split())


def _folded(name: str) -> str:
    return re.sub(r"[\s_]", "", unicodedata.normalize("NFKC", tidy(name))).casefold()


def _without_unit(name: str) -> str:
    return _folded(re.sub(r"[(\[][^()\[\]]*[)\]]\s*$", "", name))


def matches(name: object, known: Iterable[str]) -> list[str]:
    """Those of `known` that equal `name`; else those that do but for case and spaces; else but for a unit."""
    name, known = str(name), list(known)
    return (
        [option for option in known if option == name]
        or [option for option in known if _folded(option) == _folded(name)]
        or [option for option in known if _without_unit(option) == _folded(name) != ""]
    )


def find(name: object, known: Iterable[str], kind: str) -> str:
    known = list(known)
    found = matches(name, known)
    if not found:
        raise unknown(kind, name, known)
    if len(found) > 1:
        raise SpreadZooError(f"{name!r} could mean more than one {kind}: {', '.join(map(repr, found))}.")
    return found[0]
