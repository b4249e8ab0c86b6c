"""What a training shows on the console: one progress bar, and none of Lightning's advice that does not apply."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pytorch_lightning import LightningModule, Trainer
from pytorch_lightning.callbacks import ProgressBar
from tqdm.auto import tqdm

_IGNORED_WARNINGS = (
    "does not have many workers",  # batches are slices of tensors in memory
    "overrides the configure_model",  # the networks are not sharded
    "args parameter is intended",
    "exists and is not empty",  # the folder of a run that resumes
    "smaller than the logging interval",
    "`srun` command is available",  # running one process in an allocation is a valid choice
    "Interrupted: this is the best",  # from a run that makes data, whose result is then dropped
    "Grad strides do not match",  # DDP compares the strides of a dimension of size 1
    "LeafSpec",
    "JsonargparseDeprecationWarning",
    "will be removed in v5",  # Lightning's own use of jsonargparse
    "but have no `val_dataloader`",
    "callbacks used to create the checkpoint need to be provided",  # a run may resume with other callbacks
    r"`lr_scheduler.step\(\)` before `optimizer.step\(\)`",  # the gradient scaler skips a step that overflows
)


@contextmanager
def quietly() -> Iterator[None]:
    """Hide Lightning's informational messages, and those of its warnings that do not apply here."""
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        for text in _IGNORED_WARNINGS:
            warnings.filterwarnings("ignore", f"(?s).*{text}")
        for logger in loggers:
            logger.setLevel(logging.WARNING)
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)


class Progress(ProgressBar):
    """One bar for the whole training, on standard error."""

    def __init__(self) -> None:
        super().__init__()
        self._enabled = True
        self._bar = tqdm(disable=True)

    def disable(self) -> None:
        self._enabled = False

    def enable(self) -> None:
        self._enabled = True

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        steps = trainer.estimated_stepping_batches
        total, done = steps if steps > 0 else None, trainer.global_step
        self._bar = tqdm(desc="Training", total=total, initial=done, mininterval=0.5, disable=not self._enabled)

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        if self._enabled and self._bar.update(trainer.global_step - self._bar.n):
            self._bar.set_postfix(trainer.progress_bar_metrics, refresh=False)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._bar.close()

    def on_exception(self, trainer: Trainer, pl_module: LightningModule, exception: BaseException) -> None:
        self._bar.close()
