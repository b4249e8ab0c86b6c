"""Keeping Lightning's advice, which does not apply to these modules, away from users."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_BESIDE_THE_POINT = (
    "does not have many workers",  # batches are slices of tensors in memory
    "overrides the configure_model",  # the networks are not sharded
    "args parameter is intended",
    "exists and is not empty",  # resuming
    "smaller than the logging interval",
    "`srun` command is available",  # one process in an allocation is a choice
    "Interrupted: this is the best",  # of a run that makes data, which is then dropped
    "Grad strides do not match",  # DDP compares the strides of a dimension of size 1
    "LeafSpec",
    "JsonargparseDeprecationWarning",
    "will be removed in v5",  # Lightning's own use of jsonargparse
    "but have no `val_dataloader`",
)


@contextmanager
def quietly() -> Iterator[None]:
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        for text in _BESIDE_THE_POINT:
            warnings.filterwarnings("ignore", f"(?s).*{text}")
        for logger in loggers:
            logger.setLevel(logging.WARNING)
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)
