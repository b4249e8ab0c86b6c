"""Reading a checkpoint's files and checking them against each other. This needs no torch."""

import hashlib
import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from safetensors import SafetensorError

from spread_zoo.errors import SpreadZooError

FORMAT_VERSION = 2
PLAIN_FORMAT = 1  # of a checkpoint with no step, descriptors or target, which release 0.1.0 reads too
WEIGHTS, CONFIG, CARD = "model.safetensors", "config.json", "README.md"
_LARGEST_CONFIG = 2**24
T = TypeVar("T")


def read_config(path: Path, source: str) -> dict[str, Any]:
    try:
        if path.stat().st_size > _LARGEST_CONFIG:
            raise ValueError("it is too large")
        config = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise SpreadZooError(f"Checkpoint {source} is damaged: {CONFIG} is not valid JSON ({error}).") from None
    version = config.get("format_version") if isinstance(config, dict) else None
    if not isinstance(version, int) or version < 1:
        raise SpreadZooError(f"{source} is not a spread_zoo checkpoint: its {CONFIG} has no format_version.")
    if version > FORMAT_VERSION:
        raise SpreadZooError(
            f"Checkpoint {source} has format version {version}, and this spread_zoo reads up to "
            f"{FORMAT_VERSION}: upgrade the package."
        )
    return config


def read_license(given: object) -> str | None:
    """A licence as the hub spells it, in lower case. The hub keeps the list, and checks a push against it."""
    if given is None:
        return None
    if not isinstance(given, str) or not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9.+_-]{0,63}", given):
        raise SpreadZooError(f'license must be an identifier, such as "mit", "cc-by-4.0" or "other", not {given!r}.')
    return given.lower()


def read_verified(config: dict[str, Any], path: Path, source: str, build: Callable[[bytes], T]) -> T:
    """What `build` makes of the weights file, if its checksum is the config's."""
    content = path.read_bytes()
    try:
        if hashlib.sha256(content).hexdigest() != config["weights_sha256"]:
            raise SpreadZooError(f"{WEIGHTS} is cut short, altered, or does not match its {CONFIG}")
        return build(content)
    except KeyError as error:
        raise SpreadZooError(f"Checkpoint {source} is damaged: {CONFIG} lacks {error}.") from None
    except (ValueError, TypeError, AttributeError, SafetensorError) as error:
        raise SpreadZooError(f"Checkpoint {source} is damaged: {str(error).rstrip('.')}.") from None
