"""A checkpoint that is tuned on the stored runs of four variants of a simulator, on three variants that it never saw.

Runs and best known fronts are kept in the folder that SPREAD_ZOO_BENCHMARK_CACHE names. Each method's designs are
pooled into the best known front before any is scored.
"""

import argparse
import sys
import time
import warnings
from collections import defaultdict
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from pytorch_lightning import Trainer

import spread_zoo as sz
from benchmarks._release import CACHE
from benchmarks.simulators import HELD_OUT, Simulator, feasible
from benchmarks.simulators._scales import Search
from benchmarks.simulators._score import volume
from benchmarks.solving.real_work import FLOOR, make, show
from spread_zoo.benchmarks import truss
from spread_zoo.pareto.truncation import by_crowding
from spread_zoo.training import DDPMModule, TaskRunData, VAEModule, finetune
from spread_zoo.training.console import quietly
from spread_zoo.zoo.pretrained import wrap

PROBLEMS = ["truss", "cantilever", "heat_exchanger", "reactor", "bulk_carrier", "antenna", "rocket", "heat_sink"]
STORED, UNSEEN = (1, 2, 3, 4), (5, 6, 7)
LONG, SHORT = 100, 10  # evaluations for each variable
SHARES = (0.15, 0.4, 0.8)  # of the budget, that the old fronts are thinned to
REFERENCE_EVALS, REFERENCE_SECONDS = 6000, 1.5


def folder(name: str) -> Path:
    return CACHE / "finetuning" / name


def long_run(name: str, variant: int) -> sz.Front:
    """Of untuned `general`. Once its state is complete, this only reads it."""
    problem = make(name, variant=variant)
    return sz.solve(problem, max_evals=LONG * problem.n_var, seed=variant, state=folder(name) / f"{variant}.state")


class BestKnown:
    """A variant's front from long runs and SLSQP. They fix its scale, and whatever is found later joins it."""

    def __init__(self, name: str, variant: int, known: list[np.ndarray]) -> None:
        self.search = search = Search(name)
        search.simulator = Simulator(name, variant=variant)
        path = folder(name) / f"{variant}.npy"
        if path.exists():
            search.add(np.load(path))
        else:
            search.add(np.vstack(known))
            search.refine(REFERENCE_SECONDS, np.random.default_rng(variant))
            start = search.X[search.chosen(search.scale())]
            problem = search.simulator.problem()
            search.add(sz.solve(problem, model=None, effort="low", max_evals=REFERENCE_EVALS, start=start).X)
            np.save(path, search.X)
        self.scale = search.scale()

    def volume(self, X: np.ndarray) -> float:
        F, G = self.search.simulator.values(X)
        good = feasible(F, G)
        self.search.merge(X[good], F[good])
        return volume(F[good], self.scale)

    def best(self, count: int = 200) -> float:
        return volume(self.search.F[self.search.chosen(self.scale, count)], self.scale)


