"""A `Study` that chooses among the 1,408 molecules of ../shared/tables/redoxmers.csv, against random choice.

`scripts/benchmark libraries solve` does the same for `solve`, also on a library of numbers.
`scripts/benchmark libraries time` measures one `ask` from 100,000 candidates.

A gap is the share of the whole library's hypervolume that is missed. Each objective is scaled from the library's best
value (0) to its worst (1), and the reference point is 1 in each: both come from the whole library, not from a run.
"""

import functools
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import spread_zoo as sz
from benchmarks._cache import kept
from benchmarks._common import SEEDS, in_parallel, show, timed
from spread_zoo.pareto.indicators import hypervolume

TABLES = Path("../shared/tables")
SITES = ["r1_label", "r3_label", "r4_label", "r5_label"]
VALUES = ["abs_lam_diff", "ered", "gsol"]
EXPERIMENTS, BATCH = 60, 5
STAGES = (20, 40, EXPERIMENTS)
PLAIN, DESCRIBED = "plain labels", "descriptors"
STUDY_SEEDS = range(100, 120)  # five cannot tell the two apart
RANDOM_SEEDS = range(200)  # random choice costs nothing, so its figure need not be a lucky one
LARGEST = 100_000
SOLVE_BUDGETS = {"redoxmers": (60, 200), "numbers": (200,)}


@functools.cache
def redoxmers() -> pd.DataFrame:
    return pd.read_csv(TABLES / "redoxmers.csv", names=[*SITES, *VALUES])


def sites(described: bool) -> dict[str, sz.Choice]:
    """The four substituents, as plain labels or with their descriptors."""
    rows = pd.read_csv(TABLES / "redoxmer-descriptors.csv", names=["site", "label", "descriptor", "value"])
    tables = {
        site: part.pivot(index="label", columns="descriptor", values="value") for site, part in rows.groupby("site")
    }
    return {site: sz.Choice(tables[site] if described else list(tables[site].index)) for site in SITES}


@functools.cache
def numbers(size: int = 20_000) -> tuple[sz.Problem, pd.DataFrame]:
    """DTLZ2 with 6 variables and 3 objectives, and its values at uniformly random designs."""
    problem = sz.get_problem("dtlz2", n_var=6, n_obj=3)
    X = np.random.default_rng(0).random((size, 6)).round(4)
    values = np.hstack([X, np.asarray(problem.evaluate(X))])
    return problem, pd.DataFrame(values, columns=[*problem.space.names, *problem.objectives.names])


def all_values(name: str) -> np.ndarray:
    """Of the library's rows that have them."""
    return (redoxmers() if name == "redoxmers" else numbers()[1]).iloc[:, -3:].dropna().to_numpy()


def gap(F: np.ndarray, name: str = "redoxmers") -> float:
    whole = all_values(name)
    best, span = whole.min(0), np.ptp(whole, axis=0)
    found, possible = (hypervolume((Y[np.isfinite(Y).all(1)] - best) / span, np.ones(3)) for Y in (F, whole))
    return 1 - found / possible


def molecule(**design: str) -> list[float]:
    return _by_substituents()[tuple(design[site] for site in SITES)]


@functools.cache
def _by_substituents() -> dict[tuple[str, ...], list[float]]:
    return {tuple(row[:4]): row[4:] for row in redoxmers().to_numpy().tolist()}


def random_gap(name: str, budget: int, seed: int) -> float:
    whole = all_values(name)
    return gap(whole[np.random.default_rng(seed).choice(len(whole), budget, replace=False)], name)


@kept
def study_gaps(method: str, seed: int) -> list[float]:
    """At each of `STAGES` of one run from no results. It sees neither the library's values nor the reference point."""
    study = sz.Study(sites(method == DESCRIBED), dict.fromkeys(VALUES, "min"), seed=seed)
    for _ in range(EXPERIMENTS // BATCH):
        study.tell(study.ask(BATCH, candidates=redoxmers()[SITES]).merge(redoxmers(), on=SITES).fillna("failed"))
    F = study.to_frame()[VALUES].to_numpy(float)
    return [gap(F[:stage]) for stage in STAGES]


def solve_gap(name: str, method: str, budget: int, seed: int) -> float:
    if name == "redoxmers":
        library = redoxmers()
        problem = sz.Problem.from_function(molecule, sites(method == DESCRIBED), dict.fromkeys(VALUES, "min"))
    else:
        problem, library = numbers()
    front = sz.solve(problem, candidates=library[problem.space.names], max_evals=budget, seed=seed)
    return gap(front.F, name)


def compared(gaps: list[float], chance: list[float]) -> dict[str, str]:
    return {
        "Mean gap": f"{np.mean(gaps):.4f}",
        "Median gap": f"{np.median(gaps):.4f}",
        "Of random's mean": f"{np.mean(gaps) / np.mean(chance):.2f}",
        "Of random's median": f"{np.median(gaps) / np.median(chance):.2f}",
    }


def quality() -> None:
    runs = in_parallel(study_gaps, [(method, seed) for seed in STUDY_SEEDS for method in (PLAIN, DESCRIBED)])
    rows = []
    for place, stage in enumerate(STAGES):
        chance = [random_gap("redoxmers", stage, seed) for seed in RANDOM_SEEDS]
        for method in (PLAIN, DESCRIBED):
            gaps = [runs[method, seed][place] for seed in STUDY_SEEDS]
            rows.append({"Experiments": stage, "Choice": method, **compared(gaps, chance)})
    show(f"Redoxmers in batches of {BATCH}, {len(STUDY_SEEDS)} seeds", rows)


def solving() -> None:
    rows = []
    for name, method in (("redoxmers", PLAIN), ("redoxmers", DESCRIBED), ("numbers", "")):
        for budget in SOLVE_BUDGETS[name]:
            gaps = [solve_gap(name, method, budget, seed) for seed in SEEDS]
            chance = [random_gap(name, budget, seed) for seed in RANDOM_SEEDS]
            rows.append({"Library": f"{name}, {method}".strip(", "), "Evaluations": budget, **compared(gaps, chance)})
    show("`solve` against random choice", rows)


def ask_seconds(seed: int = 0, from_file: bool = False, size: int = LARGEST) -> float:
    """The first `ask(5)` of a study with 60 results, the reading of the library included."""
    problem, rows = numbers(size)
    study = sz.Study(problem.space.variables, problem.objectives.directions, seed=seed)
    study.tell(rows.sample(EXPERIMENTS, random_state=seed))
    library = rows[problem.space.names].assign(code=[f"C-{row:06}" for row in range(size)])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "library.csv")
        library.to_csv(path, index=False)
        return timed(study.ask, BATCH, candidates=path if from_file else library)[0]


def time() -> None:
    ask_seconds(size=200)  # imports are not timed
    rows = []
    for source, from_file in (("a frame", False), ("a CSV file", True)):
        seconds = [ask_seconds(seed, from_file) for seed in SEEDS]
        rows.append({"From": source, "Median": f"{np.median(seconds):.1f} s", "Longest": f"{max(seconds):.1f} s"})
    show(f"ask({BATCH}) from {LARGEST:,} candidates, with {EXPERIMENTS} results", rows)


if __name__ == "__main__":
    {"time": time, "solve": solving, "": quality}["".join(sys.argv[1:])]()
