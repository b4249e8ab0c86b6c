"""`Predictor`: a trained inverse model, which maps a task and a preference to a design."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from copy import copy
from typing import TYPE_CHECKING, Any

import numpy as np

from spread_zoo.benchmarks.catalogue import as_family
from spread_zoo.constraints.region import TaskConstraints
from spread_zoo.constraints.tolerance import excess
from spread_zoo.diffusion.schedulers import MAX_TIMESTEPS, even_timesteps
from spread_zoo.errors import SpreadZooError, unknown, whole
from spread_zoo.models.denoiser import Denoiser
from spread_zoo.models.layers import GenerativeNetwork
from spread_zoo.models.tensors import condition, generate
from spread_zoo.pareto.neighbours import nearest
from spread_zoo.pareto.scalarisation import even_preferences, low_discrepancy
from spread_zoo.problems.family import Family, read_tasks
from spread_zoo.problems.outputs import free_name
from spread_zoo.spaces.arrays import fields, floats, in_order, positions
from spread_zoo.spaces.space import Space
from spread_zoo.utils.files import PathLike
from spread_zoo.zoo.coverage import describe_task, doubt
from spread_zoo.zoo.pretrained import Pretrained
from spread_zoo.zoo.sampler import Sampler
from spread_zoo.zoo.task_sampler import TaskSampler

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

MAX_CELLS = 200_000_000  # the limit on tasks × preferences × variables in one call
SPARE_DESIGNS = 512  # feasible designs that are drawn to replace predictions which cannot be made feasible


class Predictor(Pretrained):
    """An inverse model of a family of problems. It predicts designs for a task without evaluating anything."""

    ROLE = "an inverse model: call its `predict`, or pass `model.at(task)` where a sampler is needed"

    @property
    def tasks(self) -> Space:
        """The task's parameters, with their `names`, `low` and `high`.

        The ranges are those that the model was trained on. For a domain, such as "thin-film", they are its family's.
        """
        assert self.checkpoint.tasks is not None
        return self.checkpoint.domain.tasks if self.checkpoint.domain else self.checkpoint.tasks

    def _read_tasks(self, given: Any) -> tuple[np.ndarray, bool]:
        domain = self.checkpoint.domain
        return domain.read_tasks(given) if domain else read_tasks(self.tasks, given)

    def predict(
        self,
        task: Any,
        preferences: Any = 100,
        *,
        seed: int = 0,
        fixed: Mapping[str, Any] | None = None,
        num_inference_steps: int | None = None,
        n_var: int | None = None,
    ) -> np.ndarray:
        """Return designs (p, d) for one task and p preferences, or (k, p, d) for k tasks. Nothing is evaluated.

        The designs meet the constraints stored in the checkpoint, which are those on variables and tasks alone. A task
        that is far from those that the model was taught gets a warning.

        Args:
            task: The task's parameters, as a sequence or a dict by name; or an array or frame of tasks.
            preferences: A number of evenly spread trade-offs, or the objectives' weights as a row, rows or a dict.
                More weight on an objective gives a design that is better in it.
            fixed: Values for some variables, by name. The model fills in the others around them.
            num_inference_steps: The number of evenly spaced steps of a DDPM, in place of the checkpoint's own.
            n_var: The number of variables. A model that serves several sizes needs it.
        """
        return sized(self, n_var)._predict(task, preferences, seed, fixed, num_inference_steps)

    def _predict(
        self, task: Any, preferences: Any, seed: int, fixed: Mapping[str, Any] | None, num_inference_steps: int | None
    ) -> np.ndarray:
        tasks, single = self._read_tasks(task)
        space, network = self.checkpoint.space, self.checkpoint.network
        assert isinstance(network, GenerativeNetwork)
        weights = self.weights(preferences, most=MAX_CELLS // (max(len(tasks), 1) * len(space)))
        given, timesteps = _read_fixed(space, fixed), _read_steps(network, num_inference_steps)
        self._warn_of(tasks, stacklevel=4)
        unit_tasks = self.checkpoint.unit_tasks(tasks, self.tasks)
        rows = condition(unit_tasks.repeat(len(weights), 0), np.tile(weights, (len(tasks), 1)))
        free = np.isnan(given)
        known = None if free.all() else np.where(free, np.nan, space.encode(np.where(free, space.low, given)[None])[0])
        U = generate(network, rows, whole("seed", seed, 0, 2**63 - 1), timesteps, known)
        if self.checkpoint.constraints and len(tasks):
            U = self._constrained(U, tasks, given)
        X = np.where(free, space.decode(U), given)
        if self.checkpoint.domain and free.all():
            X = self.checkpoint.domain.repaired(X, tasks.repeat(len(weights), 0))
        return X if single else X.reshape(len(tasks), len(weights), len(space))

    def predict_frame(self, task: Any, preferences: Any = 100, **options: Any) -> DataFrame:
        """Return the designs of `predict` as a frame, with each one's task and weights. It takes the same options."""
        import pandas as pd

        return pd.DataFrame(predicted_columns(self, task, preferences, **options))

    def at(self, task: Any) -> Sampler:
        """Return a sampler for one task, to pass to `solve` or `Optimizer` as `model`.

        It suits any problem with this model's variables, such as a more exact simulator. On a black box, a surrogate
        of the results so far guides its samples, and it withdraws if they do not help.
        """
        tasks, _ = self._read_tasks(task)
        if len(tasks) != 1:
            raise SpreadZooError(f"`at` takes one task, not {len(tasks)}.")
        TaskConstraints(self.checkpoint.space, self.tasks, self.checkpoint.constraints).check(tasks[0])
        self._warn_of(tasks, stacklevel=3)
        return TaskSampler(self, self.tasks, tasks[0])

    def _warn_of(self, given: np.ndarray, stacklevel: int) -> None:
        """Warn if the designs for one of these tasks should not be trusted."""
        trained, tasks, notes = self.checkpoint.tasks, self.checkpoint.own_tasks(given, self.tasks), []
        assert trained is not None
        names, low, high = trained.names, trained.low, trained.high
        for row, j in np.argwhere((tasks < low) | (tasks > high))[:1]:
            notes.append(
                f"{names[j]} = {tasks[row, j]:g} is outside the trained range ({low[j]:g} to {high[j]:g}); these "
                "designs are for the nearest task inside it."
            )
        for row, j in np.argwhere(trained.between_levels(tasks))[:1]:
            notes.append(f"{names[j]} cannot be {tasks[row, j]:g}; these designs are for the nearest value it takes.")
        for note in filter(None, [*notes, doubt(self.checkpoint.training, trained, tasks)]):
            warnings.warn(note, stacklevel=stacklevel)

    def _constrained(self, U: np.ndarray, tasks: np.ndarray, given: np.ndarray) -> np.ndarray:
        """Project each task's designs onto the stored constraints. Where that fails, take the nearest feasible one."""
        space, free = self.checkpoint.space, np.isnan(given)
        values = space.columns(np.where(free, space.low, given)[None])
        held = [
            f"`{name}` == {values[name][0]!r}" for name, is_free in zip(space.names, free, strict=True) if not is_free
        ]
        limits = TaskConstraints(space, self.tasks, [*self.checkpoint.constraints, *held])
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
        family = matching_family(self, family)
        if np.isscalar(tasks):
            spread = family.tasks.encode(self.tasks.decode(low_discrepancy(whole("tasks", tasks), len(self.tasks))))
            tasks = family.tasks.decode(family.limits.nearest_tasks(spread))
        rows, _ = read_tasks(self.tasks, tasks)
        designs = self.predict(rows, preferences, seed=seed, n_var=family.n_var)
        return float(np.mean([_evaluated(family, task, X)[1] for task, X in zip(rows, designs, strict=True)]))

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

        Infeasible designs are marked. By default it shows five tasks, from the low end of every range to the high end.
        `tasks`, `preferences` and `seed` are as for `predict`. `path` names a .png, .svg or .pdf file. Without it, the
        figure is returned.
        """
        from spread_zoo.results.figures import save_figure, tasks_figure

        family = matching_family(self, family)
        places = positions(family.objectives.names, self.checkpoint.objectives.names, family.name, renamed=True)
        diagonal = self.tasks.decode(np.linspace(np.zeros(len(self.tasks)), 1, 5))
        if family.limits.on_tasks:
            diagonal = family.tasks.decode(family.limits.nearest_tasks(family.tasks.encode(diagonal)))
        rows, _ = read_tasks(self.tasks, diagonal if tasks is None else tasks)
        fronts, infeasible = {}, []
        for task, X in zip(rows, self.predict(rows, preferences, seed=seed, n_var=family.n_var), strict=True):
            F, feasible = _evaluated(family, task, X)
            fronts[describe_task(self.tasks, task)] = F[feasible][:, places or slice(None)]
            infeasible.append(F[~feasible][:, places or slice(None)])
        title = f"Designs of {self.public_name}, by task"
        return save_figure(tasks_figure(fronts, self.checkpoint.objectives, title, np.vstack(infeasible)), path)


def matching_family(model: Predictor, given: Family | str) -> Family:
    """Return the family, after checking that it has the model's variables and tasks."""
    family, checkpoint = as_family(given), model.checkpoint
    ours = checkpoint.space.names[: family.n_var], model.tasks.names
    if family.n_var not in checkpoint.sizes or (family.space.names, family.tasks.names) != ours:
        raise SpreadZooError(f"{family.name} has other variables or tasks than {model.name}.")
    return family


