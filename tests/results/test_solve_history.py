import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spread_zoo as sz
from spread_zoo.cli import main
from spread_zoo.results import history

VARIABLES = {"a": (0, 1), "b": (0, 1), "metal": sz.Choice(["tin", "zinc"])}
GOALS = {"gain": "max", "cost": "min"}


def simulate(a, b, metal):
    if b > 0.8:
        raise RuntimeError("no mesh")
    return {"gain": a, "cost": a**2 + b, "stress": a + 2 * b, "lot": f"{metal}-1", "hot": a > 0.5}


def solve(**options):
    problem = sz.Problem.from_function(simulate, VARIABLES, GOALS, constraints="stress <= 1.2")
    with pytest.warns(UserWarning, match="failed"):
        return sz.solve(problem, model=None, effort="low", **options)


def assert_outputs_match(frame):
    np.testing.assert_allclose(frame.stress, frame.a + 2 * frame.b)
    assert frame.lot.tolist() == (frame.metal + "-1").tolist() and frame.hot.tolist() == (frame.a > 0.5).tolist()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_run_keeps_every_evaluation_and_its_outputs_through_a_resume():
    seen = []
    first = solve(
        max_evals=80, state="run.state", callback=lambda f: seen.append((f, len(sz.read_history("run.state"))))
    )
    assert all(len(front.history()) == front.n_evals == stored for front, stored in seen)
    front = solve(max_evals=160, state="run.state")
    frame = front.history()
    assert list(front.to_frame()) == [*VARIABLES, *GOALS, "g1", "stress", "lot", "hot"]
    assert_outputs_match(front.to_frame())
    assert_outputs_match(frame[frame.status != "failed"])
    assert frame.status.tolist() == np.select([frame.b > 0.8, frame.g1 > 0], ["failed", "infeasible"], "ok").tolist()
    assert len(frame) == 160 and frame.error.dropna().tolist() == ["RuntimeError: no mesh"] * front.n_failed
    pd.testing.assert_frame_equal(frame, sz.read_history("run.state"))
    pd.testing.assert_frame_equal(frame[:80], pickle.loads(pickle.dumps(first)).history())


def test_the_front_keeps_its_outputs_past_the_limit_on_memory(monkeypatch):
    monkeypatch.setattr(history, "MAX_BYTES", 20_000)
    for _ in ("run", "resumed"):
        front = solve(max_evals=400, state="run.state")
        assert_outputs_match(front.to_frame())
        with pytest.warns(UserWarning, match="state="):
            assert len(front.history()) < 30


def test_an_output_that_is_left_out_on_workers_is_warned_of_once():
    problem = sz.Problem.from_function(
        lambda a: {"f1": a, "f2": -a, "mesh": np.eye(3), "twice": 2 * a}, {"a": (0, 1)}, 2
    )
    with pytest.warns(UserWarning, match="'mesh'") as caught:
        front = sz.solve(problem, model=None, max_evals=20, workers=2)
    assert sum("'mesh'" in str(w.message) for w in caught) == 1 and front.n_failed == 0
    np.testing.assert_allclose(front.outputs["twice"], 2 * front.X[:, 0])


USER = """
import spread_zoo as sz
fn = lambda a: {"f1": a, "f2": 1 - a, "v": [a, a], "late": "yes" if a > 0.5 else None}
problem = sz.Problem.from_function(fn, {"a": (0, 1)}, 2)
"""


def test_solve_replaces_a_copy_of_its_output_unless_a_column_was_added():
    Path("rig.py").write_text(USER)
    command, out = ["solve", "rig.py:problem", "--max-evals", "30", "--quiet", "--out", "front.csv"], Path("front.csv")
    assert main(command) == 0
    written = out.read_bytes()
    assert written.startswith(b"a,f1,f2,v_1,v_2,late\r\n") and b",\r\n" in written
    Path(shutil.copyfile(out, "copy")).replace(out)
    assert main(command) == 0
    out.unlink()
    out.write_bytes(edited := written.replace(b"\r\n", b",checked\r\n"))
    assert main(command) == 2
    assert out.read_bytes() == edited and Path("front-2.csv").read_bytes() == written
