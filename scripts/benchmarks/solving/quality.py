"""Front quality on the 11 problems, the ablation, and zdt-group on problems that it never saw."""

from dataclasses import replace
from typing import Any

import numpy as np

import spread_zoo as sz
from benchmarks._common import SEEDS, TARGETS, cost_text, in_parallel, median_cost, median_volume, moved, show
from spread_zoo.engine.settings import PARTS
from spread_zoo.models.layers import seeded
from spread_zoo.zoo.sampler import Sampler

ABLATIONS = ("all parts", "no weights", "random weights", *(part for part in PARTS if part != "diffusion"))


def quality(name: str) -> dict[str, Any]:
    problem, target = sz.get_problem(name), TARGETS[name]
    fronts = [sz.solve(problem, seed=seed) for seed in SEEDS]
    return {
        "Problem": name,
        "Blind": f"{np.median([front.hypervolume(problem.ref_point) for front in fronts]):.4f}",
        "No weights": f"{median_volume(problem, model=None):.4f}",
        "Blind target": f"{target.blind:.4f}",
        "Aimed": f"{median_volume(problem, ref_point=problem.ref_point):.4f}",
        "Aimed target": f"{target.aimed:.4f}",
        "Δ-spread": f"{np.median([front.delta_spread() for front in fronts]):.2f}",
        "Paper's Δ": f"{target.paper_spread:.2f}",
    }


def ablated(name: str, ablation: str) -> float:
    model = None if ablation == "no weights" else sz.from_pretrained(TARGETS[name].checkpoint)
    if ablation == "random weights":
        network = model.checkpoint.network
        with seeded(0):
            model = Sampler(replace(model.checkpoint, network=type(network)(**network.architecture)), "random")
    without = [ablation] if ablation in PARTS else []
    return median_cost(TARGETS[name].blind, sz.get_problem(name), model=model, without=without, steps=40)


def ablated_without_weights(name: str, part: str) -> float:
    return median_cost(TARGETS[name].blind, sz.get_problem(name), model=None, without=[part], steps=60)


def show_ablation_without_weights() -> None:
    costs = in_parallel(ablated_without_weights, [(name, part) for name in TARGETS for part in PARTS[1:-1]])
    rows = [{"Problem": name} | {f"no {p}": cost_text(costs[name, p]) for p in PARTS[1:-1]} for name in TARGETS]
    show("Ablation with no weights", rows)


def unseen(name: str, how: str) -> dict[str, Any]:
    problem = moved(name, how) if how else sz.get_problem(name, n_var=30)
    row = {"Problem": problem.name}
    for label, model in (("zdt-group", "zdt-group"), ("No weights", None)):
        volumes = [sz.solve(problem, model=model, seed=seed).hypervolume(problem.ref_point) for seed in SEEDS]
        row[label] = f"{np.median(volumes):.5f} ({min(volumes):.5f} to {max(volumes):.5f})"
    return row


if __name__ == "__main__":
    show("Quality", list(in_parallel(quality, [(name,) for name in TARGETS]).values()))
    costs = in_parallel(ablated, [(name, ablation) for name in TARGETS for ablation in ABLATIONS])
    rows = [
        {"Problem": name, "Saving": f"{costs[name, 'no weights'] / costs[name, 'all parts']:.1f}×"}
        | {f"no {a}" if a in PARTS else a: cost_text(costs[name, a]) for a in ABLATIONS}
        for name in TARGETS
    ]
    show("Ablation", rows)
    show_ablation_without_weights()
    cases = [(f"zdt{i}", how) for i in (1, 2, 3) for how in ("inside", "warped")] + [("zdt4", ""), ("zdt6", "")]
    show("Unseen problems", list(in_parallel(unseen, cases).values()))
