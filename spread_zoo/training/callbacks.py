"""The callbacks that `fit` and `finetune` add to a Trainer."""

import time
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import LightningModule, Trainer
from pytorch_lightning.callbacks import Checkpoint, EarlyStopping, Timer, WeightAveraging
from pytorch_lightning.plugins.io import TorchCheckpointIO
from torch import Tensor

from spread_zoo.errors import SpreadZooError
from spread_zoo.training.distributed.stopping import raise_on_all_ranks
from spread_zoo.utils.files import replacing

AVERAGE_EVERY = 5  # the number of steps between updates of the weight average


class WarmedUpAveraging(WeightAveraging):
    """An exponential moving average of the weights, which soon forgets the untrained ones.

    After n updates, the decay is at most (1 + n) / (10 + n). So the average covers about the last tenth of a training,
    until it reaches the length that `decay` asks for.
    """

    def __init__(self, decay: float) -> None:
        super().__init__(multi_avg_fn=self._average)
        self.decay = decay

    @torch.no_grad()
    def _average(self, averages: list[Tensor], weights: list[Tensor], n_updates: Tensor) -> None:
        decay = min(self.decay**AVERAGE_EVERY, (1 + int(n_updates)) / (10 + int(n_updates)))
        for average, weight in zip(averages, weights, strict=True):
            average.copy_(average.lerp(weight.to(average), 1 - decay) if average.is_floating_point() else weight)

    def should_update(self, step_idx: int | None = None, epoch_idx: int | None = None) -> bool:
        return step_idx is not None and (step_idx < AVERAGE_EVERY or (step_idx + 1) % AVERAGE_EVERY == 0)


class Deadline(Timer):
    """Ends the training at a given `time.monotonic()`. Unlike `max_time`, this counts the time to make the data."""

    def __init__(self, end: float) -> None:
        super().__init__()
        self.end = end

    def time_remaining(self, stage: str = "train") -> float:
        return self.end - time.monotonic()

    def on_train_batch_end(self, trainer: Trainer, *_: Any, **__: Any) -> None:
        trainer.should_stop |= trainer.strategy.broadcast(self.time_remaining() <= 0)


class AtomicIO(TorchCheckpointIO):
    """Saves atomically. Lightning writes to the temporary folder first, and a move from another disk is not atomic."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        """If `storage_options` is a list, add an error to it instead of raising, since the other ranks are waiting."""
        try:
            with replacing(path) as draft:
                torch.save(checkpoint, draft)
        except Exception as error:
            if not isinstance(storage_options, list):
                raise
            storage_options.append(error)


class ResumePoint(Checkpoint):
    """Saves the file that a stopped run resumes from. Saving only between epochs makes the resumed run exact."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._patience: dict[EarlyStopping, int] = {}

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        self._patience = {stopper: stopper.patience for stopper in trainer.early_stopping_callbacks}

    def on_fit_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Keep a run stopped that stopped early. Lightning would go on, and with the stored patience, not today's."""
        for stopper, patience in self._patience.items():
            stopper.patience = patience
            by_threshold = stopper.stopping_reason.name not in ("NOT_STOPPED", "PATIENCE_EXHAUSTED")
            trainer.should_stop |= by_threshold or stopper.wait_count >= max(patience, 1)

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.strategy.broadcast(trainer.global_step) != trainer.global_step:
            raise SpreadZooError("To resume, --out must be on a file system that all nodes share.")

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        errors: list[Exception] = []
        trainer.save_checkpoint(self.path, weights_only=False, storage_options=errors)
        raise_on_all_ranks(trainer, errors[0] if errors else None)
