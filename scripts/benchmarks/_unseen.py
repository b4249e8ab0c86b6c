"""Black boxes that the general checkpoint was not trained on, each with its true front."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from pymoo.problems import get_problem
from pymoo.util.ref_dirs import get_reference_directions
from scipy.stats import ortho_group

import spread_zoo as sz
from benchmarks._cache import kept, kept_for_peer
from benchmarks._common import SEEDS
from benchmarks._peers import Wrapped, generations
from spread_zoo.pareto.dominance import nondominated
from spread_zoo.pareto.indicators import hypervolume

Case = tuple[str, int, int]  # a problem's name, variables and objectives
SIZE, BUDGETS = 100, (2000, 10_000)
# The name, the variables and the objectives. UF's Pareto sets are curved.
CASES = [
    *(("zdt1", 30, 2), ("zdt2", 100, 2), ("zdt3", 30, 2), ("zdt1", 300, 2), ("zdt4", 10, 2), ("zdt6", 10, 2)),
    *(("dtlz1", 7, 3), ("dtlz2", 12, 3), ("dtlz2", 100, 3), ("dtlz7", 22, 3)),
    *(
        ("wfg4", 12, 3),
        ("wfg6", 24, 2),
        ("wfg7", 24, 2),
        ("wfg9", 10, 2),
        ("mw3", 15, 2),
        ("re21", 4, 2),
        ("re37", 4, 3),
    ),
    *(("uf1", 30, 2), ("uf2", 30, 2), ("uf3", 30, 2), ("uf4", 30, 2), ("uf7", 30, 2), ("uf8", 30, 3)),
    *(("rotated dtlz2", 30, 3), ("rotated ellipsoids", 10, 2), ("rotated ellipsoids", 60, 2)),
]
WITH_GRADIENTS = [case for case in CASES if case[0].startswith(("zdt", "dtlz", "re"))]


def _boxed(fn: Callable[[np.ndarray], np.ndarray], bounds: Any, m: int) -> Wrapped:
    return Wrapped(sz.Problem.from_numpy(fn, list(bounds), m))


def make(name: str, d: int, m: int) -> Any:
    """A pymoo problem."""
    rng = np.random.default_rng(d)
    if name.startswith("uf"):
        import pygmo

        compiled = pygmo.problem(pygmo.cec2009(int(name[2:]), False, d))
        return _boxed(lambda X: np.array([compiled.fitness(x) for x in X]), zip(*compiled.get_bounds(), strict=True), m)
    if name == "rotated dtlz2":  # the whole box is turned about its centre
        turn, plain = ortho_group.rvs(d, random_state=rng), get_problem("dtlz2", n_var=d, n_obj=m)
        return _boxed(lambda X: plain.evaluate(((X - 0.5) @ turn + 0.5).clip(0, 1)), [(0, 1)] * d, m)
    if name == "rotated ellipsoids":  # two centres and one Hessian, whose condition number is 100
        A, centres = ortho_group.rvs(d, random_state=rng) * np.geomspace(1, 10, d), rng.uniform(0.2, 0.8, (2, d))
        size = (((centres[0] - centres[1]) @ A) ** 2).sum()
        return _boxed(lambda X: np.stack([(((X - c) @ A) ** 2).sum(1) for c in centres], 1) / size, [(0, 1)] * d, m)
    if name.startswith("re"):
        return Wrapped(sz.get_problem(name))
    return get_problem(name, n_var=d, **({"n_obj": m} if name.startswith(("dtlz", "wfg")) else {}))


def _some_values(peer: str, name: str, d: int, m: int, seed: int) -> np.ndarray:
    problem = make(name, d, m)
    return problem.evaluate(np.random.default_rng(0).uniform(problem.xl, problem.xu, (8, d)), return_values_of=["F"])


@kept_for_peer("pymoo", _some_values)
def peer_populations(peer: str, name: str, d: int, m: int, seed: int) -> list[np.ndarray]:
    """Return the population at each budget. It is stored unscored, since the scoring is our code."""
    run = list(generations(peer, make(name, d, m), SIZE, BUDGETS[-1] // SIZE, seed))
    return [run[budget // SIZE - 1][1] for budget in BUDGETS]


def peer_fronts(peer: str, name: str, d: int, m: int) -> list[tuple[np.ndarray, ...]]:
    """Return each seed's population, for each budget."""
    return list(zip(*(peer_populations(peer, name, d, m, seed) for seed in SEEDS), strict=True))


@kept
def _long_run(name: str) -> np.ndarray:
    """The RE problems' fronts have no formula."""
    return sz.solve(name, 5000, model=None, steps=40).F


@cache
def true_front(name: str, d: int, m: int) -> np.ndarray:
    t = np.linspace(0, 1, 20_001)
    simplex = get_reference_directions("das-dennis", m, n_partitions=20_000 if m == 2 else 300)
    sphere = simplex / np.linalg.norm(simplex, axis=1, keepdims=True)
    curves = {"uf1": 1 - t**0.5, "uf2": 1 - t**0.5, "uf3": 1 - t**0.5, "uf4": 1 - t**2, "uf7": 1 - t}
    curves["rotated ellipsoids"] = (1 - t**0.5) ** 2
    if name in curves:
        return np.stack([t, curves[name]], 1)
    if name.startswith("re"):
        return _long_run(name)
    if name.startswith(("zdt", "dtlz7")):  # the other variables are 0 on the Pareto set
        grid = t[:, None] if m == 2 else np.stack(np.meshgrid(t[::50], t[::50]), 2).reshape(-1, 2)
        F = make(name, d, m).evaluate(np.pad(grid, ((0, 0), (0, d - m + 1))))
        return F[nondominated(F)]
    if name == "mw3":
        return make(name, d, m).pareto_front(np.stack([t, 1 - t], 1))
    return simplex / 2 if name == "dtlz1" else sphere * (2 * np.arange(1, m + 1) if name.startswith("wfg") else 1)


def _volume(case: Case, F: np.ndarray) -> float:
    low, high = true_front(*case).min(0), true_front(*case).max(0)
    return hypervolume((F - low) / (high - low), np.full(case[2], 1.1))


@cache
def _whole(case: Case) -> float:
    return _volume(case, true_front(*case))


def gap(case: Case, F: np.ndarray) -> float:
    return _whole(case) - _volume(case, F)
