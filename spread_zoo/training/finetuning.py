"""`finetune`: adapt a checkpoint to a new problem, a family or stored runs, within a budget."""

import math
import time
from pkgutil import resolve_name
from typing import Any

from pytorch_lightning import Trainer
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from spread_zoo.benchmarks.resolve import as_family, as_problem
from spread_zoo.errors import SpreadZooError, flag, positive, whole
from spread_zoo.kinds.general.data import ContextData
from spread_zoo.training.data.base import TrainingData
from spread_zoo.training.data.family_data import FamilyData
from spread_zoo.training.data.front_data import FrontData
from spread_zoo.training.data.run_data import RunData
from spread_zoo.training.data.run_list import RunList, is_stored
from spread_zoo.training.data.task_run_data import TaskRunData
from spread_zoo.training.distributed.cluster import check_ranks, environment
from spread_zoo.training.distributed.hardware import accelerator_for
from spread_zoo.training.distributed.stopping import Stopping
from spread_zoo.training.modules.base import TrainingModule
from spread_zoo.training.modules.variants import VariantModule
from spread_zoo.training.progress import Progress
from spread_zoo.training.quiet import quietly
from spread_zoo.training.saving import Destination, Keeper
from spread_zoo.utils.files import PathLike
from spread_zoo.zoo.loading import as_model
from spread_zoo.zoo.pretrained import Pretrained
from spread_zoo.zoo.storage import check_destination

DATA_SHARE = 0.4  # the most of max_time that making data may take
DEFAULT_STEPS = 1500
GENERAL_RATE = 5e-4  # low, or a few runs on one problem would undo what thousands taught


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
    """A new sampler for `problem`, or a new predictor if `source` is an inverse model and `problem` a family.

    Given one problem or family, the sampler first finds its fronts, and the network then learns them. Bounds, scales
    and the numbers of variables and objectives may all differ from the source's, which is left as it is.

    `problem` may also be a stored run, or a list of state files, studies, tables, `Front`s and problems, each a variant
    of one problem. Only the problems are evaluated. A sampler then gains a model of the variants; an inverse model
    learns the runs' fronts by their tasks.

    Args:
        max_time: Seconds for both stages. Given this and no `steps`, training uses all of it.
        max_evals: The most designs to evaluate.
        steps: The most optimiser steps; 1,500 if there is no `max_time`.
        freeze_trunk: Train only the layers that touch variables, tasks and objectives.
        accelerator, devices, num_nodes, strategy, precision: As for Lightning's `Trainer`. Every rank gets the model.
        out: A folder to save it in, or a function that stores it. Only rank 0 does so. After Ctrl-C or SIGTERM, what
            was learnt goes there, or else to a new folder `interrupted-...`, before KeyboardInterrupt or
            SystemExit(143) is raised.
        variables, objectives, constraints: What the columns of tables are, as for `RunData`.
        tasks, task_values: The ranges of the task's parameters, and each run's task, as for `TaskRunData`.
    """
    started = time.perf_counter()
    max_time = None if max_time is None else positive("max_time", max_time)
    max_evals = None if max_evals is None else whole("max_evals", max_evals)
    steps = whole("steps", steps) if steps is not None else -1 if max_time else DEFAULT_STEPS
    freeze_trunk = flag("freeze_trunk", freeze_trunk)
    progress = flag("progress", progress)
    source = as_model(source)
    network = source.checkpoint.network
    kind = source.checkpoint.kind
    if kind.module is None:
        raise source.misused("a sampler or an inverse model")
    described = {"variables": variables, "objectives": objectives, "constraints": constraints}
    described |= {"tasks": tasks, "task_values": task_values}
    if out is not None and not callable(out):
        check_destination(out)
    keeper = Keeper(out)
    stopping = Stopping(keeper)
    accelerator = accelerator_for(accelerator, precision, strategy, devices)
    hardware = {"accelerator": accelerator, "devices": devices, "num_nodes": whole("num_nodes", num_nodes)}
    hardware |= {"strategy": strategy, "precision": precision}
    trainer = _trainer(hardware, steps, stopping, progress, writes=out is not None)
    module: TrainingModule
    if source.checkpoint.tasks is None and (is_stored(problem) or kind.role.based):
        if freeze_trunk:
            raise SpreadZooError("freeze_trunk does not apply to a list of runs: the source's weights all stay.")
        module = VariantModule(source)
    else:
        sizes = {name: size for name, size in network.architecture.items() if not name.startswith("n_")}
        module = resolve_name(kind.module)(**sizes)
        if source.checkpoint.any_size:
            module.lr = GENERAL_RATE
    if is_stored(problem):
        data = _stored_data(source, RunList(problem, **described), max_time, max_evals, seed)
    elif given := [name for name, value in described.items() if value is not None]:
        raise SpreadZooError(f"{given[0]} describes stored runs. A problem or a family has its own.")
    else:
        data = _data(source, problem, max_time, max_evals, seed, trainer.world_size)
    data.progress = progress
    module.source = source
    module.frozen_trunk = freeze_trunk
    if max_time is not None:
        module.deadline = started + max_time - min(0.25, 0.1 * max_time)  # the rest is for packing up
    with quietly(), keeper.around(trainer):
        stopping.fit(trainer, module, data)
    return keeper.model


