"""`preset="paper"` beside Tables 1, 2, 3 and 12 of the SPREAD paper, with 200 points."""

import argparse
import time
from typing import Any

import numpy as np

import spread_zoo as sz
from benchmarks._common import TARGETS, show
from spread_zoo.evaluation.explore import Evaluator
from spread_zoo.evaluation.options import Options
from spread_zoo.evaluation.run import run
from spread_zoo.kinds.dit import DiTProposer
from spread_zoo.spaces.space import latin_hypercube

TABLE_1 = {"zdt1": 5.72, "zdt2": 6.22, "zdt3": 6.10, "dtlz2": 22.91, "dtlz4": 20.22, "dtlz7": 18.07}
TABLE_1 |= {"re21": 70.10, "re33": 133.76, "re34": 243.15, "re37": 1.42, "re41": 1008.75}
STEPS = 300  # of a chain, unless --steps says otherwise
EXAMPLES, TRAINING_STEPS = 10_000, 300  # for a problem that has no checkpoint


def trained_for(problem: sz.Problem, steps: int = TRAINING_STEPS) -> DiTProposer:
    rng = np.random.default_rng(0)
    points = Evaluator(problem)(latin_hypercube(EXAMPLES, problem.n_var, rng)).points
    return DiTProposer.trained_on(points.U, points.F, steps, rng, as_published=True)


def weights_for(problem: sz.Problem) -> Any:
    name = f"{TARGETS[problem.name].checkpoint}-paper"
    return sz.from_pretrained(name).proposer(problem) if name in sz.list_models() else trained_for(problem)


def chain(problem: sz.Problem, weights: Any, steps: int, seed: int, without: tuple[str, ...] = ()) -> sz.Front:
    return run(problem, Options.of(preset="paper", steps=steps, seed=seed, without=without), weights)


def row(problem: sz.Problem, weights: Any, steps: int = STEPS, seed: int = 0) -> dict[str, Any]:
    started = time.process_time()
    front = chain(problem, weights, steps, seed)
    volume, published = front.hypervolume(problem.ref_point), TABLE_1[problem.name]
    return {
        "Problem": problem.name,
        "Table 1": f"{published:g}",
        "Hypervolume": f"{volume:.5g}",
        "Gap": f"{volume / published - 1:+.2%}",
        "Points": len(front),
        "Table 2": f"{TARGETS[problem.name].paper_spread:.2f}",
        "Δ-spread": f"{front.delta_spread():.2f}",
        "Evaluations": front.n_evals,
        "Gradients": front.n_grads,
        "CPU seconds": round(time.process_time() - started),
    }


def ablation(problem: sz.Problem, steps: int, seed: int) -> dict[str, Any]:
    weights = weights_for(problem)
    variants = {
        "Whole": (weights, ()),
        "No repulsion": (weights, ("repulsion",)),
        "No perturbation": (weights, ("perturbation",)),
        "Untrained": (trained_for(problem, 0), ()),
        "No weights": (None, ()),
    }
    fronts = {label: chain(problem, model, steps, seed, without) for label, (model, without) in variants.items()}
    return {"Problem": problem.name} | {label: f"{f.hypervolume(problem.ref_point):.4g}" for label, f in fronts.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(TABLE_1))
    parser.add_argument("--steps", type=int, default=STEPS, help="the paper has 5000")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--ablation", action="store_true")
    arguments = parser.parse_args()
    problems, steps, seed = map(sz.get_problem, arguments.problems), arguments.steps, arguments.seed
    rows = [ablation(p, steps, seed) if arguments.ablation else row(p, weights_for(p), steps, seed) for p in problems]
    show(f"SPREAD online, {steps:,} steps", rows)
