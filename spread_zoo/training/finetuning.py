"""`finetune`: adapt a checkpoint to a new problem, a family or stored runs, within a budget."""

import inspect
import os
import pickle
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from pytorch_lightning import Callback, Trainer

from spread_zoo.errors import SpreadZooError, flag, positive, require, unknown, whole
from spread_zoo.training.callbacks import Deadline
from spread_zoo.training.console import quietly
from spread_zoo.training.data.base import Budget
from spread_zoo.training.data.run_list import RunList, is_stored
from spread_zoo.training.distributed.cluster import launches_workers
from spread_zoo.training.distributed.stopping import GracefulStop
from spread_zoo.training.trainer import TRAINER_DEFAULTS, build_trainer, listed
from spread_zoo.utils.files import PathLike
from spread_zoo.zoo.pretrained import Pretrained, as_model
from spread_zoo.zoo.reading import CONFIG
from spread_zoo.zoo.storage import check_destination

DEFAULT_STEPS = 1500
DATA_SHARE = 0.4  # the largest share of max_time that making data may take
EXPORT_SHARE, EXPORT_SECONDS = 0.1, 0.25  # the smaller of these two is reserved at the end for exporting the model
Destination = PathLike | Callable[[Pretrained], object] | None


def finetune(
    source: PathLike | Pretrained,
    problem: Any,
    *,
    max_time: float | None = None,
    max_evals: int | None = None,
    steps: int | None = None,
    freeze_trunk: bool = False,
    seed: int = 0,
    accelerator: str = "auto",
    devices: int | str | list[int] = 1,
    num_nodes: int = 1,
    strategy: Any = "auto",
    precision: str | int = "32-true",
    out: Destination = None,
    progress: bool = False,
    variables: Any = None,
    objectives: Any = None,
    constraints: Any = None,
    tasks: Any = None,
    task_values: Any = None,
    lr: float | None = None,
    config: Any = None,
) -> Any:
    """Fine-tune a copy of `source`, and return it: a sampler for a problem, or a predictor for a family.

    Given one problem or family, the sampler first finds its fronts, and the network then learns them. The bounds, the
    scales and the numbers of variables and objectives may all differ from those of the source.

    `problem` may also be a stored run, or a list of state files, studies, tables, `Front`s and problems that are all
    variants of one problem. Only the problems in the list are evaluated. For a sampler, this trains a new network
    that models the variants, and stores the source's weights beside it, unchanged. An inverse model learns each run's
    front as that of its task.

    Args:
        max_time: The seconds for making data and training together. Without `steps`, training uses all of them.
        max_evals: The largest number of designs to evaluate.
        steps: The largest number of optimiser steps. The default is 1,500, or no limit if `max_time` is given.
        freeze_trunk: Train only the layers that touch variables, tasks and objectives.
        accelerator, devices, num_nodes, strategy, precision: As for Lightning's `Trainer`. Every rank gets the model.
        out: A folder to save the model in, or a function that stores it. Only rank 0 saves. After Ctrl-C or SIGTERM,
            the partly trained model is saved there, or else in a new folder `interrupted-...`, and then
            KeyboardInterrupt or SystemExit(143) is raised. If `out` is a folder, the logs go to OUT/run.
        variables, objectives, constraints: What the columns of tables are, as for `RunData`.
        tasks, task_values: The ranges of the task's parameters, and each run's task, as for `TaskRunData`.
        lr: The peak learning rate. The default is that of the model's LightningModule, or a tenth of it for "general".
        config: A YAML file, a dict, or a list of these, with any of the keys `trainer`, `averaging` and `patience` of
            `spread-zoo fit`, and `lr`. The other arguments override it where they differ from their defaults.
    """
    started = time.monotonic()
    max_time = None if max_time is None else positive("max_time", max_time)
    max_evals = None if max_evals is None else whole("max_evals", max_evals)
    freeze_trunk, progress = flag("freeze_trunk", freeze_trunk), flag("progress", progress)
    source = as_model(source)
    kind, stored = source.checkpoint.kind, is_stored(problem)
    if kind.training is None:
        raise source.misused("a sampler or an inverse model")
    training = kind.training_on_runs if stored else kind.training

    stop = GracefulStop(saver := ModelSaver(out))
    callbacks: list[Callback] = [stop]
    if max_time is not None:
        callbacks.append(Deadline(started + max_time - min(EXPORT_SECONDS, EXPORT_SHARE * max_time)))
    hardware = {"accelerator": accelerator, "devices": devices, "num_nodes": whole("num_nodes", num_nodes)}
    hardware |= {"strategy": strategy, "precision": precision}
    with quietly():
        settings = _read_settings(config)
        options = _trainer_options(settings["trainer"], hardware, steps, max_time is not None, progress)
        logs = options.get("default_root_dir") or (None if out is None or callable(out) else Path(out, "run"))
        # One process with no output ignores its launcher, so that each task of a job can tune a model of its own.
        alone = out is None and (options["devices"], options["num_nodes"], options["strategy"]) == (1, 1, "auto")
        log_folder = logs and Path(logs).expanduser()
        trainer = build_trainer(options, callbacks, settings["averaging"], settings["patience"], log_folder, alone)
    rates = [rate for rate in (lr, settings["lr"], training.lr) if rate is not None]
    arguments = ({"lr": rates[0]} if rates else {}) | ({"freeze_trunk": True} if freeze_trunk else {})

    described = {"variables": variables, "objectives": objectives, "constraints": constraints}
    described |= {"tasks": tasks, "task_values": task_values}
    if stored:
        problem = RunList(problem, **described)
    elif given := [name for name, value in described.items() if value is not None]:
        raise SpreadZooError(f"{given[0]}= applies only to stored runs; remove it. A problem or a family has its own.")
    budget = Budget(max_evals, max_time and DATA_SHARE * max_time, trainer.world_size)
    data = resolve_name(training.data).for_finetuning(problem, budget, seed)
    module = resolve_name(training.module).for_finetuning(source, **arguments)
    with quietly(), saver.collecting(trainer):
        stop.fit(trainer, module, data)
    return saver.model


