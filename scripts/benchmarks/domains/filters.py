"""`thin-film-dit` beside a designer's own method and a lookup, on trained and unseen sizes, and steering `tmm`."""

import sys

import numpy as np
import torch

import spread_zoo as sz
from benchmarks._cache import kept_for_peer
from benchmarks._common import in_parallel, show, timed
from benchmarks.domains import _steering
from benchmarks.domains._scoring import (
    DESIGNS,
    EVALUATIONS,
    SEEDS,
    long_search,
    looked_up,
    scored,
    solved,
    summary,
    training_data,
    values,
)
from benchmarks.domains._tasks import TRAINED_SIZES, UNSEEN_SIZES, filter_cases
from spread_zoo.pareto.scalarisation import even_preferences

LONG_SEARCH = 92_000
FROM_QUARTER_WAVES, FROM_GOOD_DESIGNS = 0.08, 0.02  # Adam's steps in quarter waves; the first was tuned on other tasks
BASELINE = "Adam from quarter-wave stacks, 1,000 evaluations"


def adam(family, task, X, rate):
    """The objectives of every design that Adam visits. Each row of X follows its own weighted sum."""
    problem, X, found = family.at(task), torch.tensor(X, requires_grad=True), []
    weights, steps = torch.tensor(even_preferences(len(X), 2)).clamp(0.02, 0.98), EVALUATIONS // len(X)
    optimiser = torch.optim.Adam([X], rate, (0.8, 0.95))
    for step in range(steps):
        F = problem.evaluate(X)
        found.append(F.detach().numpy())
        optimiser.zero_grad()
        ((weights * F).sum() + 2 * (F + 0.6).relu().sum()).backward()  # the penalty keeps both objectives of interest
        optimiser.param_groups[0]["lr"] = rate * (1 + np.cos(np.pi * step / steps)) / 2
        optimiser.step()
        X.data.clamp_(family.space.low[0], family.space.high[0])
    return np.vstack(found)


@kept_for_peer("torch", lambda layers, task: [])
def without_weights(layers, task):
    family = sz.get_family("thin-film", layers)
    found = {
        BASELINE: [adam(family, task, np.ones((DESIGNS, layers)), FROM_QUARTER_WAVES)],
        "solve with no weights, 1,000 evaluations": [solved(family.at(task), None, 0)],
    }
    return found, long_search(family, task, np.ones((4 * DESIGNS, layers)), LONG_SEARCH)


def measured(folder, layers, task, lookup):
    task, lookup = dict(task), np.array(lookup)
    family, model = sz.get_family("thin-film", layers), sz.from_pretrained(folder)
    found, known = without_weights(layers, task)
    designs = [model.predict(task, DESIGNS, seed=seed, n_var=layers) for seed in SEEDS]
    found |= {
        "Lookup, no search": [values(family, task, lookup)],
        "Lookup, then Adam, 1,000 evaluations": [adam(family, task, lookup, FROM_GOOD_DESIGNS)],
        "Model, no search": [values(family, task, X) for X in designs],
        "Model, then Adam, 1,000 evaluations": [adam(family, task, X, FROM_GOOD_DESIGNS) for X in designs],
        "solve with the model, 1,000 evaluations": [solved(family.at(task), model, seed) for seed in SEEDS],
    }
    starts = np.stack([lookup, *designs], 1).reshape(-1, layers)
    return scored(family, found, [known, long_search(family, task, starts, LONG_SEARCH)])


def steered(folder, layers, task):
    return _steering.steered("filter_with_dispersion", folder, sz.get_family("thin-film", layers), (dict(task), layers))


def results(folder):
    data, tables = training_data("thin-film-dit"), []
    for title, sizes in (("that it was trained on", TRAINED_SIZES), ("that it never saw", UNSEEN_SIZES)):
        jobs = []
        for layers, task in filter_cases(sizes):
            lookup = looked_up(data, sz.get_family("thin-film", layers), task)
            jobs.append((folder, layers, tuple(task.items()), tuple(map(tuple, lookup))))
        scores = [one for one in in_parallel(measured, jobs).values() if one is not None]
        method = (
            f"Sizes {title}: {len(scores)} unseen tasks with {', '.join(map(str, sizes))} layers. The gap is the share "
            f"of the best known hypervolume that a method's best {DESIGNS} designs miss. The model has "
            f"{len(SEEDS)} seeds. The first row is the baseline."
        )
        tables.append({"method": method, "rows": summary(scores, BASELINE)})
    jobs = [(folder, layers, tuple(task.items())) for layers, task in filter_cases((12, 14, 16))[::4]]
    return [*tables, _steering.table(list(in_parallel(steered, jobs).values()), "tmm with dispersion and absorption")]


def seconds(folder):
    """The median time for a front of the deepest stack, with the model's loading, as a multiple of the baseline's."""
    family, rows = sz.get_family("thin-film", 32), []
    methods = {
        BASELINE: lambda task: adam(family, task, np.ones((DESIGNS, 32)), FROM_QUARTER_WAVES),
        "Model, no search": lambda task: sz.from_pretrained(folder).predict(task, DESIGNS, n_var=32),
        "solve with the model, 1,000 evaluations": lambda task: solved(family.at(task), folder, 0),
    }
    for method, run in methods.items():
        times = [timed(run, task)[0] for _, task in filter_cases([32])[::4]]
        rows.append({"Method": method, "Median seconds": round(np.median(times), 2), "Worst": round(max(times), 2)})
    return [row | {"Over the baseline's": round(row["Median seconds"] / rows[0]["Median seconds"], 2)} for row in rows]


if __name__ == "__main__":
    source = sys.argv[-1] if sys.argv[1:] and sys.argv[-1] != "--time" else "thin-film-dit"
    show("Time for 32 layers", seconds(source))
    for part in [] if "--time" in sys.argv else results(source):
        show(part["method"], part["rows"])
