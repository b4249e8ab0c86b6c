"""Detect the launcher that started this process, and check that the Trainer expects the same number of ranks.

Lightning treats any process that has SLURM_NTASKS as one of that many ranks. But a batch script, a shell and a
notebook inside an allocation all have that variable. Only a step of `srun` has SLURM_STEP_NUM_TASKS.
"""

import multiprocessing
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
    """The tasks of one `srun` step, which may use only part of the allocation."""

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
        """Skip Lightning's comparison with the whole allocation. `check_ranks` compares with the step instead."""

    @staticmethod
    def _validate_srun_variables() -> None:
        """Allow `srun --ntasks`. Lightning refuses it, but it works if every node gets the same number of tasks."""


def _step_tasks() -> int:
    """Return how many processes `srun` started along with this one. A process in a shell or a notebook is alone."""
    reserved = int(os.environ.get("SLURM_STEP_ID", 0)) >= FIRST_RESERVED_STEP
    if reserved or "SLURM_PTY_PORT" in os.environ or hasattr(sys, "ps1"):
        return 1
    return int(os.environ.get("SLURM_STEP_NUM_TASKS", 1))


def environment() -> ClusterEnvironment:
    """Return the environment of the innermost launcher. If there is none, Lightning starts the other ranks itself."""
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
    """Return whether the ranks are forked or spawned, as in a notebook. The calling process is then not a rank."""
    return _start_method(trainer) != "popen"


def _start_method(trainer: Trainer) -> str:
    return getattr(trainer.strategy, "_start_method", "popen")


def _autograd_survives_a_fork() -> bool:
    """Try a backward pass in a fork. On a machine with a GPU, any earlier one has started threads that forbid it."""
    probe = multiprocessing.get_context("fork").Process(target=_try_backward)
    probe.start()
    probe.join()
    return probe.exitcode == 0


def _try_backward() -> None:
    try:
        with torch.inference_mode(False), torch.enable_grad():
            torch.ones((), device="cpu", requires_grad=True).neg().backward()
    except RuntimeError:
        os._exit(1)
    os._exit(0)


@contextmanager
def safe_to_fork(trainer: Trainer) -> Iterator[None]:
    """Refuse to fork ranks that could not train, and else give them one thread each.

    A fork does not copy OpenMP's threads, so it would wait for them forever.
    """
    if _start_method(trainer) != "fork":
        yield
        return
    if torch.cuda.is_initialized() or not _autograd_survives_a_fork():
        raise SpreadZooError(
            "This process has already used a GPU or taken gradients, so torch cannot fork it to train on several "
            "devices. Restart the notebook and train first, use devices=1, or train from a script."
        )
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
    """Lock a run folder, or raise if another process is training into it. The lock is freed even by a crash."""
    make_folder(folder)
    with ExitStack() as stack:
        try:
            stack.enter_context(database.sole_writer(folder / "training"))
        except database.ERRORS as error:  # any other cause means a file system with no locks, where training goes on
            if "is locked" in str(error):
                raise SpreadZooError(f"Another process is training into {folder}. End it, or change --out.") from None
        yield
