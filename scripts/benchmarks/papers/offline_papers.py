"""The two offline papers on five rebuilt tables: `domoo` for its ablations, `spread [STEPS ...]` for its chain."""

import copy
import sys
from unittest.mock import patch

import numpy as np
import torch
from scipy.spatial.distance import cdist

import spread_zoo as sz
from benchmarks._cache import kept
from benchmarks._common import in_parallel, show
from benchmarks._tables import make
from benchmarks.experiments.offline import SEEDS, N, fitted
from spread_zoo.constraints.region import Region
from spread_zoo.offline.methods import spread
from spread_zoo.offline.methods.domoo import BATCH, NESTED, EnergyModel, ParetoSetModel, evolve, select
from spread_zoo.offline.surrogate import TableSurrogate
from spread_zoo.pareto.indicators import hypervolume

ROWS = 60_000
# The hypervolumes of SPREAD and of the data's best, from its Tables 14 and 15.
PUBLISHED = {
    "zdt1": (4.89, 4.17),
    "dtlz2": (13.27, 9.91),
    "dtlz7": (11.35, 8.56),
    "re21": (4.83, 4.10),
    "re37": (8.37, 5.57),
}


def volume_ratio(name: str, X: np.ndarray) -> float:
    """The true hypervolume over that of the table's best rows."""
    problem, (_, best) = make(name), fitted(name, ROWS, 0)
    ours, tables = (hypervolume(problem.evaluate(designs), problem.ref_point) for designs in (X, best))
    return ours / tables


@kept
def ablations(name: str, seed: int) -> dict[str, dict[str, float]]:
    """DOMOO and the variants of its Appendix J. They share all that comes before the nested phase."""
    problem, rng = make(name), np.random.default_rng(seed)
    surrogate = TableSurrogate(fitted(name, ROWS, 0)[0], Region(problem.space))
    evolved = evolve(surrogate, N, rng)
    energy = EnergyModel(surrogate, rng)
    explored = ParetoSetModel(surrogate, rng)
    explored.pretrain()
    explored.explore()
    start = explored.preferences(BATCH)
    whole, reckless, unnested = (copy.deepcopy(explored, {id(surrogate): surrogate}) for _ in range(3))
    ends = whole.nest(start, energy.risk_factor)
    reckless_ends = reckless.nest(start, lambda features: torch.ones(len(features)))
    unnested.explore(NESTED)
    front = surrogate.normalised(surrogate.F[surrogate.front])

    def scores(model: ParetoSetModel, moved: torch.Tensor, by_igd: int) -> dict[str, float]:
        model.rng = copy.deepcopy(rng)  # every variant is asked for the same preferences
        own = model.sample(N)
        X = problem.space.decode(select(surrogate, np.vstack([own, evolved]), N, by_igd))
        return {
            "Hypervolume over the table's": volume_ratio(name, X),
            "IGD_offline": cdist(front - front.min(1).max(), surrogate.normalised(problem.evaluate(X))).min(1).mean(),
            "Hypervolume of the Pareto set model alone": volume_ratio(name, problem.space.decode(own)),
            "Mean distance that a preference moves": float((moved - start).norm(dim=1).mean()),
        }

    return {
        "DOMOO": scores(whole, ends, N // 2),
        "No risk control": scores(reckless, reckless_ends, N // 2),
        "No nested update": scores(unnested, start, N // 2),
        "No IGD selection": scores(whole, ends, 0),
    }


@kept
def chain_ratio(name: str, steps: int, seed: int) -> float:
    model, variables = fitted(name, ROWS, 0)[0], make(name).space.variables
    with patch.object(spread, "STEPS", steps):
        return volume_ratio(name, sz.propose(model, None, variables, N, "spread", seed, verbose=False).X)


def summary(values: list[float]) -> str:
    return f"{np.median(values):.3f} ({min(values):.3f}-{max(values):.3f})"


def report_domoo() -> None:
    runs = in_parallel(ablations, [(name, seed) for seed in SEEDS for name in PUBLISHED])
    variants = next(iter(runs.values()))
    for measure in variants["DOMOO"]:
        rows = [
            {"Task": name} | {v: summary([runs[name, seed][v][measure] for seed in SEEDS]) for v in variants}
            for name in PUBLISHED
        ]
        show(f"{measure}: median (range) of {len(SEEDS)} seeds", rows)


def report_spread(lengths: list[int]) -> None:
    runs = in_parallel(chain_ratio, [(name, T, seed) for seed in SEEDS for name in PUBLISHED for T in lengths])
    rows = [
        {"Task": name, "Paper": f"{theirs / best:.3f}"}
        | {f"T = {T}": summary([runs[name, T, seed] for seed in SEEDS]) for T in lengths}
        for name, (theirs, best) in PUBLISHED.items()
    ]
    show(f"Hypervolume over the table's: median (range) of {len(SEEDS)} seeds", rows)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["domoo"]:
            report_domoo()
        case ["spread", *lengths]:
            report_spread([int(steps) for steps in lengths] or [spread.STEPS])
        case _:
            sys.exit(__doc__)
