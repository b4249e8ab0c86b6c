"""`from_pretrained`: a model from the zoo, a folder or the hub."""

import re
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import torch

from spread_zoo.errors import SpreadZooError, unknown
from spread_zoo.utils.files import PathLike
from spread_zoo.zoo import catalogue, storage
from spread_zoo.zoo.checkpoint import Checkpoint
from spread_zoo.zoo.pretrained import Pretrained


def from_pretrained(
    source: PathLike,
    *,
    revision: str | None = None,
    token: str | bool | None = None,
    cache_dir: PathLike | None = None,
    device: str | torch.device | None = None,
) -> Any:
    """A sampler; or a predictor, for an inverse model; or a surrogate, for a model fitted to a table.

    `source` is tried as a zoo name, then as a folder, then as "owner/repo" on the hub. Write "./name" for a
    folder that has a zoo name. `revision`, `token` and `cache_dir` are the hub's. `device` is where the network
    goes, by default the CPU.
    """
    if not isinstance(source, str) and not hasattr(source, "__fspath__"):
        raise SpreadZooError(f'A model is a zoo name, a folder or "owner/repo", not {source!r}.')
    path = Path(source).expanduser()
    in_zoo = source in catalogue.list_models()
    on_hub = isinstance(source, str) and bool(re.fullmatch(r"\w[\w.-]*/\w[\w.-]*", source))
    public_name = str(source)
    if on_hub and (revision is not None or not path.exists()):
        from spread_zoo.zoo import hub

        checkpoint = hub.download(str(source), revision, token, cache_dir)
    elif revision is not None:
        raise SpreadZooError(f'revision applies to "owner/repo" on the hub, not to {str(source)!r}.')
    elif in_zoo:
        catalogue.warn_of_folder(str(source))
        checkpoint = storage.read_folder(catalogue.FOLDER / source)
    elif path.is_dir():
        checkpoint, public_name = storage.read_folder(path), path.resolve().name
    elif path.exists():
        raise SpreadZooError(f"{source} is a file; pass the checkpoint's folder.")
    elif isinstance(source, str) and path.name == source:
        raise unknown("model or folder", source, catalogue.list_models())
    else:
        raise SpreadZooError(f"There is no folder {source}.")
    return wrap(checkpoint, str(source), device, public_name)


def from_zoo(name: str) -> Pretrained:
    """Load a checkpoint of the zoo that the package has chosen itself."""
    return wrap(storage.read_folder(catalogue.FOLDER / name), name)


def wrap(
    checkpoint: Checkpoint, name: str, device: str | torch.device | None = None, public_name: str | None = None
) -> Pretrained:
    return resolve_name(checkpoint.kind.role.wrapper)(checkpoint, name, device, public_name)


def as_model(source: PathLike | Pretrained) -> Pretrained:
    return source if isinstance(source, Pretrained) else from_pretrained(source)
