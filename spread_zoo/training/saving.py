"""Where a fine-tuned model goes: to the caller, to `out` from rank 0 alone, and to disk in any case if it was cut."""

import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pytorch_lightning import Trainer

from spread_zoo.training.distributed.cluster import launches_workers
from spread_zoo.utils.files import PathLike
from spread_zoo.zoo.pretrained import Pretrained
from spread_zoo.zoo.storage import CONFIG

Destination = PathLike | Callable[[Pretrained], object] | None


class Keeper:
    """The `keep` of `Stopping`."""

    def __init__(self, out: Destination) -> None:
        self.out = out
        self.model: Pretrained | None = None
        self._handover: Path | None = None  # by which a forked or spawned rank 0 reaches the calling process

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"out": None}

    def __call__(self, trainer: Trainer, cut: bool) -> None:
        if cut and not trainer.global_step:
            return
        module: Any = trainer.lightning_module
        if cut:
            module.on_train_end()
            module.data.record["interrupted"] = True
        self.model = module.to_pretrained()
        if self._handover is None:
            self._deliver(trainer)
        elif trainer.local_rank == 0:
            self._handover.write_bytes(pickle.dumps(self.model))

    @contextmanager
    def around(self, trainer: Trainer) -> Iterator[None]:
        if not launches_workers(trainer):
            yield
            return
        with tempfile.TemporaryDirectory() as folder:
            self._handover = Path(folder) / "model"
            try:
                yield
            finally:
                if self._handover.exists():
                    self.model = pickle.loads(self._handover.read_bytes())
                    self._deliver(trainer)

    def _deliver(self, trainer: Trainer) -> None:
        assert self.model is not None
        if not trainer.is_global_zero:
            return
        if callable(self.out):
            self.out(self.model)
        elif self.out is not None:
            store(self.model, self.out)
        elif _was_cut(self.model):
            store(self.model, _new_folder())


def store(model: Pretrained, folder: PathLike) -> None:
    """Save it. A training that was cut replaces no checkpoint, and says where it went."""
    folder = Path(folder).expanduser()
    if _was_cut(model) and (folder / CONFIG).exists():
        folder /= "interrupted"
    model.save_pretrained(folder)
    if _was_cut(model):
        steps = model.config["training"]["steps"]
        print(f"Stopped after {steps:,} step(s). What was learnt is in {folder}", file=sys.stderr)


def _was_cut(model: Pretrained) -> bool:
    return "interrupted" in model.config["training"]


def _new_folder() -> str:
    """Here if possible, since a cluster wipes a job's temporary folder."""
    try:
        return tempfile.mkdtemp(prefix="interrupted-", dir=Path.cwd())
    except OSError:
        return tempfile.mkdtemp(prefix="interrupted-")