def sized(model: Predictor, n_var: int | None) -> Predictor:
    """Return the model for one of the sizes that it serves."""
    sizes = model.checkpoint.sizes
    if n_var is None and len(sizes) > 1:
        raise SpreadZooError(
            f"{model.name} serves {sizes[0]} to {sizes[-1]} variables. Say how many with n_var=, or with --n-var."
        )
    if n_var is not None and (n_var := whole("n_var", n_var)) not in sizes:
        served = f"{sizes[0]} to {sizes[-1]}" if len(sizes) > 1 else sizes[0]
        raise SpreadZooError(f"{model.name} serves {served} variables, so it cannot take n_var={n_var}.")
    model = copy(model)
    model.checkpoint = model.checkpoint.with_size(n_var or sizes[0])
    return model


def predicted_columns(model: Predictor, task: Any, preferences: Any, **options: Any) -> dict[str, list[Any]]:
    """Return the columns of a table of predictions: the task's parameters, the weights, and the variables."""
    tasks, space = read_tasks(model.tasks, task)[0], sized(model, options.get("n_var")).checkpoint.space
    X, weights = model.predict(tasks, preferences, **options), model.weights(preferences)
    columns = model.tasks.columns(tasks.repeat(len(weights), 0))
    names = [free_name(f"weight_{name}", [*columns, *space.names]) for name in model.checkpoint.objectives.names]
    columns |= dict(zip(names, np.tile(weights, (len(tasks), 1)).T.tolist(), strict=True))
    return columns | space.columns(X.reshape(-1, len(space)))


