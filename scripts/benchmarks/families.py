"""`solve_family` on PMT-MOBO's budget of 8 tasks × 70 evaluations, with its ablations."""

import numpy as np

import spread_zoo as sz
from benchmarks._common import in_parallel, show
from benchmarks._families import unseen_tasks, zero_shot

# The best zero-shot hypervolume in the paper's Table 2, and the model that the ablations use.
PAPER = {"pdtlz1": (3.39e4, "ddpm"), "pdtlz2": (3.13, "vae"), "pdtlz3": (1.46e4, "ddpm"), "solar": (0.743, "vae")}
PAPER["uav"] = (0.451, "ddpm")
VARIANTS = {"VAE": ("vae", ()), "DDPM": ("ddpm", ())}
VARIANTS |= {"No generative rounds": (None, ("generative",)), "A GP for each task": (None, ("sharing",))}


def score(name: str, variant: str, seed: int) -> float:
    family, (model, without) = sz.get_family(name), VARIANTS[variant]
    run = sz.solve_family(family, 8, 70, model=model or PAPER[name][1], seed=seed, without=without)
    assert run.n_evals == 560
    return zero_shot(run.model, family, unseen_tasks(family)).mean()


if __name__ == "__main__":
    scores = in_parallel(score, [(name, variant, seed) for name in PAPER for variant in VARIANTS for seed in range(3)])
    rows = []
    for name, (paper, model) in PAPER.items():
        runs = {variant: [scores[name, variant, seed] for seed in range(3)] for variant in VARIANTS}
        cells = {variant: f"{np.mean(v):.5g} ± {np.std(v):.2g}" for variant, v in runs.items()}
        rows.append({"Family": name, "Paper": f"{paper:g}", **cells, "Ablated model": model.upper()})
    show("On the paper's budget", rows)
