"""The DataModule of the DiT-MOO for any size."""

import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader

from spread_zoo.errors import SpreadZooError, whole
from spread_zoo.kinds.general_dit.network import Denoiser
from spread_zoo.kinds.general_dit.teacher import FIELDS, taught_run
from spread_zoo.training.data.base import TrainingData, read_cached
from spread_zoo.utils.files import replacing

HELD_OUT = 10  # the last run of every so many is for validation
COSTS = ("evaluations", "gradients", "data_seconds")
Table = tuple[Tensor, ...]  # examples of one size, in the order of `FIELDS`


class TrialData(TrainingData):
    """Trials of short runs on generated problems, each with a solver's answer on the true function.

    Runs are made in rounds, which the ranks share out, and training draws from all rounds so far. The first round's
    runs go as with no weights. Later ones are steered by the weights as they are by then.

    Args:
        runs: Generated problems in a round.
        rounds: How many rounds there are.
        epochs_per_round: Between two rounds. 0 takes all at the start, which suits a `folder` that holds them.
        variables: The numbers of variables that problems take in turn.
        folder: Keeps the runs, and serves those that it has to any network. By default they stay with the run.
        batch_size: Trials in a batch, on each rank.
        steps_per_epoch: Batches between validations, and between saves.
        seed: For the problems, the runs and the batches.
    """

    def __init__(
        self,
        runs: int = 120,
        rounds: int = 2,
        epochs_per_round: int = 1,
        variables: tuple[int, ...] = (4, 6, 8, 11, 6, 8, 16),
        folder: str | None = None,
        batch_size: int = 64,
        steps_per_epoch: int = 500,
        seed: int = 0,
    ) -> None:
        super().__init__(batch_size, steps_per_epoch, seed)
        self.runs, self.rounds = whole("runs", runs), whole("rounds", rounds)
        self.epochs_per_round = whole("epochs_per_round", epochs_per_round, 0)
        self.variables = [whole("variables", d, 2, 100) for d in variables]
        if not self.variables:
            raise SpreadZooError("variables must hold at least one number.")
        self.folder = folder
        self.record = {"problems": ["generated problems"], "taught_by": "a solver on the true functions"}
        self.costs = dict.fromkeys([*COSTS, "examples"], 0.0)  # of this rank's runs
        self.tables: list[Table] = []
        self.held_out: list[Table] = []
        self._runs: dict[int, dict[str, np.ndarray]] = {}

    def refresh(self, denoiser: Denoiser, epoch: int, rank: int, world: int) -> None:
        """Make or read this rank's runs of the rounds that are due."""
        rounds = min(1 + epoch // self.epochs_per_round, self.rounds) if self.epochs_per_round else self.rounds
        due = [number for number in range(rank, rounds * self.runs, world) if number not in self._runs]
        if self.tables and not due:
            return
        self._runs |= {number: self._run(denoiser, number) for number in due}
        taught = {number: run for number, run in self._runs.items() if FIELDS[0] in run}
        held = {number for number in taught if number // world % HELD_OUT == HELD_OUT - 1}
        self.tables = _tables([run for number, run in taught.items() if number not in held])
        self.held_out = _tables([taught[number] for number in sorted(held)]) or self.tables
        if not self.tables:
            raise SpreadZooError("The runs gave nothing to train on. Make more runs: at least one for each rank.")
        self.costs = {name: float(sum(run[name] for run in self._runs.values())) for name in COSTS}
        self.costs["examples"] = sum(len(table[0]) for table in self.tables)

    def _run(self, denoiser: Denoiser, number: int) -> dict[str, np.ndarray]:
        d, steers = self.variables[number % len(self.variables)], number >= self.runs
        folder = self.cache if self.folder is None else Path(self.folder).expanduser()
        path = folder and folder / f"{self.seed}-{number}-{d}.npz"
        if saved := read_cached(path):
            return saved
        started = time.perf_counter()
        run = taught_run(denoiser, d, steers, np.random.default_rng([self.seed, 1, number]))
        run["data_seconds"] = np.array(time.perf_counter() - started)
        if path:
            with replacing(path) as draft:
                np.savez(draft, allow_pickle=False, **run)
        return run

    def batch(self, numbers: Tensor) -> Table:
        """Examples of one size. Sizes are drawn by their numbers of examples, and each rank draws its own."""
        ends = np.cumsum([len(table[0]) for table in self.tables])
        table = self.tables[int(np.searchsorted(ends, int(numbers[0]) % ends[-1], side="right"))]
        rows = numbers.cpu() % len(table[0])
        return tuple(part[rows] for part in table)

    def train_dataloader(self) -> DataLoader:
        """Numbers that pick examples, which are made only when their epoch starts."""
        return self.batches_of((torch.arange(2**23),))

    def val_dataloader(self) -> DataLoader:
        return DataLoader([torch.zeros(1)], batch_size=None)  # type: ignore[arg-type]


def _tables(runs: list[dict[str, np.ndarray]]) -> list[Table]:
    by_size = defaultdict(list)
    for run in runs:
        by_size[run["best"].shape[1]].append(run)
    return [
        tuple(torch.from_numpy(np.concatenate([run[name] for run in group])) for name in FIELDS)
        for group in by_size.values()
    ]
