"""A checkpoint steers a simulator that it never saw, as a black box. The simulators are those of the examples."""

import runpy

import spread_zoo as sz
from benchmarks._cache import kept_for_peer
from benchmarks.domains._scoring import DESIGNS, SEEDS, scored, solved, summary

BASELINE = "solve, 50 calls a variable"


def example(name):
    return runpy.run_path(f"examples/{name}.py")


def _solved(name, case, calls, seed, model="auto", **options):
    problem = example(name)["problem_of"](*case)
    return solved(problem, model, seed, calls * problem.n_var, **options)


@kept_for_peer("numpy", lambda name, case, calls: [])
def cold(name, case, calls):
    """One run of `solve` with its defaults. It is kept when the package changes, so delete it to measure it anew."""
    return _solved(name, case, calls, 0)


def steered(name, folder, family, case):
    model, task = sz.from_pretrained(folder), case[0]
    starts = [model.predict(task, DESIGNS, seed=seed, n_var=family.n_var) for seed in SEEDS]
    found = {
        BASELINE: [cold(name, case, 50)],
        "Its designs as start=, 5 calls a variable": [_solved(name, case, 5, s, start=starts[s]) for s in SEEDS],
        "model.at(task), 5 calls a variable": [_solved(name, case, 5, s, model=model.at(task)) for s in SEEDS],
    }
    return scored(family, found, tight=family.name == "airfoil")


def table(results, simulator):
    method = (
        f"Steering {simulator} on {len(results)} unseen tasks, with {len(SEEDS)} seeds, and one for the baseline, "
        "which is solve with its defaults. Gaps are from the best designs of these runs."
    )
    return {"method": method, "rows": summary(results, BASELINE)}
