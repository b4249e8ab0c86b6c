"""The general checkpoint on problems that it was not trained on, against no weights and against pymoo.

`scripts/benchmark cards checkpoints/general` puts the same tables on its card.
"""

from typing import Any

import numpy as np
from scipy.stats import gmean

import spread_zoo as sz
from benchmarks._common import SEEDS, in_parallel, show, timed
from benchmarks._peers import PEERS, finished
from benchmarks._unseen import BUDGETS, CASES, SIZE, WITH_GRADIENTS, Case, gap, make, peer_fronts
from benchmarks._verdicts import GAP_MARGIN, TUNED_ON, tally, tally_title

BLACK_BOXES = (
    "Black boxes that the weights have not seen, with 100 points, at 2,000 and 10,000 evaluations. The sampler's "
    "defaults were chosen on those marked as tuned on, in some cases at another size. The gap is the true front's "
    "hypervolume minus the one found, with the true front scaled to the unit box and the reference point at 1.1; the "
    f"median of {len(SEEDS)} seeds. Each ratio is this model's gap over that of the same sampler with no weights, "
    "or of the best of pymoo's NSGA-II, NSGA-III and SMS-EMOA on that problem. Lower is better. A few very small "
    "ratios pull the geometric mean down, so read the median first."
)
GRADIENTS = "With gradients, at the same numbers of evaluations: the gap, and the gradients taken, over no weights'."
TIME = "Wall time over NSGA-II's at equal evaluations, as black boxes, on one thread; the median of 3 seeds."


def peer_gaps(peer: str, name: str, d: int, m: int) -> np.ndarray:
    return np.median([[gap((name, d, m), F) for F in seeds] for seeds in peer_fronts(peer, name, d, m)], axis=1)


def our_gaps(model: str | None, case: Case, gradients: bool = False) -> np.ndarray:
    """For each budget, the median gap and the median number of gradients."""
    name, d, m = case
    problem = sz.get_problem(name, n_var=d, n_obj=m) if gradients else make(*case)
    fronts = [[sz.solve(problem, SIZE, model, max_evals=b, seed=seed, effort="low") for seed in SEEDS] for b in BUDGETS]
    return np.median([[(gap(case, f.F if f.feasible else f.F[:0]), f.n_grads) for f in some] for some in fronts], 1).T


def _column(title: str, values: np.ndarray, tuned: np.ndarray) -> list[str]:
    summaries = [np.median(values), np.median(values[~tuned]), gmean(values)]
    if title == "gap":  # the others are ratios
        return [*(f"{value:.4f}" for value in (*values, *summaries)), ""]
    return [*(f"{value:.2f}" for value in (*values, *summaries)), tally(values, GAP_MARGIN, lower_wins=True)]


def summarised(cases: list[Case], columns: dict[str, Any]) -> list[dict[str, str]]:
    """A table of columns of (cases, budgets), with their summaries."""
    tuned = np.array([name in TUNED_ON for name, _, _ in cases])
    labels = [f"{name}, d = {d}, m = {m}" + (" (tuned on)" if name in TUNED_ON else "") for name, d, m in cases]
    labels += ["Median", "Median without those tuned on", "Geometric mean", tally_title(GAP_MARGIN)]
    cells = {"Problem": labels}
    for j, budget in enumerate(BUDGETS):
        cells |= {f"{budget:,}: {title}": _column(title, values[:, j], tuned) for title, values in columns.items()}
    return [dict(zip(cells, row, strict=True)) for row in zip(*cells.values(), strict=True)]


def _both(model: str, cases: list[Case], gradients: bool) -> list[np.ndarray]:
    """With the weights and without, each (cases, 2, budgets)."""
    runs = in_parallel(our_gaps, [(weights, case, gradients) for case in cases for weights in (model, None)])
    return [np.array([runs[weights, case, gradients] for case in cases]) for weights in (model, None)]


def black_boxes(model: str) -> list[dict[str, str]]:
    theirs = in_parallel(peer_gaps, [(peer, *case) for case in CASES for peer in PEERS])
    best = np.array([[theirs[peer, *case] for peer in PEERS] for case in CASES]).min(1)
    ours, bare = (gaps[:, 0] for gaps in _both(model, CASES, False))
    return summarised(CASES, {"gap": ours, "to no weights": ours / bare, "to pymoo": ours / best})


def with_gradients(model: str) -> list[dict[str, str]]:
    ours, bare = _both(model, WITH_GRADIENTS, True)
    return summarised(
        WITH_GRADIENTS, {"gap ratio": ours[:, 0] / bare[:, 0], "gradients ratio": ours[:, 1] / bare[:, 1]}
    )


def wall_time(model: str) -> list[dict[str, str]]:
    def ratios(case: Case, budget: int, seed: int) -> np.ndarray:
        ours = [
            timed(sz.solve, make(*case), SIZE, w, max_evals=budget, seed=seed, effort="low")[0] for w in (model, None)
        ]
        return np.array(ours) / finished("NSGA-II", make(*case), SIZE, budget // SIZE, seed)[0]

    cases = [case for case in CASES if case[1] <= 30]
    ratios(cases[0], BUDGETS[0], 0)  # imports are not timed, on either side
    times = np.median([[[ratios(case, b, seed) for seed in range(3)] for b in BUDGETS] for case in cases], 2)
    return summarised(cases, {"general": times[..., 0], "no weights": times[..., 1]})


def results(model: str) -> list[dict[str, Any]]:
    measures = {BLACK_BOXES: black_boxes, GRADIENTS: with_gradients, TIME: wall_time}
    return [{"method": method, "rows": measure(model)} for method, measure in measures.items()]


if __name__ == "__main__":
    for part in results("general"):
        show(part["method"], part["rows"])
