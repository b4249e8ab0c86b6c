"""What all DataModules share: making data across ranks, and streams of batches that can be resumed."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar
from zipfile import BadZipFile

import numpy as np
import torch
import torch.distributed as dist
from pytorch_lightning import LightningDataModule
from torch import Tensor
from torch.utils.data import DataLoader, Dataset
from tqdm.auto import tqdm

from spread_zoo.constraints.region import Region
from spread_zoo.errors import SpreadZooError, whole
from spread_zoo.models.scaler import ObjectiveScaler
from spread_zoo.problems.objectives import Objectives
from spread_zoo.problems.problem import Problem
from spread_zoo.results.front import Front
from spread_zoo.spaces.space import Space
from spread_zoo.training.data.polish import Polish
from spread_zoo.training.distributed.barrier import at_own_pace
from spread_zoo.utils.files import replacing


def read_cached(path: Path | None) -> dict[str, np.ndarray] | None:
    """Return the arrays of a finished job, or None if its file is missing or damaged, so that it is done again."""
    if path is not None:
        with suppress(FileNotFoundError, BadZipFile, EOFError, ValueError), path.open("rb") as file:
            return dict(np.load(file))
    return None


def seed_of(*numbers: int) -> int:
    """One seed from several numbers, such as the run's seed, the step and the rank."""
    return int(np.random.SeedSequence(numbers).generate_state(1)[0])


@dataclass(frozen=True)
class Samples:
    """What one job of making data gave."""

    U: np.ndarray
    F: np.ndarray  # minimised
    n_evals: int = 0
    n_grads: int = 0

    @classmethod
    def of(cls, fronts: list[Front]) -> "Samples":
        """From fronts of one run, in order."""
        last = fronts[-1]
        if last.interrupted:
            raise KeyboardInterrupt
        if not last.feasible:
            raise SpreadZooError("No feasible design was found, so there is nothing to train on.")
        X, F = (np.vstack([getattr(front, part) for front in fronts if front.feasible]) for part in "XF")
        return cls(last.space.encode(X), last.objectives.minimised(F), last.n_evals, last.n_grads)


@dataclass(frozen=True)
class Trial:
    """A test of front quality: designs made for `conditions` are evaluated, and compared with `front`."""

    problem: Problem
    conditions: Tensor
    front: np.ndarray
    region: Region | None = None  # that `predict` would move them into


class TrainingData(LightningDataModule):
    def __init__(self, batch_size: int, steps_per_epoch: int, seed: int) -> None:
        super().__init__()
        self.batch_size = whole("batch_size", batch_size)
        self.steps_per_epoch = whole("steps_per_epoch", steps_per_epoch)
        self.seed = whole("seed", seed, 0)
        self.record: dict[str, Any] = {}  # for the model card
        self.cache: Path | None = None  # a folder that keeps finished jobs, so that a resumed run repeats none
        self.progress = False

    def batches_of(self, examples: tuple[Tensor, ...]) -> DataLoader:
        return DataLoader(_Batches(self, examples), batch_size=None, sampler=_Steps(self))


class ExampleData(TrainingData, ABC):
    """Pairs of a design and its condition. Subclasses make them in jobs, which the ranks share out."""

    for_families: ClassVar[bool] = False
    space: Space
    objectives: Objectives

    def __init__(self, batch_size: int, steps_per_epoch: int, seed: int) -> None:
        super().__init__(batch_size, steps_per_epoch, seed)
        self.tasks: Space | None = None
        self.scaler: ObjectiveScaler | None = None
        self.constraints: list[str] = []  # on variables and tasks alone, which an inverse model keeps
        self.trials: list[Trial] = []
        self.jobs_done_here: list[int] = []
        self.polish: Polish | None = None
        self._examples: tuple[Tensor, ...] | None = None

    @property
    @abstractmethod
    def n_jobs(self) -> int: ...

    @abstractmethod
    def job(self, index: int) -> Samples:
        """The same result on whichever rank it runs."""

    @abstractmethod
    def examples(self, samples: list[Samples]) -> tuple[Tensor, ...]:
        """Designs and conditions as the network takes them, then whatever `polish` needs.

        Also sets `scaler` and `trials`.
        """

    def setup(self, stage: str = "fit") -> None:
        if self._examples is not None:
            return
        started = time.perf_counter()
        rank, world = (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)
        mine = tqdm(range(rank, self.n_jobs, world), "Making data", disable=rank > 0 or not self.progress)
        with at_own_pace(self.trainer):
            share = {index: self._cached_job(index) for index in mine}
        shares = [share] * world
        if world > 1:
            dist.all_gather_object(shares, share)
        samples = [shares[index % world][index] for index in range(self.n_jobs)]
        examples = self.examples(samples)
        order = torch.from_numpy(np.random.default_rng(self.seed).permutation(len(examples[0])))
        self._examples = tuple(part[order] for part in examples)
        self.record |= {
            "evaluations": sum(part.n_evals for part in samples),
            "gradients": sum(part.n_grads for part in samples),
            "examples": len(order),
            "data_seconds": round(time.perf_counter() - started, 1),
        }

    def _cached_job(self, index: int) -> Samples:
        path = self.cache and self.cache / f"{index}.npz"
        if saved := read_cached(path):
            return Samples(saved["U"], saved["F"], int(saved["n_evals"]), int(saved["n_grads"]))
        part = self.job(index)
        self.jobs_done_here.append(index)
        if path:
            with replacing(path) as draft:
                np.savez(draft, **vars(part))
        return part

    def _split(self) -> tuple[tuple[Tensor, ...], tuple[Tensor, ...]]:
        """Training and validation examples. A handful are too few to hold any out."""
        assert self._examples is not None
        held = min(len(self._examples[0]) // 20, 1024)
        return tuple(part[held:] for part in self._examples), tuple(part[: held or None] for part in self._examples)

    def train_dataloader(self) -> DataLoader:
        return self.batches_of(self._split()[0])

    def val_dataloader(self) -> DataLoader:
        # Every rank gets this one batch, so all agree on the loss, and on when to stop.
        return DataLoader([self._split()[1]], batch_size=None)  # type: ignore[arg-type]


class _Steps(torch.utils.data.DistributedSampler):
    """Numbers the batches of an epoch. Being a DistributedSampler keeps Lightning from splitting them."""

    def __init__(self, data: TrainingData) -> None:
        self.data = data

    def __len__(self) -> int:
        return self.data.steps_per_epoch

    def __iter__(self) -> Iterator[int]:
        return iter(range(len(self)))


class _Batches(Dataset):
    """A batch depends only on the seed, the epoch, its number and the rank, so a resumed run repeats it."""

    def __init__(self, data: TrainingData, examples: tuple[Tensor, ...]) -> None:
        self.data = data
        self.examples = examples

    def __getitem__(self, number: int) -> tuple[Tensor, ...]:
        trainer = self.data.trainer
        place = (trainer.current_epoch, trainer.global_rank) if trainer else (0, 0)
        rng = np.random.default_rng([self.data.seed, number, *place])
        rows = torch.from_numpy(rng.integers(len(self.examples[0]), size=self.data.batch_size))
        return tuple(part[rows] for part in self.examples)
