"""Train inverse models with the defaults, and score 100 predicted designs on each of 20 unseen tasks."""

import argparse
import time
import warnings

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

import spread_zoo as sz
from benchmarks._cache import kept
from benchmarks._common import in_parallel, show
from benchmarks.inverse._gaps import DESIGNS, scores
from benchmarks.inverse._physics import HELD_OUT, TUNING, family, unseen_tasks
from benchmarks.inverse._steering import steered
from benchmarks.inverse._training import fitted, looked_up
from spread_zoo.training import FamilyData, finetune

CALLS, FINE_TUNING_CALLS = 6000, 1500


def _measured(name, model, changed=False):
    X = model.predict(unseen_tasks(name), DESIGNS)
    found = {
        "scores": scores(name, X, changed),
        "validation": 1 - model.config["results"]["rows"][0]["val_hypervolume"],
    }
    return found | ({"above": (np.sin(X.cumsum(2))[..., :3].sum(2) > 0).mean(1)} if name == "arm" else {})


@kept
def trained(name, black_box, seed):
    warnings.simplefilter("ignore")
    started, data = time.process_time(), FamilyData(family(name, black_box), seed=seed)
    model = fitted(data)
    found = _measured(name, model) | {"seconds": time.process_time() - started}
    found["lookup"] = scores(name, looked_up(data, name))
    if black_box and name != "arm":
        changed = family(name, True, changed=True)
        found["steered"] = None if seed else steered(name, model)
        found["before"] = _measured(name, model, True)
        found["tuned"] = _measured(name, finetune(model, changed, max_evals=FINE_TUNING_CALLS, seed=seed), True)
        found["scratch"] = _measured(name, fitted(FamilyData(changed, max_evals=FINE_TUNING_CALLS, seed=seed)), True)
    return found


class _ForPymoo(Problem):
    def __init__(self, problem):
        self.ours, limits = problem, len(problem.function.recipe.constraints)
        super().__init__(problem.n_var, problem.n_obj, limits + 1, xl=0, xu=1)

    def _evaluate(self, U, out):
        values = self.ours.function(self.ours.space.decode(U))
        out["F"], out["G"] = np.nan_to_num(values.F, nan=1e9), np.column_stack([values.G, ~values.finite])


@kept
def searched(name, peer):
    """With no model: each task is solved alone, with an equal share of the black box's budget."""
    warnings.simplefilter("ignore")
    problems, designs = [family(name, True).at(task) for task in unseen_tasks(name)], []
    for problem in problems:
        calls = CALLS // len(problems)
        if peer == "solve":
            designs.append(sz.solve(problem, DESIGNS, max_evals=calls, ref_point=problem.ref_point).X)
        else:
            last = minimize(_ForPymoo(problem), NSGA2(), ("n_eval", calls), seed=0).pop
            designs.append(problem.space.decode(last.get("X")))
    return scores(name, designs)


def _gap(runs):
    """The median over tasks and then over seeds."""
    return float(np.median([np.median(rows[:, 0]) for rows in runs]))


def _summary(runs):
    every = np.vstack(runs)
    return {
        "Gap": f"{_gap(runs):.3f}",
        "Mean": f"{every[:, 0].mean():.3f}",
        "Worst": f"{every[:, 0].max():.3f}",
        "Feasible": f"{every[:, 1].mean():.0%}",
        "IGD+": f"{np.median(every[:, 2]):.3f}",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--families", nargs="+", default=[*TUNING, *HELD_OUT, "arm"])
    parser.add_argument("--seeds", type=int, default=3)
    given = parser.parse_args()
    names, seeds = given.families, range(given.seeds)
    runs = in_parallel(trained, [(name, box, seed) for seed in seeds for box in (True, False) for name in names])
    peers = in_parallel(searched, [(name, peer) for name in names for peer in ("solve", "NSGA-II")])
    for box, title in ((False, "With gradients"), (True, "Black boxes")):
        rows = []
        for name in names:
            own = [runs[name, box, seed] for seed in seeds]
            row = {"Family": name} | _summary([run["scores"] for run in own])
            row["Lookup"] = f"{_gap([run['lookup'] for run in own]):.3f}"
            row["Own validation"] = f"{np.median([run['validation'] for run in own]):.3f}"
            row |= {peer: f"{_gap([peers[name, peer]]):.3f}" for peer in ("solve", "NSGA-II") if box}
            rows.append(row | {"CPU seconds": round(np.median([run["seconds"] for run in own]))})
            if name == "arm":
                above = np.array([run["above"] for run in own])
                shares = above.mean(1).round(2), np.minimum(above, 1 - above).min()
                print(
                    f"\n{title}: the arm passes above in {shares[0]} of the designs; the least mode has {shares[1]:.2f}"
                )
        show(title, rows)
    rows = []
    for name in (name for name in names if name != "arm"):
        parts = {
            key: [runs[name, True, seed][key]["scores"] for seed in seeds] for key in ("before", "tuned", "scratch")
        }
        others = {"Before": f"{_gap(parts['before']):.3f}", "From scratch": f"{_gap(parts['scratch']):.3f}"}
        rows.append({"Family": name} | _summary(parts["tuned"]) | others)
    show("Fine-tuned to a changed simulator", rows)
    show("Steering it: median gaps, and the worst", [runs[name, True, 0]["steered"] for name in names if name != "arm"])


if __name__ == "__main__":
    main()
