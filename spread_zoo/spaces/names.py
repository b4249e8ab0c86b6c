"""Match a name, as a user typed it, to one of the known names."""

import re
import unicodedata
from collections.abc import Iterable

from spread_zoo.errors import SpreadZooError, unknown


def tidy(text: str) -> str:
    """Remove invisible differences: zero-width characters, extra white space and the Unicode form."""
    return " ".join(unicodedata.normalize("NFC", re.sub("[\u200b-\u200d\ufeff]", "", text)).split())


def folded(name: str) -> str:
    """Return the name in lower case, without spaces and underscores."""
    return re.sub(r"[\s_]", "", unicodedata.normalize("NFKC", tidy(name))).casefold()


def _without_unit(name: str) -> str:
    return folded(re.sub(r"[(\[][^()\[\]]*[)\]]\s*$", "", name))


def matches(name: object, known: Iterable[str]) -> list[str]:
    """Return the known names that equal `name`. If none does, ignore case and spaces, and then a unit in brackets."""
    name, known = str(name), list(known)
    return (
        [option for option in known if option == name]
        or [option for option in known if folded(option) == folded(name)]
        or [option for option in known if _without_unit(option) == folded(name) != ""]
    )


def find(name: object, known: Iterable[str], kind: str) -> str:
    """Return the one known name that matches. `kind` says in an error what was looked for."""
    known = list(known)
    found = matches(name, known)
    if not found:
        raise unknown(kind, name, known)
    if len(found) > 1:
        raise SpreadZooError(f"{name!r} could mean more than one {kind}: {', '.join(map(repr, found))}.")
    return found[0]
