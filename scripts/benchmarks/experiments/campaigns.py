"""`Study` from no results, for 60 experiments in batches of 5, against Optuna's GPSampler and TPE, and qLogNEHVI.

The peers take hours. `campaigns kept` starts no run of theirs, and compares on the seeds that they have finished.
`campaigns wasted` runs a yield that is mostly zero, and a function that crashes. `campaigns time` races the release.
`campaigns bent` compares with Ax in bent boxes. `campaigns intervals` checks the standard deviations of `predict`.
"""

import sys
import time
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.stats import gmean

import spread_zoo as sz
from benchmarks._cache import kept
from benchmarks._campaign_peers import ax, gp_sampler, qlognehvi, tpe
from benchmarks._campaigns import (
    BATCH,
    BENT_BUDGET,
    BENT_HELD_OUT,
    BENT_SEEDS,
    BENT_TUNING,
    BUDGET,
    HELD_OUT,
    NAMES,
    SEEDS,
    TUNING,
    gap,
    make,
)
from benchmarks._common import in_parallel, show
from benchmarks._verdicts import GAP_MARGIN, tally, tally_title

PEERS = {"GPSampler": gp_sampler, "qLogNEHVI": qlognehvi, "TPE": tpe}
PARTS = {
    "All but dtlz2": [n for n in NAMES if n != "dtlz2"],
    "Simulators": TUNING + HELD_OUT,
    "Never tuned on": HELD_OUT,
}
WASTED_BUDGET = 50


