"""`solve` with calls that hang, tasks that are lost, and a run that is killed."""

import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from distributed import Client, LocalCluster, get_client, get_worker

import spread_zoo as sz

pytestmark = pytest.mark.slow

VARIABLES = {"a": (0, 1), "b": (0, 1)}


def once(folder, action, after=0):
    """A problem in which one call, the first after `after` others, does `action`."""

    def fn(a, b):
        if len(list(folder.iterdir())) >= after:
            try:
                (folder / "done").touch(exist_ok=False)
            except FileExistsError:
                pass
            else:
                action()
        (folder / f"{a} {b}").touch()
        return a + b, 1 - a + b

    return sz.Problem.from_function(fn, VARIABLES, 2)


@pytest.fixture
def client():
    settings = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=6, threads_per_worker=4, **settings) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.parametrize("workers", [None, 2])
def test_a_timeout_fails_one_call_and_ends_its_program(workers, tmp_path):
    problem = once(tmp_path, lambda: subprocess.run(f"echo $$ > {tmp_path}/pid; exec sleep 600", shell=True))
    with pytest.warns(UserWarning, match="1 of 40 evaluations failed.*timeout=1 "):
        front = sz.solve(problem, 10, max_evals=40, timeout=1, workers=workers)
    assert len(front) and not psutil.pid_exists(int((tmp_path / "pid").read_text()))


def test_a_timeout_on_an_executor_abandons_the_call(tmp_path):
    release = threading.Event()
    with ThreadPoolExecutor(2) as executor:
        try:
            with pytest.warns(UserWarning, match="1 of 40 evaluations failed.*abandoned"):
                sz.solve(once(tmp_path, release.wait), 10, max_evals=40, timeout=0.5, executor=executor)
        finally:
            release.set()


@pytest.mark.parametrize("workers", [None, 2])
def test_max_time_gives_up_a_hung_call(workers, tmp_path):
    problem = once(tmp_path, lambda: time.sleep(600), after=3)
    with pytest.warns(UserWarning, match="max_time"):
        front = sz.solve(problem, 10, max_time=3, workers=workers)
    assert len(front) and (tmp_path / "done").exists()


HANGS = """
import os, subprocess
import spread_zoo as sz
def fn(a):
    child = subprocess.Popen(["sleep", "600"])
    os.write(1, f"{child.pid}\\n".encode())
    child.wait()
sz.solve(sz.Problem.from_function(fn, {"a": (0, 1)}, 2), workers=2, model=None)
"""


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_killed_run_leaves_no_process(number):
    with subprocess.Popen([sys.executable, "-c", HANGS], stdout=subprocess.PIPE) as run:
        programs = {int(run.stdout.readline()) for _ in range(2)}
        descendants = {process.pid for process in psutil.Process(run.pid).children(recursive=True)}
        run.send_signal(number)
        run.communicate(timeout=60)  # the pipe ends only when all who inherited it have ended
    assert programs < descendants


def test_a_cancelled_dask_task_fails_one_call(client, tmp_path):
    def cancel_itself():
        state = get_client().futures[get_worker().get_current_task()]
        state.cancel()
        time.sleep(0.5)

    with pytest.warns(UserWarning, match="1 of 60 evaluations failed.*cancelled"):
        front = sz.solve(once(tmp_path, cancel_itself), 10, max_evals=60, executor=client.get_executor())
    assert len(front)


def test_an_executor_that_is_shut_down_gives_the_front_so_far(tmp_path):
    with ThreadPoolExecutor(2) as executor, pytest.warns(UserWarning, match="can run no more calls"):
        problem = once(tmp_path, lambda: executor.shutdown(wait=False), after=10)
        front = sz.solve(problem, 10, max_evals=1000, executor=executor)
    assert len(front) and front.n_failed == 0 and 10 <= front.n_evals < 1000


def test_a_batched_function_uses_all_24_dask_threads(client, tmp_path):
    def fn(X):
        began = time.time()
        time.sleep(1)
        (tmp_path / f"{began} {time.time()}").touch()
        return X[:, 0], 1 - X[:, 0] + X[:, 1]

    sz.solve(sz.Problem.from_numpy(fn, [(0, 1)] * 2, 2), 200, max_evals=200, executor=client.get_executor())
    spans = [tuple(map(float, path.name.split())) for path in tmp_path.iterdir()]
    assert max(sum(began <= moment < ended for began, ended in spans) for moment, _ in spans) == 24
