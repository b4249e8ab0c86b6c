"""`spread-zoo fit`: LightningCLI, with a run folder that a stopped run resumes from."""

import inspect
import json
import shutil
import sys
import zipfile
from argparse import ArgumentError, ArgumentParser, Namespace
from contextlib import nullcontext, suppress
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import torch
import yaml
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.callbacks import EarlyStopping, EMAWeightAveraging, ModelCheckpoint
from pytorch_lightning.cli import LightningArgumentParser, LightningCLI
from pytorch_lightning.loggers import CSVLogger, TensorBoardLogger
from pytorch_lightning.plugins.environments import ClusterEnvironment
from pytorch_lightning.plugins.io import TorchCheckpointIO
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from spread_zoo.errors import SpreadZooError, require
from spread_zoo.training.config_files import ConfigFiles, read_text
from spread_zoo.training.console import Progress, quietly
from spread_zoo.training.data.base import TrainingData
from spread_zoo.training.distributed.cluster import check_ranks, environment, sole_writer
from spread_zoo.training.distributed.hardware import accelerator_for
from spread_zoo.training.distributed.stopping import GracefulStop
from spread_zoo.training.finetuning import TRAINER_DEFAULTS
from spread_zoo.training.modules.base import TrainingModule
from spread_zoo.utils.files import replacing
from spread_zoo.zoo.kinds import KINDS
from spread_zoo.zoo.storage import check_destination

MAX_EPOCHS = 15  # the default
AVERAGE_EVERY = 5  # the number of steps between updates of the weight average


class AtomicIO(TorchCheckpointIO):
    """Saves atomically. Lightning writes to the temporary folder first, and a move from another disk is not atomic."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        with replacing(path) as draft:
            torch.save(checkpoint, draft)


class SameStart(Callback):
    """Checks that all ranks resume from the same step, which they would not if they saw different run folders."""

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.strategy.broadcast(trainer.global_step) != trainer.global_step:
            raise SpreadZooError("To resume, --out must be on a file system that all nodes share.")


def _default_model(arguments: list[str]) -> str | None:
    """Return the LightningModule that the arguments select, if it is one of ours.

    It becomes the parser's default. With another default, the parser would pass that class's sizes and rate on to it.
    """
    reader = ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
    reader.add_argument("--model")
    reader.add_argument("-c", "--config", action="append", default=[])
    given = reader.parse_known_args(arguments)[0]
    named = "DiTModule"
    for path in given.config:
        with suppress(OSError, LookupError, TypeError, yaml.YAMLError):  # the real parser explains these
            model = yaml.safe_load(read_text(Path(path)))["model"]
            named = model if isinstance(model, str) else model["class_path"]
    path = "spread_zoo.training." + str(given.model or named).removeprefix("spread_zoo.training.")
    ours = [kind.training.module.replace(":", ".") for kind in KINDS.values() if kind.training]
    return path if path in ours else None


class FitCLI(LightningCLI):
    def __init__(self, *classes: Any, **options: Any) -> None:
        self.default_model = _default_model(options["args"])
        self.files = ConfigFiles()
        super().__init__(*classes, **options)

    def parse_arguments(self, parser: LightningArgumentParser, args: Any) -> None:
        with self.files.reading():
            super().parse_arguments(parser, args)

    def before_instantiate_classes(self) -> None:
        config = self.config
        self.files.require_values({key: config[key] for key in ("averaging", "trainer")})
        self.files.require_values(vars(config["trainer"]), Trainer)
        for part in (config["model"], config["data"]):
            self.files.require_values(vars(part.get("init_args") or Namespace()), resolve_name(part["class_path"]))

    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.add_argument("--out", type=str, required=True, help="The checkpoint's folder. Logs go to OUT/run.")
        parser.add_argument("--averaging", type=float, default=0.99, help="The weight average's decay; 0 for none.")
        parser.add_argument("--patience", type=int, default=10, help="Epochs without a lower val_loss; 0 for no limit.")
        if self.default_model:
            parser.set_defaults({"model": {"class_path": self.default_model}})

    @property
    def folder(self) -> Path:
        return Path(self.config["out"]).expanduser() / "run"

    def instantiate_trainer(self, **kwargs: Any) -> Trainer:
        given, decay, patience = self.config_init["trainer"], self.config["averaging"], self.config["patience"]
        if not 0 <= decay < 1:
            raise SpreadZooError(f"--averaging must be at least 0 and below 1, not {decay}.")
        # Saving only between epochs is what makes a resumed run exact.
        last = ModelCheckpoint(self.folder, "last", enable_version_counter=False, save_on_train_epoch_end=True)
        self.stop = GracefulStop(partial(_export, self.folder))
        callbacks = [*_listed(given["callbacks"]), SameStart(), self.stop, last]
        if decay:
            callbacks.append(EMAWeightAveraging(decay=decay**AVERAGE_EVERY, update_every_n_steps=AVERAGE_EVERY))
        if patience:
            callbacks.append(EarlyStopping("val_loss", patience=patience, strict=False))
        if given["enable_progress_bar"] is not False:
            callbacks.append(Progress())
        plugins = [*_listed(given["plugins"]), AtomicIO()]
        chosen = [*plugins, getattr(given["strategy"], "cluster_environment", None)]
        cluster = None if any(isinstance(one, ClusterEnvironment) for one in chosen) else environment()
        plugins += _listed(cluster)
        kwargs["accelerator"] = accelerator_for(
            given["accelerator"], given["precision"], given["strategy"], given["devices"]
        )
        if given["logger"] in (None, True):
            require("train", "tensorboardX" if find_spec("tensorboardX") else "tensorboard")  # Lightning takes either
            kwargs["logger"] = [CSVLogger(self.folder, "csv"), TensorBoardLogger(self.folder, "tensorboard")]
        trainer = super().instantiate_trainer(**kwargs, callbacks=callbacks, plugins=plugins)
        if cluster is not None:
            check_ranks(trainer, cluster)
        return trainer


def _listed(given: Any) -> list[Any]:
    return [] if given is None else given if isinstance(given, list) else [given]


def fit(arguments: list[str]) -> None:
    """Run the command with these arguments."""
    for kind in KINDS.values():  # the parser finds a class by its short name only once it is imported
        if kind.training is not None:
            resolve_name(kind.training.module)
            resolve_name(kind.training.data)
    with quietly():
        try:
            cli = FitCLI(
                TrainingModule,
                TrainingData,
                subclass_mode_model=True,
                subclass_mode_data=True,
                args=arguments,
                run=False,
                trainer_defaults=TRAINER_DEFAULTS | {"max_epochs": MAX_EPOCHS},
                seed_everything_default=False,
                save_config_callback=None,
                auto_configure_optimizers=False,
                load_from_checkpoint_support=False,
                parser_kwargs={"prog": "spread-zoo fit", "exit_on_error": False},
            )
        except (ArgumentError, MisconfigurationException, ValueError) as error:
            raise SpreadZooError(_root_message(error)) from None
        _train(cli)


def _root_message(error: BaseException) -> str:
    """Return the message of our own error, if the parser has wrapped one, or else the parser's."""
    cause: BaseException | None = error
    while cause is not None and not isinstance(cause, SpreadZooError):
        cause = cause.__cause__
    return " ".join(str(cause or error).split())


