"""Read a checkpoint's files and check them against each other. This module does not import torch."""

import hashlib
import json
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from safetensors import SafetensorError

from spread_zoo.errors import SpreadZooError

FORMAT_VERSION = 3  # the newest format that this package reads
WEIGHTS, CONFIG, CARD = "model.safetensors", "config.json", "README.md"
_LARGEST_JSON = 2**24  # the limit in bytes for a config, and for the header of the weights
_FLOATS = ("F16", "BF16", "F32", "F64")  # as safetensors names them
_LFS_POINTER = b"version https://git-lfs"
_MISMATCH = f"{WEIGHTS} is cut short, altered, or does not match its {CONFIG}"
T = TypeVar("T")


def read_config(path: Path, source: str) -> dict[str, Any]:
    _refuse_lfs_pointer(path, source)
    try:
        if path.stat().st_size > _LARGEST_JSON:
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
    """Check the form of a licence's identifier, and return it in lower case. The hub checks the name on a push."""
    if given is None:
        return None
    if not isinstance(given, str) or not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9.+_-]{0,63}", given):
        raise SpreadZooError(f'license must be an identifier, such as "mit", "cc-by-4.0" or "other", not {given!r}.')
    return given.lower()


def _refuse_lfs_pointer(path: Path, source: str) -> None:
    with path.open("rb") as file:
        if file.read(len(_LFS_POINTER)) == _LFS_POINTER:
            raise SpreadZooError(
                f"In {source}, {path.name} is only a Git LFS pointer to the real file. Install Git LFS, and run "
                "`git lfs pull` in the clone that it came from."
            )


def architecture_digest(config: dict[str, Any]) -> str:
    """Return the SHA-256 of a config's architecture. Some of its sizes, such as `heads`, show in no weight's shape."""
    architectures = [part["architecture"] for part in (config, config.get("base")) if part]
    if "scheduler" in config:  # its timesteps may be edited, since training does not depend on them
        architectures += [config["scheduler"]["schedule"], config["scheduler"]["prediction_type"]]
    return hashlib.sha256(json.dumps(architectures, sort_keys=True).encode()).hexdigest()


def _shapes(file: BinaryIO) -> dict[str, list[int]]:
    """Read the shapes of the weights from a safetensors header, and check their types and the file's size."""
    size, length = os.fstat(file.fileno()).st_size, int.from_bytes(file.read(8), "little")
    try:
        header = json.loads(file.read(min(length, _LARGEST_JSON)))
        header.pop("__metadata__", None)
        complete = size == 8 + length + max(entry["data_offsets"][1] for entry in header.values())
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
        complete = False
    if not complete:
        raise SpreadZooError(_MISMATCH)
    for name, entry in header.items():
        if entry["dtype"] not in _FLOATS:
            raise SpreadZooError(f"its weight {name} has the type {entry['dtype']}, not one of {', '.join(_FLOATS)}")
    return {name: entry["shape"] for name, entry in header.items()}


def read_verified(
    config: dict[str, Any],
    path: Path,
    source: str,
    build: Callable[[bytes], T],
    check_shapes: Callable[[dict[str, list[int]]], object] = len,
) -> T:
    """Check that the weights file belongs to the config, and return `build(content)`. `check_shapes` runs first."""
    _refuse_lfs_pointer(path, source)
    try:
        checksum = config["weights_sha256"]
        with path.open("rb") as file:
            check_shapes(_shapes(file))
            file.seek(0)
            content = file.read()
        if hashlib.sha256(content).hexdigest() != checksum:
            raise SpreadZooError(_MISMATCH)
        built = build(content)
        if config.get("architecture_sha256") not in (None, architecture_digest(config)):
            raise SpreadZooError(f"the architecture in its {CONFIG} was changed after the weights were saved")
        return built
    except KeyError as error:
        raise SpreadZooError(f"Checkpoint {source} is damaged: {CONFIG} lacks {error}.") from None
    except (ValueError, TypeError, AttributeError, SafetensorError) as error:
        raise SpreadZooError(f"Checkpoint {source} is damaged: {str(error).rstrip('.')}.") from None
