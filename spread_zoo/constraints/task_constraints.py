"""A family's constraints that are text. They may name the task's parameters, which are numbers once it is chosen."""

from collections.abc import Sequence

import numpy as np

from spread_zoo.constraints.arithmetic import Expression
from spread_zoo.constraints.conditions import Count, atoms
from spread_zoo.constraints.formulas import read_formulas, with_values
from spread_zoo.constraints.region import Region
from spread_zoo.errors import SpreadZooError
from spread_zoo.spaces.space import Space


class TaskConstraints:
    """
    Attributes:
        known: Those on variables and tasks alone, which can be met with no evaluation.
        on_tasks: Those on tasks alone, which say what tasks there are.
    """

    def __init__(self, space: Space, tasks: Space, texts: Sequence[str]) -> None:
        self.space, self.tasks = space, tasks
        formulas = read_formulas(texts, space, tasks)
        self.texts = [formula.text for formula in formulas]
        self._formulas = dict(zip(self.texts, formulas, strict=True))
        self.known = self._naming_only(*space.names, *tasks.names)
        self.on_tasks = self._naming_only(*tasks.names)
        self._allowed = Region(tasks, self.on_tasks) if self.on_tasks else None
        for formula in formulas:
            counts = [atom for part in formula.conditions for atom in atoms(part) if isinstance(atom, Count)]
            counted = {name for atom in counts if isinstance(atom.limit, Expression) for name in atom.counted}
            if counted & set(tasks.names) and formula.text not in self.on_tasks:
                raise SpreadZooError(f"{formula.text!r} counts a task's parameter. Count variables alone.")

    def _naming_only(self, *names: str) -> list[str]:
        return [text for text in self.texts if set(self._formulas[text].names) <= set(names)]

    def check(self, task: np.ndarray) -> None:
        if self._allowed and not self._allowed.allows(task[None])[0]:
            values = ", ".join(
                f"{name} = {value!r}" if self.tasks.labelled[j] else f"{name} = {value:g}"
                for j, (name, [value]) in enumerate(self.tasks.columns(task[None]).items())
            )
            raise SpreadZooError(f"The task {values} does not meet: {'; '.join(self.on_tasks)}.")

    def nearest_tasks(self, U: np.ndarray) -> np.ndarray:
        """Tasks of the unit box near U that meet the constraints on tasks alone."""
        if self._allowed is None:
            return U
        U = self._allowed.project(U)
        for task in self.tasks.decode(U):
            self.check(task)
        return U

    def at(self, text: str, task: np.ndarray) -> str | None:
        """With the task's values in place of their names. None if that leaves no name."""
        if text in self.on_tasks:
            return None
        return with_values(text, self.tasks, task)

    def region(self, task: np.ndarray) -> Region | None:
        """Where the designs of a task may lie, if not anywhere."""
        texts = list(filter(None, (self.at(text, task) for text in self.known)))
        return Region(self.space, texts) if texts else None
