"""`solve_family`: rounds that alternate between an acquisition function and a generative model."""

import time
import warnings
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from spread_zoo.benchmarks.catalogue import as_family
from spread_zoo.constraints.formulas import relations
from spread_zoo.engine.settings import read_parts
from spread_zoo.errors import SpreadZooError, unknown, whole
from spread_zoo.evaluation.journal import Journal
from spread_zoo.evaluation.options import Options
from spread_zoo.models.inverse import ConditionalDDPM, ConditionalVAE
from spread_zoo.models.layers import GenerativeNetwork, seeded
from spread_zoo.models.optimisation import fit
from spread_zoo.parametric.task_data import TaskData
from spread_zoo.problems.family import Family, read_tasks
from spread_zoo.results.front import Front, PerObjective
from spread_zoo.spaces.space import latin_hypercube
from spread_zoo.utils.files import PathLike
from spread_zoo.utils.threads import single_threaded
from spread_zoo.zoo.checkpoint import Checkpoint
from spread_zoo.zoo.coverage import coverage
from spread_zoo.zoo.predictor import Predictor

MAX_EVALS = 4000  # the Gaussian processes' cost grows with the cube of this
MAX_VARIABLES = 200
FINAL_STEPS = 1000  # optimiser steps for the inverse model that is returned
PARTS = ("generative", "sharing", "wary", "ripples")
_NETWORKS = {"vae": ConditionalVAE, "ddpm": ConditionalDDPM}


@dataclass(frozen=True)
class FamilyRun:
    """What `solve_family` returns.

    Attributes:
        tasks: The tasks that were evaluated, one per row.
        fronts: The best evaluated designs of each of those tasks.
        model: The trained `Predictor`, which gives designs for any task.
        n_evals: The number of evaluations on all tasks together.
        interrupted: Whether Ctrl-C ended the run.
    """

    tasks: np.ndarray
    fronts: list[Front]
    model: Predictor
    n_evals: int
    interrupted: bool


def solve_family(
    family: Family | str,
    n_tasks: int = 8,
    evals_per_task: int = 70,
    *,
    model: str = "vae",
    seed: int = 0,
    tasks: Any = None,
    ref_point: PerObjective | None = None,
    state: PathLike | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: bool = False,
    without: tuple[str, ...] = (),
    timeout: float | None = None,
) -> FamilyRun:
    """Train an inverse model from few evaluations of an expensive family, without using its gradients.

    Args:
        family: A `Family`, or the name of a built-in one.
        evals_per_task: The number of evaluations of each task.
        model: The kind of inverse model, "vae" or "ddpm".
        tasks: The tasks to evaluate, one per row, in place of `n_tasks` evenly spread ones.
        seed, ref_point, state, executor, workers, progress, timeout: As for `solve`.
        without: Parts to switch off. "generative" rounds sample the inverse model. "sharing" uses one surrogate for all
            tasks. "wary" rounds stay close to the best designs while the surrogate predicts poorly. "ripples" is an
            extra kernel for functions with many local optima.
    """
    from spread_zoo.parametric.rounds import Rounds  # this imports GPyTorch, which is slow

    started = time.perf_counter()
    family = as_family(family)
    options = Options.of(
        seed=whole("seed", seed, 0), executor=executor, workers=workers, progress=progress, timeout=timeout
    )
    if model not in _NETWORKS:
        raise unknown("model", model, _NETWORKS)
    without = read_parts(without, PARTS)
    budget = whole("evals_per_task", evals_per_task, 2)
    unit_tasks = _choose_tasks(family, tasks, whole("n_tasks", n_tasks, 1, MAX_EVALS), seed)
    whole("n_tasks × evals_per_task", len(unit_tasks) * budget, 1, MAX_EVALS)
    whole("The number of variables", family.n_var, 1, MAX_VARIABLES)
    ref = None if ref_point is None else family.objectives.minimised(family.objectives.vector(ref_point, "ref_point"))

    for text in family.limits.texts:
        if "==" in relations(text) and text not in family.limits.known:
            raise SpreadZooError(f"solve_family cannot meet {text!r} exactly. Give it a range with <= and >=.")
    for task in family.tasks.decode(unit_tasks):
        family.limits.check(task)
        if region := family.limits.region(task):
            region.check_not_empty()

    def network() -> GenerativeNetwork:
        with seeded(seed):
            return _NETWORKS[model](family.n_var, family.n_task + family.n_obj)

    with ExitStack() as stack:
        problem = family.joint()
        journal = None if state is None else stack.enter_context(closing(Journal(state, problem)))
        driver = options.driver(problem.function, journal)
        task_data = TaskData(family, unit_tasks, problem.space, problem.tolerance)
        task_data.recover(driver.recover())
        rounds = Rounds(task_data, network(), budget, ref, seed, without)
        bar = stack.enter_context(tqdm(desc="Evaluating", total=len(unit_tasks) * budget, disable=not progress))
        driver.on_progress = lambda: bar.update(driver.n_evals - bar.n)
        driver.run(rounds)
        task_data.update()
        if not driver.has_result:
            driver.give_up()

    final = network()
    with single_threaded():
        fit(final, *rounds.training_set(), steps=FINAL_STEPS, seed=seed)
    training = {
        "problems": [family.name],
        "taught_by": f"solve_family, on {len(unit_tasks)} tasks",
        "evaluations": driver.n_evals,
        "gradients": 0,
        "seconds": round(time.perf_counter() - started, 1),
    }
    training |= coverage(unit_tasks)
    if len(family.limits.known) < len(family.constraints):
        training["unchecked_constraints"] = True
    fronts = task_data.fronts()
    notes = driver.notes()
    if unmet := sum(not front.feasible for front in fronts):
        notes.append(f"No feasible design was found for {unmet} task(s). Their fronts hold the least violating.")
    for note in notes:
        warnings.warn(note, stacklevel=2)
    checkpoint = Checkpoint(
        final.eval(), family.space, family.objectives, None, family.tasks, training, constraints=family.limits.known
    )
    predictor = Predictor(checkpoint, f"{family.name}-{model}")
    return FamilyRun(family.tasks.decode(unit_tasks), fronts, predictor, driver.n_evals, driver.interrupted)


def _choose_tasks(family: Family, given: Any, n: int, seed: int) -> np.ndarray:
    """Return the tasks in the unit box: the given ones after checking them, or n evenly spread ones."""
    if given is not None:
        rows = family.tasks.inside(read_tasks(family.tasks, given)[0], "tasks")
        for row, j in np.argwhere(family.tasks.between_levels(rows))[:1]:
            raise SpreadZooError(f"tasks has {family.tasks.names[j]} = {rows[row, j]:g}, a value that it cannot take.")
        tasks = family.tasks.encode(rows)
        if not len(tasks) or len(np.unique(tasks, axis=0)) < len(tasks):
            raise SpreadZooError("tasks must hold one or more tasks, each once.")
        return tasks
    # Evenly spaced along each axis, from bound to bound, so that the model never has to extrapolate far.
    cells = np.floor(n * latin_hypercube(n, family.n_task, np.random.default_rng(seed)))
    return np.unique(family.limits.nearest_tasks(family.tasks.snap(cells / (n - 1) if n > 1 else cells + 0.5)), axis=0)