def campaign(study: sz.Study, simulate: Callable[[np.ndarray], dict], measured: list[str], budget: int) -> np.ndarray:
    """By `ask` and `tell`, as in a laboratory. Returns the designs."""
    variables = [column for column in study.to_frame().columns if column not in ("id", "status", *measured)]
    for _ in range(budget // BATCH):
        asked = study.ask(BATCH)
        results = pd.DataFrame(simulate(asked[variables].to_numpy(float)))[measured]
        failed = ~np.isfinite(results).all(axis=1)
        study.tell(results.mask(failed).assign(id=asked["id"], status=np.where(failed, "failed", "")))
    return study.to_frame()[variables].to_numpy(float)


def started(name: str, seed: int, budget: int) -> tuple[sz.Study, np.ndarray]:
    simulator = make(name, seed)
    named = dict.fromkeys(text.split()[0] for text in simulator.constraints)
    outcomes = [output for output in named if output not in simulator.objectives]
    options = {"seed": seed, "constraints": simulator.constraints, "outcomes": outcomes}
    study = sz.Study(simulator.variables, simulator.objectives, **options)
    return study, campaign(study, simulator, [*simulator.objectives, *outcomes], budget)


@kept
def ours(name: str, seed: int, budget: int = BUDGET) -> tuple[np.ndarray, float]:
    begun = time.process_time()
    return started(name, seed, budget)[1], time.process_time() - begun


def scored(method: str, name: str, seed: int) -> tuple[float, float]:
    X, seconds = PEERS.get(method, ours)(name, seed)
    return gap(name, X), seconds


def quality(only_kept: bool) -> None:
    jobs = [(method, name, seed) for seed in SEEDS for name in NAMES for method in ("Study", *PEERS)]
    runs = in_parallel(scored, [j for j in jobs if j[0] == "Study" or not only_kept or PEERS[j[0]].is_kept(*j[1:])])

    def seeds(method: str, name: str) -> list[int]:
        return [seed for seed in SEEDS if (method, name, seed) in runs]

    def cell(method: str, name: str) -> str:
        gaps = [runs[method, name, seed][0] for seed in seeds(method, name)]
        fewer = f" ({len(gaps)})" if len(gaps) < len(SEEDS) else ""
        return f"{np.median(gaps):.3f}{fewer}" if gaps else ""

    def against(peer: str, part: str) -> dict[str, str | int]:
        pairs = [[np.divide(runs["Study", n, s], runs[peer, n, s]) for s in seeds(peer, n)] for n in PARTS[part]]
        gaps, seconds = np.array([gmean(ratios) for ratios in pairs if ratios]).T
        # Where both methods usually end with nothing inside the reference point, one lucky seed is no win.
        empty = [all(cell(m, n).startswith("1.000") for m in ("Study", peer)) for n in PARTS[part] if seeds(peer, n)]
        return {
            "Peer": peer,
            "Problems": f"{part}: {len(gaps)}",
            "Geometric mean": f"{gmean(gaps):.2f}",
            "Median": f"{np.median(gaps):.2f}",
            tally_title(GAP_MARGIN): tally(np.where(empty, 1, gaps), GAP_MARGIN, lower_wins=True),
            "CPU time": f"{gmean(seconds):.2g}",
        }

    show("Ours over the peer's, on the same seeds", [against(peer, part) for peer in PEERS for part in PARTS])
    rows = [{"Problem": name, **{method: cell(method, name) for method in ("Study", *PEERS)}} for name in NAMES]
    show("Median gap (and the seeds, if fewer than five)", rows)


def bent() -> None:
    """Each problem's figures are the medians over the seeds."""
    found = {}
    for name in BENT_TUNING + BENT_HELD_OUT:
        runs = [(ours(name, seed, BENT_BUDGET), ax(name, seed)) for seed in BENT_SEEDS]
        found[name] = np.median([[(gap(name, X), seconds) for X, seconds in pair] for pair in runs], axis=0)
    rows = [
        {"Problem": name, "Study": f"{a[0]:.3f}", "Ax": f"{b[0]:.3f}", "Seconds": f"{a[1]:.1f}", "Ax's": f"{b[1]:.0f}"}
        for name, (a, b) in found.items()
    ]
    show(f"Gaps after {BENT_BUDGET} experiments, and CPU time", rows)
    rows = []
    for title, names in (("All", list(found)), ("Tuned on", BENT_TUNING), ("Held out", BENT_HELD_OUT)):
        ratios = np.array([found[name][0] / found[name][1] for name in names if found[name][:, 0].min() < 1])
        texts = [f"{gmean(part):.2f}, {np.median(part):.2f}, {part.max():.2f}" for part in ratios.T]
        rows.append({"Problems": f"{title}: {len(ratios)}", "Gap": texts[0], "Time": texts[1]})
    show("Ours over Ax's, where either scores: geometric mean, median, worst", rows)


def hidden_yield(X: np.ndarray) -> dict[str, np.ndarray]:
    return {"yield": 100 * np.maximum(0, 1 - ((X[:, :3] - [0.8, 0.7, 0.6]) ** 2).sum(1) / 0.0625), "cost": X.sum(1)}


def crashing(X: np.ndarray) -> dict[str, np.ndarray]:
    a, b = X.T
    return {"f1": a, "f2": np.where((a + b > 1.1) | (a < 0.1), np.nan, 1 - a**0.5 + (b - 0.4) ** 2)}


def wasted() -> None:
    yields, failures = [], []
    for seed in SEEDS:
        study = sz.Study([(0, 1)] * 4, {"yield": "max", "cost": "min"}, seed=seed)
        yields.append(hidden_yield(campaign(study, hidden_yield, ["yield", "cost"], WASTED_BUDGET))["yield"].max())
        X = campaign(sz.Study([(0, 1)] * 2, 2, seed=seed), crashing, ["f1", "f2"], WASTED_BUDGET)
        failures.append(100 * np.isnan(crashing(X)["f2"]).mean())
    rows = [
        {"Figure": what, "Median": f"{np.median(v):.0f}", "Least": f"{min(v):.0f}", "Most": f"{max(v):.0f}"}
        for what, v in (("Best yield, of 100", yields), ("Per cent that crash", failures))
    ]
    show(f"{WASTED_BUDGET} experiments", rows)


def covered(name: str, seed: int, results: int) -> np.ndarray:
    """Whether each objective of the next ten results lies in the 90 % interval that `predict` gave it."""
    simulator = make(name, seed)
    X = ours(name, seed)[0]
    table = pd.DataFrame({**dict(zip(simulator.variables, X.T, strict=True)), **simulator(X)})
    table = table[[*simulator.variables, *simulator.objectives]].dropna()
    study = sz.Study(simulator.variables, simulator.objectives)
    study.tell(table[:results])
    later = table[results : results + 10]
    with warnings.catch_warnings(action="ignore"):  # of designs far from those tried, which count all the same
        said = study.predict(later[list(simulator.variables)])
    noise = simulator.noise
    return np.ravel(
        [abs(said[k] - later[k]) <= 1.645 * np.hypot(said[f"{k}_std"], noise.get(k, 0)) for k in simulator.objectives]
    )


def intervals() -> None:
    def share(names: list[str], results: int) -> str:
        return (
            f"{100 * np.concatenate([covered(name, seed, results) for name in names for seed in SEEDS]).mean():.0f} %"
        )

    show(
        "New results within 90 % intervals",
        [{"Results": n, "Tuned on": share(TUNING, n), "Never": share(HELD_OUT, n)} for n in (12, 25, 40)],
    )


def ask_seconds(name: str, seed: int) -> float:
    """Of the last four of twelve batches."""
    study, _ = started(name, seed, BUDGET - 4 * BATCH)
    measured = [column for column in study.to_frame().columns[1:-1] if column not in make(name).variables]
    begun = time.process_time()
    campaign(study, make(name, seed), measured, 4 * BATCH)
    return (time.process_time() - begun) / 4


def race() -> None:
    rows = []
    for name in ("rotated", "dtlz2", "car_side"):
        rows.append({"Problem": name, "ask(5)": f"{np.median([ask_seconds(name, seed) for seed in range(3)]):.2f} s"})
    show("CPU time", rows)


if __name__ == "__main__":
    what = "".join(sys.argv[1:])
    {"bent": bent, "wasted": wasted, "time": race, "intervals": intervals}.get(what, lambda: quality(what == "kept"))()