def _train(cli: FitCLI) -> None:
    trainer = cli.trainer
    data = cli.model.accept(cli.datamodule)
    check_destination(cli.config["out"])
    data.cache = cli.folder / "data"
    with sole_writer(cli.folder) if trainer.is_global_zero else nullcontext():
        _record_settings(cli)
        last = cli.folder / "last.ckpt"
        resume = last if last.exists() else None
        if resume and not zipfile.is_zipfile(last):
            raise SpreadZooError(f"{last} is cut short or damaged. Copy it again, or delete it to start anew.")
        if resume and trainer.is_global_zero:
            print(f"Resuming from {last}", file=sys.stderr)
        cli.stop.fit(trainer, cli.model, data, ckpt_path=resume, weights_only=True)


def _export(folder: Path, trainer: Trainer, interrupted: bool) -> None:
    """Write the checkpoint beside the run folder. An interrupted run writes none: it can resume from that folder."""
    if not trainer.is_global_zero:
        return
    if interrupted:
        print(f"Stopped. Run the same command again to resume from {folder}", file=sys.stderr)
        return
    module: Any = trainer.lightning_module
    last = folder / "last.ckpt"
    if last.exists():  # it holds the averaged weights, even if this run found nothing left to do
        module.load_state_dict(torch.load(last, map_location="cpu", weights_only=True)["state_dict"])
    module.to_pretrained().save_pretrained(folder.parent)
    print(f"Saved {folder.parent}", file=sys.stderr)


def _record_settings(cli: FitCLI) -> None:
    """Record the settings in the run folder, and refuse a folder that holds the progress of a different run."""
    settings = json.loads(cli.parser.dump(cli.config, format="json", skip_none=False))
    path = cli.folder / "settings.json"
    if path.exists():
        earlier = json.loads(path.read_bytes())
        for key, part in (("model", cli.model), ("data", cli.datamodule)):  # a missing setting had its default
            defaults = {name: given.default for name, given in inspect.signature(type(part)).parameters.items()}
            for name in settings[key].get("init_args", {}).keys() & defaults.keys():
                earlier.get(key, {}).get("init_args", {}).setdefault(name, defaults[name])
        changed = [key for key in ("model", "data", "averaging") if earlier.get(key) != settings[key]]
        if changed and (cli.folder / "last.ckpt").exists():
            raise SpreadZooError(
                f"{cli.folder} holds a run with other {changed[0]} settings. Delete it, or change --out."
            )
        if "data" in changed and cli.trainer.is_global_zero:
            shutil.rmtree(cli.folder / "data", ignore_errors=True)
    if cli.trainer.is_global_zero:
        with replacing(path) as draft:
            draft.write_text(json.dumps(settings, indent=1))
