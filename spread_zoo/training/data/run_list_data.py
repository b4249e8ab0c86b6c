"""What the DataModules of stored runs share: the list, and solving the problems in it."""

from typing import Any

from spread_zoo.training.data.base import ExampleData, Samples, seed_of
from spread_zoo.training.data.run_list import RunList


class RunListData(ExampleData):
    """`described` holds the further arguments of `RunList`, for `runs` that are not yet one."""

    def __init__(self, runs: Any, described: tuple[Any, ...], batch_size: int, steps_per_epoch: int, seed: int) -> None:
        super().__init__(batch_size, steps_per_epoch, seed)
        self.runs = runs if isinstance(runs, RunList) else RunList(runs, *described)
        self.space = self.runs.space
        self.objectives = self.runs.objectives
        self.options = self.runs.options

    @property
    def n_jobs(self) -> int:
        return len(self.runs.problems)

    def job(self, index: int) -> Samples:
        return self.runs.solved(index, seed_of(self.seed, index))
