"""An inverse model steers a changed simulator, as a black box, on ten unseen tasks."""

import numpy as np

import spread_zoo as sz
from benchmarks.inverse._gaps import DESIGNS, long_runs
from benchmarks.inverse._physics import family, unseen_tasks
from spread_zoo.pareto.indicators import hypervolume

TASKS = 10


def steered(name, model):
    changed = family(name, True, changed=True)
    methods = {
        "model.at(task), 10·d": (10, lambda task: {"model": model.at(task)}),
        "Its designs as start, 10·d": (10, lambda task: {"start": model.predict(task, 16)}),
        "solve, 10·d": (10, lambda task: {}),
        "solve, 50·d": (50, lambda task: {}),
    }
    row = {"Family": name}
    for label, (calls, options) in methods.items():
        gaps = []
        for seed, (task, (best, ref)) in enumerate(
            zip(unseen_tasks(name)[:TASKS], long_runs(name, True), strict=False)
        ):
            budget = {"max_evals": calls * changed.n_var, "ref_point": changed.ref_point, "seed": seed}
            front = sz.solve(changed.at(task), DESIGNS, **budget, **options(task))
            gaps.append(1 - front.feasible * hypervolume(front.F, ref) / hypervolume(best, ref))
        row[label] = f"{np.median(gaps):.3f} ({max(gaps):.2f})"
    return row
