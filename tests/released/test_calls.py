"""What no signature shows: the options behind `**options`, a front's columns, and flags that reach their work."""

import os
import shlex
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spread_zoo as sz
from spread_zoo.cli import main

PARTS = ("diffusion", "variation", "descent", "repulsion", "perturbation", "line_search", "archive")


@pytest.fixture(params=["solve", "sample"])
def run(request):
    call = sz.solve if request.param == "solve" else sz.from_pretrained("re21").sample
    return lambda **options: call("re21", 8, **options)


def test_seed_and_budgets(run):
    default, first, second = run(steps=2), run(steps=2, seed=0), run(steps=2, seed=1)
    assert np.array_equal(default.X, first.X) and not np.array_equal(first.X, second.X)
    assert (default.n_steps, default.model, len(default)) == (2, "re21", 8)
    assert run(max_evals=50, seed=None).n_evals == 50
    assert run(max_time=0.05, steps=10**6).n_steps < 10**6


def test_ref_point_start_callback_and_progress(run, capsys):
    whole = run(steps=5)
    corner = np.median(whole.F, axis=0) * 1.2
    assert run(steps=5, ref_point=corner).hypervolume(corner) > whole.hypervolume(corner)
    for start in (whole, whole.X, whole.to_frame()):
        np.testing.assert_allclose(run(max_evals=len(whole), start=start).F, whole.F)
    seen = []
    assert run(callback=lambda front: seen.append(front) or len(seen) == 3).n_steps == 3
    assert isinstance(seen[0], sz.Front) and not capsys.readouterr().err
    run(steps=1, progress=True)
    assert capsys.readouterr().err


def test_executor_and_state(run):
    class Counting(ThreadPoolExecutor):
        submitted = 0

        def submit(self, *arguments, **options):
            self.submitted += 1
            return super().submit(*arguments, **options)

    with Counting(2) as pool:
        first = run(max_evals=30, executor=pool, state="run.state")
    assert pool.submitted and Path("run.state").exists()
    np.testing.assert_allclose(run(max_evals=30, state="run.state", seed=5).F[0], first.F[0])


def test_preset_and_without(run):
    default = run(steps=3, preset="default", without=())
    assert not np.array_equal(run(steps=3, preset="paper").X, default.X)
    assert all(len(run(steps=2, without=[part])) for part in PARTS)
    assert run(steps=2, without="diffusion").model is None


def test_workers_are_other_processes():
    problem = sz.Problem.from_function(lambda a: (a, os.getpid() - a), {"a": (0, 1)}, 2)
    front = sz.solve(problem, 4, max_evals=8, workers=2)
    assert os.getpid() not in front.F.sum(1).round()


def test_the_default_is_100_steps():
    assert sz.solve("re21", 4, None).n_steps == 100


@pytest.mark.parametrize("constructor", ["from_numpy", "from_function"])
def test_a_problems_options_and_its_fronts_columns(constructor):
    if constructor == "from_numpy":
        fn, equality = (lambda X: X**2), (lambda X: X[:, 0] - X[:, 1])
    else:
        fn, equality = (lambda a, b: (a**2, b**2)), (lambda a, b: a - b)
    options = {"equalities": equality, "tolerance": 0.125, "name": "squares", "ref_point": [2, -1]}
    variables, objectives = {"a": (0, 1), "b": (0, 1)}, {"low": "min", "high": "max"}
    problem = getattr(sz.Problem, constructor)(fn, variables, objectives, "a <= 0.75", **options)
    assert (problem.name, problem.tolerance, list(problem.ref_point)) == ("squares", 0.125, [2, -1])
    front = sz.solve(problem, 10, max_evals=100)
    front.to_csv("front.csv")
    for frame in (front.to_frame(), pd.read_csv("front.csv")):
        assert list(frame)[:6] == ["a", "b", "low", "high", "g1", "g2"]
        np.testing.assert_allclose(frame[["low", "high"]], frame[["a", "b"]] ** 2, atol=1e-12)
        np.testing.assert_allclose(frame.g1, frame.a - 0.75, atol=1e-12)
        np.testing.assert_allclose(frame.g2, (frame.a - frame.b).abs() - 0.125, atol=1e-12)
    assert front.feasible and front.to_frame().low.is_monotonic_increasing


def test_a_proposed_fronts_columns(root):
    surrogate = sz.from_pretrained(root / "tests/fixtures/surrogate-v1")
    frame = sz.propose(surrogate, n=4, constraints="a <= 0.5", verbose=False).to_frame()
    assert list(frame)[:11] == ["a", "b", "c", "k", "kind", "cost", "gain", "g1", "cost_std", "gain_std", "risk"]
    np.testing.assert_allclose(frame.g1, frame.a - 0.5, atol=1e-12)


def command(line):
    assert main(shlex.split(line)) == 0, line


def test_the_flags_of_solve_and_predict():
    command(
        "solve --problem dtlz2 --n-var 5 --n-obj 2 --model none -n 6 --seed 2 --max-evals 1e2 --max-time 600 --quiet "
        "--ref-point 3 3 --without repulsion perturbation --preset default --state run.state --out front.csv"
    )
    options = {"seed": 2, "max_evals": 100, "ref_point": [3, 3], "without": ["repulsion", "perturbation"]}
    front = sz.solve(sz.get_problem("dtlz2", n_var=5, n_obj=2), 6, None, max_time=600, **options)
    pd.testing.assert_frame_equal(pd.read_csv("front.csv"), front.to_frame())

    Path("tasks.csv").write_text("length;density\n1,2;1,1\n")
    command("predict uav-vae --tasks tasks.csv --decimal , --encoding utf-8 --weights 1 3 --seed 4 --out designs.csv")
    designs = pd.read_csv("designs.csv")
    assert list(designs)[:4] == ["length", "density", "weight_miss", "weight_effort"]
    np.testing.assert_allclose(designs.iloc[:, 4:], sz.from_pretrained("uav-vae").predict([1.2, 1.1], [1, 3], seed=4))


def test_the_flags_of_a_study():
    command(
        "study new s.study --variables heat=1:90:log coats=1:5:int base=oil,water --maximise gloss --minimise cost "
        "--outcomes fumes --constraint 'heat <= 20 * coats' --ref-point 0 9 --n-initial 5 --method spread --seed 1"
    )
    command("study ask s.study -n 3 --out batch.csv")
    batch = pd.read_csv("batch.csv")
    assert list(batch) == ["id", "heat", "coats", "base", "gloss", "cost", "fumes"]
    batch[:2].assign(gloss=[3.5, 1.5], cost=[2.5, 4.5], fumes=0.5).to_csv("batch.csv", index=False)
    command("study tell s.study batch.csv --dry-run")
    assert len(sz.Study.open("s.study").pending()) == 3
    command("study tell s.study batch.csv")
    command("study ask s.study --pending --out waiting.csv")
    command("study front s.study --out front.csv")
    assert pd.read_csv("waiting.csv").id.tolist() == [3] and pd.read_csv("front.csv").gloss.tolist() == [3.5]
    assert sz.Study.open("s.study").status().ref_point.tolist() == [0, 9]