def _evaluated(family: Family, task: np.ndarray, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the objectives of designs on a task, and a mask of those that are feasible."""
    problem = family.at(task)
    values = problem.function(X)
    return values.F, values.finite & (np.hstack([values.G, excess(problem.tolerance, values.H)]) <= 0).all(1)


def _read_fixed(space: Space, fixed: Mapping[str, Any] | None) -> np.ndarray:
    """Return the fixed values (d,) in the user's units, with NaN for the free variables."""
    given = np.full(len(space), np.nan)
    if not isinstance(fixed, Mapping | None):
        raise SpreadZooError(f'fixed must be a dict of values by name, such as {{"{space.names[0]}": ...}}.')
    for name, value in (fixed or {}).items():
        if name not in space.names:
            raise unknown("variable in fixed:", name, space.names)
        own = Space({name: space.variables[name]})
        row = own.inside(own.from_columns({name: [value]}), "fixed")
        if own.between_levels(row).any():
            raise SpreadZooError(f"fixed has {name} = {value!r}, a value that it cannot take.")
        given[space.names.index(name)] = row[0, 0]
    return given


def _read_steps(network: GenerativeNetwork, steps: int | None) -> tuple[float, ...]:
    if steps is not None and not isinstance(network, Denoiser):
        raise SpreadZooError("num_inference_steps applies only to a DDPM. This model makes its designs in one step.")
    return () if steps is None else even_timesteps(whole("num_inference_steps", steps, 1, MAX_TIMESTEPS))
