"""`Domain`: a family that can also check a task, and export and draw its designs."""

from __future__ import annotations

from abc import ABC, abstractmethod
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from spread_zoo.domains.export import write_designs
from spread_zoo.errors import SpreadZooError, flag
from spread_zoo.problems.family import Family, read_tasks
from spread_zoo.problems.problem import Problem
from spread_zoo.results.front import Front
from spread_zoo.spaces.space import Designs
from spread_zoo.utils.files import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Domain(Family, ABC):
    """A built-in family of real design problems. `get_family` returns one for "thin-film" and "airfoil".

    `tasks` holds typical ranges, but `at`, `export` and `plot` take any task that makes sense.
    """

    version: ClassVar[int]  # a checkpoint records it, and is refused if designs or tasks have changed their meaning
    suffix: ClassVar[str]  # of an exported file
    about: ClassVar[tuple[str, ...]]  # paragraphs for the model card
    example: ClassVar[dict[str, float]]  # a task for the model card

    @abstractmethod
    def _check(self, **task: float) -> None:
        """Raise an error that says why the task makes no sense, if it does not."""

    @abstractmethod
    def _file(self, design: np.ndarray, task: dict[str, float], number: int) -> str:
        """Return the text of a design's exported file."""

    @abstractmethod
    def _figure(self, X: np.ndarray, task: dict[str, float]) -> Figure:
        """Draw the designs."""

    def reduced(self) -> Family:
        """Return the family that a model is taught. Its task has only the parameters that the physics depends on."""
        return self

    def reduce(self, tasks: np.ndarray) -> np.ndarray:
        """Convert tasks (k, t) to those of `reduced`."""
        return tasks

    def repaired(self, X: np.ndarray, tasks: np.ndarray) -> np.ndarray:
        """Correct predicted designs where that needs no simulation. Row i of `tasks` belongs to row i of X."""
        return X

    def read_tasks(self, given: Any) -> tuple[np.ndarray, bool]:
        """Check the user's tasks. Return them as an array (k, t), and whether a single task was given."""
        rows, single = read_tasks(self.tasks, given)
        for row in rows:
            self._check(**self._named(row))
        return rows, single

    def _named(self, task: np.ndarray) -> dict[str, float]:
        return dict(zip(self.tasks.names, task.tolist(), strict=True))

    def at(self, task: Any) -> Problem:
        return super().at(self.read_tasks(task)[0])

    def export(self, designs: Any, task: Any, folder: PathLike, *, overwrite: bool = False) -> list[Path]:
        """Write a file for each design, in the format that its field uses, and return the paths in the same order.

        `designs` is an array, a frame or a `Front`. An earlier export in the folder is replaced. If you may have
        edited it, that needs `overwrite`.
        """
        X, named = self._read(designs, task)
        texts = [self._file(design, named, number) for number, design in enumerate(X, 1)]
        return write_designs(folder, texts, self.suffix, flag("overwrite", overwrite))

    def plot(self, designs: Any, task: Any, path: PathLike | None = None) -> Figure | None:
        """Draw the front of the designs, and three of them in detail. Without `path`, return the figure."""
        from spread_zoo.results.figures import save_figure

        return save_figure(self._figure(*self._read(designs, task)), path)

    def _read(self, designs: Any, task: Any) -> tuple[np.ndarray, dict[str, float]]:
        tasks, _ = self.read_tasks(task)
        if len(tasks) != 1:
            raise SpreadZooError(f"Give the one task that these designs are for, not {len(tasks)}.")
        X = self.space.inside(Designs(designs.X, designs.space) if isinstance(designs, Front) else designs, "designs")
        if not len(X):
            raise SpreadZooError("There are no designs.")
        return X, self._named(tasks[0])

    def record(self) -> dict[str, Any]:
        """Return what a checkpoint stores about the domain that it was trained on."""
        return {"name": self.name, "version": self.version, "about": list(self.about), "example": self.example}
