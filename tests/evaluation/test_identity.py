"""A state file is resumed only by the problem that it belongs to."""

import os
import subprocess
import sys
import warnings
from functools import partial

import numpy as np
import pytest
import torch
from pymoo.problems import get_problem as pymoo_problem

import spread_zoo as sz
from spread_zoo.benchmarks.catalogue import FAMILIES, get_family
from spread_zoo.evaluation.identity import Identity


@pytest.fixture
def solve(tmp_path):
    def solve(problem, max_evals=20):
        return sz.solve(problem, model=None, max_evals=max_evals, state=tmp_path / "run.state")

    return solve


def of(fn, **options):
    return sz.Problem.from_function(fn, {"a": (0, 1)}, 2, **options)


def defined(source, name="fn"):
    scope = {"__name__": "script", "np": np}
    exec(source, scope)
    return of(scope[name])


def line(a, slope=1):
    return a, 1 - slope * a


def curve(a):
    return a, 1 - a**2


def zdt1(X):
    return X[:, :2]


def closure(slope):
    return lambda a: (a, 1 - slope * a)


class Simulator:
    def __init__(self, slope):
        self.slope = slope
        self.calls = 0

    def __call__(self, a):
        self.calls += 1
        return a, 1 - self.slope * a


def network(seed):
    torch.manual_seed(seed)
    return sz.Problem(torch.nn.Linear(1, 2).double(), [(0, 1)], 2)


FAMILY = sz.Family(lambda x, t: np.hstack([x, t - x]), [(0, 1)], [(0, 1)], 2, backend="numpy")


@pytest.mark.parametrize(
    "first, second",
    [
        ("zdt1", "zdt2"),
        ("dtlz2", "dtlz4"),
        ("zdt1", sz.Problem.from_numpy(zdt1, [(0, 1)] * 30, 2)),
        (pymoo_problem("zdt1"), pymoo_problem("zdt2")),
        (FAMILY.at([0.5]), FAMILY.at([0.50000001])),
        (of(line), of(curve)),
        (of(line, name="steel"), of(line, name="brass")),
        (of(line, constraints=curve), of(line, equalities=curve)),
    ],
)
def test_another_problems_state_is_refused(first, second, solve, tmp_path):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        solve(first)
    before = (tmp_path / "run.state").read_bytes()
    with pytest.raises(sz.SpreadZooError, match="belongs to"):
        solve(second)
    assert (tmp_path / "run.state").read_bytes() == before


def test_the_built_in_families_are_told_apart():
    first, *others = (Identity.of(get_family(name).joint()) for name in FAMILIES)
    assert len({identity.name for identity in (first, *others)}) == len(FAMILIES)
    assert all(first.conflict(other) for other in others)


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda k: of(closure(k)),
        lambda k: of(partial(line, slope=k)),
        lambda k: of(Simulator(k)),
        lambda k: of(line, constraints=lambda a: a - k),
        lambda k: defined(f"fn = lambda a: (a, 1 - {k} * a)"),
        lambda k: defined(f"K = {{'k': np.array([{k}])}}\ndef fn(a): return a, 1 - K['k'][0] * a"),
        lambda k: defined(f"def inner(a): return {k} * a\ndef fn(a): return a, 1 - inner(a)"),
        lambda k: pymoo_problem("dtlz4", alpha=k),
        network,
    ],
)
def test_other_code_or_constants_resume_with_a_warning(make, solve):
    problem = make(1)
    solve(problem)
    with warnings.catch_warnings(action="error"):
        solve(problem, 25)
        solve(make(1), 30)
    for k in (2, 1):  # from then on the file holds values of both
        with pytest.warns(UserWarning, match="other code or constants"):
            assert solve(make(k), 40).n_evals == 40


def test_comments_counters_and_a_new_name_change_nothing(solve):
    body = "    global n\n    n += 1\n    log.append(a)\n    return a, 1 - a"
    problem = defined(f"n, log = 0, []\ndef fn(a):\n{body}")
    solve(problem)
    with warnings.catch_warnings(action="error"):
        solve(problem)
        assert solve(defined(f"n, log = 0, []\n\ndef cost(a):\n    'Cost.'\n    # new\n{body}", "cost")).n_evals == 20


def test_a_state_in_which_every_call_failed_accepts_any_function(solve):
    with pytest.raises(ZeroDivisionError):
        solve(defined("def fn(a): return 1 / 0"))
    with warnings.catch_warnings(action="error"):
        assert solve(of(line)).n_failed == 0


def test_stored_equalities_are_judged_by_the_new_tolerance(solve):
    assert set(solve(of(line, constraints="a == 0.5", tolerance=1)).history().status) == {"ok"}
    front = solve(of(line, constraints="a == 0.5", tolerance=0.2))
    assert 0 < len(front) < 20 and np.abs(front.X - 0.5).max() <= 0.2


SCRIPT = """
import logging, numpy as np, spread_zoo as sz
log, rng, kinds, thing = logging.getLogger("run"), np.random.default_rng(), {"x", "y", "z"}, object()
def fn(a):
    log.debug("%s %s %s", thing, rng.random(), [k for k in kinds if k in {"x", "y", "w"}])
    return a, 1 - a
sz.solve(sz.Problem.from_function(fn, {"a": (0, 1)}, 2), max_evals=20, model=None, state="run.state")
"""


@pytest.mark.slow
def test_a_new_process_resumes_without_a_warning(tmp_path):
    for seed in "12":
        environment = os.environ | {"PYTHONHASHSEED": seed}
        subprocess.run(
            [sys.executable, "-Werror::UserWarning", "-c", SCRIPT], cwd=tmp_path, env=environment, check=True
        )
