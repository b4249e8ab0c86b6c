"""Measure trained checkpoints, and save them with their results under checkpoints/<the folder's name>."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import spread_zoo as sz
from benchmarks._common import TARGETS, cost_text, in_parallel, median_cost, median_volume, moved, show
from benchmarks._families import count_for, solved, unseen_tasks, zero_shot
from benchmarks.domains import airfoils, filters
from benchmarks.papers import spread_online
from benchmarks.solving import general

DOMAINS = {"thin-film": filters, "airfoil": airfoils}


def sampler_row(folder: str, name: str, seen: bool) -> dict[str, Any]:
    problem, model = sz.get_problem(name) if seen else moved(name), sz.from_pretrained(folder)
    row: dict[str, Any] = {"Problem": problem.name, "In training": "seen" if seen else "unseen"}
    for label, weights in (("", model), (", no weights", None)):
        row[f"Hypervolume{label}"] = f"{median_volume(problem, model=weights):.4f}"
        row[f"Cost{label}"] = cost_text(median_cost(TARGETS[name].blind, problem, model=weights))
    return row


def sampler_results(folder: str, model: Any) -> dict[str, Any]:
    jobs = [(folder, name, seen) for seen in (True, False) for name in model.config["training"]["problems"]]
    method = (
        "Medians of 5 seeds, with 200 points and default settings. Cost is the evaluations plus gradients needed to "
        "reach the better hypervolume of NSGA-II and the SPREAD paper. A warped problem has the same front, with "
        "each variable u of the unit box sent to 1 - u²."
    )
    return {"method": method, "rows": list(in_parallel(sampler_row, jobs).values())}


def paper_results(model: Any) -> dict[str, Any]:
    problems = map(sz.get_problem, model.config["training"]["problems"])
    method = (
        f'One run of `preset="paper"` with 200 points and {spread_online.STEPS} steps, where the SPREAD paper takes '
        "5,000, beside that paper's Tables 1 and 2."
    )
    return {
        "method": method,
        "rows": [spread_online.row(p, model.proposer(p)) | {"In training": "seen"} for p in problems],
    }


def predictor_results(model: Any, n_tasks: int, references: dict[str, np.ndarray]) -> dict[str, Any]:
    (name,) = model.config["training"]["problems"]
    family = sz.get_family(name)
    if name not in references:
        references[name] = np.array(list(in_parallel(solved, [(name, k) for k in range(n_tasks)]).values()))
    volumes = zero_shot(model, family, unseen_tasks(family)[:n_tasks])
    method = (
        f"Mean hypervolume of {count_for(family):,} predicted designs on {n_tasks} unseen tasks of the family that it "
        f"was trained on, at the reference point {family.ref_point.tolist()}. Beside it, what solve finds on each "
        "task with as many points and no weights."
    )
    row = {
        "Hypervolume": f"{volumes.mean():.5g}",
        "solve": f"{references[name].mean():.5g}",
        "Share": f"{volumes.mean() / references[name].mean():.2%}",
        "Worst task": f"{(volumes / references[name]).min():.2%}",
    }
    return {"method": method, "rows": [row]}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+")
    parser.add_argument("--tasks", type=int, default=100, help="unseen tasks for an inverse model, up to 100")
    arguments, references = parser.parse_args(), {}
    for folder in arguments.folders:
        model = sz.from_pretrained(Path(folder))
        if model.checkpoint.any_size:
            first, *further = general.results(str(Path(folder).resolve()))
            results = first | {"further": further}
        elif model.checkpoint.domain:
            first, *further = DOMAINS[model.checkpoint.domain.name].results(str(Path(folder).resolve()))
            results = first | {"further": further}
        elif model.config["kind"] == "dit-moo-noise":
            results = paper_results(model)
        elif model.checkpoint.tasks is None:
            results = sampler_results(folder, model)
        else:
            results = predictor_results(model, arguments.tasks, references)
        model.checkpoint = replace(model.checkpoint, results=results)
        model.save_pretrained(Path("checkpoints") / Path(folder).name)
        for part in (results, *results.get("further", ())):
            show(f"{Path(folder).name}: {part['method']}", part["rows"])
