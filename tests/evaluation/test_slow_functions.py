"""Executors, worker processes, and resuming after a kill."""

import os
import shutil
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster

import spread_zoo as sz

VARIABLES = {"a": (0, 1), "b": (0, 1)}


def problem():
    return sz.Problem.from_function(lambda a, b: (a + b, 1 - a + b), VARIABLES, 2)


@pytest.fixture(scope="module")
def serial():
    return sz.solve(problem(), 20, max_evals=120)


@pytest.mark.slow
def test_threads_and_workers_give_the_serial_front(serial):
    with ThreadPoolExecutor(3) as pool:
        np.testing.assert_array_equal(sz.solve(problem(), 20, max_evals=120, executor=pool).X, serial.X)
        assert pool.submit(int).result() == 0  # it is the caller's, and stays open
    np.testing.assert_array_equal(sz.solve(problem(), 20, max_evals=120, workers=2).X, serial.X)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_serial_front(serial):
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**settings) as cluster, Client(cluster) as client:
        front = sz.solve(problem(), 20, max_evals=120, executor=client.get_executor())
    np.testing.assert_array_equal(front.X, serial.X)


def test_a_worker_that_dies_fails_its_call_and_the_run_goes_on(tmp_path):
    here = os.getpid()

    def fn(a, b):
        assert os.getpid() != here
        if a > 0.9 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return a + b, 1 - a + b

    with pytest.warns(UserWarning, match="evaluations failed"):
        front = sz.solve(sz.Problem.from_function(fn, VARIABLES, 2), max_evals=60, workers=2)
    assert front.n_evals == 60 and 1 <= front.n_failed <= 4


KILLED = """
import os, signal, sys
import spread_zoo as sz
calls = 0
def fn(a, b):
    global calls
    calls += 1
    if calls == int(sys.argv[1]):
        os.kill(os.getpid(), signal.SIGKILL)
    with open("log", "a") as log:
        print(a, b, file=log)
    return a + b, 1 - a + b
print(sz.solve(sz.Problem.from_function(fn, {"a": (0, 1), "b": (0, 1)}, 2), max_evals=150, state="run.state").n_evals)
"""


@pytest.mark.slow
def test_a_killed_run_resumes_with_nothing_lost_or_repeated(tmp_path):
    runs = [
        subprocess.run([sys.executable, "-c", KILLED, kill_at], cwd=tmp_path, capture_output=True, text=True)
        for kill_at in ("10", "61", "0", "1")
    ]
    assert [run.returncode for run in runs] == [-9, -9, 0, 0] and runs[2].stdout == runs[3].stdout == "150\n"
    lines = (tmp_path / "log").read_text().splitlines()
    assert len(lines) == len(set(lines)) == 150


def test_a_state_of_format_1_opens(root, tmp_path):
    state = shutil.copy(root / "tests/fixtures/run-v1.state", tmp_path)
    unreachable = sz.Problem.from_function(lambda a, b: 1 // 0, VARIABLES, 2)
    front = sz.solve(unreachable, max_evals=30, state=state)
    assert (front.n_evals, front.n_failed) == (30, 0)
    np.testing.assert_allclose(front.F, problem().evaluate(front.X))


@pytest.mark.parametrize(
    "fault, message", [("text", "not a database"), ("other", "other variables"), ("newer", "upgrade")]
)
def test_a_wrong_state_file_is_refused_and_left_alone(fault, message, tmp_path):
    path = tmp_path / "state"
    if fault == "text":
        path.write_text("my notes\n" * 200)
    else:
        other = sz.Problem.from_numpy(abs, [(0, 5)] * 2, 2)
        sz.solve(other if fault == "other" else problem(), max_evals=5, state=path)
    if fault == "newer":
        sqlite3.connect(path).execute("PRAGMA user_version = 99").connection.close()
    before = path.read_bytes()
    with pytest.raises(sz.SpreadZooError, match=message):
        sz.solve(problem(), state=path)
    assert path.read_bytes() == before
