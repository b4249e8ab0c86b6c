"""Build a `Proposer` from plain data, or straight from the zoo's files. This module does not import torch."""

from functools import cache
from pkgutil import resolve_name
from typing import Any

import numpy as np
import safetensors.numpy

from spread_zoo.engine.source import Proposer
from spread_zoo.spaces.space import Space
from spread_zoo.zoo import catalogue
from spread_zoo.zoo.kinds import KINDS
from spread_zoo.zoo.reading import CONFIG, WEIGHTS, read_config, read_verified

GENERAL = "general"
# The zoo's checkpoints for any size. `solve` reads them here, because importing torch takes longer than most runs.
ANY_SIZE = (GENERAL, "general-dit")


def proposer_state(proposer: Proposer | None) -> dict[str, Any] | None:
    """Return a proposer and its base as plain data."""
    return None if proposer is None else proposer.to_state() | {"base": proposer_state(proposer.base)}


def restore_proposer(state: dict[str, Any] | None, space: Space) -> Proposer | None:
    """Build a proposer from the data of `proposer_state`, for a problem with this space."""
    if state is None:
        return None
    proposer = resolve_name(str(KINDS[state["kind"]].proposer)).from_state(state, space)
    proposer.base = restore_proposer(state["base"], space)
    return proposer


def any_size_state(kind: str, architecture: dict[str, int], arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    """Return the proposer's state for a checkpoint that fits any size of problem."""
    other = KINDS[kind].companion
    return {"kind": kind, "architecture": architecture, "arrays": arrays, "base": other and zoo_state(other)}


@cache
def zoo_state(name: str) -> dict[str, Any]:
    """Read and verify one of the checkpoints in `ANY_SIZE`."""
    folder = catalogue.FOLDER / name
    config = read_config(folder / CONFIG, name)
    arrays = read_verified(config, folder / WEIGHTS, name, safetensors.numpy.load)
    return any_size_state(config["kind"], config["architecture"], arrays)