def thinned(fronts: list[sz.Front], count: int) -> np.ndarray:
    """As many designs from each old front, spread along it."""
    return np.vstack([front.X[by_crowding(front.F, -(-count // len(fronts)))] for front in fronts])


def trained(name: str, steps: int) -> tuple[Any, Any, float]:
    """Tuned from `general`; the same without it, which is what training from scratch gives; and the CPU seconds."""
    started = time.process_time()
    tuned = finetune("general", [folder(name) / f"{variant}.state" for variant in STORED], steps=steps)
    return tuned, wrap(replace(tuned.checkpoint, base=None), "scratch"), time.process_time() - started


def measure(name: str, seeds: int, steps: int) -> dict[str, Any]:
    fronts = {variant: long_run(name, variant) for variant in STORED + UNSEEN}
    tuned, scratch, seconds = trained(name, steps)
    budget = SHORT * Simulator(name).n_var
    methods = {"Tuned": {"model": tuned}, "Scratch": {"model": scratch}, "Untuned": {}}
    methods |= {share: {"start": thinned([fronts[v] for v in STORED], int(share * budget))} for share in SHARES}
    gaps, times = defaultdict(list), []
    for variant in UNSEEN:
        best = BestKnown(name, variant, [front.X for front in fronts.values()])
        volumes = [("Untuned, 100·d", best.volume(fronts[variant].X))]
        for (method, options), seed in product(methods.items(), range(seeds)):
            if method == "Scratch" and (seed, variant) != (0, UNSEEN[0]):
                continue
            started = time.process_time()
            front = sz.solve(make(name, variant=variant), max_evals=budget, seed=seed, **options)
            if method == "Tuned":
                times.append((time.process_time() - started) / budget)
            volumes.append((method, best.volume(front.X)))
        volumes.append(("Floor", best.best(budget)))
        for method, found in volumes:
            gaps[method].append(1 - found / best.best())
    medians = {method: float(np.median(values)) for method, values in gaps.items()}
    medians["start="] = min(medians.pop(share) for share in SHARES)
    return medians | {"seconds": seconds, "ms": 1e3 * np.median(times), "first": gaps["Tuned"][0]}


def further(name: str, steps: int) -> dict[str, Any]:
    """A longer run; and an unrelated problem with the same names, which is the simulator in a mirrored box."""
    tuned = trained(name, steps)[0]
    gaps = defaultdict(list)
    for variant in UNSEEN:
        best = BestKnown(name, variant, [long_run(name, v).X for v in STORED + UNSEEN])
        simulator = Simulator(name, variant=variant)
        mirrored = sz.Problem.from_numpy(
            partial(_mirrored, simulator), simulator.variables, simulator.objectives, simulator.constraints
        )
        designs = {"Tuned, 40·d": tuned.sample(simulator.problem(), max_evals=40 * simulator.n_var).X}
        for label, model in (("tuned", tuned), ("untuned", "general")):
            front = sz.solve(mirrored, model=model, max_evals=20 * simulator.n_var, seed=variant)
            designs[f"Mirrored, 20·d, {label}"] = simulator.low + simulator.high - front.X
        for label, X in designs.items():
            gaps[label].append(1 - best.volume(X) / best.best())
    return {"Problem": name} | {label: f"{np.median(values):.4f}" for label, values in gaps.items()}


def _mirrored(simulator: Simulator, X: np.ndarray) -> dict[str, np.ndarray]:
    return simulator(simulator.low + simulator.high - X)


def _truss(X: np.ndarray, T: np.ndarray) -> dict[str, np.ndarray]:
    outputs = truss.simulate(X)
    for variant in np.unique(T):
        rows = T[:, 0] == variant
        for name, column in truss.simulate(X[rows], variant).items():
            outputs[name][rows] = column
    return outputs


def inverse_models(steps: int) -> None:
    """On the truss, with its variant as the task: 50 predictions on each of four unseen tasks."""
    family = sz.Family(
        _truss, truss.VARIABLES, {"variant": (0, 1)}, truss.OBJECTIVES, truss.CONSTRAINTS, backend="numpy"
    )
    states = [folder("family") / f"{number}.state" for number in range(5)]
    for state, task in zip(states, np.linspace(0, 1, len(states)), strict=True):
        sz.solve(family.at([task]), max_evals=LONG * family.n_var, state=state)
    tasks = [[0.1], [0.35], [0.6], [0.9]]
    start = sz.read_history(states[2])[-50:]
    best = [sz.solve(family.at(task), 50, max_evals=REFERENCE_EVALS, effort="low", start=start) for task in tasks]
    stored = partial(TaskRunData, states)
    models = {
        "Five stored runs, VAE": _fitted(VAEModule(), stored(), steps),
        "The same, margin=0": _fitted(VAEModule(), stored(margin=0), steps),
        "Five stored runs, DDPM": _fitted(DDPMModule(), stored(), steps),
        "solve_family, 4 × 40, VAE": sz.solve_family(family, 4, 40).model,
    }
    rows = []
    for label, model in models.items():
        shares = []
        for task, front in zip(tasks, best, strict=True):
            F, G = family.at(task).function(model.predict(task, 50))[:2]
            scale = {"ideal": front.F.min(0), "nadir": front.F.max(0)}
            shares.append(volume(F[feasible(F, G)], scale) / volume(front.F, scale))
        met = model.feasible_share(family, tasks, 50)
        rows.append({"Taught by": label, "Feasible": f"{met:.1%}", "Hypervolume": f"{np.median(shares):.1%}"})
    show("Inverse models of the truss. The hypervolume is a median, as a share of a long run's", rows)


def _fitted(module: Any, data: Any, steps: int) -> Any:
    with quietly():
        options = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
        Trainer(max_steps=steps, gradient_clip_val=1.0, enable_model_summary=False, **options).fit(module, data)
    return module.to_pretrained()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", default=PROBLEMS)
    parser.add_argument("--seeds", type=int, default=2, help="on each unseen variant")
    parser.add_argument("--steps", type=int, default=1500, help="of the training")
    parser.add_argument("--inverse", action="store_true", help="measure inverse models under constraints instead")
    parser.add_argument("--further", action="store_true", help="measure longer runs and unrelated problems instead")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    if given.further:
        return show("Median gaps", [further(name, given.steps) for name in given.problems])
    if given.inverse:
        return inverse_models(given.steps)
    rows = []
    for name in given.problems:
        found = measure(name, given.seeds, given.steps)
        tuned = max(found["Tuned"], FLOOR)
        row = {"Problem": name, "Part": "held out" if name in HELD_OUT else "tuning", "d": Simulator(name).n_var}
        row |= {method: f"{found[method]:.4f}" for method in ("Tuned", "start=", "Untuned", "Untuned, 100·d", "Floor")}
        row |= {f"To {other}": f"{tuned / max(found[other], FLOOR):.2f}" for other in ("start=", "Untuned, 100·d")}
        row["To scratch"] = f"{max(found['first'], FLOOR) / max(found['Scratch'], FLOOR):.2f}"
        rows.append(row | {"Training": f"{found['seconds']:.0f} s", "Own ms": f"{found['ms']:.0f}"})
        print(*rows[-1].values(), sep=" | ", file=sys.stderr, flush=True)
    show("Median gaps at 10·d. The floor is that of the best 10·d known designs", rows)


if __name__ == "__main__":
    main()
