"""Build the Trainer of `fit` and `finetune`."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pytorch_lightning import Callback, Trainer
from pytorch_lightning.callbacks import (
    Checkpoint,
    EarlyStopping,
    LearningRateMonitor,
    ProgressBar,
    StochasticWeightAveraging,
    WeightAveraging,
)
from pytorch_lightning.loggers import CSVLogger, Logger, TensorBoardLogger
from pytorch_lightning.plugins.environments import ClusterEnvironment, LightningEnvironment
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from spread_zoo.errors import SpreadZooError, whole
from spread_zoo.training.callbacks import AtomicIO, WarmedUpAveraging
from spread_zoo.training.console import Progress
from spread_zoo.training.distributed.cluster import check_ranks, environment
from spread_zoo.training.distributed.hardware import accelerator_for, precision_for

TRAINER_DEFAULTS: dict[str, Any] = {"gradient_clip_val": 1.0, "num_sanity_val_steps": 0, "enable_model_summary": False}


def build_trainer(
    options: dict[str, Any],
    callbacks: list[Callback],
    averaging: float,
    patience: int,
    log_folder: Path | None,
    alone: bool = False,
) -> Trainer:
    """Return a Trainer with the package's callbacks and loggers, except where the user has given their own.

    Args:
        options: The user's arguments for the Trainer.
        callbacks: Further callbacks that the caller needs.
        averaging: The decay of the weight average, or 0 for none.
        patience: The epochs without a lower `val_loss` after which training stops, or 0 for no limit.
        log_folder: Where to log, or None for nowhere.
        alone: Ignore the launcher that started this process.
    """
    options = dict(options)
    if options.get("logger") in (None, True):
        options["logger"] = _loggers(log_folder) or False
    own = listed(options.get("callbacks"))
    options["callbacks"] = [*own, *callbacks, *_default_callbacks(options, own, averaging, patience)]
    options["enable_checkpointing"] = any(isinstance(callback, Checkpoint) for callback in options["callbacks"])

    plugins, strategy = listed(options.get("plugins")), options.get("strategy", "auto")
    chosen = [*plugins, getattr(strategy, "cluster_environment", None)]
    cluster = None
    if not any(isinstance(one, ClusterEnvironment) for one in chosen):
        cluster = LightningEnvironment() if alone else environment()
    options["plugins"] = [*plugins, *listed(cluster), *([AtomicIO()] if options["enable_checkpointing"] else [])]
    accelerator, precision = options.get("accelerator", "auto"), options.get("precision")
    options["accelerator"] = accelerator_for(accelerator, precision, strategy, options.get("devices", "auto"))
    options["precision"] = precision_for(precision, accelerator, strategy)
    try:
        trainer = Trainer(**options)
    except (MisconfigurationException, TypeError, ValueError) as error:
        raise SpreadZooError(" ".join(str(error).split())) from None
    if cluster is not None:
        check_ranks(trainer, cluster)
    return trainer


def has_tensorboard() -> bool:
    return any(find_spec(name) for name in ("tensorboard", "tensorboardX"))  # Lightning takes either


def listed(given: Any) -> list[Any]:
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]


def _loggers(folder: Path | None) -> list[Logger]:
    if folder is None:
        return []
    boards = [TensorBoardLogger(folder, "tensorboard", default_hp_metric=False)] if has_tensorboard() else []
    return [CSVLogger(folder, "csv"), *boards]


def _default_callbacks(options: dict[str, Any], own: list[Callback], averaging: float, patience: int) -> list[Callback]:
    """Return those of the package's callbacks that are wanted, and that none of the user's `own` replaces."""
    if isinstance(averaging, bool) or not isinstance(averaging, int | float) or not 0 <= averaging < 1:
        raise SpreadZooError(f"averaging must be at least 0 and below 1, not {averaging!r}.")
    patience = whole("patience", patience, 0)
    defaults: list[tuple[Any, Callback, Any]] = [  # whether it is wanted, the callback, and the classes that replace it
        (averaging, WarmedUpAveraging(averaging), WeightAveraging | StochasticWeightAveraging),
        (patience, EarlyStopping("val_loss", patience=patience, strict=False), EarlyStopping),
        (options["logger"], LearningRateMonitor("step"), LearningRateMonitor),
        (options.get("enable_progress_bar") is not False, Progress(), ProgressBar),
    ]
    return [ours for wanted, ours, kind in defaults if wanted and not any(isinstance(one, kind) for one in own)]
