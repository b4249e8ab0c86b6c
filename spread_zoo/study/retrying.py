"""Letting failed and cancelled designs wait again."""

from dataclasses import replace
from typing import Any

import numpy as np

from spread_zoo.errors import SpreadZooError, whole
from spread_zoo.study.changing import list_ids
from spread_zoo.study.log import CANCELLED, FAILED, PENDING, Entry, Log


def retried(log: Log, ids: Any) -> tuple[list[Entry], str | None]:
    """The entries to append, and a note on designs that were passed over."""
    ended = log.having(FAILED, CANCELLED)
    chosen = ended if ids is None else _rows(log, ids)
    for row in np.flatnonzero(chosen & ~ended & ~log.having(PENDING))[:1]:
        raise SpreadZooError(f"id {log.ids[row]} is {log.states[row]}: only failed or cancelled designs are retried.")
    note = None
    if (stranded := chosen & ended & ~log.allowed).any():
        note = f"Not retried, since outside today's bounds, steps or constraints: {list_ids(log.ids[stranded])}."
        if ids is not None:
            raise SpreadZooError(note)
    entries = [log.latest[i] for i in log.ids[chosen & ended & log.allowed].tolist()]
    return [replace(entry, state=PENDING, y=np.full(len(entry.y), np.nan), e=None) for entry in entries], note


def _rows(log: Log, ids: Any) -> np.ndarray:
    if hasattr(ids, "columns") and "id" in ids.columns:
        ids = ids["id"]
    listed = list(ids) if np.iterable(ids) and not isinstance(ids, str) else [ids]
    numbers = [whole("An id", number) for number in listed]
    if strange := [number for number in numbers if number not in log.latest]:
        raise SpreadZooError(f"The study has no {list_ids(strange)}.")
    return np.isin(log.ids, numbers)
