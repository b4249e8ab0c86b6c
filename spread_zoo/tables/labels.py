"""When two spellings are one label. "Water" and "water" are; "Co" and "CO" are not."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable

_RING = re.compile(r"(?=.*\d)(?:[bcfhinops\d()\[\]=#@+\-/\\%]|cl|br)+")  # SMILES, in which case tells aromatic atoms


def _plain(label: str) -> str:
    """Without differences in the letters' width, or a closing full stop."""
    return unicodedata.normalize("NFKC", label).removesuffix(".") or label


def is_one_word(a: str, b: str) -> bool:
    a, b = _plain(a), _plain(b)
    folded = a.casefold()
    if a == b or folded != b.casefold():
        return a == b
    letters = sum(map(str.isalpha, folded))
    if _RING.fullmatch(folded) or len(folded) < 2:
        return False
    if a.islower() or b.islower():  # no formula is written so, but units are: mM is not mm
        other = b if a.islower() else a
        return letters > 2 or other[0].isupper()
    ordinary = [label.isupper() or label.istitle() or label == label.capitalize() for label in (a, b)]
    if all(ordinary):
        return bool(re.search(r"[^\W\d_]{3}", folded))
    return any(ordinary) and letters > 3


def spellings(labels: Iterable[str]) -> tuple[list[list[str]], list[list[str]]]:
    """Groups that are one label each, commonest spelling first; and groups that differ by case, but stay apart."""
    alike = defaultdict(list)
    for label, _ in sorted(Counter(labels).items(), key=lambda item: (-item[1], item[0])):
        alike[_plain(label).casefold()].append(label)
    same, apart = [], []
    for folded, group in alike.items():
        an_answer = folded == "no" and "yes" in alike
        if an_answer or all(is_one_word(a, b) for i, a in enumerate(group) for b in group[:i]):
            same.append(group)
        else:
            same += [[label] for label in group]
            apart.append(group)
    return same, apart


def match(cell: str, labels: Iterable[str]) -> str | None:
    """The label that the cell spells, if there is exactly one."""
    labels = list(labels)
    if cell in labels:
        return cell
    found = [label for label in labels if is_one_word(cell, label)]
    if not found and cell.casefold() == "no" and any(label.casefold() == "yes" for label in labels):
        found = [label for label in labels if label.casefold() == "no"]
    return found[0] if len(found) == 1 else None


def matcher(labels: Iterable[str]) -> Callable[[str], str | None]:
    """`match` for many cells, in a time that does not grow with the number of labels."""
    alike = defaultdict(list)
    for label in labels:
        alike[_plain(label).casefold()].append(label)
    return lambda cell: match(cell, {*alike.get(_plain(cell).casefold(), ()), *alike.get("yes", ())})
