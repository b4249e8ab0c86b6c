"""`Study` on the nine problems of SPREAD's Table 8, against BoTorch and Optuna's TPE. It draws out/studies.png.

`scripts/benchmark studies time` measures one `ask` instead.
"""

import resource
import sys
from pathlib import Path

import loky
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import spread_zoo as sz
from benchmarks._cache import kept
from benchmarks._common import in_parallel, show, timed
from benchmarks._costly import (
    BATCH,
    BATCHES,
    NAMES,
    SEEDS,
    best_volume,
    botorch_run,
    initial,
    make,
    optuna_run,
    qlognehvi,
)
from benchmarks._verdicts import GAP_MARGIN, tally, tally_title
from spread_zoo.pareto.indicators import hypervolume

PUBLISHED = {"zdt1": 5.657, "zdt2": 6.153, "zdt3": 5.170, "dtlz7": 17.432}  # CDM-PSL after 25 further evaluations
PEERS = {"qLogNEHVI": botorch_run, "Optuna TPE": optuna_run}
METHODS = {100: ("auto", "spread", "cdm-psl", *PEERS), 10: ("auto", "Optuna TPE")}


def started(problem: sz.Problem, n: int, method: str, seed: int) -> sz.Study:
    """A study that has been told n results. Like BoTorch, it is given the reference point."""
    space, objectives = problem.space, problem.objectives
    study = sz.Study(
        space.variables, objectives.directions, None, method, seed, ref_point=problem.ref_point, n_initial=10
    )
    study.tell(pd.DataFrame(np.hstack(initial(problem, n, seed)), columns=[*space.names, *objectives.directions]))
    return study


@kept
def study_run(method: str, name: str, start: int, seed: int) -> np.ndarray:
    problem = make(name)
    study = started(problem, start, method, seed)
    study.optimize(problem, BATCH * BATCHES, BATCH)
    return study.to_frame()[list(problem.objectives.directions)].to_numpy()


def volumes(method: str, name: str, start: int, seed: int) -> np.ndarray:
    """The hypervolume at the start and after each batch; NaN after a run was capped."""
    F = PEERS[method](name, start, seed) if method in PEERS else study_run(method, name, start, seed)
    ends = start + BATCH * np.arange(BATCHES + 1)
    return np.array([hypervolume(F[:end], make(name).ref_point) if end <= len(F) else np.nan for end in ends])


def last_batch(curve: np.ndarray) -> int:
    """The last one that every seed reached."""
    return int(np.isfinite(curve).sum()) - 1


def against(peer: str, start: int, gaps: dict[tuple[str, str, int], np.ndarray]) -> dict[str, str | int]:
    """`auto` against a peer after equally many batches, so that a capped peer does not lose by its cap."""
    lasts = {name: last_batch(gaps[peer, name, start]) for name in NAMES}
    ratios = [10 ** (gaps["auto", name, start][last] - gaps[peer, name, start][last]) for name, last in lasts.items()]
    return {
        "Peer": peer,
        "From": start,
        "Batches": f"{min(lasts.values())} to {max(lasts.values())}",
        "Median gap ratio": f"{np.median(ratios):.2f}",
        tally_title(GAP_MARGIN): tally(ratios, GAP_MARGIN, lower_wins=True),
    }


def quality() -> None:
    jobs = [(method, name, start) for start in METHODS for method in METHODS[start] for name in NAMES]
    runs = in_parallel(volumes, [(*job, seed) for seed in SEEDS for job in jobs])
    found = {job: np.array([runs[*job, seed] for seed in SEEDS]) for job in jobs}
    gaps = {job: np.log10(np.maximum(best_volume(job[1]) - V, 1e-6)).mean(0) for job, V in found.items()}

    def row(name: str) -> dict[str, str | int]:
        last = last_batch(gaps["qLogNEHVI", name, 100])
        return {
            "Problem": name,
            **{method: f"{gaps[method, name, 100][-1]:.2f}" for method in METHODS[100] if method != "qLogNEHVI"},
            "qLogNEHVI": f"{gaps['qLogNEHVI', name, 100][last]:.2f}",
            "Its batches": last,
            "auto after as many": f"{gaps['auto', name, 100][last]:.2f}",
            **{f"From 10: {method}": f"{gaps[method, name, 10][-1]:.2f}" for method in METHODS[10]},
        }

    show("Mean log10 hypervolume gap. `auto` was tuned on four of these problems", [row(name) for name in NAMES])
    matches = [against(peer, start, gaps) for start, methods in METHODS.items() for peer in methods if peer in PEERS]
    show("`auto` at equal evaluations", matches)
    early = [
        {"Problem": name, "Published": f"{published:.3f}"}
        | {method: f"{found[method, name, 100][:, 25 // BATCH].mean():.3f}" for method in METHODS[100][:3]}
        for name, published in PUBLISHED.items()
    ]
    show("Hypervolume after 25 further evaluations", early)
    draw(gaps, Path("out/studies.png"))


def draw(gaps: dict[tuple[str, str, int], np.ndarray], path: Path) -> None:
    figure = Figure(figsize=(10, 8), layout="constrained")
    axes = dict(zip(NAMES, figure.subplots(3, 3, sharex=True).flat, strict=True))
    for (method, name, start), curve in gaps.items():
        style = {"color": f"C{METHODS[100].index(method)}", "linestyle": "-" if start == 100 else "--"}
        axes[name].plot(start + BATCH * np.arange(len(curve)), curve, label=f"{method}, from {start}", **style)
        axes[name].set_title(name)
    figure.legend(*axes[NAMES[0]].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.supxlabel("Evaluations")
    figure.supylabel("log10 hypervolume gap")
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=80)


def race(name: str) -> dict[str, str | int]:
    """The first `ask` of a study, which has no earlier fit to start from."""
    problem = make(name)
    ours = np.median([timed(started(problem, 200, "auto", seed).ask, BATCH)[0] for seed in SEEDS])
    theirs = np.median([timed(qlognehvi, problem, *initial(problem, 200, seed))[0] for seed in SEEDS])
    times = {"ask(5)": f"{ours:.2f} s", "qLogNEHVI": f"{theirs:.1f} s", "Ratio": f"{theirs / ours:.1f}×"}
    return {"Problem": name, "Objectives": problem.n_obj, **times}


def large(results: int, n_obj: int) -> dict[str, str | int]:
    problem = sz.get_problem("dtlz2", n_var=20, n_obj=n_obj)
    seconds = np.median([timed(started(problem, results, "auto", seed).ask, BATCH)[0] for seed in SEEDS])
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return {"Results": results, "Objectives": n_obj, "ask(5)": f"{seconds:.1f} s", "Peak memory": f"{memory:,.0f} MB"}


def time() -> None:
    rows = []
    for case in ((2000, 3), (200, 10), (2000, 10)):
        with loky.ProcessPoolExecutor(1) as alone:
            rows.append(alone.submit(large, *case).result())
    show("DTLZ2 with 20 variables", rows)
    problem = make("branin-currin")
    started(problem, 12, "auto", 0).ask(), qlognehvi(problem, *initial(problem, 12, 0))  # imports are not timed
    show("200 results", [race(name) for name in ("branin-currin", "zdt1", "dtlz2", "penicillin", "re41")])


if __name__ == "__main__":
    time() if sys.argv[1:] == ["time"] else quality()
