"""Write and read a checkpoint's folder: config.json, model.safetensors and README.md. Nothing is unpickled or run.

The config holds the SHA-256 of the weights, so files from two different saves are never taken for a pair. A save first
stages every file under a hidden name, then renames the weights, and then the config. If the process dies between these
two renames, the staged config is the one that matches, and the next load or save moves it into place.
"""

import hashlib
import json
import math
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from filelock import FileLock

from spread_zoo.errors import SpreadZooError
from spread_zoo.utils.destinations import can_create, check_replaceable, is_read_only, is_unedited, record_checksum
from spread_zoo.utils.files import PathLike, finish_draft, make_folder, start_draft, sync_folder
from spread_zoo.zoo.checkpoint import Checkpoint, check_users_class
from spread_zoo.zoo.notes import generated_cards, plain, read_notes
from spread_zoo.zoo.reading import CARD, CONFIG, WEIGHTS, architecture_digest, read_config, read_verified

LOCK_SECONDS = 10.0  # how long a load waits for a save that is in progress
READ_UNCHECKED = 2**24  # a file with more numbers than this has its shapes checked before it is read


def to_files(checkpoint: Checkpoint, card: str) -> dict[str, bytes]:
    """Return the contents of the checkpoint's files, in the order in which they must be moved into place."""
    tensors = {name: tensor.detach().cpu().contiguous().clone() for name, tensor in checkpoint.weights().items()}
    if not all(tensor.isfinite().all() for tensor in tensors.values()):
        raise SpreadZooError("The weights are not finite, so nothing was saved. Try a lower learning rate.")
    weights = safetensors.torch.save(tensors)
    config = checkpoint.config()
    config["weights_sha256"] = hashlib.sha256(weights).hexdigest()
    config["architecture_sha256"] = architecture_digest(config)
    return {WEIGHTS: weights, CONFIG: (json.dumps(config, indent=1) + "\n").encode(), CARD: card.encode()}


def _staged(folder: Path, name: str) -> Path:
    return folder / f".{name}.staged"


def _half_moved(folder: Path) -> bool:
    """Return whether a save was interrupted after it moved the weights, but before it moved the config."""
    if _staged(folder, WEIGHTS).exists():
        return False
    try:
        checksum = json.loads(_staged(folder, CONFIG).read_bytes())["weights_sha256"]
        with (folder / WEIGHTS).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest() == checksum
    except (OSError, ValueError, LookupError, TypeError):
        return False


def _finish_moving(folder: Path) -> None:
    """Complete an interrupted save, if there is one. The caller must hold the folder's lock."""
    if not _half_moved(folder):
        return
    new_card = _staged(folder, CARD).exists() and not _card_was_edited(folder)
    for name in (CONFIG, CARD) if new_card else (CONFIG,):
        _staged(folder, name).replace(folder / name)
        sync_folder(folder)


def check_destination(folder: PathLike) -> Path:
    """Refuse a place where saving would overwrite something other than a checkpoint."""
    path = Path(folder).expanduser()
    if path.exists() and not path.is_dir():
        raise SpreadZooError(f"{path} is a file; a checkpoint needs a folder.")
    taken = [name for name in (CONFIG, WEIGHTS, CARD) if (path / name).exists()]
    ours = (path / CONFIG).is_file() and b'"weights_sha256"' in (path / CONFIG).read_bytes()
    if taken and not ours and not _half_moved(path):
        raise SpreadZooError(f"{path} has a {taken[0]} that is not a spread_zoo checkpoint's. Choose another folder.")
    if not can_create(path / CONFIG):
        raise SpreadZooError(f"Cannot write a folder at {path}.")
    for name in (CONFIG, WEIGHTS):
        check_replaceable(path / name)
    return path


def _card_was_edited(folder: Path) -> bool:
    """Return whether the user has edited the folder's model card, or has made it read-only."""
    path = folder / CARD
    if not path.exists():
        return False
    if is_read_only(path):
        return True
    if is_unedited(path):
        return False
    try:
        card = path.read_text("utf-8")
        return plain(card) not in map(plain, generated_cards(card, read_config(folder / CONFIG, str(folder))))
    except (OSError, ValueError, LookupError, TypeError):
        return True


def write(folder: PathLike, files: dict[str, bytes]) -> None:
    """Write the files of `to_files` into a folder. A card that the user has edited is left in place."""
    path = check_destination(folder)
    try:
        make_folder(path)
        with FileLock(path / ".lock"):
            _write(path, files)
    except OSError as error:
        raise SpreadZooError(f"Could not save to {path}: {error.strerror or error}.") from error


def _write(path: Path, files: dict[str, bytes]) -> None:
    _finish_moving(path)
    keep_card = _card_was_edited(path)
    if keep_card:
        files = {name: content for name, content in files.items() if name != CARD}
    for name in (CARD, CONFIG, WEIGHTS):  # clear what an interrupted save left, with the weights last as below
        _staged(path, name).unlink(missing_ok=True)
    try:
        for name, content in files.items():
            draft = _staged(path, name)
            start_draft(draft, path / name)
            draft.write_bytes(content)
            if name == CARD:
                record_checksum(draft)
            finish_draft(draft, path / name)
        sync_folder(path)
    except BaseException:
        for name in reversed(files):  # remove the weights last, or the save would look half moved
            _staged(path, name).unlink(missing_ok=True)
        raise
    for name in files:
        _staged(path, name).replace(path / name)
        sync_folder(path)  # the order of the moves must outlast a power cut too
    if keep_card:
        warnings.warn(
            f"{path / CARD} was edited or is read-only, so it stays, and may describe the earlier weights. "
            "For a new card, move it away and save again.",
            stacklevel=4,
        )


def read_folder(folder: Path, network: type | None = None) -> Checkpoint:
    config = folder / CONFIG
    if _half_moved(folder):
        try:
            with FileLock(folder / ".lock", timeout=LOCK_SECONDS):
                _finish_moving(folder)
        except OSError as error:
            config = _staged(folder, CONFIG)
            warnings.warn(
                f"A save to {folder} was interrupted, and cannot be finished now ({error.strerror or error}). The "
                f"model loads through the hidden file {config.name}, so a copy of the folder needs that file too.",
                stacklevel=3,
            )
    for path in (config, folder / WEIGHTS):
        if not path.is_file():
            raise SpreadZooError(f"{folder} is not a checkpoint: it has no {path.name}.")
    return read_weights(read_config(config, str(folder)), folder / WEIGHTS, str(folder), network)


def read_weights(config: dict[str, Any], path: Path, source: str, network: type | None = None) -> Checkpoint:
    """Read a checkpoint, with the notes on the model card that lies beside its weights."""
    check_users_class(config, network, source)

    def build(content: bytes) -> Checkpoint:
        return Checkpoint.assemble(config, safetensors.torch.load(content), network)

    def check_shapes(shapes: dict[str, list[int]]) -> None:
        """Before a large file is read, build the network from stand-ins that take no memory."""
        if sum(map(math.prod, shapes.values())) > READ_UNCHECKED:
            empty = {name: torch.zeros((), device="cpu").expand(shape) for name, shape in shapes.items()}
            Checkpoint.assemble(config, empty, network)

    checkpoint = read_verified(config, path, source, build, check_shapes)
    return replace(checkpoint, notes=read_notes(path.with_name(CARD), config))
