"""`Predictor`: a trained inverse model, which maps a task and a preference to a design."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from spread_zoo.benchmarks.catalogue import as_family
from spread_zoo.constraints.region import TaskConstraints
from spread_zoo.constraints.tolerance import excess
from spread_zoo.errors import SpreadZooError, whole
from spread_zoo.models.layers import GenerativeNetwork
from spread_zoo.models.tensors import condition, generate
from spread_zoo.pareto.neighbours import nearest
from spread_zoo.pareto.scalarisation import even_preferences, low_discrepancy
from spread_zoo.problems.family import Family, read_tasks
from spread_zoo.spaces.arrays import fields, floats, in_order, positions
from spread_zoo.spaces.space import Space
from spread_zoo.utils.files import PathLike
from spread_zoo.zoo.pretrained import Pretrained

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_CELLS = 200_000_000  # the limit on tasks × preferences × variables in one call
SPARE_DESIGNS = 512  # feasible designs that are drawn to replace predictions which cannot be made feasible


class Predictor(Pretrained):
    """An inverse model of a family of problems. It predicts designs for a task without evaluating anything."""

    ROLE = "an inverse model: call its `predict`"

    @property
    def tasks(self) -> Space:
        """The task parameters that the model was trained on, with their `names`, `low` and `high`."""
        assert self.checkpoint.tasks is not None
        return self.checkpoint.tasks

    def predict(self, task: Any, preferences: Any = 100, *, seed: int = 0) -> np.ndarray:
        """Return designs (p, d) for one task and p preferences, or (k, p, d) for k tasks. Nothing is evaluated.

        The designs meet the constraints stored in the checkpoint, which are those on variables and tasks alone.

        Args:
            task: The task's parameters, as a sequence or a dict by name; or an array or frame of tasks.
            preferences: A number of evenly spread trade-offs, or the objectives' weights as a row, rows or a dict.
                More weight on an objective gives a design that is better in it.
        """
        tasks, single = read_tasks(self.tasks, task)
        space = self.checkpoint.space
        weights = self.weights(preferences, most=MAX_CELLS // (max(len(tasks), 1) * len(space)))
        outside = (tasks < self.tasks.low) | (tasks > self.tasks.high)
        for row, j in np.argwhere(outside)[:1]:
            warnings.warn(
                f"{self.tasks.names[j]} = {tasks[row, j]:g} is outside the trained range "
                f"({self.tasks.low[j]:g} to {self.tasks.high[j]:g}); these designs are for the nearest task inside it.",
                stacklevel=2,
            )
        for row, j in np.argwhere(self.tasks.between_levels(tasks))[:1]:
            warnings.warn(
                f"{self.tasks.names[j]} cannot be {tasks[row, j]:g}; these designs are for the nearest value it takes.",
                stacklevel=2,
            )
        rows = condition(self.tasks.encode(tasks).repeat(len(weights), 0), np.tile(weights, (len(tasks), 1)))
        assert isinstance(self.checkpoint.network, GenerativeNetwork)
        U = generate(self.checkpoint.network, rows, whole("seed", seed, 0, 2**63 - 1))
        X = space.decode(self._constrained(U, tasks) if self.checkpoint.constraints and len(tasks) else U)
        return X if single else X.reshape(len(tasks), len(weights), len(space))

    def _constrained(self, U: np.ndarray, tasks: np.ndarray) -> np.ndarray:
        """Project each task's designs onto the stored constraints. Where that fails, take the nearest feasible one."""
        space = self.checkpoint.space
        limits = TaskConstraints(space, self.tasks, self.checkpoint.constraints)
        parts = []
        for task, designs in zip(tasks, np.split(U, len(tasks)), strict=True):
            limits.check(task)
            if region := limits.region(task):
                designs = region.project(designs)
                met = region.allows(space.decode(designs))
                if not met.all():
                    region.check_not_empty()
                    allowed = np.vstack([designs[met], region.sample(SPARE_DESIGNS, np.random.default_rng(0))])
                    designs[~met] = allowed[nearest(allowed, designs[~met], 1)[1][:, 0]]
            parts.append(designs)
        return np.vstack(parts)

    def feasible_share(self, family: Family | str, tasks: Any = 10, preferences: Any = 20, *, seed: int = 0) -> float:
        """Evaluate predictions on `family`, and return the share that meet all of its constraints.

        `tasks` is a number of evenly spread tasks, or the tasks themselves as for `predict`.
        """
        family = self._matching_family(family)
        if np.isscalar(tasks):
            spread = family.tasks.encode(self.tasks.decode(low_discrepancy(whole("tasks", tasks), len(self.tasks))))
            tasks = family.tasks.decode(family.limits.nearest_tasks(spread))
        rows, _ = read_tasks(self.tasks, tasks)
        designs = self.predict(rows, preferences, seed=seed)
        feasible = 0
        for task, X in zip(rows, designs, strict=True):
            problem = family.at(task)
            values = problem.function(X)
            G = np.hstack([values.G, excess(problem.tolerance, values.H)])
            feasible += (values.finite & (G <= 0).all(1)).sum()
        return float(feasible / designs[..., 0].size)

    def _matching_family(self, given: Family | str) -> Family:
        family = as_family(given)
        if (family.space.names, family.tasks.names) != (self.checkpoint.space.names, self.tasks.names):
            raise SpreadZooError(f"{family.name} has other variables or tasks than {self.name}.")
        return family

    def weights(self, preferences: Any, most: int = MAX_CELLS) -> np.ndarray:
        """Return the weights (p, m) that `predict` uses for these preferences. Each row sums to 1."""
        objectives = self.checkpoint.objectives
        if isinstance(preferences, Mapping) or (fields(preferences) is not None and np.ndim(preferences) == 1):
            preferences = objectives.vector(preferences, "preferences", default=0.0)
        if np.isscalar(preferences):
            return even_preferences(whole("preferences", preferences, 1, most), len(objectives))
        preferences = in_order(preferences, objectives.names, "preferences")
        try:
            weights = np.atleast_2d(floats(preferences))
        except (TypeError, ValueError):
            weights = np.empty(0)
        if weights.shape[1:] != (len(objectives),):
            raise SpreadZooError(f"preferences must be a count, or rows of weights for {', '.join(objectives.names)}.")
        whole("The number of preferences", len(weights), 1, most)
        if not np.isfinite(weights).all() or (weights < 0).any() or not weights.any(1).all():
            raise SpreadZooError("Weights must be finite and not negative, and no row may be all zero.")
        return weights / weights.sum(1, keepdims=True)

    def plot(
        self,
        family: Family | str,
        path: PathLike | None = None,
        *,
        tasks: Any = None,
        preferences: Any = 100,
        seed: int = 0,
    ) -> Figure | None:
        """Draw how the front moves with the task. This evaluates the predictions on `family`.

        By default it shows five tasks, from the low end of every range to the high end. `tasks`, `preferences` and
        `seed` are as for `predict`. `path` names a .png, .svg or .pdf file. Without it, the figure is returned.
        """
        from spread_zoo.results.figures import save_figure, tasks_figure

        family = self._matching_family(family)
        places = positions(family.objectives.names, self.checkpoint.objectives.names, family.name, renamed=True)
        diagonal = self.tasks.decode(np.linspace(np.zeros(len(self.tasks)), 1, 5))
        if family.limits.on_tasks:
            diagonal = family.tasks.decode(family.limits.nearest_tasks(family.tasks.encode(diagonal)))
        rows, _ = read_tasks(self.tasks, diagonal if tasks is None else tasks)
        fronts = {
            ", ".join(f"{name} = {value:.4g}" for name, value in zip(self.tasks.names, task, strict=True)): (
                family.at(task).evaluate(X)[:, places or slice(None)]
            )
            for task, X in zip(rows, self.predict(rows, preferences, seed=seed), strict=True)
        }
        return save_figure(
            tasks_figure(fronts, self.checkpoint.objectives, f"Designs of {self.public_name}, by task"), path
        )
