# Temporary aliases
# ruff: noqa
from typing import Any

from spread_zoo.tables.cells import group_spellings as spellings, is_same_label as is_one_word, label_matcher


def match(cell: str, labels: Any) -> str | None:
    return label_matcher(labels)(cell)
