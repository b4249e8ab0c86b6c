"""The intervals and the reported errors of `propose` on published tables, with whole recipes held out.

Pass the folder that holds the tables. A recipe is a set of rows with the same settings. The recipes are dealt into five
parts, and each part is predicted by a model that was fitted to the other four.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import spread_zoo as sz
from benchmarks._common import show
from spread_zoo.offline.data import read_data
from spread_zoo.offline.fitting import fit_surrogate
from spread_zoo.zoo.surrogate import predict_with_intervals

PARTS = 5
MASSES = [f"{name} (kg/m3)" for name in ("Cement", "Fly Ash", "Slag", "Water", "HRWR", "Fine Aggregate")]
MIX = [*MASSES, "Coarse Aggregates (kg/m3)", "Material Source", "Temp (C)"]


class Case(NamedTuple):
    file: str
    objectives: dict[str, str]
    variables: list[str] | None = None  # by default, those that `propose` infers
    names: list[str] | None = None  # for a file with no header
    fixed: tuple[str, ...] = ()  # rows that differ only in these variables are held out together


CONCRETE = "concrete-mixes.csv", {"GWP": "min", "Strength (Mean)": "max"}, [*MIX, "Time"]
CASES = {
    "aniline": Case("aniline-coupling.csv", {"yld": "max"}),
    "suzuki": Case("suzuki-coupling.csv", {"ton": "max", "yld": "max"}),
    "perovskites": Case("perovskites.csv", {"Instability index": "min"}),
    "silver": Case("silver-nanoparticles.csv", {"loss": "min"}),
    "lipids": Case(
        "lipid-particles.xlsx", {"Drug_loading": "max", "Encapsulation_efficiency": "max", "Particle_diameter": "min"}
    ),
    "buildings": Case("building-energy.csv", {"Y1": "min", "Y2": "min"}),
    "concrete": Case(*CONCRETE),
    "concrete, age fixed": Case(*CONCRETE, fixed=("Time",)),
    "redoxmers": Case("redoxmers.csv", dict.fromkeys("abc", "min"), names=["r1", "r3", "r4", "r5", *"abc"]),
}


def measure(name: str, folder: Path, seeds: int) -> list[dict[str, Any]]:
    case = CASES[name]
    table = sz.read_table(folder / case.file, names=case.names)
    variables = read_data(table, case.objectives, case.variables, {}).space.names
    goals = [table.find(goal) for goal in case.objectives]
    frame = table.to_frame()[[*variables, *goals]].dropna().reset_index(drop=True)
    recipes = frame.groupby([v for v in variables if v not in case.fixed]).ngroup().to_numpy()
    labels = [variable for variable in variables if not pd.api.types.is_numeric_dtype(frame[variable])]
    errors, covered, between, reported = [], [], [], []
    for seed in range(seeds):
        parts = (np.random.default_rng(seed).permutation(recipes.max() + 1) % PARTS)[recipes]
        for part in range(PARTS):
            known, hidden = frame[parts != part], frame[parts == part]
            for variable in labels:  # a model cannot predict a label that it has never seen
                hidden = hidden[hidden[variable].isin(known[variable])]
            model = fit_surrogate(read_data(sz.read_table(known), case.objectives, variables, {}), seed, case.fixed)
            X, true = sz.read_table(hidden).complete_designs(model.checkpoint.space), hidden[goals].to_numpy()
            F, F_std, _, low, high = predict_with_intervals(model, X)
            errors.append(np.abs(F - true))
            between.append((low <= true) & (true <= high))
            covered.append(errors[-1] <= 1.645 * F_std)
            reported.append([row["Mean error"] for row in model.errors])
    true, by_part = np.vstack(errors).mean(0), np.array([part.mean(0) for part in covered])
    return [
        {
            "Table": name,
            "Rows": len(frame),
            "Recipes": recipes.max() + 1,
            "Objective": goal,
            "Covered": f"{np.vstack(covered)[:, j].mean():.0%}",
            "Between low and high": f"{np.vstack(between)[:, j].mean():.0%}",
            "In the worst part": f"{by_part[:, j].min():.0%}",
            "True error": f"{true[j]:.3g}",
            "Reported over true": f"{np.mean(reported, axis=0)[j] / true[j]:.2f}",
        }
        for j, goal in enumerate(goals)
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--tables", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--seeds", type=int, default=2)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = [row for name in arguments.tables for row in measure(name, arguments.folder, arguments.seeds)]
    show("Whole recipes held out", rows)
