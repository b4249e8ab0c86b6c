"""Draw the pictures of the manual, from fresh runs and from the tables of docs/results/."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

import spread_zoo as sz
from benchmarks import _methods
from spread_zoo.pareto.dominance import nondominated

DOCS = Path("docs")
OURS, THEIRS = "#1f6fb4", "#c8571b"
EVALUATIONS = 240  # 20 for each variable
SHOWN_STEPS = (1, 2, 4, 8)  # of the guided chain
# A line of the picture: its label, the page, and the columns of our gap and of theirs.
COMPARISONS = [
    ("solve against COBYQA, 20·d", "simulators.md", "Ours, 20·d", "COBYQA, 20·d"),
    ("The same at 100·d", "simulators.md", "Ours, 100·d", "COBYQA, 100·d"),
    ("Study against Ax", "studies.md", "Study", "Ax"),
    ("Study against Optuna's GPSampler", "studies.md", "Study", "GPSampler"),
    ("Study against BoTorch's qLogNEHVI", "studies.md", "Study", "qLogNEHVI"),
    ("Study against Optuna's TPE", "studies.md", "Study", "TPE"),
    ("finetune against reusing old fronts", "variants.md", "Tuned", "start="),
]


def rocket() -> Figure:
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    axes = figure.subplots()
    for label, method, style in (
        ("spread_zoo", _methods.solve, {"color": OURS, "marker": "o"}),
        ("pymoo's NSGA-II", _methods.nsga2, {"color": THEIRS, "marker": "x"}),
    ):
        F = _methods.run(method, "rocket", EVALUATIONS, 0)["F"]
        speed, cost = F[nondominated(F * [-1, 1])].T
        axes.scatter(cost / 1e6, speed / 1000, 16, label=f"The front of {label}", **style)
    axes.set(xlabel="Cost in millions (lower is better)", ylabel="Speed gained, km/s (higher is better)")
    axes.set_title(f"A three-stage rocket with 12 variables, after {EVALUATIONS} simulations")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="lower right", frameon=False)
    return figure


def chain() -> Figure:
    """Draw the designs of one guided chain on ZDT3: as noise, and then after some of its steps."""
    problem, fronts = sz.get_problem("zdt3"), []
    sz.from_pretrained("zdt-group").sample(problem, preset="guided", callback=fronts.append)
    history, best = fronts[-1].history(), sz.solve(problem).F
    noise = problem.evaluate((np.random.default_rng(0).normal(size=(200, problem.n_var)) / 2 + 0.5).clip(0, 1))
    figure = Figure(figsize=(10, 2.9), layout="constrained")
    first, *others = figure.subplots(1, 1 + len(SHOWN_STEPS))
    first.scatter(*noise.T, 5, THEIRS)
    first.set(title="Pure noise", ylabel="f2")
    for axes, step in zip(others, SHOWN_STEPS, strict=True):
        axes.scatter(*history.loc[history["step"] == step - 1, ["f1", "f2"]].to_numpy().T, 5, THEIRS, label="evaluated")
        axes.scatter(*fronts[step - 1].F.T, 7, OURS, label="best so far")
        axes.set(title=f"Guided step {step}", ylim=(-0.9, 2.1))
    for axes in figure.axes:
        axes.scatter(*best.T, 40, "lightgrey", zorder=0, label="Pareto front")
        axes.set(xlabel="f1", xlim=(-0.04, 1.04))
        axes.spines[["top", "right"]].set_visible(False)
    others[-1].legend(loc="upper right", frameon=False)
    return figure


def rows_with(page: str, column: str) -> list[dict[str, str]]:
    """Of the page's first table that has this column."""
    for block in (DOCS / "results" / page).read_text().split("\n\n"):
        header, *lines = ([cell.strip() for cell in line.split("|")[1:-1]] for line in block.strip().splitlines())
        if column in header:
            return [dict(zip(header, line, strict=True)) for line in lines[1:]]
    raise ValueError(f"{page} has no table with the column {column!r}.")


def findings() -> Figure:
    figure = Figure(figsize=(7.5, 3.1), layout="constrained")
    axes = figure.subplots()
    for place, (_, page, ours, theirs) in enumerate(COMPARISONS):
        rows = [row for row in rows_with(page, theirs) if row[theirs] and row["Problem"] != "dtlz2"]
        ratios = [float(row[ours].split()[0]) / float(row[theirs].split()[0]) for row in rows]
        faces = [OURS if "(held out)" in row["Problem"] else "none" for row in rows]
        axes.scatter(ratios, place + np.linspace(-0.2, 0.2, len(rows)), 22, facecolors=faces, edgecolors=OURS)
    axes.axvline(1, color=THEIRS)
    axes.set_xscale("log")
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set_xticks([0.01, 0.03, 0.1, 0.3, 1, 2], ["0.01", "0.03", "0.1", "0.3", "1, a tie", "2"])
    axes.set_yticks(range(len(COMPARISONS)), [label for label, *_ in COMPARISONS])
    axes.invert_yaxis()
    axes.set_xlabel("Our hypervolume gap over theirs (lower is better)")
    axes.spines[["top", "right"]].set_visible(False)
    figure.suptitle("Each dot is a problem. Filled ones never served for tuning.")
    return figure


if __name__ == "__main__":
    for name, checkpoint, picture in (("thin-film", "thin-film-dit", "filter"), ("airfoil", "airfoil-ddpm", "airfoil")):
        family = sz.get_family(name)
        designs = sz.from_pretrained(checkpoint).predict(family.example, 32, n_var=family.n_var)
        family.plot(designs, family.example).savefig(DOCS / "pictures" / f"{picture}.png", dpi=90)
    rocket().savefig(DOCS / "pictures" / "rocket.png", dpi=110)
    chain().savefig(DOCS / "pictures" / "chain.png", dpi=100)
    findings().savefig(DOCS / "pictures" / "findings.png", dpi=110)
