"""pymoo's own problems as black boxes: `solve` with no weights against three peers, at equal evaluations."""

from typing import Any

import numpy as np
from pymoo.problems import get_problem

import spread_zoo as sz
from benchmarks._common import SEEDS, in_parallel, show, timed
from benchmarks._peers import PEERS, generations
from benchmarks._verdicts import TUNED_ON, VOLUME_MARGIN, tally, tally_title
from spread_zoo.pareto.dominance import nondominated
from spread_zoo.pareto.indicators import hypervolume

SIZE, BUDGETS = 100, (2000, 20_000)
HELD_OUT = ["mw6", "mw12", "ctp2", "kursawe", "carside", "zdt6"]  # the defaults were not chosen on these


def make(name: str) -> Any:
    if name.startswith("wfg"):
        return get_problem(name, n_var=10, n_obj=2) if int(name[3:]) % 2 else get_problem(name, n_var=12, n_obj=3)
    return get_problem(name)


def peer_runs(name: str, peer: str) -> dict[int, list[tuple[float, np.ndarray]]]:
    """For each budget, each seed's seconds and front."""
    runs = [list(generations(peer, make(name), SIZE, BUDGETS[-1] // SIZE, seed)) for seed in SEEDS]
    ends = {budget: [run[budget // SIZE - 1] for run in runs] for budget in BUDGETS}
    return {budget: [(seconds, F[nondominated(F)]) for seconds, F in end] for budget, end in ends.items()}


def reference_point(name: str, fronts: list[list[np.ndarray]]) -> np.ndarray | None:
    """A tenth behind the tightest of the peers' median nadirs. Our own fronts have no say in it."""
    found = [kept for seeds in fronts if (kept := [F for F in seeds if len(F)])]
    if not found:
        return None
    nadir = np.min([np.median([F.max(0) for F in seeds], axis=0) for seeds in found], axis=0)
    if name.startswith("wfg") and name != "wfg3":  # never in front of the true nadir, which is known here
        nadir = np.maximum(nadir, 2.0 * np.arange(1, len(nadir) + 1))
    return nadir + 0.1 * (nadir - np.min([F.min(0) for seeds in found for F in seeds], axis=0))


def compare(name: str, others: dict[tuple[str, str], Any]) -> dict[str, float]:
    """Our hypervolume over the best peer's, and our time over NSGA-II's."""
    runs = [peer_runs(name, "NSGA-II"), *(others[name, peer] for peer in PEERS[1:])]
    ratios = {}
    for budget in BUDGETS:
        ours = [timed(sz.solve, make(name), SIZE, None, max_evals=budget, seed=seed, effort="low") for seed in SEEDS]
        fronts = {b: [[F for _, F in peer[b]] for peer in runs] for b in BUDGETS}
        ref = reference_point(name, fronts[budget])
        ref = reference_point(name, fronts[BUDGETS[-1]]) if ref is None else ref
        best = max(np.median([hypervolume(F, ref) for F in seeds]) for seeds in fronts[budget])
        volume = np.median([front.hypervolume(ref) for _, front in ours])
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios[f"Hypervolume at {budget:,}"] = volume / best
        their_seconds = np.median([seconds for seconds, _ in runs[0][budget]])
        ratios[f"Time at {budget:,}"] = np.median([seconds for seconds, _ in ours]) / their_seconds
    return ratios


def _cell(column: str, ratio: float) -> str:
    if not np.isfinite(ratio):
        return "all 0" if np.isnan(ratio) else "only ours"
    return f"{ratio:.2f}" if column.startswith("Time") else f"{ratio:.4f}"


def report(ratios: dict[str, dict[str, float]]) -> None:
    rows = [
        {"Problem": name if name in TUNED_ON else f"{name} (held out)"} | {c: _cell(c, r) for c, r in row.items()}
        for name, row in ratios.items()
    ]
    show("Black boxes", rows)
    summaries = []
    for label, names in (("Tuned on", TUNED_ON), ("Held out", HELD_OUT)):
        summaries.append({"Problems": label})
        for budget in BUDGETS:
            volumes = [ratios[name][f"Hypervolume at {budget:,}"] for name in names]
            summaries[-1][f"At {budget:,}"] = tally(volumes, VOLUME_MARGIN)
    show(tally_title(VOLUME_MARGIN), summaries)


if __name__ == "__main__":
    names = TUNED_ON + HELD_OUT
    untimed = in_parallel(peer_runs, [(name, peer) for name in names for peer in PEERS[1:]])
    sz.solve(make("tnk"), model=None, steps=3)  # imports are not timed, on either side
    report({name: compare(name, untimed) for name in names})