def _read_settings(config: Any) -> dict[str, Any]:
    """Merge the parts of `config`. A later part overrides an earlier one."""
    settings: dict[str, Any] = {"trainer": {}, "averaging": 0.0, "patience": 0, "lr": None}
    for part in listed(config):
        if isinstance(part, str | os.PathLike):
            require("train", "jsonargparse", "docstring_parser")
            from spread_zoo.training.config_files import read_finetuning_config

            part = read_finetuning_config(part)
        if not (isinstance(part, Mapping) and isinstance(part.get("trainer", {}), Mapping)):
            raise SpreadZooError(f'config must be a YAML file or a dict such as {{"trainer": {{...}}}}, not {part!r}.')
        if surplus := [key for key in part if key not in settings]:
            raise unknown("key of config", surplus[0], list(settings))
        settings |= {**part, "trainer": settings["trainer"] | dict(part.get("trainer", {}))}
    return settings


def _trainer_options(
    configured: dict[str, Any], hardware: dict[str, Any], steps: int | None, timed: bool, progress: bool
) -> dict[str, Any]:
    """Combine the defaults, the config's options and the arguments, each overriding the one before."""
    defaults = {name: inspect.signature(finetune).parameters[name].default for name in hardware}
    options = TRAINER_DEFAULTS | defaults | {"max_epochs": -1, "enable_progress_bar": progress} | configured
    options |= {name: value for name, value in hardware.items() if str(value) != str(defaults[name])}
    if steps is not None:
        options["max_steps"] = whole("steps", steps)
    elif not (timed or configured.keys() & {"max_steps", "max_epochs", "max_time"}):
        options["max_steps"] = DEFAULT_STEPS
    return options


class ModelSaver:
    """The function that `GracefulStop` calls when a fine-tuning ends. It leaves the result in `model`."""

    def __init__(self, out: Destination) -> None:
        if out is not None and not callable(out):
            check_destination(out)
        self.out = out
        self.model: Pretrained | None = None
        self._handover: Path | None = None  # the file in which a forked or spawned rank 0 returns its model

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"out": None}

    def __call__(self, trainer: Trainer, interrupted: bool) -> None:
        if interrupted and not trainer.global_step:
            return
        module: Any = trainer.lightning_module
        if interrupted:
            module.data.record["interrupted"] = True
            module.on_train_end()
        self.model = module.to_pretrained()
        if self._handover is None:
            self._deliver(trainer)
        elif trainer.local_rank == 0:
            self._handover.write_bytes(pickle.dumps(self.model))

    @contextmanager
    def collecting(self, trainer: Trainer) -> Iterator[None]:
        """Wrap a training, so that the model of a forked or spawned rank 0 reaches the calling process."""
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
        if not trainer.is_global_zero or trainer.fast_dev_run:  # type: ignore[attr-defined]
            return
        if callable(self.out):
            self.out(self.model)
        elif self.out is not None:
            store(self.model, self.out)
        elif _was_interrupted(self.model):
            store(self.model, _new_folder())


def store(model: Pretrained, folder: PathLike) -> None:
    """Save a model. An interrupted one never replaces a checkpoint, and its location is printed."""
    folder = Path(folder).expanduser()
    if _was_interrupted(model) and (folder / CONFIG).exists():
        folder /= "interrupted"
    model.save_pretrained(folder)
    if _was_interrupted(model):
        steps = model.config["training"]["steps"]
        print(f"Stopped after {steps:,} step(s). What was learnt is in {folder}", file=sys.stderr)


def _was_interrupted(model: Pretrained) -> bool:
    return "interrupted" in model.config["training"]


def _new_folder() -> str:
    """Make a folder in the working directory if possible, since a cluster wipes a job's temporary folder."""
    try:
        return tempfile.mkdtemp(prefix="interrupted-", dir=Path.cwd())
    except OSError:
        return tempfile.mkdtemp(prefix="interrupted-")
