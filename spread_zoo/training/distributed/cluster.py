"""Which launcher started this process, and whether the Trainer agrees with it on the number of ranks.

Lightning takes any process that has SLURM_NTASKS for one of that many ranks. But a batch script, a shell and a
notebook inside an allocation all have it. Only a step of `srun` has SLURM_STEP_NUM_TASKS.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import torch
from pytorch_lightning import Trainer
from pytorch_lightning.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    LSFEnvironment,
    MPIEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)

from spread_zoo.errors import SpreadZooError
from spread_zoo.utils import database
from spread_zoo.utils.files import make_folder

FIRST_RESERVED_STEP = 0xFFFFFFF0  # SLURM numbers the batch script and the shell of `salloc` above this


class SrunEnvironment(SLURMEnvironment):
    """The tasks of one step, which may use only part of the allocation."""

    def __init__(self) -> None:
        super().__init__(auto_requeue=False)  # Lightning's requeueing would save in the middle of an epoch

    @staticmethod
    def detect() -> bool:
        return _step_tasks() > 1

    @property
    def main_address(self) -> str:
        nodes = os.environ.get("SLURM_STEP_NODELIST")
        if nodes is None or "MASTER_ADDR" in os.environ:
            return super().main_address
        return self.resolve_root_node_address(nodes)

    def world_size(self) -> int:
        return _step_tasks()

    def validate_settings(self, num_devices: int, num_nodes: int) -> None:
        """Lightning compares with the whole allocation. `check_ranks` compares with the step."""

    @staticmethod
    def _validate_srun_variables() -> None:
        """Lightning refuses `srun --ntasks`, which is sound if the nodes have equal shares."""


def _step_tasks() -> int:
    """How many processes `srun` started with this one. What a person starts from its shell or notebook is alone."""
    reserved = int(os.environ.get("SLURM_STEP_ID", 0)) >= FIRST_RESERVED_STEP
    if reserved or "SLURM_PTY_PORT" in os.environ or hasattr(sys, "ps1"):
        return 1
    return int(os.environ.get("SLURM_STEP_NUM_TASKS", 1))


def environment() -> ClusterEnvironment:
    """The innermost launcher's. With none, Lightning starts the other ranks itself."""
    for kind in (TorchElasticEnvironment, SrunEnvironment, LSFEnvironment, MPIEnvironment):
        if kind.detect():
            return kind()
    return LightningEnvironment()


def check_ranks(trainer: Trainer, cluster: ClusterEnvironment) -> None:
    """Refuse a launch in which several processes would be rank 0, or would wait for ranks that nobody starts."""
    devices, nodes = trainer.num_devices, trainer.num_nodes
    if isinstance(cluster, LightningEnvironment):
        if nodes > 1 and "MASTER_ADDR" not in os.environ:
            raise SpreadZooError(f"num_nodes is {nodes}, but nothing starts the other nodes. Use srun or torchrun.")
        return
    if isinstance(cluster, TorchElasticEnvironment):
        joined = int(os.environ.get("GROUP_WORLD_SIZE", nodes))
        if _step_tasks() > joined:
            raise SpreadZooError(
                f"srun started torchrun {_step_tasks()} times, but its --nnodes is {joined}, so several processes "
                "would be rank 0. Give srun one task on each node, and torchrun the number of nodes."
            )
    started = cluster.world_size()
    if not started == trainer.world_size == devices * nodes or cluster.local_rank() >= devices:
        raise SpreadZooError(
            f"The launcher started {started} process(es), but the training is for {devices} device(s) on each of "
            f"{nodes} node(s). Set devices to the processes on a node, and num_nodes to the nodes. For separate "
            "models, launch each by itself."
        )


def launches_workers(trainer: Trainer) -> bool:
    """Whether the ranks are forked or spawned, as in a notebook, so that the calling process is none of them."""
    return _start_method(trainer) != "popen"


def _start_method(trainer: Trainer) -> str:
    return getattr(trainer.strategy, "_start_method", "popen")


@contextmanager
def safe_to_fork(trainer: Trainer) -> Iterator[None]:
    """Forked ranks get one thread each: OpenMP would wait for ever on the parent's, which a fork does not copy."""
    if _start_method(trainer) != "fork":
        yield
        return
    threads, was_set = torch.get_num_threads(), "OMP_NUM_THREADS" in os.environ
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # or Lightning chooses a number in each rank
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
        if not was_set:
            del os.environ["OMP_NUM_THREADS"]


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Refuse a run folder that a living process trains into. The lock ends with its process, however that ends."""
    make_folder(folder)
    with ExitStack() as stack:
        try:
            stack.enter_context(database.sole_writer(folder / "training"))
        except database.ERRORS as error:  # any other cause means a file system with no locks, where training goes on
            if "is locked" in str(error):
                raise SpreadZooError(f"Another process is training into {folder}. End it, or change --out.") from None
        yield
