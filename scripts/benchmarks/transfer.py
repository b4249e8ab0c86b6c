"""SPREAD's transfer experiment (its Table 12): one model for a group, against one for each problem."""

import numpy as np

import spread_zoo as sz
from benchmarks._common import TARGETS, cost_text, in_parallel, median_cost, show
from benchmarks._training import from_scratch

GROUPS = [("zdt1", "zdt2", "zdt3"), ("dtlz2", "dtlz4", "dtlz7")]
PAPER = {"zdt1": "5.72; 5.72", "zdt2": "6.22; 6.22", "zdt3": "6.10; 6.10"}
PAPER |= {"dtlz2": "22.92; 22.91", "dtlz4": "20.22; 20.22", "dtlz7": "18.08; 18.08"}
STEPS, WIDTH, CHAIN = 800, 64, 100  # far less than the paper's training, and its chain of 5,000 steps


def scores(names: tuple[str, ...], recipe: str) -> dict[str, str]:
    problems = [sz.get_problem(name) for name in names]
    if recipe == "ours":
        model = from_scratch(problems, STEPS, WIDTH, runs=2)
        return {p.name: cost_text(median_cost(TARGETS[p.name].blind, p, model=model)) for p in problems}
    model, results = from_scratch(problems, STEPS, WIDTH, source="uniform", runs=1, n=10_000), {}
    for p in problems:
        fronts = [model.sample(p, preset="paper", steps=CHAIN, seed=seed) for seed in range(3)]
        results[p.name] = f"{np.median([front.hypervolume(p.ref_point) for front in fronts]):.2f}"
    return results


if __name__ == "__main__":
    sets = GROUPS + [(name,) for group in GROUPS for name in group]
    done = in_parallel(scores, [(names, recipe) for names in sets for recipe in ("paper", "ours")])
    columns = {"The paper's recipe: hypervolume": "paper", "Our recipe: cost": "ours"}
    rows = [
        {"Problem": name, "Published": PAPER[name]}
        | {label: f"{done[(name,), r][name]}; {done[group, r][name]}" for label, r in columns.items()}
        for group in GROUPS
        for name in group
    ]
    show("Transfer", rows)
