"""`finetune`: adapt a checkpoint to a new problem, a family or stored runs, within a budget."""

import pickle
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from pytorch_lightning import Trainer
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from spread_zoo.errors import SpreadZooError, flag, positive, whole
from spread_zoo.training.console import Progress, quietly
from spread_zoo.training.data.base import Budget
from spread_zoo.training.data.run_list import RunList, is_stored
from spread_zoo.training.distributed.cluster import check_ranks, environment, launches_workers
from spread_zoo.training.distributed.hardware import accelerator_for
from spread_zoo.training.distributed.stopping import GracefulStop
from spread_zoo.utils.files import PathLike
from spread_zoo.zoo.pretrained import Pretrained, as_model
from spread_zoo.zoo.reading import CONFIG
from spread_zoo.zoo.storage import check_destination

DEFAULT_STEPS = 1500
DATA_SHARE = 0.4  # the largest share of max_time that making data may take
EXPORT_SHARE, EXPORT_SECONDS = 0.1, 0.25  # the smaller of these two is reserved at the end for exporting the model
TRAINER_DEFAULTS: dict[str, Any] = {"gradient_clip_val": 1.0, "num_sanity_val_steps": 0, "enable_model_summary": False}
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
) -> Any:
    """Fine-tune a copy of `source`, and return it: a sampler for a problem, or a predictor for a family.

    Given one problem or family, the sampler first finds its fronts, and the network then learns them. The bounds, the
    scales and the numbers of variables and objectives may all differ from those of the source.

    `problem` may also be a stored run, or a list of state files, studies, tables, `Front`s and problems that are all
    variants of one problem. Only the problems in the list are evaluated. A sampler then gains a model of the variants,
    and an inverse model learns each run's front as that of its task.

    Args:
        max_time: The seconds for making data and training together. Without `steps`, training uses all of them.
        max_evals: The largest number of designs to evaluate.
        steps: The largest number of optimiser steps. The default is 1,500, or no limit if `max_time` is given.
        freeze_trunk: Train only the layers that touch variables, tasks and objectives.
        accelerator, devices, num_nodes, strategy, precision: As for Lightning's `Trainer`. Every rank gets the model.
        out: A folder to save the model in, or a function that stores it. Only rank 0 saves. After Ctrl-C or SIGTERM,
            the partly trained model is saved there, or else in a new folder `interrupted-...`, and then
            KeyboardInterrupt or SystemExit(143) is raised.
        variables, objectives, constraints: What the columns of tables are, as for `RunData`.
        tasks, task_values: The ranges of the task's parameters, and each run's task, as for `TaskRunData`.
    """
    started = time.perf_counter()
    max_time = None if max_time is None else positive("max_time", max_time)
    max_evals = None if max_evals is None else whole("max_evals", max_evals)
    steps = whole("steps", steps) if steps is not None else -1 if max_time else DEFAULT_STEPS
    freeze_trunk, progress = flag("freeze_trunk", freeze_trunk), flag("progress", progress)
    source = as_model(source)
    kind, stored = source.checkpoint.kind, is_stored(problem)
    if kind.training is None:
        raise source.misused("a sampler or an inverse model")
    training = kind.training_on_runs if stored else kind.training

    stop = GracefulStop(saver := ModelSaver(out))
    accelerator = accelerator_for(accelerator, precision, strategy, devices)
    hardware = {"accelerator": accelerator, "devices": devices, "num_nodes": whole("num_nodes", num_nodes)}
    hardware |= {"strategy": strategy, "precision": precision}
    trainer = _trainer(hardware, steps, stop, progress, writes=out is not None)
    deadline = max_time and started + max_time - min(EXPORT_SECONDS, EXPORT_SHARE * max_time)
    module = resolve_name(training.module).for_finetuning(source, training.lr, freeze_trunk, deadline)

    described = {"variables": variables, "objectives": objectives, "constraints": constraints}
    described |= {"tasks": tasks, "task_values": task_values}
    if stored:
        problem = RunList(problem, **described)
    elif given := [name for name, value in described.items() if value is not None]:
        raise SpreadZooError(f"{given[0]}= applies only to stored runs; remove it. A problem or a family has its own.")
    budget = Budget(max_evals, max_time and DATA_SHARE * max_time, trainer.world_size)
    data = resolve_name(training.data).for_finetuning(problem, budget, seed)
    with quietly(), saver.collecting(trainer):
        stop.fit(trainer, module, data)
    return saver.model


def _trainer(hardware: dict[str, Any], steps: int, stop: GracefulStop, progress: bool, writes: bool) -> Trainer:
    # A process with one device and no output ignores its launcher, so each task of a job can tune a model of its own.
    alone = not writes and (hardware["devices"], hardware["num_nodes"], hardware["strategy"]) == (1, 1, "auto")
    chosen = getattr(hardware["strategy"], "cluster_environment", None) is not None
    try:
        with quietly():
            cluster = None if chosen else LightningEnvironment() if alone else environment()
            trainer = Trainer(
                **hardware,
                **TRAINER_DEFAULTS,
                plugins=cluster,
                max_steps=steps,
                max_epochs=-1,
                logger=False,
                enable_checkpointing=False,
                enable_progress_bar=progress,
                callbacks=[stop, Progress()] if progress else [stop],
            )
    except (MisconfigurationException, TypeError, ValueError) as error:
        raise SpreadZooError(" ".join(str(error).split())) from None
    if cluster is not None:
        check_ranks(trainer, cluster)
    return trainer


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
            module.on_train_end()
            module.data.record["interrupted"] = True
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
        if not trainer.is_global_zero:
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
