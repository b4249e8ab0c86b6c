"""pymoo's own problems as black boxes: `solve` with no weights against three peers, at equal evaluations."""

from typing import Any

import numpy as np
from pymoo.problems import get_problem

import spread_zoo as sz
from benchmarks._cache import kept_for_peer
from benchmarks._common import SEEDS, in_parallel, show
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


def _some_values(name: str, peer: str, seed: int) -> np.ndarray:
    problem = make(name)
    X = np.random.default_rng(0).uniform(problem.xl, problem.xu, (8, problem.n_var))
    return problem.evaluate(X, return_values_of=["F"])


@kept_for_peer("pymoo", _some_values)
def peer_run(name: str, peer: str, seed: int) -> dict[int, np.ndarray]:
    """Return the peer's front at each budget."""
    run = [F for _, F in generations(peer, make(name), SIZE, BUDGETS[-1] // SIZE, seed)]
    return {budget: (F := run[budget // SIZE - 1])[nondominated(F)] for budget in BUDGETS}


def reference_point(name: str, fronts: list[list[np.ndarray]]) -> np.ndarray | None:
    """A tenth behind the tightest of the peers' median nadirs. Our own fronts have no say in it."""
    found = [kept for seeds in fronts if (kept := [F for F in seeds if len(F)])]
    if not found:
        return None
    nadir = np.min([np.median([F.max(0) for F in seeds], axis=0) for seeds in found], axis=0)
    if name.startswith("wfg") and name != "wfg3":  # never in front of the true nadir, which is known here
        nadir = np.maximum(nadir, 2.0 * np.arange(1, len(nadir) + 1))
    return nadir + 0.1 * (nadir - np.min([F.min(0) for seeds in found for F in seeds], axis=0))


def compare(name: str) -> dict[str, float]:
    """Return our median hypervolume over the best peer's, at each budget."""
    fronts = {b: [[peer_run(name, peer, seed)[b] for seed in SEEDS] for peer in PEERS] for b in BUDGETS}
    ratios = {}
    for budget in BUDGETS:
        ours = [sz.solve(make(name), SIZE, None, max_evals=budget, seed=seed, effort="low") for seed in SEEDS]
        ref = reference_point(name, fronts[budget])
        ref = reference_point(name, fronts[BUDGETS[-1]]) if ref is None else ref
        best = max(np.median([hypervolume(F, ref) for F in seeds]) for seeds in fronts[budget])
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios[f"Hypervolume at {budget:,}"] = np.median([front.hypervolume(ref) for front in ours]) / best
    return ratios


def _cell(ratio: float) -> str:
    if not np.isfinite(ratio):
        return "all 0" if np.isnan(ratio) else "only ours"
    return f"{ratio:.4f}"


def report(ratios: dict[str, dict[str, float]]) -> None:
    rows = [
        {"Problem": name if name in TUNED_ON else f"{name} (held out)"} | {c: _cell(r) for c, r in row.items()}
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
    report({name: ratios for (name,), ratios in in_parallel(compare, [(name,) for name in names]).items()})
