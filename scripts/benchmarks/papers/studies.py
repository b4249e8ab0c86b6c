"""The methods of `Study` in the set-up of CDM-PSL and of Bayesian SPREAD: 100 initial points, then batches of 5.

`scripts/benchmark studies cdm-psl` gives the problems of CDM-PSL's Table 4, and `scripts/benchmark studies spread`
those of SPREAD's Table 8. Further arguments name the methods to run, which are all by default.
"""

import sys
from collections.abc import Sequence

import numpy as np
import pandas as pd

import spread_zoo as sz
from benchmarks._cache import kept
from benchmarks._common import SEEDS, in_parallel, show
from spread_zoo.spaces.space import latin_hypercube
from spread_zoo.study.definition import METHODS

INITIAL, BATCH = 100, 5
TABLE_4 = {"zdt1": 5.657, "zdt2": 6.153, "zdt3": 5.170, "dtlz7": 17.432}
TABLE_8 = ("zdt1", "zdt2", "zdt3", "dtlz2", "dtlz5", "dtlz7", "branin-currin", "penicillin", "re41")


def make(name: str) -> sz.Problem:
    problem = sz.get_problem(name, n_var=20 if name[:3] in ("zdt", "dtl") else None)
    if name == "re41":
        problem.ref_point = np.array([45.4872, 4.5114, 13.3394, 10.3942])
    return problem


@kept
def volume(method: str, name: str, evaluations: int, seed: int) -> float:
    """Every method has the same start, and is given the reference point."""
    problem = make(name)
    space, goals = problem.space, problem.objectives.directions
    X = space.decode(latin_hypercube(INITIAL, problem.n_var, np.random.default_rng(seed)))
    study = sz.Study(space.variables, goals, None, method, seed, ref_point=problem.ref_point)
    study.tell(pd.DataFrame(np.hstack([X, problem.evaluate(X)]), columns=[*space.names, *goals]))
    return study.optimize(problem, evaluations, BATCH).hypervolume(problem.ref_point)


def cdm_psl(methods: Sequence[str]) -> None:
    runs = in_parallel(volume, [(method, name, 25, seed) for method in methods for name in TABLE_4 for seed in SEEDS])

    def cell(method: str, name: str) -> str:
        volumes = [runs[method, name, 25, seed] for seed in SEEDS]
        return f"{np.mean(volumes):.3f} ({np.median(volumes):.3f}, {min(volumes):.3f})"

    rows = [
        {"Problem": name, "Published": f"{published:.3f}"} | {method: cell(method, name) for method in methods}
        for name, published in TABLE_4.items()
    ]
    show(f"Hypervolume after 25 evaluations: mean (median, least) of {len(SEEDS)} seeds", rows)


def spread(methods: Sequence[str]) -> None:
    runs = in_parallel(volume, [(method, name, 100, 0) for method in methods for name in TABLE_8])
    rows = [
        {"Problem": name} | {method: f"{runs[method, name, 100, 0]:,.3f}" for method in methods} for name in TABLE_8
    ]
    show("Hypervolume after 100 evaluations, one seed", rows)


if __name__ == "__main__":
    paper, *methods = sys.argv[1:] or [""]
    if paper not in ("cdm-psl", "spread"):
        sys.exit(__doc__)
    (cdm_psl if paper == "cdm-psl" else spread)(methods or METHODS)