def _trainer(hardware: dict[str, Any], steps: int, stopping: Stopping, progress: bool, writes: bool) -> Trainer:
    """One device with nothing to write is nobody's rank, so each task of a job may tune a model of its own."""
    alone = not writes and (hardware["devices"], hardware["num_nodes"], hardware["strategy"]) == (1, 1, "auto")
    chosen = getattr(hardware["strategy"], "cluster_environment", None) is not None
    try:
        with quietly():
            cluster = None if chosen else LightningEnvironment() if alone else environment()
            trainer = Trainer(
                **hardware,
                plugins=cluster,
                max_steps=steps,
                max_epochs=-1,
                gradient_clip_val=1.0,
                num_sanity_val_steps=0,
                logger=False,
                enable_checkpointing=False,
                enable_model_summary=False,
                enable_progress_bar=progress,
                callbacks=[stopping, Progress()] if progress else [stopping],
            )
    except (MisconfigurationException, TypeError, ValueError) as error:
        raise SpreadZooError(" ".join(str(error).split())) from None
    if cluster is not None:
        check_ranks(trainer, cluster)
    return trainer


def _data(
    source: Pretrained, problem: Any, max_time: float | None, max_evals: int | None, seed: int, ranks: int
) -> TrainingData:
    """Under a budget, validation gets none of it."""
    unlimited = max_evals is None and max_time is None
    data: ContextData | FrontData | FamilyData
    if source.checkpoint.any_size:
        runs = 8 if max_evals is None else min(8, 1 + max_evals // 4000)
        data = ContextData([as_problem(problem)], runs=math.ceil(runs / ranks), steps_per_epoch=200, seed=seed)
        max_evals = max_evals and max(max_evals // ranks, 1)  # each rank makes runs of its own
    elif source.checkpoint.tasks is None:
        data = FrontData([as_problem(problem)], runs=2 if max_evals is None else 1, validate=unlimited, seed=seed)
        if max_evals is not None:
            data.options["steps"] = None
    else:
        if max_evals is not None and max_evals < 200:
            raise SpreadZooError("A family needs max_evals of 200 or more; for fewer, use solve_family.")
        tasks = 24 if max_evals is None else min(24, max(2, max_evals // 1500))
        data = FamilyData(as_family(problem), tasks=tasks, n=100, validate=unlimited, seed=seed)
        repeats = min(ranks, tasks) - 1  # each further rank solves the middle task again, to start from
        max_evals = max_evals and max_evals * tasks // (tasks + repeats)
    return _within(data, max_time, max_evals)


def _stored_data(
    source: Pretrained, runs: RunList, max_time: float | None, max_evals: int | None, seed: int
) -> TrainingData:
    kind: Any = RunData if source.checkpoint.tasks is None else TaskRunData
    if max_evals is not None and max_evals < len(runs.problems):
        raise SpreadZooError(f"max_evals is {max_evals}, for {len(runs.problems)} problems to solve.")
    return _within(kind(runs, seed=seed), max_time, max_evals)


def _within(data: Any, max_time: float | None, max_evals: int | None) -> TrainingData:
    """The runs that make the data share the budget evenly."""
    if max_evals is not None and data.n_jobs:
        data.options["max_evals"] = max_evals // data.n_jobs
    if max_time is not None and data.n_jobs:
        data.options["max_time"] = DATA_SHARE * max_time / data.n_jobs
    return data
