"""Load, save and share a trained model."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import torch

from spread_zoo.errors import SpreadZooError, flag, unknown
from spread_zoo.utils.devices import has_float64
from spread_zoo.utils.files import PathLike
from spread_zoo.zoo import catalogue, storage
from spread_zoo.zoo.cards import model_card
from spread_zoo.zoo.checkpoint import Checkpoint
from spread_zoo.zoo.notes import merged
from spread_zoo.zoo.reading import read_license


class Pretrained:
    """A trained model. `from_pretrained` returns one of its subclasses: `Sampler`, `Predictor` or `Surrogate`.

    Attributes:
        name: Where the model was loaded from, such as its name in the zoo.
        public_name: `name` without any local path, for use in a model card that others will read.
    """

    ROLE: str  # says in error messages what the model is and how to use it

    def __init__(
        self,
        checkpoint: Checkpoint,
        name: str,
        device: str | torch.device | None = None,
        public_name: str | None = None,
    ) -> None:
        self.checkpoint = checkpoint
        self.name = name
        self.public_name = public_name or name
        place = "cpu" if device is None or device == "" else device
        needs_float64 = any(buffer.dtype == torch.float64 for buffer in checkpoint.network.buffers())
        try:
            checkpoint.network.to("cpu" if needs_float64 and not has_float64(place) else place)
        except (RuntimeError, AssertionError) as error:
            raise SpreadZooError(f"Cannot use the device {device!r}: {error}") from None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"public_name": Path(state["name"]).name} | state)  # older pickles have none

    @property
    def config(self) -> dict[str, Any]:
        """The contents of the checkpoint's config.json."""
        return self.checkpoint.config()

    def misused(self, wanted: str) -> SpreadZooError:
        return SpreadZooError(f"This needs {wanted}, and {self.name} is {self.ROLE}.")

    def _files(self, source: str, license: str | None, notes: str = "") -> dict[str, bytes]:
        checkpoint = replace(self.checkpoint, license=read_license(license) or self.checkpoint.license)
        try:
            card = model_card(checkpoint.config(), source, merged(checkpoint.notes, notes))
        except (LookupError, TypeError, AttributeError) as error:
            raise SpreadZooError(f"Nothing was saved: no card can be written from this config ({error!r}).") from error
        return storage.to_files(checkpoint, card)

    def save_pretrained(self, folder: PathLike, *, license: str | None = None) -> None:
        """Write the config, the weights and a model card. If saving fails, an earlier checkpoint stays intact.

        `license` is the hub's identifier of a licence, such as "mit". Without it, a loaded model keeps its own.
        """
        path = storage.check_destination(folder).resolve()
        shadowed = path.name in catalogue.list_models() and path.parent != catalogue.FOLDER.resolve()
        storage.write(folder, self._files(f"./{path.name}" if shadowed else path.name, license))

    def push_to_hub(
        self,
        repo_id: str,
        *,
        private: bool = True,
        token: str | bool | None = None,
        revision: str | None = None,
        commit_message: str = "Upload checkpoint",
        license: str | None = None,
    ) -> str:
        """Upload the checkpoint to "owner/repo" on the Hugging Face hub in one commit, and return the commit's URL.

        `private` applies only when the repository is created. An existing repository keeps its visibility.
        `license` is as in `save_pretrained`. The new card keeps the notes that were written on the old one.
        """
        from spread_zoo.zoo import hub

        if repo_id.count("/") != 1:
            raise SpreadZooError(f'A repository is named "owner/repo", not {repo_id!r}.')
        private = private is None or flag("private", private)
        files = partial(self._files, repo_id, license)
        files()  # what cannot be saved is refused before a repository is made
        return hub.upload(repo_id, files, private, token, revision, commit_message)

    def __repr__(self) -> str:
        if self.checkpoint.any_size:
            return f"{type(self).__name__}({self.name!r}, any size)"
        space, objectives = self.checkpoint.space, self.checkpoint.objectives
        return f"{type(self).__name__}({self.name!r}, n_var={len(space)}, n_obj={len(objectives)})"


def from_pretrained(
    source: PathLike,
    *,
    revision: str | None = None,
    token: str | bool | None = None,
    cache_dir: PathLike | None = None,
    device: str | torch.device | None = None,
    network: type | None = None,
) -> Any:
    """Load a trained model: a `Sampler`, a `Predictor` (an inverse model), or a `Surrogate` (a model of a table).

    `source` is tried as a name in the zoo, then as a folder, then as "owner/repo" on the Hugging Face hub. Write
    "./name" for a folder that is named like a checkpoint of the zoo. `revision`, `token` and `cache_dir` are passed
    to the hub's client. The network is moved to `device`, which is the CPU by default. A model that was trained with
    a network class of the user's needs that class as `network`, since loading never runs stored code.
    """
    if not isinstance(source, str) and not hasattr(source, "__fspath__"):
        raise SpreadZooError(f'A model is a zoo name, a folder or "owner/repo", not {source!r}.')
    path = Path(source).expanduser()
    on_hub = isinstance(source, str) and bool(re.fullmatch(r"\w[\w.-]*/\w[\w.-]*", source))
    public_name = str(source)
    if on_hub and (revision is not None or not path.exists()):
        from spread_zoo.zoo import hub

        checkpoint = hub.download(str(source), revision, token, cache_dir, network)
    elif revision is not None:
        raise SpreadZooError(f'revision applies to "owner/repo" on the hub, not to {str(source)!r}.')
    elif source in catalogue.list_models():
        catalogue.warn_of_folder(str(source))
        checkpoint = storage.read_folder(catalogue.FOLDER / source, network)
    elif path.is_dir():
        checkpoint, public_name = storage.read_folder(path, network), path.resolve().name
    elif path.exists():
        raise SpreadZooError(f"{source} is a file; pass the checkpoint's folder.")
    elif isinstance(source, str) and path.name == source:
        raise unknown("model or folder", source, catalogue.list_models())
    else:
        raise SpreadZooError(f"There is no folder {source}.")
    return wrap(checkpoint, str(source), device, public_name)


def from_zoo(name: str) -> Pretrained:
    """Load a checkpoint of the zoo that the package chose itself, so without warning of a folder of that name."""
    return wrap(storage.read_folder(catalogue.FOLDER / name), name)


def wrap(
    checkpoint: Checkpoint, name: str, device: str | torch.device | None = None, public_name: str | None = None
) -> Pretrained:
    """Return the checkpoint in the subclass of `Pretrained` that its kind asks for."""
    return resolve_name(checkpoint.kind.usage.wrapper)(checkpoint, name, device, public_name)


def as_model(source: PathLike | Pretrained, network: type | None = None) -> Pretrained:
    return source if isinstance(source, Pretrained) else from_pretrained(source, network=network)
