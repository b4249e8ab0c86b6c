"""`spread-zoo fit`: LightningCLI, with a run folder that a stopped run resumes from."""

import json
from argparse import ArgumentError, ArgumentParser, Namespace
from contextlib import nullcontext, suppress
from functools import cached_property
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import yaml
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.cli import LightningArgumentParser, LightningCLI
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from spread_zoo.errors import SpreadZooError, require
from spread_zoo.training.callbacks import ResumePoint
from spread_zoo.training.config_files import ConfigFiles, read_text, root_message
from spread_zoo.training.console import quietly
from spread_zoo.training.data.base import TrainingData
from spread_zoo.training.distributed.cluster import sole_writer
from spread_zoo.training.distributed.stopping import GracefulStop
from spread_zoo.training.modules.base import TrainingModule
from spread_zoo.training.run_folder import RunFolder
from spread_zoo.training.trainer import TRAINER_DEFAULTS, build_trainer, has_tensorboard
from spread_zoo.zoo.kinds import KINDS
from spread_zoo.zoo.storage import check_destination

MAX_EPOCHS = 15  # unless the user limits the epochs, the steps or the time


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
        self._pass_seed_to_data()

    def _pass_seed_to_data(self) -> None:
        """Let `--seed_everything` replace the DataModule's default seed, which decides all of a training's draws."""
        seed, arguments = self.config["seed_everything"], self.config["data"].get("init_args")
        earlier = self.folder.settings()
        # Releases up to 0.2.0 ignored the flag, so a run that they began goes on with the default.
        ignored = earlier.get("seed_everything") == seed and earlier["data"].get("init_args", {}).get("seed") == 0
        if (
            seed is not False
            and arguments
            and arguments.get("seed") == 0
            and not (ignored and self.folder.last.exists())
        ):
            arguments["seed"] = seed

    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.add_argument("--out", type=str, required=True, help="The checkpoint's folder. Logs go to OUT/run.")
        parser.add_argument("--averaging", type=float, default=0.99, help="The weight average's decay; 0 for none.")
        parser.add_argument("--patience", type=int, default=10, help="Epochs without a lower val_loss; 0 for no limit.")
        if self.default_model:
            parser.set_defaults({"model": {"class_path": self.default_model}})

    @cached_property
    def folder(self) -> RunFolder:
        options = self.config["trainer"]
        resumable = options["enable_checkpointing"] is not False and not options["fast_dev_run"]
        return RunFolder(Path(self.config["out"]).expanduser(), resumable)

    def instantiate_trainer(self, **kwargs: Any) -> Trainer:
        options = dict(self.config_init["trainer"]) | kwargs
        if (options["max_epochs"], options["max_steps"], options["max_time"]) == (None, -1, None):
            options["max_epochs"] = MAX_EPOCHS
        if options["logger"] in (None, True) and not has_tensorboard():
            require("train", "tensorboard")
        self.stop = GracefulStop(self.folder.export)
        callbacks: list[Callback] = [self.stop, ResumePoint(self.folder.last)] if self.folder.resumable else [self.stop]
        # Polishing trades val_loss for better designs, so a rising loss is then no reason to stop.
        patience = 0 if getattr(self.datamodule, "polish", 0) else self.config["patience"]
        return build_trainer(options, callbacks, self.config["averaging"], patience, self.folder.path)

    def train(self) -> None:
        trainer, folder, data = self.trainer, self.folder, self.model.accept(self.datamodule)
        if self.config["trainer"]["fast_dev_run"]:
            return self.stop.fit(trainer, self.model, data)
        check_destination(self.config["out"])
        data.cache = folder.path / "data"
        with sole_writer(folder.path) if trainer.is_global_zero else nullcontext():
            settings = json.loads(self.parser.dump(self.config, format="json", skip_none=False))
            folder.record_settings(settings, {"model": type(self.model), "data": type(data)}, trainer.is_global_zero)
            self.stop.fit(trainer, self.model, data, ckpt_path=folder.resume_point(trainer), weights_only=True)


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
                trainer_defaults=TRAINER_DEFAULTS,
                seed_everything_default=False,
                save_config_callback=None,
                auto_configure_optimizers=False,
                load_from_checkpoint_support=False,
                parser_kwargs={"prog": "spread-zoo fit", "exit_on_error": False},
            )
        except (ArgumentError, MisconfigurationException, ValueError) as error:
            raise SpreadZooError(root_message(error)) from None
        cli.train()
