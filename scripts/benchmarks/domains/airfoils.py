"""`airfoil-ddpm` beside a lookup and `solve`, its sections in XFOIL, and steering XFOIL. This needs `xfoil`."""

import sys
import tempfile
from pathlib import Path

import numpy as np

import spread_zoo as sz
from benchmarks._cache import kept_for_peer
from benchmarks._common import in_parallel, show
from benchmarks.domains import _steering
from benchmarks.domains._scoring import (
    DESIGNS,
    SEEDS,
    long_search,
    looked_up,
    scored,
    solved,
    summary,
    training_data,
    values,
)
from benchmarks.domains._tasks import airfoil_tasks
from spread_zoo.domains.airfoil.geometry import surfaces

FAMILY = sz.get_family("airfoil")
LONG_SEARCH = 26_000
BASELINE = "Lookup, no search"
ANGLES, ENOUGH = range(-2, 11), 9
CHECKED = 2  # sections of each task and seed, in XFOIL
STEERED = 3  # tasks
GLIDER = {"reynolds": 7.4e5, "thickness": 0.12, "moment": -0.1, "n_crit": 9}  # NACA 4412's thickness and moment


@kept_for_peer("neuralfoil", lambda task: [])
def without_weights(task):
    return {
        "solve with no weights, 1,000 evaluations": [solved(FAMILY.at(task), None, 0)],
        "Adam from NACA 4412, 8,000 evaluations": [long_search(FAMILY, task, classic_designs(), 8000)],
    }


