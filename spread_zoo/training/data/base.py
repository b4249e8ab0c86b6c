"""The base classes of the DataModules. They make data across ranks, and serve batches that a resumed run repeats."""

import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import torch
import torch.distributed as dist
from pytorch_lightning import LightningDataModule
from torch import Tensor
from torch.utils.data import DataLoader, Dataset, DistributedSampler
from tqdm.auto import tqdm

from spread_zoo.errors import SpreadZooError, whole
from spread_zoo.models.scaler import ObjectiveScaler
from spread_zoo.problems.objectives import Objectives
from spread_zoo.problems.problem import Problem
from spread_zoo.results.front import Front
from spread_zoo.spaces.space import Space
from spread_zoo.training.console import Progress
from spread_zoo.training.distributed.stopping import at_own_pace
from spread_zoo.utils.files import read_arrays, write_arrays

HOLD_OUT_EVERY, MAX_HELD_OUT = 20, 1024  # one example in so many is held out for validation, up to this number


def seed_of(*numbers: int) -> int:
    """Combine several numbers, such as the run's seed, the step and the rank, into one seed."""
    return int(np.random.SeedSequence(numbers).generate_state(1)[0])


class Budget(NamedTuple):
    """What `finetune` allows for making data, over all ranks. None means no limit."""

    max_evals: int | None
    max_time: float | None
    ranks: int

    @property
    def unlimited(self) -> bool:
        return self.max_evals is None and self.max_time is None

    def per_job(self, n_jobs: int) -> dict[str, Any]:
        """Return the options of `solve` that give each of `n_jobs` runs an equal share."""
        evals = {} if self.max_evals is None else {"max_evals": self.max_evals // n_jobs}
        return evals | ({} if self.max_time is None else {"max_time": self.max_time / n_jobs})


class Samples(NamedTuple):
    """The designs and values that one job made, and what they cost."""

    U: np.ndarray
    F: np.ndarray  # minimised
    n_evals: int = 0
    n_grads: int = 0

    @classmethod
    def of(cls, fronts: list[Front]) -> "Samples":
        """Pool the feasible ones among successive fronts of one run."""
        last = fronts[-1]
        if last.interrupted:
            raise KeyboardInterrupt
        if not last.feasible:
            raise SpreadZooError("No feasible design was found, so there is nothing to train on.")
        X, F = (np.vstack([getattr(front, part) for front in fronts if front.feasible]) for part in "XF")
        return cls(last.space.encode(X), last.objectives.minimised(F), last.n_evals, last.n_grads)


class ValidationFront(NamedTuple):
    """Validation generates designs for `conditions`, evaluates them on `problem`, and compares them with `front`."""

    problem: Problem
    conditions: Tensor
    front: np.ndarray


class TrainingData(LightningDataModule):
    """The base of all DataModules."""

    def __init__(self, batch_size: int, steps_per_epoch: int, seed: int) -> None:
        super().__init__()
        self.batch_size = whole("batch_size", batch_size)
        self.steps_per_epoch = whole("steps_per_epoch", steps_per_epoch)
        self.seed = whole("seed", seed, 0)
        self.record: dict[str, Any] = {}  # what the model card says about the data
        self.cache: Path | None = None  # a folder that stores finished jobs, so that a resumed run repeats none
        self.token = uuid.uuid4().hex  # tells a module whether it has met this DataModule before

    @classmethod
    def for_finetuning(cls, problem: Any, budget: Budget, seed: int) -> Self:
        """Return the data on which `finetune` trains for a user's problem, family or `RunList`."""
        raise SpreadZooError(f'{cls.__name__} cannot use your own problem. To fine-tune on it, start from "general".')

    def batches_of(self, *groups: tuple[Tensor, ...]) -> DataLoader:
        """Return a loader of random batches of examples. Each comes from one group, so groups may differ in shape."""
        dataset, sampler = _Examples(groups), _RandomRows(self, [len(examples[0]) for examples in groups])
        if getattr(self.trainer, "overfit_batches", 0):  # every epoch repeats the same batches
            return DataLoader([dataset[rows] for rows in sampler], batch_size=None)  # type: ignore[arg-type]
        return DataLoader(dataset, batch_size=None, sampler=sampler)


class _Examples(Dataset):
    def __init__(self, groups: Sequence[tuple[Tensor, ...]]) -> None:
        self.groups = groups

    def __getitem__(self, batch: tuple[int, Tensor]) -> tuple[Tensor, ...]:
        group, rows = batch
        return tuple(part[rows] for part in self.groups[group])


class _RandomRows(DistributedSampler):
    """Draws each batch's rows from the seed, the batch's number, the epoch and the rank, so a resumed run repeats them.

    It derives from `DistributedSampler` only so that Lightning does not split the batches among the ranks.
    """

    def __init__(self, data: TrainingData, n_rows: list[int]) -> None:
        self.data, self.n_rows = data, n_rows

    def __len__(self) -> int:
        return self.data.steps_per_epoch

    def __iter__(self) -> Iterator[tuple[int, Tensor]]:
        data = self.data
        for number in range(len(self)):
            place = (data.trainer.current_epoch, data.trainer.global_rank) if data.trainer else (0, 0)
            rng = np.random.default_rng([data.seed, number, *place])
            group = int(rng.integers(len(self.n_rows)))  # with one group, this draws nothing
            yield group, torch.from_numpy(rng.integers(self.n_rows[group], size=data.batch_size))


class FixedData(TrainingData):
    """A fixed set of examples for one size of problem, which `setup` makes before the training."""

    space: Space
    objectives: Objectives

    def __init__(self, batch_size: int, steps_per_epoch: int, seed: int) -> None:
        super().__init__(batch_size, steps_per_epoch, seed)
        self.tasks: Space | None = None
        self.scaler: ObjectiveScaler | None = None
        self.constraints: list[str] = []  # those that the checkpoint stores
        self._training: tuple[Tensor, ...] = ()
        self._validation: tuple[Tensor, ...] = ()

    @property
    def shows_progress(self) -> bool:
        trainer = self.trainer
        return trainer is not None and trainer.is_global_zero and isinstance(trainer.progress_bar_callback, Progress)

    def train_dataloader(self) -> DataLoader:
        return self.batches_of(self._training)

    def val_dataloader(self) -> DataLoader:
        """Return one batch. Every rank gets the same, so all agree on the loss, and on when to stop."""
        return DataLoader([self._validation], batch_size=None)  # type: ignore[arg-type]


class ExampleData(FixedData, ABC):
    """Examples that are made in `n_jobs` independent jobs, which the ranks share."""

    n_jobs: int

    def __init__(self, batch_size: int, steps_per_epoch: int, seed: int) -> None:
        super().__init__(batch_size, steps_per_epoch, seed)
        self.validation_fronts: list[ValidationFront] = []

    @abstractmethod
    def job(self, index: int) -> Samples:
        """Run one job. Its result must not depend on the rank that runs it."""

    @abstractmethod
    def examples(self, samples: list[Samples]) -> tuple[Tensor, ...]:
        """Turn the jobs' results into tensors with one row an example. Also set `scaler` and `validation_fronts`."""

    def held_out(self, order: Tensor) -> Tensor:
        """Return a mask of the examples to validate on, given a random order of them all."""
        return torch.arange(len(order), device="cpu") < min(len(order) // HOLD_OUT_EVERY, MAX_HELD_OUT)

    def setup(self, stage: str = "fit") -> None:
        if self._training:
            return
        self._started, trainer = time.perf_counter(), self.trainer
        rank, world = (trainer.global_rank, trainer.world_size) if trainer else (0, 1)
        mine = tqdm(range(rank, self.n_jobs, world), "Making data", disable=not self.shows_progress)
        with at_own_pace(trainer):
            share = {index: self._cached_job(index) for index in mine}
        shares = [share] * world
        if world > 1:
            dist.all_gather_object(shares, share)
        samples = [shares[index % world][index] for index in range(self.n_jobs)]
        examples = self.examples(samples)
        order = torch.from_numpy(np.random.default_rng(self.seed).permutation(len(examples[0])))
        held_out = self.held_out(order)
        self._training = tuple(part[order[~held_out]] for part in examples)
        self._validation = tuple(
            part[(order[held_out] if held_out.any() else order)[:MAX_HELD_OUT]] for part in examples
        )
        self.record |= {
            "evaluations": sum(part.n_evals for part in samples),
            "gradients": sum(part.n_grads for part in samples),
            "examples": len(order),
            "data_seconds": round(time.perf_counter() - self._started, 1),
        }

    def _cached_job(self, index: int) -> Samples:
        path = self.cache and self.cache / f"{index}.npz"
        if saved := read_arrays(path):
            self._started -= float(saved.get("seconds", 0))  # the job's time counts, although an earlier run spent it
            return Samples(saved["U"], saved["F"], int(saved["n_evals"]), int(saved["n_grads"]))
        started = time.perf_counter()
        part = self.job(index)
        if path:
            write_arrays(path, part._asdict() | {"seconds": time.perf_counter() - started})
        return part
