"""`propose` on small tables from the simulators of real work: 20 designs, scored by the true function.

A table holds variables and objectives, so a simulator's constraints on other outputs are dropped. A design that
fails adds nothing. The designs of `Study.ask` are kept in the folder that SPREAD_ZOO_BENCHMARK_CACHE names.
"""

import argparse
import hashlib
import time
import warnings
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize

import spread_zoo as sz
from benchmarks import _methods
from benchmarks._common import show
from benchmarks._peers import Wrapped
from benchmarks._release import CACHE
from benchmarks.simulators import PARTS, SLOW, Simulator
from spread_zoo.pareto.dominance import nondominated, ranks
from spread_zoo.pareto.indicators import hypervolume
from spread_zoo.utils.files import replacing

N, SIZES, KINDS = 20, (50, 150, 500), ("random", "run")
REFERENCE = 1.1
GENERATIONS = 50


class Recorded(Simulator):
    """Without its constraints, and with a record of its calls."""

    def __init__(self, name: str, seed: int | None = None) -> None:
        super().__init__(name, seed)
        self.constraints = []
        self.rows: list[np.ndarray] = []

    def values(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        F, G = super().values(X)
        self.rows.append(np.hstack([X, F * self.signs]))
        return F, G


def table_of(name: str, kind: str, rows: int, seed: int) -> pd.DataFrame:
    """Random designs, or every design of a run of NSGA-II, less those that failed."""
    simulator = Recorded(name, seed)
    if kind == "random":
        simulator.values(simulator.designs(np.random.default_rng(seed).random((rows, simulator.n_var))))
    else:
        _methods.nsga2(simulator, rows, seed)
    return pd.DataFrame(np.vstack(simulator.rows), columns=[*simulator.variables, *simulator.objectives]).dropna()


def ratio(F: np.ndarray, table: np.ndarray) -> float:
    """The designs' hypervolume, without the table's rows, over the table's.

    The scale runs from the table's best values to the worst of its front, or to its median if that is worse.
    """
    ideal = table.min(0)
    nadir = np.maximum(table[nondominated(table)].max(0), np.median(table, axis=0))
    ref = ideal + REFERENCE * (nadir - ideal)
    return hypervolume(F[np.isfinite(F).all(1)], ref) / hypervolume(table, ref)


def study(simulator: Simulator, table: pd.DataFrame, seed: int) -> np.ndarray:
    code = b"".join(path.read_bytes() for path in sorted(Path(sz.__file__).parent.glob("study/**/*.py")))
    key = hashlib.sha256(code + f"{seed}{table.to_csv(float_format='%.6g')}".encode()).hexdigest()[:16]
    path = CACHE / "small_tables" / f"{simulator.name}-{key}.txt"
    if not path.exists():
        campaign = sz.Study(simulator.variables, simulator.objectives, seed=seed, n_initial=10)
        campaign.tell(table)
        with replacing(path) as draft:
            np.savetxt(draft, campaign.ask(N)[list(simulator.variables)].to_numpy(float))
    return np.loadtxt(path)


def nsga2(simulator: Simulator, model: Any, X: np.ndarray, F: np.ndarray, seed: int) -> np.ndarray:
    """pymoo's, on the same surrogates, from the table's best rows."""

    def predicted(U: np.ndarray) -> np.ndarray:
        return model.predict(simulator.designs(U)).F * simulator.signs

    problem = Wrapped(sz.Problem.from_numpy(predicted, [(0, 1)] * simulator.n_var, simulator.n_obj))
    start = simulator.unit(X[np.argsort(ranks(F), kind="stable")[:N]])
    return simulator.designs(minimize(problem, NSGA2(N, start), ("n_gen", GENERATIONS), seed=seed).pop.get("X"))


def measure(name: str, kind: str, rows: int, seed: int, peers: bool) -> dict[str, Any]:
    table, simulator = table_of(name, kind, rows, seed), Recorded(name)
    X, F = table[list(simulator.variables)].to_numpy(), table[list(simulator.objectives)].to_numpy() * simulator.signs
    started = time.process_time()
    front = sz.propose(table, simulator.objectives, simulator.variables, N, seed=seed, verbose=False)
    seconds = time.process_time() - started
    true, _ = simulator.values(front.X)
    made = np.isfinite(true).all(1)
    covered = np.abs(true * simulator.signs - front.F)[made] <= 1.645 * front.F_std[made]
    result = {"name": name, "kind": kind, "rows": rows, "seed": seed, "ours": ratio(true, F), "seconds": seconds}
    result |= {"covered": covered.sum(), "values": covered.size, "risk": np.median(front.risk)}
    result["repeats"] = (front.risk < 1e-6).mean()
    if peers:
        result["Study"] = ratio(simulator.values(study(simulator, table, seed))[0], F)
        result["NSGA-II"] = ratio(simulator.values(nsga2(simulator, front.surrogate, X, F, seed))[0], F)
    return result


def summary(label: str, cases: pd.DataFrame) -> dict[str, Any]:
    def both(ratios: pd.Series) -> str:
        return f"{ratios.mean():.2f} ({ratios.median():.2f})"

    paired = cases.dropna()
    return {
        "Tables": label,
        "Cases": len(cases),
        "1 % above the table": f"{(cases.ours >= 1.01).mean():.0%}",
        "Below 0.9": int((cases.ours < 0.9).sum()),
        "Lowest": f"{cases.ours.min():.2f}",
        "Covered": f"{cases.covered.sum() / cases['values'].sum():.0%}",
        "Median risk": f"{cases.risk.median():.2f}",
        "Repeat a row": f"{cases.repeats.mean():.0%}",
        "Most CPU seconds": f"{cases.seconds.max():.1f}",
        **{name: both(paired[name]) for name in ("ours", "Study", "NSGA-II") if name in paired},
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=PARTS, default="all")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--peer-seeds", type=int, default=3, help="on how many of the seeds the peers run too")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    names = [name for name in PARTS[arguments.part] if name not in SLOW]
    results = []
    for seed, name, kind, rows in product(range(arguments.seeds), names, KINDS, SIZES):
        results.append(measure(name, kind, rows, seed, seed < arguments.peer_seeds))
        print(results[-1], flush=True)
    cases = pd.DataFrame(results)
    cases["part"] = np.where(cases.name.isin(PARTS["tuning"]), "tuning", "held out")
    title = f"Hypervolume over the table's: mean (median) where the peers ran. Without {' and '.join(SLOW)}"
    for by in (["name"], ["part", "rows"], ["part", "kind"], ["part"]):
        show(title, [summary(", ".join(map(str, key)), group) for key, group in cases.groupby(by)])