def classic_designs():
    """NACA 4412 in the family's variables, at angles from the highest to the lowest."""
    x, y = naca_4412().T
    upper, lower = surfaces(np.eye(FAMILY.n_var)[:-1], x.clip(0, 1))
    modes = np.where(np.arange(len(x)) < len(x) // 2, upper, lower).T
    bends = np.diff(np.eye(17)[:16].reshape(2, 8, 17), 2, axis=1).reshape(-1, 17)  # a plain fit has wavy weights
    shape = np.linalg.lstsq(np.vstack([modes, 0.1 * bends]), np.append(y, np.zeros(len(bends))))[0]
    return np.column_stack([np.tile(shape, (DESIGNS, 1)), np.linspace(10, -2, DESIGNS)])


def measured(folder, task, lookup):
    task, lookup, model = dict(task), np.array(lookup), sz.from_pretrained(folder)
    designs = [model.predict(task, DESIGNS, seed=seed) for seed in SEEDS]
    found = {
        BASELINE: [values(FAMILY, task, lookup)],
        **without_weights(task),
        "Model, no search": [values(FAMILY, task, X) for X in designs],
        "solve with the model, 1,000 evaluations": [solved(FAMILY.at(task), model, seed) for seed in SEEDS],
    }
    known = long_search(FAMILY, task, np.stack([lookup, designs[0]], 1).reshape(-1, FAMILY.n_var), LONG_SEARCH)
    return scored(FAMILY, found, [known], tight=True), np.mean([len(F) for F in found["Model, no search"]]) / DESIGNS


def polar(section, task, angles=ANGLES):
    """XFOIL's lift, moment and drag at each angle, in a single attempt."""
    xfoil = _steering.example("airfoil_in_xfoil")["xfoil"]
    return np.array([xfoil(section, task, alpha) for alpha in angles])


def in_xfoil(folder, task, number, seed):
    """For random sections of a task: the angles that converge, and XFOIL's lift and drag over NeuralFoil's."""
    task, rows = dict(task), []
    X = sz.from_pretrained(folder).predict(task, DESIGNS, seed=seed)
    X = X[np.random.default_rng([number, seed]).choice(DESIGNS, CHECKED, replace=False)]
    with tempfile.TemporaryDirectory() as place:
        for design, section, F in zip(X, FAMILY.export(X, task, place), FAMILY.at(task).evaluate(X), strict=True):
            lift, _, drag = polar(section, task, design[-1] + np.array([-1.5, 0, 1.5])).mean(0)
            rows.append([np.isfinite(polar(section, task)).all(1).sum(), abs(lift - F[0]), drag / F[1]])
    return rows


def naca_4412():
    """The outline from the formulas of Jacobs, Ward and Pinkerton (1933), in the order of a Selig file."""
    x = (1 - np.cos(np.linspace(0, np.pi, 100))) / 2
    half = 0.6 * (0.2969 * x**0.5 - 0.126 * x - 0.3516 * x**2 + 0.2843 * x**3 - 0.1015 * x**4)
    reach = np.where(x < 0.4, 0.4, 0.6)
    camber, slope = 0.04 * (1 - ((x - 0.4) / reach) ** 2), np.arctan(-0.08 * (x - 0.4) / reach**2)
    upper, lower = (np.column_stack([x - h * np.sin(slope), camber + h * np.cos(slope)]) for h in (half, -half))
    return np.vstack([upper[::-1], lower[1:]])


def best_ratio(folder, seed):
    """The best lift-to-drag ratio in XFOIL: of NACA 4412, or of the section that NeuralFoil ranks first."""
    with tempfile.TemporaryDirectory() as place:
        if folder is None:
            np.savetxt(section := Path(place) / "naca.dat", naca_4412(), "%.6f", header="NACA 4412", comments="")
        else:
            X = sz.from_pretrained(folder).predict(GLIDER, DESIGNS, seed=seed)
            lift, drag = FAMILY.at(GLIDER).evaluate(X).T
            [section] = FAMILY.export(X[np.argmax(lift / drag)], GLIDER, place)
        lift, _, drag = polar(section, GLIDER, np.arange(-2, 10.1, 0.5)).T
    return np.nanmax(lift / drag)


def steered(folder, task):
    return _steering.steered("airfoil_in_xfoil", folder, FAMILY, (dict(task),))


def xfoil_table(folder, tasks):
    jobs = [(folder, task, number, seed) for number, task in enumerate(tasks) for seed in SEEDS]
    converged, lift, drag = np.vstack(list(in_parallel(in_xfoil, jobs).values())).T
    naca, *ours = in_parallel(best_ratio, [(None, 0), *((folder, seed) for seed in SEEDS)]).values()
    rows = {
        f"Sections that converge at {ENOUGH} or more of {len(ANGLES)} angles": f"{np.mean(converged >= ENOUGH):.0%}",
        "Error of NeuralFoil's lift: median, worst": f"{np.nanmedian(lift):.3f}, {np.nanmax(lift):.3f}",
        "XFOIL's drag over NeuralFoil's: median, worst": f"{np.nanmedian(drag):.2f}, {np.nanmax(drag):.2f}",
        "Best lift-to-drag ratio: mean, worst seed": f"{np.mean(ours):.0f}, {min(ours):.0f}",
        "The same for NACA 4412": f"{naca:.0f}",
    }
    method = (
        f"In XFOIL: {len(converged)} random sections for the same tasks, at angles from -2° to 10°. The lift-to-drag "
        "ratios are for Re = 740,000, 12 % thickness and a moment of at least -0.1."
    )
    return {"method": method, "rows": [{"Check": name, "Result": value} for name, value in rows.items()]}


def results(folder):
    data, tasks = training_data("airfoil-ddpm"), [tuple(task.items()) for task in airfoil_tasks()]
    jobs = [(folder, task, tuple(map(tuple, looked_up(data, FAMILY, dict(task))))) for task in tasks]
    scores, feasible = zip(*in_parallel(measured, jobs).values(), strict=True)
    method = (
        f"In NeuralFoil: {len(tasks)} unseen tasks. The gap is the share of the best known hypervolume that a method's "
        f"best {DESIGNS} feasible designs miss. The model has {len(SEEDS)} seeds, and {np.mean(feasible):.0%} of its "
        f"designs meet every limit ({min(feasible):.0%} on the worst task). The first row is the baseline."
    )
    runs = in_parallel(steered, [(folder, task) for task in tasks[:STEERED]])
    first = {"method": method, "rows": summary(scores, BASELINE)}
    return [first, xfoil_table(folder, tasks), _steering.table(list(runs.values()), "XFOIL")]


if __name__ == "__main__":
    for part in results(sys.argv[1] if sys.argv[1:] else "airfoil-ddpm"):
        show(part["method"], part["rows"])
