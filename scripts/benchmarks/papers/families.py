"""`solve_family` on PMT-MOBO's budget of 8 tasks × 70 evaluations: its Tables 1 and 2, and the ablations."""

import numpy as np

import spread_zoo as sz
from benchmarks._cache import kept
from benchmarks._common import in_parallel, show
from benchmarks._families import unseen_tasks, zero_shot

SEEDS, ABLATION_SEEDS = range(3), range(2)
# For each family, the model that does best in the paper's Table 2. The ablations use it.
MODELS = {"pdtlz1": "ddpm", "pdtlz2": "vae", "pdtlz3": "ddpm", "solar": "vae", "uav": "ddpm"}
# The paper's rows, with the families in that order.
PAPER = {
    "Evaluated fronts (Table 1)": {
        "Paper, VAE": (31000, 2.82, 5290, 0.717, 0.493),
        "Paper, DDPM": (32500, 2.70, 10300, 0.700, 0.477),
        "Paper, no generative rounds": (17100, 2.77, 944, 0.710, 0.478),
    },
    "Zero-shot prediction (Table 2)": {
        "Paper, VAE": (28100, 3.13, 8200, 0.743, 0.450),
        "Paper, DDPM": (33900, 2.83, 14600, 0.663, 0.451),
    },
}
# Each has its model, the parts that are off, and its families.
VARIANTS = {
    "VAE": ("vae", (), MODELS),
    "DDPM": ("ddpm", (), MODELS),
    "No generative rounds": (None, ("generative",), MODELS),
    "No wary rounds": (None, ("wary",), ("pdtlz3",)),
    "No ripples": (None, ("ripples",), ("pdtlz3",)),
    "Neither of these two": (None, ("wary", "ripples"), ("pdtlz3",)),
}
JOBS = [
    (name, variant, seed)
    for variant, (_, without, names) in VARIANTS.items()
    for name in names
    for seed in (ABLATION_SEEDS if without else SEEDS)
]


@kept
def family_volumes(name: str, variant: str, seed: int) -> tuple[float, float]:
    """The mean hypervolume of the evaluated fronts, and of the predictions for unseen tasks."""
    family = sz.get_family(name)
    model, without, _ = VARIANTS[variant]
    run = sz.solve_family(family, 8, 70, model=model or MODELS[name], seed=seed, without=without)
    assert run.n_evals == 560
    evaluated = np.mean([front.hypervolume(family.ref_point) for front in run.fronts])
    return evaluated, zero_shot(run.model, family, unseen_tasks(family)).mean()


def cell(volumes: list[float]) -> str:
    if not volumes:
        return ""
    digits = 0 if max(volumes) > 100 else 3
    median = f" ({np.median(volumes):,.{digits}f})" if len(volumes) > 2 else ""
    return f"{np.mean(volumes):,.{digits}f} ± {np.std(volumes):,.{digits}f}{median}"


if __name__ == "__main__":
    scores = in_parallel(family_volumes, JOBS)
    for place, (title, paper) in enumerate(PAPER.items()):
        rows = [[label, *(f"{value:,g}" for value in values)] for label, values in paper.items()]
        for variant in VARIANTS:
            volumes = [[both[place] for job, both in scores.items() if job[:2] == (name, variant)] for name in MODELS]
            rows.append([variant, *map(cell, volumes)])
        show(f"{title}: mean ± deviation (median)", [dict(zip(["Method", *MODELS], row, strict=True)) for row in rows])
