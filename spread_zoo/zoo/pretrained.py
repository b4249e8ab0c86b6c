"""What every trained model can do: be saved and shared."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from spread_zoo.errors import SpreadZooError, flag
from spread_zoo.utils.devices import has_float64
from spread_zoo.utils.files import PathLike
from spread_zoo.zoo import catalogue, storage
from spread_zoo.zoo.cards import model_card
from spread_zoo.zoo.checkpoint import Checkpoint
from spread_zoo.zoo.reading import read_license


class Pretrained:
    """What `from_pretrained` returns: a `Sampler`, a `Predictor` or a `Surrogate`.

    Attributes:
        name: Where it came from, such as its name in the zoo.
        public_name: The same without any local path, for a card that others will read.
    """

    ROLE: str  # what it is, and what to do with it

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
        """What config.json holds."""
        return self.checkpoint.config()

    def misused(self, wanted: str) -> SpreadZooError:
        return SpreadZooError(f"This needs {wanted}, and {self.name} is {self.ROLE}.")

    def _files(self, source: str, license: str | None) -> dict[str, bytes]:
        checkpoint = replace(self.checkpoint, license=read_license(license) or self.checkpoint.license)
        try:
            card = model_card(checkpoint.config(), source)
        except (LookupError, TypeError, AttributeError) as error:
            raise SpreadZooError(f"Nothing was saved: no card can be written from this config ({error!r}).") from error
        return storage.to_files(checkpoint, card)

    def save_pretrained(self, folder: PathLike, *, license: str | None = None) -> None:
        """Write the config, the weights and a model card. A failed save leaves an earlier checkpoint whole.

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
        """Upload to "owner/repo" in one commit, and return its address.

        `private` applies when the repository is created; one that exists keeps its visibility.
        `license` is as in `save_pretrained`.
        """
        from spread_zoo.zoo import hub

        if repo_id.count("/") != 1:
            raise SpreadZooError(f'A repository is named "owner/repo", not {repo_id!r}.')
        private = private is None or flag("private", private)
        return hub.upload(repo_id, self._files(repo_id, license), private, token, revision, commit_message)

    def __repr__(self) -> str:
        if self.checkpoint.any_size:
            return f"{type(self).__name__}({self.name!r}, any size)"
        space, objectives = self.checkpoint.space, self.checkpoint.objectives
        return f"{type(self).__name__}({self.name!r}, n_var={len(space)}, n_obj={len(objectives)})"
