"""Score sets of designs on a domain's tasks, against the best designs that any method has found for each."""

from pathlib import Path

import numpy as np
import torch
import yaml

import spread_zoo as sz
from spread_zoo.pareto.dominance import nondominated
from spread_zoo.pareto.indicators import hypervolume, igd_plus
from spread_zoo.pareto.scalarisation import even_preferences
from spread_zoo.pareto.truncation import truncate
from spread_zoo.teaching.calls import Calls
from spread_zoo.teaching.gradient import GradientTeacher
from spread_zoo.teaching.pairs import Pairs
from spread_zoo.teaching.rounds import Progress, taught_in_rounds
from spread_zoo.teaching.simulator import TorchSimulator
from spread_zoo.training import FamilyData
from spread_zoo.training.data.family_group import lengthened

DESIGNS, SEEDS, EVALUATIONS = 32, range(3), 1000


def training_data(name):
    """The examples that a checkpoint was trained on. They are made anew unless runs/NAME still has them."""
    data = FamilyData(**yaml.safe_load(Path(f"configs/{name}.yaml").read_text())["data"]["init_args"])
    data.cache = Path("runs") / name / "run" / "data"
    data.setup()
    return data


def pairs_for(family, task, U):
    """Pair the designs U with the task, and with evenly spread preferences."""
    unit_task = family.reduced().tasks.encode(family.reduce(family.read_tasks(task)[0]))
    return Pairs.of(unit_task, even_preferences(len(U), family.n_obj), U)


def looked_up(data, family, task):
    """The nearest training examples. A size that was not taught gets those of a smaller one, made longer."""
    members = [member for member in data.members if member.n_var <= family.n_var]
    pairs = pairs_for(family, task, np.empty((DESIGNS, 0)))
    return family.space.decode(lengthened(members, family.n_var)(pairs))


def values(family, task, X):
    """The minimised objectives of those designs that meet the constraints."""
    found = family.at(task).function(X)
    return family.objectives.minimised(found.F[found.finite & (found.G <= 0).all(1)])


def long_search(family, task, X, evaluations):
    """The objectives that the teacher finds on this task alone, from the designs X."""
    teacher = GradientTeacher(TorchSimulator(Calls(family.reduced()), torch.device("cpu")), 0.0)
    pairs = pairs_for(family, task, family.space.encode(X))
    with teacher.simulator.calls.opened():
        *_, last = taught_in_rounds(teacher, Progress(teacher.tried(pairs, pairs.U[None]), evaluations, evaluations), 0)
    return values(family, task, family.space.decode(last.pairs.U))


def solved(problem, model, seed, max_evals=EVALUATIONS, **options):
    """The minimised objectives of the feasible designs that `solve` finds."""
    front = sz.solve(problem, DESIGNS, model, max_evals=max_evals, ref_point=problem.ref_point, seed=seed, **options)
    return front.objectives.minimised(front.F) if front.feasible else front.F[:0]


def _best(F):
    F = F[(F < 1).all(1)]
    F = F[nondominated(F)] if len(F) else F
    return F[truncate(F, DESIGNS, np.ones(2))[0]] if len(F) > DESIGNS else F


def scored(family, found, known=(), tight=False):
    """Each method's gap and IGD+ for each of its runs on one task, or None if no design is inside the reference point.

    `found` holds each method's list of objectives. A run is judged by its best designs. With `tight`, the reference
    point moves in to a tenth of the front's span behind the front.
    """
    everything = np.vstack([*known, *(F for runs in found.values() for F in runs)])
    ref = family.objectives.minimised(family.ref_point)
    if not len(front := everything[(everything < ref).all(1)]):
        return None
    low = front.min(0)
    span = np.minimum(ref - low, 1.1 * (everything[nondominated(everything)].max(0) - low) if tight else np.inf)
    best, scores = _best((everything - low) / span), {}
    fronts = {method: [_best((F - low) / span) for F in runs] for method, runs in found.items()}
    most = max(hypervolume(F, np.ones(2)) for F in [best, *(F for runs in fronts.values() for F in runs)])
    for method, runs in fronts.items():
        scores[method] = [
            (1 - hypervolume(F, np.ones(2)) / most, igd_plus(F, best) if len(F) else np.inf) for F in runs
        ]
    return scores


def summary(tasks, baseline):
    """A row for each method, from the results of `scored`. A task's gap is the mean of its runs."""
    tasks, rows = [scores for scores in tasks if scores is not None], []
    base = np.mean([np.mean(scores[baseline], axis=0)[0] for scores in tasks])
    for method in tasks[0]:
        gaps, distances = np.array([np.mean(scores[method], axis=0) for scores in tasks]).T
        worst = max(gap for scores in tasks for gap, _ in scores[method])
        figures = {"Mean gap": gaps.mean(), "Median": np.median(gaps), "Worst run": worst, "IGD+": np.median(distances)}
        row = {"Method": method} | {name: f"{value:.3f}" for name, value in figures.items()}
        rows.append(row | {"Mean over the baseline's": f"{gaps.mean() / base:.2f}"})
    return rows
