"""The general checkpoint on problems that it never saw, against no weights and against pymoo.

`scripts/benchmark cards checkpoints/general` puts the same tables on its card.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy.stats import gmean

import spread_zoo as sz
from benchmarks._common import SEEDS, in_parallel, kept, show, timed
from benchmarks._peers import PEERS, finished, generations
from benchmarks._unseen import CASES, WITH_GRADIENTS, make, true_front
from spread_zoo.pareto.indicators import hypervolume

SIZE, BUDGETS = 100, (2000, 10_000)
Case = tuple[str, int, int]
BLACK_BOXES = (
    "Unseen black boxes, with 100 points, at 2,000 and 10,000 evaluations. The gap is the true front's hypervolume "
    "minus the one found, with the true front scaled to the unit box and the reference point at 1.1; the median of 5 "
    "seeds. Each ratio is this model's gap over that of the same sampler with no weights, or of the best of pymoo's "
    "NSGA-II, NSGA-III and SMS-EMOA on that problem. Above 1 is a loss."
)
GRADIENTS = "With gradients, at the same numbers of evaluations: the gap, and the gradients taken, over no weights'."
TIME = "Wall time over NSGA-II's at equal evaluations, as black boxes, on one thread; the median of 3 seeds."


def _volume(case: Case, F: np.ndarray) -> float:
    low, high = true_front(*case).min(0), true_front(*case).max(0)
    return hypervolume((F - low) / (high - low), np.full(case[2], 1.1))


@cache
def _whole(case: Case) -> float:
    return _volume(case, true_front(*case))


def gap(case: Case, F: np.ndarray) -> float:
    return _whole(case) - _volume(case, F)


@kept
def peer_gaps(peer: str, name: str, d: int, m: int) -> np.ndarray:
    runs = [list(generations(peer, make(name, d, m), SIZE, BUDGETS[-1] // SIZE, seed)) for seed in SEEDS]
    return np.array([np.median([gap((name, d, m), run[b // SIZE - 1][1]) for run in runs]) for b in BUDGETS])


def our_gaps(model: str | None, case: Case, gradients: bool = False) -> np.ndarray:
    """For each budget, the median gap and the median number of gradients."""
    name, d, m = case
    problem = sz.get_problem(name, n_var=d, n_obj=m) if gradients else make(*case)
    fronts = [[sz.solve(problem, SIZE, model, max_evals=b, seed=seed) for seed in SEEDS] for b in BUDGETS]
    return np.median([[(gap(case, f.F if f.feasible else f.F[:0]), f.n_grads) for f in some] for some in fronts], 1).T


def _table(cases: list[Case], columns: dict[str, Any]) -> list[dict[str, str]]:
    """Columns of (cases, budgets), and their geometric means."""
    labels = [f"{name}, d = {d}, m = {m}" for name, d, m in cases] + ["Geometric mean"]
    full = {title: np.vstack([values, gmean(values)]) for title, values in columns.items()}
    return [
        {"Problem": label}
        | {
            f"{b:,}: {t}": f"{v[i, j]:.{4 if t == 'gap' else 2}f}"
            for j, b in enumerate(BUDGETS)
            for t, v in full.items()
        }
        for i, label in enumerate(labels)
    ]


def _both(model: str, cases: list[Case], gradients: bool) -> list[np.ndarray]:
    """With the weights and without, each (cases, 2, budgets)."""
    runs = in_parallel(our_gaps, [(weights, case, gradients) for case in cases for weights in (model, None)])
    return [np.array([runs[weights, case, gradients] for case in cases]) for weights in (model, None)]


def black_boxes(model: str) -> list[dict[str, str]]:
    theirs = in_parallel(peer_gaps, [(peer, *case) for case in CASES for peer in PEERS])
    best = np.array([[theirs[peer, *case] for peer in PEERS] for case in CASES]).min(1)
    ours, bare = (gaps[:, 0] for gaps in _both(model, CASES, False))
    return _table(CASES, {"gap": ours, "to no weights": ours / bare, "to pymoo": ours / best})


def with_gradients(model: str) -> list[dict[str, str]]:
    ours, bare = _both(model, WITH_GRADIENTS, True)
    return _table(WITH_GRADIENTS, {"gap ratio": ours[:, 0] / bare[:, 0], "gradients ratio": ours[:, 1] / bare[:, 1]})


def wall_time(model: str) -> list[dict[str, str]]:
    def ratios(case: Case, budget: int, seed: int) -> np.ndarray:
        ours = [timed(sz.solve, make(*case), SIZE, w, max_evals=budget, seed=seed)[0] for w in (model, None)]
        return np.array(ours) / finished("NSGA-II", make(*case), SIZE, budget // SIZE, seed)[0]

    cases = [case for case in CASES if case[1] <= 30]
    ratios(cases[0], BUDGETS[0], 0)  # imports are not timed, on either side
    times = np.median([[[ratios(case, b, seed) for seed in range(3)] for b in BUDGETS] for case in cases], 2)
    return _table(cases, {"general": times[..., 0], "no weights": times[..., 1]})


def results(model: str) -> list[dict[str, Any]]:
    measures = {BLACK_BOXES: black_boxes, GRADIENTS: with_gradients, TIME: wall_time}
    return [{"method": method, "rows": measure(model)} for method, measure in measures.items()]


if __name__ == "__main__":
    for part in results("general"):
        show(part["method"], part["rows"])
