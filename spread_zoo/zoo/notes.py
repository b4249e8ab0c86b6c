"""Find what an author has added to a model card, so that the next card can keep it."""

import re
from difflib import SequenceMatcher
from pathlib import Path

from spread_zoo.zoo.cards import NOTES, model_card
from spread_zoo.zoo.kinds import Config

LARGEST_CARD = 2**20  # bytes that are read
REWORDED = 0.9  # a line that is this similar to a generated one is an earlier version of it


def generated_cards(card: str, config: Config) -> list[str]:
    """Return the cards that this release and the earlier ones write for a config, under the title of `card`."""
    source = re.sub(r"\\(.)", r"\1", next(iter(re.findall("^# (.*)", card, re.M)), ""))
    return [model_card(config, source, earlier=earlier) for earlier in (False, True)]


def plain(text: str) -> str:
    """Remove differences that are no edits: a formatter's quotes, and the escapes and words of other releases."""
    text = text.replace("A denoiser that reads", "A one-pass denoiser that reads")
    return text.translate(str.maketrans("'", '"', "\\"))


def read_notes(path: Path, config: Config) -> str:
    """Return the lines of a card that were not generated from its config. A missing or unreadable card has none."""
    try:
        with path.open("rb") as file:
            content = file.read(LARGEST_CARD)
        card = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
        lines = _body(card)
        return min((_added(lines, _body(one)) for one in generated_cards("\n".join(lines), config)), key=len)
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return ""


def merged(*notes: str) -> str:
    """Join notes, leaving out those that another already contains."""
    kept = [
        text for i, text in enumerate(notes) if not any(text in o and (text != o or j < i) for j, o in enumerate(notes))
    ]
    return "\n\n".join(filter(None, kept))


def _body(card: str) -> list[str]:
    return re.sub(r"\A---\n.*?\n---\n", "", card.replace("\r\n", "\n"), flags=re.S).splitlines()


def _added(lines: list[str], generated: list[str]) -> str:
    own = lines.index(NOTES) if NOTES in lines else len(lines)
    end = next(
        (i for i in range(own + 1, len(lines)) if lines[i].startswith("## ") and lines[i] in generated), len(lines)
    )
    lines, parts = lines[:own] + lines[end:], ["\n".join(lines[own + 1 : end])]
    ours, theirs = ([plain(line).rstrip() for line in part] for part in (generated, lines))
    for change, a, b, c, d in SequenceMatcher(None, ours, theirs, autojunk=False).get_opcodes():
        if change != "equal":
            replaced = [line for line in ours[a:b] if line]
            parts.append("\n".join(line for line in lines[c:d] if not _is_version_of(plain(line), replaced)))
    return "\n\n".join(part.strip("\n") for part in parts if part.strip())


def _is_version_of(line: str, generated: list[str]) -> bool:
    """Return whether a line is what was generated for earlier weights, as in a card that a save has left in place."""
    return any(
        (line.startswith("|") and other.startswith("|"))
        or (len(line) < len(other) + 8 and SequenceMatcher(None, line, other).ratio() > REWORDED)
        for other in generated
    )
