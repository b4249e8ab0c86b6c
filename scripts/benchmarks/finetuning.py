"""Fine-tuning on problems that the source never saw, against training from scratch and against no weights."""

import numpy as np

import spread_zoo as sz
from benchmarks._common import SEEDS, cost_text, median_cost, median_volume, moved, show, timed
from benchmarks._training import from_scratch
from spread_zoo.training import finetune

# The source, the new problem, and what differs.
CASES = [
    ("re21", moved("zdt1", "inside"), "4 to 30 variables"),
    ("re37", sz.get_problem("dtlz5", n_var=10), "4 to 10 variables"),
    ("re34", sz.get_problem("re42"), "3 to 4 objectives, scales"),
    ("re37", sz.get_problem("re35"), "an integer, bounds, scales"),
]
FULL = 3000  # optimiser steps: what `fit` takes by default

if __name__ == "__main__":
    quality, costs = [], []
    for source, problem, change in CASES:
        full_time, full = timed(from_scratch, [problem], FULL, 64)
        third_time, third = timed(finetune, source, problem, max_time=full_time / 3)
        short = from_scratch([problem], third.config["training"]["steps"], 64, runs=2)
        minute = finetune(source, problem, max_time=60)
        best = median_volume(problem, model=None)
        models = {"Full training": full, "Fine-tuned": third, "Scratch, as short": short, "No weights": None}
        shares = {label: f"{median_volume(problem, model=m, max_evals=600) / best:.2%}" for label, m in models.items()}
        times = f"{full_time:.0f} s, {third_time:.0f} s"
        quality.append({"Problem": problem.name, "Source": source, "Change": change, "Times": times, **shares})
        target = np.median(
            [sz.solve(problem, model=None, steps=20, seed=s).hypervolume(problem.ref_point) for s in SEEDS]
        )
        tuned, bare = (median_cost(target, problem, model=model) for model in (minute, None))
        spent = minute.config["training"]["evaluations"] + minute.config["training"]["gradients"]
        cells = {"Fine-tuned": cost_text(tuned), "No weights": cost_text(bare), "Ratio": f"{tuned / bare:.2f}"}
        costs.append({"Problem": problem.name, **cells, "Spent on fine-tuning": spent})
    show("A third of the time", quality)
    show("After 60 s", costs)
